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

    fn push(
        &mut self,
        outcome: Result<(), Failure>,
        width: usize,
        output: Output,
        estimates: &mut Estimates,
    ) {
        match output {
            Output::Statistic(statistic) if outcome.is_ok() => {
                return statistic.append(estimates, &mut self.values);
            }
            Output::Statistic(_) => return self.values.resize(self.values.len() + width, f64::NAN),
            Output::Details => self.details.push(std::mem::take(&mut estimates.detail)),
            Output::Estimates => {}
        }
        if let Err(failure) = outcome {
            self.values.push(failure as usize as f64 + 1.0);
            return self.values.resize(self.values.len() + width - 1, f64::NAN);
        }
        let Estimates { criterion, sigma, singular, converged, separated, evaluations, .. } = *estimates;
        let [singular, converged, separated] = [singular, converged, separated].map(f64::from);
        self.values.extend([0.0, criterion, sigma, singular, converged, separated, evaluations as f64]);
        [&estimates.beta, &estimates.se, &estimates.theta]
            .iter()
            .for_each(|part| self.values.extend_from_slice(part));
    }
}

/// What one thread owns. That thread makes it, so that it shares no cache line with what another writes.
#[derive(Default)]
#[repr(align(128))]
struct Worker {
    replicate: Replicate,
    engines: Vec<Box<dyn Engine>>,
    estimates: Estimates,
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

    /// Draws and refits some replicates. Returns a table for each engine.
    pub fn refit(&mut self, indices: Range<u64>, output: Output) -> Vec<Table> {
        let count = (indices.end - indices.start) as usize;
        self.workers.resize_with(self.threads.min(count).max(self.workers.len()), Worker::default);
        // Many short blocks keep the threads busy to the end.
        let length = count.div_ceil(64 * self.threads).max(1);
        let empty = vec![Table::default(); self.engines.len()];
        let mut blocks = vec![empty.clone(); count.div_ceil(length)];
        let tasks = blocks.iter_mut().zip(indices.clone().step_by(length));
        batch::run(&mut self.workers, tasks, |worker, (tables, first)| {
            if worker.engines.is_empty() {
                worker.engines = self.engines.iter().map(|engine| engine.fork()).collect();
            }
            for index in first..indices.end.min(first + length as u64) {
                let mut rng = stream(self.seed, index);
                self.source.draw(index, &mut rng, &mut worker.replicate);
                for (engine, table) in worker.engines.iter_mut().zip(tables.iter_mut()) {
                    let (p, k) = engine.sizes();
                    let (width, detail) = match output {
                        Output::Statistic(statistic) => (statistic.width(), statistic.needs_detail()),
                        _ => (Table::HEAD.len() + 2 * p + k, matches!(output, Output::Details)),
                    };
                    if index == first {
                        table.values.reserve(length * width);
                    }
                    let outcome = engine.refit(&worker.replicate, &mut rng, detail, &mut worker.estimates);
                    table.push(outcome, width, output, &mut worker.estimates);
                }
            }
        });
        blocks.into_iter().fold(empty, |mut tables, block| {
            for (table, part) in tables.iter_mut().zip(block) {
                table.values.extend(part.values);
                table.details.extend(part.details);
            }
            tables
        })
    }
}
