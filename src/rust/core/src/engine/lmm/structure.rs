//! What the criterion needs of a way of eliminating the random effects.

use super::moments::Moments;
use super::root::Root;
use crate::data::replicate::Replicate;
use crate::engine::contract::Depth;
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
    fn load(&mut self, replicate: &Replicate) -> Size;

    /// Solves the [`Root`] at the covariance entries `x` and returns `log |V|`, apart from the weights.
    /// `moments`, which arrives as zeros, asks for derivatives too.
    fn eliminate(&mut self, x: &[f64], moments: Option<&mut Moments>) -> Tried<f64>;

    fn root(&self) -> &Root;

    /// From [`Depth::Modes`] on, `eliminate` keeps `Zᵀ V⁻¹ (y − Xβ)` whenever it takes derivatives. For the whole of a
    /// refit it also gives the exact information, where a search can do with an approximate one.
    fn set_depth(&mut self, depth: Depth);

    /// Those scores for one factor, cluster by cluster, in the replicate's numbering of clusters.
    fn scores(&self, factor: usize, replicate: &Replicate) -> Vec<f64>;
}

/// All that the criterion reads. A [`Structure`] gives it exactly.
pub trait Parts {
    /// As [`Structure::eliminate`].
    fn solve(&mut self, x: &[f64], moments: Option<&mut Moments>) -> Tried<f64>;

    /// The penalised sum of squares there.
    fn squares(&self) -> f64;

    /// What `log |X̃ᵀV⁻¹X̃|` adds to the determinant that was returned.
    fn log_det_fixed(&self) -> f64;
}

impl<S: Structure> Parts for S {
    fn solve(&mut self, x: &[f64], moments: Option<&mut Moments>) -> Tried<f64> {
        self.eliminate(x, moments)
    }

    fn squares(&self) -> f64 {
        self.root().squares
    }

    fn log_det_fixed(&self) -> f64 {
        self.root().log_det_fixed()
    }
}
