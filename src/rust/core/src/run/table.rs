//! The results of consecutive replicates.

use crate::data::replicate::Replicate;
use crate::engine::contract::{Detail, Estimates};
use crate::error::{Failure, Tried};
use crate::statistic::contract::Statistic;

/// One statistic of the refits by one engine, with a row for each replicate.
#[derive(Clone, Debug, Default)]
pub struct Table {
    width: usize,
    values: Vec<f64>,
    /// For each replicate, why its row is NaN, if it has no estimates.
    pub failures: Vec<Option<Failure>>,
    /// For each replicate, if asked for.
    pub details: Vec<Detail>,
}

impl Table {
    pub fn with_capacity(width: usize, count: usize) -> Self {
        let (values, failures) = (Vec::with_capacity(count * width), Vec::with_capacity(count));
        Self { width, values, failures, details: Vec::new() }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of replicates.
    pub fn count(&self) -> usize {
        self.failures.len()
    }

    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.width)
    }

    pub fn column(&self, j: usize) -> impl ExactSizeIterator<Item = f64> + Clone + '_ {
        self.values.chunks_exact(self.width).map(move |row| row[j])
    }

    pub fn push(&mut self, statistic: &dyn Statistic, replicate: &Replicate, outcome: Tried<&Estimates>) {
        let end = self.values.len() + self.width;
        match outcome {
            Ok(estimates) => statistic.append(replicate, estimates, &mut self.values),
            Err(_) => self.values.resize(end, f64::NAN),
        }
        assert_eq!(self.values.len(), end, "a statistic has the width that it declares");
        self.failures.push(outcome.err());
    }

    /// Moves the first `count` replicates of `from` to the end of this table.
    pub fn take(&mut self, from: &mut Self, count: usize) {
        self.values.extend(from.values.drain(..count * self.width));
        self.failures.extend(from.failures.drain(..count));
        self.details.extend(from.details.drain(..count.min(from.details.len())));
    }
}
