//! What the criterion needs of a way of eliminating the random effects.

use super::moments::Moments;
use super::root::Root;
use crate::data::replicate::Replicate;
use crate::error::Failure;

/// The size of the data set that a structure holds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Size {
    pub rows: usize,
    /// The sum of the logarithms of the prior weights.
    pub log_weight: f64,
}

/// One way of eliminating the random effects.
pub trait Structure: Clone + Send + Sync + 'static {
    fn load(&mut self, replicate: &Replicate) -> Size;

    /// Solves the [`Root`] at the covariance entries `x` and returns `log |V|`, apart from the weights.
    /// `moments`, which arrives as zeros, asks for derivatives too.
    fn eliminate(&mut self, x: &[f64], moments: Option<&mut Moments>) -> Result<f64, Failure>;

    fn root(&self) -> &Root;

    /// Asks `eliminate` to keep `Zᵀ V⁻¹ (y − Xβ)` whenever it takes derivatives.
    fn keep_scores(&mut self, keep: bool);

    /// Those scores for one factor, cluster by cluster, in the replicate's numbering of clusters.
    fn scores(&self, factor: usize, replicate: &Replicate) -> Vec<f64>;
}
