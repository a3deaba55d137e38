//! What a fit says of its random effects and its errors, for a scheme to draw from.

use crate::numeric::matrix::Matrix;
use std::borrow::Cow;

/// The random effects of one factor, or of the occasions in a nonlinear model.
pub struct Effects<'a> {
    /// The lower Cholesky factor of their fitted covariance, with zero columns where it is singular.
    pub root: Matrix,
    /// Their predictions, with a column for each cluster.
    pub modes: &'a Matrix,
    /// The cluster of each row. Some occasions may have no row.
    pub index: Cow<'a, [u32]>,
    /// Which of them is an intercept, and the residual standard deviation on its scale.
    pub intercept: Option<(usize, f64)>,
}

impl Effects<'_> {
    /// For each cluster, its first row.
    pub fn first_rows(&self) -> Vec<Option<usize>> {
        let mut rows = vec![None; self.modes.width()];
        self.index.iter().enumerate().rev().for_each(|(row, &cluster)| rows[cluster as usize] = Some(row));
        rows
    }
}

/// The law of some values in each unit (cluster or row), given the data: an equal mixture of normal
/// components.
#[derive(Clone, Debug)]
pub struct Mixture {
    /// The number of values in a unit.
    pub width: usize,
    /// The number of components of a unit.
    pub components: usize,
    /// The means, by unit, then component.
    pub means: Vec<f64>,
    /// For each unit the Cholesky factor that its components share. Empty for point masses.
    pub roots: Vec<f64>,
}

impl Mixture {
    /// A point mass for each unit, at its column of `values`.
    pub fn points(values: Matrix) -> Self {
        Self { width: values.height(), components: 1, means: values.into_values(), roots: Vec::new() }
    }
}

/// The laws, given the data, of each factor's effects and of the standardised errors.
pub struct Conditional {
    pub effects: Vec<Mixture>,
    pub errors: Mixture,
}

/// How a fit misses its rows, given its predicted effects. Rows of no weight are left out.
pub struct Misfits {
    pub fitted: Vec<f64>,
    /// Standardised; Pearson's, for a family.
    pub residuals: Vec<f64>,
    /// The number of zeros that it expects among all rows.
    pub zeros: f64,
}
