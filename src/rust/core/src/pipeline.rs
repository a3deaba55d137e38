//! The pipeline: a scheme draws replicate `b`, and each engine refits it.

use crate::engine::{Detail, Engine, Estimates};
use crate::error::Failure;
use crate::groups::Hierarchy;
use crate::replicate::Replicate;
use crate::resample::{Scheme, leave_out};
use crate::rng::{Stream, stream};
use std::ops::Range;
use std::sync::Arc;

/// Where replicates come from.
pub enum Source {
    Scheme(Box<dyn Scheme>),
    /// Replicate `b` lacks outermost cluster `b`.
    Jackknife(Hierarchy),
    /// Every replicate is the observed data.
    Observed,
}

/// A function of a refit that is computed without leaving Rust.
pub trait Statistic: Send + Sync {
    fn width(&self) -> usize;

    fn needs_detail(&self) -> bool;

    fn append(&self, estimates: &Estimates, out: &mut Vec<f64>);
}

/// What is kept of each refit.
#[derive(Clone)]
pub enum Output {
    Estimates,
    Details,
    /// The statistic in place of the estimates, and NaN for a failure.
    Statistic(Arc<dyn Statistic>),
}

/// The refits of consecutive replicates by one engine.
#[derive(Clone, Debug, Default)]
pub struct Table {
    /// Replicate by replicate: the [`Table::HEAD`], then `β`, its standard errors, and `θ`.
    pub values: Vec<f64>,
    /// For each replicate, if asked for.
    pub details: Vec<Detail>,
}

impl Table {
    /// The leading values of a replicate. `failure` is zero, or one more than the place of the reason in
    /// [`Failure::ALL`], and then all other values are NaN.
    pub const HEAD: [&str; 7] =
        ["failure", "criterion", "sigma", "singular", "converged", "separated", "evaluations"];

    /// Moves the first `count` replicates of `from`, which has `total`, to the end of this table.
    pub fn take(&mut self, from: &mut Self, count: usize, total: usize) {
        self.values.extend(from.values.drain(..from.values.len() / total * count));
        self.details.extend(from.details.drain(..from.details.len() / total * count));
    }
}

impl Output {
    /// How many values a replicate has, given the lengths of `β` and `θ`.
    fn width(&self, (p, k): (usize, usize)) -> usize {
        match self {
            Self::Statistic(statistic) => statistic.width(),
            _ => Table::HEAD.len() + 2 * p + k,
        }
    }

    fn needs_detail(&self) -> bool {
        match self {
            Self::Statistic(statistic) => statistic.needs_detail(),
            _ => matches!(self, Self::Details),
        }
    }

    /// Appends a replicate's values, but for the NaNs of a failure.
    fn append(&self, outcome: Result<&Estimates, Failure>, out: &mut Vec<f64>) {
        match (self, outcome) {
            (Self::Statistic(statistic), Ok(estimates)) => statistic.append(estimates, out),
            (Self::Statistic(_), Err(_)) => {}
            (_, Err(failure)) => out.push(failure as usize as f64 + 1.0),
            (_, Ok(estimates)) => {
                let Estimates { criterion, sigma, singular, converged, separated, evaluations, .. } =
                    *estimates;
                let [singular, converged, separated] = [singular, converged, separated].map(f64::from);
                out.extend([0.0, criterion, sigma, singular, converged, separated, evaluations as f64]);
                [&estimates.beta, &estimates.se, &estimates.theta]
                    .iter()
                    .for_each(|part| out.extend_from_slice(part));
            }
        }
    }
}

/// What one thread owns. That thread fills it, so that it shares no cache line with what another writes.
#[derive(Default)]
#[repr(align(128))]
pub struct Worker {
    replicate: Replicate,
    engines: Vec<Box<dyn Engine>>,
    estimates: Estimates,
}

pub struct Pipeline {
    pub source: Source,
    pub seed: u64,
    /// What each worker copies when it first needs them.
    pub engines: Vec<Box<dyn Engine>>,
}

impl Pipeline {
    /// Draws replicate `index`, and returns its stream for the refits to go on with.
    pub fn draw(&self, index: u64, out: &mut Replicate) -> Stream {
        let mut rng = stream(self.seed, index);
        match &self.source {
            Source::Scheme(scheme) => scheme.draw(&mut rng, out),
            Source::Jackknife(hierarchy) => leave_out(hierarchy, index as usize, out),
            Source::Observed => {}
        }
        rng
    }

    /// An empty table for each engine, with room for `count` replicates.
    pub fn tables(&self, count: u64, output: &Output) -> Vec<Table> {
        let room =
            |width: usize| Table { values: Vec::with_capacity(count as usize * width), details: Vec::new() };
        self.engines.iter().map(|engine| room(output.width(engine.sizes()))).collect()
    }

    /// Draws and refits some replicates. Returns a table for each engine.
    pub fn refit(&self, worker: &mut Worker, indices: Range<u64>, output: &Output) -> Vec<Table> {
        let Worker { replicate, engines, estimates } = worker;
        if engines.is_empty() {
            *engines = self.engines.iter().map(|engine| engine.fork()).collect();
        }
        let mut tables = self.tables(indices.end - indices.start, output);
        for index in indices {
            let mut rng = self.draw(index, replicate);
            for (engine, Table { values, details }) in engines.iter_mut().zip(&mut tables) {
                let end = values.len() + output.width(engine.sizes());
                let outcome = engine.refit(replicate, &mut rng, output.needs_detail(), estimates);
                output.append(outcome.map(|()| &*estimates), values);
                values.resize(end, f64::NAN);
                if matches!(output, Output::Details) {
                    details.push(std::mem::take(&mut estimates.detail));
                }
            }
        }
        tables
    }
}
