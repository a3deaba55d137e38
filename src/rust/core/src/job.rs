//! The pipeline: a scheme draws replicate `b`, and each engine refits it.

use crate::batch;
use crate::engine::{Detail, Engine, Estimates};
use crate::error::Failure;
use crate::groups::Hierarchy;
use crate::replicate::Replicate;
use crate::resample::{Scheme, leave_out};
use crate::rng::{Stream, stream};
use std::ops::Range;

/// Where a job's replicates come from.
pub enum Source {
    Scheme(Box<dyn Scheme>),
    /// Replicate `b` lacks outermost cluster `b`.
    Jackknife(Hierarchy),
    /// Every replicate is the observed data.
    Observed,
}

impl Source {
    fn draw(&self, index: u64, rng: &mut Stream, out: &mut Replicate) {
        match self {
            Self::Scheme(scheme) => scheme.draw(rng, out),
            Self::Jackknife(hierarchy) => leave_out(hierarchy, index as usize, out),
            Self::Observed => {}
        }
    }
}

/// A function of a refit that is computed without leaving Rust.
pub trait Statistic: Sync {
    fn width(&self) -> usize;

    fn needs_detail(&self) -> bool;

    fn append(&self, estimates: &Estimates, out: &mut Vec<f64>);
}

/// What is kept of each refit.
#[derive(Clone, Copy)]
pub enum Output<'a> {
    Estimates,
    Details,
    /// The statistic in place of the estimates, and NaN for a failure.
    Statistic(&'a dyn Statistic),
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
}

impl Output<'_> {
    /// How many values a replicate has, given the lengths of `β` and `θ`.
    fn width(self, (p, k): (usize, usize)) -> usize {
        match self {
            Self::Statistic(statistic) => statistic.width(),
            _ => Table::HEAD.len() + 2 * p + k,
        }
    }

    fn needs_detail(self) -> bool {
        match self {
            Self::Statistic(statistic) => statistic.needs_detail(),
            _ => matches!(self, Self::Details),
        }
    }

    /// Appends a replicate's values, but for the NaNs of a failure.
    fn append(self, outcome: Result<&Estimates, Failure>, out: &mut Vec<f64>) {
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

/// What one thread owns. That thread makes it, so that it shares no cache line with what another writes.
#[derive(Default)]
#[repr(align(128))]
struct Worker {
    replicate: Replicate,
    engines: Vec<Box<dyn Engine>>,
    estimates: Estimates,
    row: Vec<f64>,
}

pub struct Job {
    source: Source,
    seed: u64,
    threads: usize,
    /// What the workers copy when they first need them.
    engines: Vec<Box<dyn Engine>>,
    /// Kept from chunk to chunk.
    workers: Vec<Worker>,
}

impl Job {
    pub fn new(source: Source, engines: Vec<Box<dyn Engine>>, seed: u64, threads: usize) -> Self {
        Self { source, seed, threads: threads.max(1), engines, workers: vec![Worker::default()] }
    }

    /// Replicate `index`, without a refit.
    pub fn draw(&mut self, index: u64) -> &Replicate {
        let replicate = &mut self.workers[0].replicate;
        self.source.draw(index, &mut stream(self.seed, index), replicate);
        replicate
    }

    /// For each engine, the lengths of `β` and `θ`.
    pub fn sizes(&self) -> Vec<(usize, usize)> {
        self.engines.iter().map(|engine| engine.sizes()).collect()
    }

    /// Draws and refits some replicates. Returns a table for each engine.
    pub fn refit(&mut self, indices: Range<u64>, output: Output) -> Vec<Table> {
        let count = (indices.end - indices.start) as usize;
        self.workers.resize_with(self.threads.min(count).max(self.workers.len()), Worker::default);
        // Many short blocks keep the threads busy to the end.
        let length = count.div_ceil(64 * self.threads).max(1);
        let widths: Vec<usize> = self.sizes().into_iter().map(|sizes| output.width(sizes)).collect();
        let details = if matches!(output, Output::Details) { count } else { 0 };
        let blank =
            |width| Table { values: vec![0.0; count * width], details: vec![Detail::default(); details] };
        let mut tables: Vec<Table> = widths.iter().map(blank).collect();
        let mut blocks: Vec<_> = (tables.iter_mut().zip(&widths))
            .map(|(table, width)| {
                (table.values.chunks_mut(length * width.max(&1)), table.details.chunks_mut(length))
            })
            .collect();
        let tasks = indices.clone().step_by(length).map(|first| {
            let parts = (blocks.iter_mut()).map(|(values, details)| {
                (values.next().unwrap_or_default(), details.next().unwrap_or_default())
            });
            (first..indices.end.min(first + length as u64), parts.collect::<Vec<_>>())
        });
        batch::run(&mut self.workers, tasks, |worker, (block, mut parts)| {
            let Worker { replicate, engines, estimates, row } = worker;
            if engines.is_empty() {
                *engines = self.engines.iter().map(|engine| engine.fork()).collect();
            }
            for (at, index) in block.enumerate() {
                let mut rng = stream(self.seed, index);
                self.source.draw(index, &mut rng, replicate);
                for ((engine, (values, details)), &width) in engines.iter_mut().zip(&mut parts).zip(&widths) {
                    let outcome = engine.refit(replicate, &mut rng, output.needs_detail(), estimates);
                    row.clear();
                    output.append(outcome.map(|()| &*estimates), row);
                    if outcome.is_err() {
                        row.resize(width, f64::NAN);
                    }
                    values[at * width..][..width].copy_from_slice(row);
                    if let Some(detail) = details.get_mut(at) {
                        *detail = std::mem::take(&mut estimates.detail);
                    }
                }
            }
        });
        tables
    }
}
