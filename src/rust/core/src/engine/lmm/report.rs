//! From a minimum in the engine's coordinates to estimates in the user's.

use super::basis::Basis;
use super::root::Root;
use crate::engine::contract::{Depth, Detail, Estimates};
use crate::model::parameters::Part;
use crate::numeric::linalg::dense::{semidefinite_cholesky, solve_lower_columns, solve_lower_transposed};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use std::sync::Arc;

#[derive(Clone)]
pub struct Reporter {
    /// `L⁻¹` for the triangle `L` of the fixed-effect basis.
    pub x_inverse: Arc<Matrix>,
    /// `Bᵀ`, for `cov(β) = σ² B Bᵀ`.
    vcov_root: Matrix,
    scratch: Vec<f64>,
}

impl Reporter {
    pub fn new(basis: &Basis) -> Self {
        let (p, patterns) = (basis.model.p(), &basis.model.effects.patterns);
        let mut x_inverse = Matrix::identity(p);
        solve_lower_columns(&basis.x_triangle, p, p, &mut x_inverse);
        let scratch = vec![0.0; patterns.iter().map(|pattern| 3 * pattern.q * pattern.q).max().unwrap_or(0)];
        Self { x_inverse: Arc::new(x_inverse), vcov_root: Matrix::zeros(p, p), scratch }
    }

    /// Writes the parameters, the standard errors that are wanted, and whether the fit is singular. `entries` are those
    /// of the `Σ̃`.
    pub fn report(
        &mut self,
        basis: &Basis,
        root: &Root,
        entries: &[f64],
        sigma: f64,
        depth: Depth,
        out: &mut Estimates,
    ) {
        self.report_variances(basis, entries, sigma, out);
        let beta = &mut out.parameters[Part::Mean];
        beta.copy_from_slice(root.fixed_gamma());
        solve_lower_transposed(&basis.x_triangle, beta.len(), beta);
        beta.iter_mut().zip(&basis.beta).for_each(|(beta, fitted)| *beta = fitted - *beta);
        let first = depth.first_error(beta.len());
        out.se.clear();
        out.se.resize(first, f64::NAN);
        out.se.extend(self.unit_errors(root, first).map(|error| sigma * error));
    }

    /// The standard errors from the `first` on, in units of `σ`.
    pub fn unit_errors(&mut self, root: &Root, first: usize) -> impl Iterator<Item = f64> {
        let start = first * self.x_inverse.height();
        self.vcov_root[start..].copy_from_slice(&self.x_inverse[start..]);
        root.whiten_fixed(&mut self.vcov_root[start..]);
        self.vcov_root.columns().skip(first).map(|column| dot(column, column).sqrt())
    }

    /// Writes `θ`, `σ` and whether the fit is singular.
    pub fn report_variances(&mut self, basis: &Basis, entries: &[f64], sigma: f64, out: &mut Estimates) {
        out.parameters.resize(basis.model.sizes());
        out.parameters[Part::Errors][0] = sigma;
        out.singular = false;
        for (pattern, scaling) in basis.model.effects.patterns.iter().zip(&basis.scalings) {
            let (factor, scratch) = self.scratch.split_at_mut(pattern.q * pattern.q);
            pattern.unpack(entries, factor);
            semidefinite_cholesky(factor, pattern.q);
            out.singular |= scaling.report(pattern, factor, scratch, &mut out.parameters[Part::Effects]);
        }
    }

    /// The covariance of `β` at the last report and its `sigma`, and the modes that each factor's `scores` give.
    pub fn detail(
        &self,
        basis: &Basis,
        sigma: f64,
        theta: &[f64],
        scores: impl Fn(usize) -> Matrix,
    ) -> Detail {
        let vcov = self.vcov_root.transposed().outer_square().scaled(sigma * sigma);
        Detail { vcov, ..modes(basis, theta, scores) }
    }
}

/// The modes that each factor's `scores` give.
pub fn modes(basis: &Basis, theta: &[f64], scores: impl Fn(usize) -> Matrix) -> Detail {
    let mut detail = Detail::default();
    for (k, (pattern, scaling)) in basis.model.effects.patterns.iter().zip(&basis.scalings).enumerate() {
        scaling.report_modes(pattern, theta, &scores(k), &mut detail);
    }
    detail
}
