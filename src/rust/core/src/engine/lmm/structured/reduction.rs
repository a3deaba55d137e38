//! What the structured criterion needs of a way of eliminating the random effects.

use crate::data::replicate::Replicate;
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::crossed::Elimination;
use crate::engine::lmm::moments::Moments;
use crate::engine::lmm::root::Root;
use crate::engine::lmm::structure::Size;
use crate::error::Tried;
use crate::numeric::matrix::Matrix;

pub trait Reduction: Clone + Send + Sync + 'static {
    /// Also returns the number of rows in the longest series. Only a replicate that is loaded `whole` has scores.
    fn load(&mut self, replicate: &Replicate, whole: bool) -> Tried<(Size, usize)>;

    /// Solves the [`Root`] at the `values` of the map, and returns `log |V|`, apart from the prior weights.
    fn solve(&mut self, values: &[f64]) -> Tried<f64>;

    fn root(&self) -> &Root;

    fn root_mut(&mut self) -> &mut Root;

    /// Adds to `slopes` the gradient of the log-determinants plus `weight` times the sum of squares. It is called at
    /// most once after each `solve`, and `weight` is not negative.
    fn differentiate(&mut self, values: &[f64], weight: f64, slopes: &mut [f64]);

    /// `Z̃ᵀV⁻¹(y − Xβ)` for one factor, just after `solve`, with a column for each cluster in the replicate's
    /// numbering.
    fn scores(&self, factor: usize, replicate: &Replicate) -> Matrix;

    /// Whether the loaded rows determine every fixed effect.
    fn is_estimable(&mut self) -> bool {
        true
    }

    /// By how much, at the last `solve`, the variance of some effect exceeded that of its estimate. Rounding errors
    /// grow with it.
    fn stiffness(&self) -> f64 {
        0.0
    }

    /// Whether the errors' covariance at the last `solve` was singular but for rounding.
    fn is_degenerate(&self, _values: &[f64]) -> bool {
        false
    }
}

/// For crossed factors, whose errors are independent, and whose rows are never drawn.
#[derive(Clone)]
pub struct Independent {
    elimination: Box<dyn Elimination>,
    moments: Moments,
    orders: Vec<usize>,
}

impl Independent {
    pub fn new(elimination: Box<dyn Elimination>, basis: &Basis) -> Self {
        let orders = basis.model.effects.patterns.iter().map(|pattern| pattern.q).collect();
        Self { elimination, moments: Moments::new(basis.model.k()), orders }
    }
}

impl Reduction for Independent {
    fn load(&mut self, replicate: &Replicate, _: bool) -> Tried<(Size, usize)> {
        Ok((self.elimination.load(replicate), 1))
    }

    fn solve(&mut self, values: &[f64]) -> Tried<f64> {
        self.moments.clear();
        let log_det = self.elimination.solve(&values[..self.moments.k])?;
        self.elimination.add_forms(&mut self.moments);
        Ok(log_det)
    }

    fn root(&self) -> &Root {
        self.elimination.root()
    }

    fn root_mut(&mut self) -> &mut Root {
        self.elimination.root_mut()
    }

    fn differentiate(&mut self, _: &[f64], weight: f64, slopes: &mut [f64]) {
        self.elimination.add_traces(&mut self.moments.trace);
        for ((slope, trace), score) in slopes.iter_mut().zip(&self.moments.trace).zip(&self.moments.score) {
            *slope += trace - weight * score;
        }
    }

    fn scores(&self, factor: usize, _: &Replicate) -> Matrix {
        Matrix::from_columns(self.orders[factor], self.elimination.scores(factor))
    }
}
