//! What a way of factorising crossed effects must give.

use crate::data::replicate::Replicate;
use crate::engine::lmm::moments::Moments;
use crate::engine::lmm::root::Root;
use crate::engine::lmm::structure::Size;
use crate::error::Tried;

pub trait Elimination: dyn_clone::DynClone + Send + Sync {
    fn load(&mut self, replicate: &Replicate) -> Size;

    /// Solves the [`Root`] at the covariance entries `x` and returns `log |V|`, apart from the weights.
    fn solve(&mut self, x: &[f64]) -> Tried<f64>;

    /// Adds [`Moments::trace`] at the last solution. It does not depend on the response.
    fn add_traces(&mut self, traces: &mut [f64]);

    /// Adds [`Moments::score`] and [`Moments::quadratic`] at the last solution, and keeps the scores.
    fn add_forms(&mut self, moments: &mut Moments);

    fn root(&self) -> &Root;

    fn root_mut(&mut self) -> &mut Root;

    /// `Zᵀ V⁻¹ (y − Xβ)` for one factor, cluster by cluster.
    fn scores(&self, factor: usize) -> Vec<f64>;
}

dyn_clone::clone_trait_object!(Elimination);
