//! What a test of one value of one quantity is made of.

use super::contract::Statistic;
use crate::engine::contract::Estimates;
use crate::model::description::Model;
use crate::model::linear::Predictor;
use crate::model::parameters::Sizes;
use crate::model::target::Variance;
use crate::numeric::special::normal_cdf;
use std::sync::Arc;

/// Two criteria that differ by less than this are those of one fit.
const SAME_FIT: f64 = 1e-7;
/// Roots this close are tied, as those of discrete data can be.
const TIE: f64 = 1e-5;

/// The criterion, the quantity, and its standard error if it has one.
pub struct Ingredients {
    pub model: Arc<Model<Predictor>>,
    /// `None` for the last fixed effect.
    pub variance: Option<Variance>,
}

impl Ingredients {
    pub fn of(&self, Estimates { criterion, parameters, se, .. }: &Estimates) -> [f64; 3] {
        let last = |values: &[f64]| values.last().copied().unwrap_or(f64::NAN);
        match self.variance {
            Some(variance) => [*criterion, variance.value(&self.model, parameters), f64::NAN],
            None => [*criterion, last(parameters.beta()), last(se)],
        }
    }
}

impl Statistic for Ingredients {
    fn width(&self, _: Sizes) -> usize {
        3
    }

    fn append(&self, estimates: &Estimates, out: &mut Vec<f64>) {
        out.extend(self.of(estimates));
    }
}

/// The signed root of the likelihood ratio, from the free fit's `excess` over the null value, and the `rise` of the
/// criterion when that is held. An undefined correlation is compatible with every value.
pub fn signed_root(excess: f64, rise: f64) -> f64 {
    if rise < SAME_FIT || (excess.is_nan() && !rise.is_nan()) { 0.0 } else { rise.sqrt().copysign(excess) }
}

/// An observed root among its replicates, with large values as the evidence against the null.
#[derive(Clone, Copy, Debug)]
pub struct Tail {
    pub root: f64,
    /// How many replicates are at least as large, and how many there are.
    pub extreme: usize,
    pub usable: usize,
    /// Whether the estimate is on a boundary of its range.
    pub on_boundary: bool,
}

impl Tail {
    pub fn new(root: f64, replicates: &[f64], on_boundary: bool) -> Self {
        let extreme = replicates.iter().filter(|&&other| other >= root - TIE).count();
        Self { root, extreme, usable: replicates.len(), on_boundary }
    }

    /// The one-sided p-value.
    ///
    /// When an estimate is on a boundary, values next to it can be rejected, although they fit the data as well as it does:
    /// the clusters are then more alike than any variance explains. An interval would shrink to that point. So such a
    /// p-value is at least that of a normal deviate of twice the root.
    pub fn p_value(self) -> f64 {
        let counted = (self.extreme + 1) as f64 / (self.usable + 1) as f64;
        if self.on_boundary { counted.max(normal_cdf(-2.0 * self.root)) } else { counted }
    }

    pub fn rejects(self, tail: f64) -> bool {
        self.p_value() <= tail * (1.0 + 1e-9)
    }
}
