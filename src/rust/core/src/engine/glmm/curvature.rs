//! The Hessian `H` of the penalised deviance, in the spherical effects `u` and perhaps in `β`.

use super::rows::Rows;
use crate::numeric::linalg::dense::{cholesky, solve_lower, solve_lower_transposed};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::sparse::System;

/// A vector over the unknowns.
#[derive(Clone, Default)]
pub struct Point {
    pub u: Vec<f64>,
    pub beta: Vec<f64>,
}

impl Point {
    pub fn dot(&self, other: &Self) -> f64 {
        dot(&self.u, &other.u) + dot(&self.beta, &other.beta)
    }

    pub fn add(&mut self, length: f64, step: &Self) {
        axpy(length, &step.u, &mut self.u);
        axpy(length, &step.beta, &mut self.beta);
    }

    pub fn reset(&mut self, effects: usize, p: usize) {
        for (part, length) in [(&mut self.u, effects), (&mut self.beta, p)] {
            part.clear();
            part.resize(length, 0.0);
        }
    }
}

/// The factorised Hessian of the penalised deviance.
#[derive(Clone)]
pub struct Curvature {
    pub system: System,
    /// `C⁻¹ GᵀWX`, by columns, and the Cholesky factor of what that leaves of `XᵀWX`.
    pub cross: Vec<f64>,
    pub schur: Vec<f64>,
    weighted: Vec<f64>,
}

impl Curvature {
    pub fn new(rows: &Rows) -> Self {
        let (system, p) = (System::new(rows.layout.clone()), rows.columns().len());
        let (cross, weighted) = (vec![0.0; p * rows.layout.order()], vec![0.0; rows.offset.len()]);
        Self { system, cross, schur: vec![0.0; p * p], weighted }
    }

    /// Extends the factorisation to `β`. `ridge` keeps a direction without information solvable.
    #[inline(always)]
    pub fn border(
        &mut self,
        width: usize,
        rows: &Rows,
        g: &[f64],
        weight: impl Fn(usize) -> f64,
        ridge: f64,
    ) -> bool {
        let (p, layout) = (rows.columns().len(), &rows.layout);
        for (j, (x, cross)) in rows.columns().zip(self.cross.chunks_exact_mut(layout.order())).enumerate() {
            layout.gather(width, g, x.iter().enumerate().map(|(i, x)| weight(i) * x), cross);
            self.system.solve(cross);
            for (i, (out, fitted)) in self.weighted.iter_mut().zip(layout.apply(width, g, cross)).enumerate()
            {
                *out = weight(i) * (x[i] - fitted);
            }
            rows.columns()
                .enumerate()
                .skip(j)
                .for_each(|(i, other)| self.schur[j * p + i] = dot(other, &self.weighted));
            self.schur[j * (p + 1)] += ridge;
        }
        cholesky(&mut self.schur, p, p)
    }

    /// Solves in place; jointly if `x` has a part for `β`.
    pub fn solve(&self, x: &mut Point) {
        self.start_solve(x);
        self.finish_solve(x);
    }

    /// The first half of that, which leaves a vector whose square is `xᵀH⁻¹x`.
    pub fn start_solve(&self, x: &mut Point) {
        x.beta
            .iter_mut()
            .zip(self.cross.chunks_exact(x.u.len()))
            .for_each(|(beta, cross)| *beta -= dot(cross, &x.u));
        self.system.start_solve(&mut x.u);
        solve_lower(&self.schur, x.beta.len(), &mut x.beta);
    }

    pub fn finish_solve(&self, x: &mut Point) {
        self.system.finish_solve(&mut x.u);
        solve_lower_transposed(&self.schur, x.beta.len(), &mut x.beta);
        x.beta
            .iter()
            .zip(self.cross.chunks_exact(x.u.len()))
            .for_each(|(&beta, cross)| axpy(-beta, cross, &mut x.u));
    }
}
