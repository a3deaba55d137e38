//! The Hessian `H` of the penalised deviance, in the spherical effects `u` and perhaps in `β`.

use super::rows::Rows;
use crate::numeric::linalg::dense::{WIDE, cholesky, cross_products, solve_lower, solve_lower_transposed};
use crate::numeric::linalg::lanes::{axpy, dot, dots};
use crate::numeric::sparse::System;

/// A wide model has this many columns of `XᵀWX` formed at a time.
const BLOCK: usize = 48;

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
        Self { system, cross: Vec::new(), schur: vec![0.0; p * p], weighted: Vec::new() }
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
        let (p, n, layout) = (rows.columns().len(), rows.offset.len(), &rows.layout);
        self.cross.resize(p * layout.order(), 0.0);
        self.weighted.resize(n * if p < WIDE { 1 } else { p.min(BLOCK) }, 0.0);
        let block = self.weighted.len() / n;
        for (j, (x, cross)) in rows.columns().zip(self.cross.chunks_exact_mut(layout.order())).enumerate() {
            layout.gather(width, g, x.iter().enumerate().map(|(i, x)| weight(i) * x), cross);
            self.system.solve(cross);
            let (first, weighted) = (j - j % block, &mut self.weighted[j % block * n..][..n]);
            for (i, (out, fitted)) in weighted.iter_mut().zip(layout.apply(width, g, cross)).enumerate() {
                *out = weight(i) * (x[i] - fitted);
            }
            if block == 1 {
                dots(&rows.x[j * n..], weighted, &mut self.schur[j * (p + 1)..(j + 1) * p]);
            } else if j + 1 == p.min(first + block) {
                let out = &mut self.schur[first * (p + 1)..];
                cross_products(&rows.x[first * n..], &self.weighted[..(j + 1 - first) * n], n, out, p);
            }
        }
        self.schur.iter_mut().step_by(p + 1).for_each(|pivot| *pivot += ridge);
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
