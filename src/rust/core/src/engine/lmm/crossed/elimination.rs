//! What a way of factorising crossed effects must give.

use crate::data::replicate::Replicate;
use crate::engine::lmm::moments::Moments;
use crate::engine::lmm::root::Root;
use crate::engine::lmm::structure::Size;
use crate::error::Failure;

pub trait Elimination: Send + Sync {
    fn load(&mut self, replicate: &Replicate) -> Size;

    /// Solves the [`Root`] at the covariance entries `x` and returns `log |V|`, apart from the weights.
    fn solve(&mut self, x: &[f64]) -> Result<f64, Failure>;

    /// Adds [`Moments::trace`] at the last solution. It does not depend on the response.
    fn add_traces(&mut self, traces: &mut [f64]);

    /// Adds [`Moments::score`] and [`Moments::quadratic`] at the last solution, and keeps the scores.
    fn add_forms(&mut self, moments: &mut Moments);

    fn root(&self) -> &Root;

    /// `Zᵀ V⁻¹ (y − Xβ)` for one factor, cluster by cluster.
    fn scores(&self, factor: usize) -> Vec<f64>;

    fn fork(&self) -> Box<dyn Elimination>;
}

impl Clone for Box<dyn Elimination> {
    fn clone(&self) -> Self {
        self.fork()
    }
}
