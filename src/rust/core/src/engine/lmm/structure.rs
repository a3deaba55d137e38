//! What the criterion needs of a way of eliminating the random effects.

use super::moments::Moments;
use super::root::Root;
use crate::data::replicate::Replicate;
use crate::error::Tried;

/// The size of the data set that a structure holds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Size {
    pub rows: usize,
    /// The sum of the logarithms of the prior weights.
    pub log_weight: f64,
}

/// One way of eliminating the random effects.
pub trait Structure: Clone + Send + Sync + 'static {
    /// Whether a second search should end as soon as it is bound for the minimum of the first.
    const IS_COSTLY: bool = false;

    fn load(&mut self, replicate: &Replicate) -> Size;

    /// Solves the [`Root`] at the covariance entries `x` and returns `log |V|`, apart from the weights.
    /// `moments`, which arrives as zeros, asks for derivatives too.
    fn eliminate(&mut self, x: &[f64], moments: Option<&mut Moments>) -> Tried<f64>;

    fn root(&self) -> &Root;

    /// Asks `eliminate`, whenever it takes derivatives, to keep `Zᵀ V⁻¹ (y − Xβ)`, and to give the exact information. A
    /// search can do with an approximate one.
    fn set_detailed(&mut self, detailed: bool);

    /// Those scores for one factor, cluster by cluster, in the replicate's numbering of clusters.
    fn scores(&self, factor: usize, replicate: &Replicate) -> Vec<f64>;
}
