//! The linear predictor `η = offset + Xβ + Σₖ Zₖ bₖ`.

use crate::error::{Result, require};
use crate::model::covariance::Covariance;
use crate::model::description::Mean;
use crate::numeric::linalg::lanes::axpy;
use crate::numeric::matrix::Matrix;

#[derive(Clone, Debug)]
pub struct Predictor {
    pub x: Matrix,
    /// For each factor a column for each effect. A row's values multiply the effects of its own cluster.
    pub z: Vec<Matrix>,
    pub offset: Vec<f64>,
}

impl Predictor {
    /// `offset + Xβ`.
    pub fn marginal(&self, beta: &[f64]) -> Vec<f64> {
        let mut out = self.offset.clone();
        self.x.columns().zip(beta).for_each(|(column, &beta)| axpy(beta, column, &mut out));
        out
    }
}

impl Mean for Predictor {
    fn size(&self) -> usize {
        self.x.width()
    }

    fn check(&self, rows: usize, effects: &Covariance) -> Result<()> {
        let shapes = effects.patterns.iter().map(|pattern| (rows, pattern.q));
        let sized = self.x.height() == rows
            && self.offset.len() == rows
            && shapes.eq(self.z.iter().map(|z| (z.height(), z.width())));
        require(sized, "the parts of the design differ in size")?;
        let mut values = self.z.iter().chain([&self.x]).flat_map(|matrix| matrix.iter()).chain(&self.offset);
        require(values.all(|v| v.is_finite()), "the design has values that are not finite")
    }
}
