//! A linear predictor `offset + Xβ + Σₖ Zₖ bₖ`. Random effects belong to the predictor that has their columns.

use crate::error::{Result, require};
use crate::numeric::linalg::lanes::axpy;
use crate::numeric::matrix::Matrix;

#[derive(Clone, Debug)]
pub struct Predictor {
    pub x: Matrix,
    /// For each factor a column for each effect. A row's values multiply the effects of its own cluster.
    pub z: Vec<Matrix>,
    pub offset: Vec<f64>,
}

/// The values of some `rows`; none if there are no `values`.
pub fn select<T: Copy>(values: &[T], rows: &[u32]) -> Vec<T> {
    if values.is_empty() { Vec::new() } else { rows.iter().map(|&row| values[row as usize]).collect() }
}

impl Predictor {
    /// `offset + Xβ`.
    pub fn marginal(&self, beta: &[f64]) -> Vec<f64> {
        let mut out = self.offset.clone();
        self.x.columns().zip(beta).for_each(|(column, &beta)| axpy(beta, column, &mut out));
        out
    }

    pub fn select_rows(&self, rows: &[u32]) -> Self {
        let z = self.z.iter().map(|z| z.select_rows(rows)).collect();
        Self { x: self.x.select_rows(rows), z, offset: select(&self.offset, rows) }
    }

    /// Checks that it has so many `rows`, and for each factor so many `effects`. A dispersion of zero has an infinite offset.
    pub fn check(&self, rows: usize, effects: impl Iterator<Item = usize>) -> Result<()> {
        let sized = self.x.height() == rows
            && self.offset.len() == rows
            && effects.map(|q| (rows, q)).eq(self.z.iter().map(|z| (z.height(), z.width())));
        require(sized, "the parts of the design differ in size")?;
        let mut values = self.z.iter().chain([&self.x]).flat_map(|matrix| matrix.iter());
        require(values.all(|v| v.is_finite()), "the design has values that are not finite")
    }
}
