//! From a minimum in the engine's coordinates to estimates in the user's.

use super::basis::Basis;
use super::root::Root;
use crate::engine::contract::{Detail, Estimates};
use crate::model::parameters::Part;
use crate::numeric::linalg::dense::{semidefinite_cholesky, solve_lower, solve_lower_transposed};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;

#[derive(Clone)]
pub struct Reporter {
    /// `L⁻¹` for the triangle `L` of the fixed-effect basis.
    x_inverse: Matrix,
    /// `Bᵀ`, for `cov(β) = σ² B Bᵀ`.
    vcov_root: Matrix,
    scratch: Vec<f64>,
}

impl Reporter {
    pub fn new(basis: &Basis) -> Self {
        let (p, patterns) = (basis.model.p(), &basis.model.effects.patterns);
        let mut x_inverse = Matrix::identity(p);
        x_inverse.columns_mut().for_each(|column| solve_lower(&basis.x_triangle, p, column));
        let scratch = vec![0.0; patterns.iter().map(|pattern| 3 * pattern.q * pattern.q).max().unwrap_or(0)];
        Self { x_inverse, vcov_root: Matrix::zeros(p, p), scratch }
    }

    /// Writes `β`, its standard errors, `θ`, `σ` and whether the fit is singular. `entries` are those of the `Σ̃`.
    pub fn report(&mut self, basis: &Basis, root: &Root, entries: &[f64], sigma: f64, out: &mut Estimates) {
        out.parameters.resize(basis.model.sizes());
        out.parameters[Part::Errors][0] = sigma;
        let beta = &mut out.parameters[Part::Mean];
        beta.copy_from_slice(root.fixed_gamma());
        solve_lower_transposed(&basis.x_triangle, beta.len(), beta);
        beta.iter_mut().zip(&basis.beta).for_each(|(beta, fitted)| *beta = fitted - *beta);
        self.vcov_root.copy_from_slice(&self.x_inverse);
        out.se.clear();
        for column in self.vcov_root.columns_mut() {
            root.whiten_fixed(column);
            out.se.push(sigma * dot(column, column).sqrt());
        }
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
        let (root, p) = (&self.vcov_root, basis.beta.len());
        let vcov = Matrix::from_fn(p, p, |i, j| sigma.powi(2) * dot(root.column(j), root.column(i)));
        let mut detail = Detail { vcov, ..Detail::default() };
        for (k, (pattern, scaling)) in basis.model.effects.patterns.iter().zip(&basis.scalings).enumerate() {
            scaling.report_modes(pattern, theta, &scores(k), &mut detail);
        }
        detail
    }
}
