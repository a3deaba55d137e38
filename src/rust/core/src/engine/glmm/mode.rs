//! The conditional mode of the spherical effects `u`, alone or jointly with `β`, by Newton's method.

use super::data::Basis;
use super::rows::Rows;
use super::terms::{Inputs, Terms};
use crate::error::Failure;
use crate::numeric::linalg::dense::{cholesky, solve};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::sparse::System;
use std::sync::Arc;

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

    fn add(&mut self, length: f64, step: &Self) {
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

/// The derivatives of some function of the mode, on their way to a gradient.
#[derive(Clone, Default)]
pub struct Slopes {
    /// In each row's `η`, and in each of its side predictors.
    pub eta: Vec<f64>,
    pub sides: [Vec<f64>; 2],
    /// In each row's entries of `G`, at a fixed `η`.
    pub g: Vec<f64>,
    /// In the mode, and then `H⁻¹` times those.
    pub adjoint: Point,
    /// For each row: `gᵀC⁻¹g`, and then what the adjoint adds to its `η`.
    pub row: Vec<f64>,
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
        let cross = || self.cross.chunks_exact(x.u.len());
        x.beta.iter_mut().zip(cross()).for_each(|(beta, cross)| *beta -= dot(cross, &x.u));
        self.system.solve(&mut x.u);
        let p = x.beta.len();
        solve(&self.schur, p, &mut x.beta);
        x.beta
            .iter()
            .zip(self.cross.chunks_exact(x.u.len()))
            .for_each(|(&beta, cross)| axpy(-beta, cross, &mut x.u));
    }
}

#[derive(Clone)]
pub struct Mode {
    pub rows: Arc<Rows>,
    pub inputs: Inputs,
    /// The entries of `G = Z Λ`, by rows.
    pub g: Vec<f64>,
    /// The part of `η` that the search does not move, and `η` itself.
    pub base: Vec<f64>,
    eta: Vec<f64>,
    pub terms: Terms,
    /// The mode. It has a part for `β` only in a joint search.
    pub point: Point,
    /// Minus half the gradient of the penalised deviance at `point`: what the search has left undone.
    pub residual: Point,
    pub curvature: Curvature,
    /// The predicted fall of the penalised deviance below which the search ends.
    pub tolerance: f64,
    step: Point,
    /// The number of fixed effects that the search takes in: all or none.
    joint: usize,
    /// What keeps a fixed effect without information solvable. REML's criterion has that factor, so it takes none.
    ridge: f64,
    is_concave: bool,
}

impl Mode {
    pub fn new(basis: &Basis, rows: Arc<Rows>) -> Self {
        let (zeros, none) = (vec![0.0; rows.offset.len()], Point::default());
        let (weights, multiplicities) = (rows.weights.clone(), rows.multiplicities.clone());
        let sides = basis.sides.each_ref().map(Option::is_some);
        Self {
            inputs: Inputs { weights, multiplicities, ..Inputs::default() },
            g: rows.z.to_vec(),
            base: zeros.clone(),
            terms: Terms::new(basis.likelihood, basis.criterion.observed, zeros.len(), sides),
            eta: zeros,
            point: none.clone(),
            residual: none.clone(),
            curvature: Curvature::new(&rows),
            // Under separation β has no mode, and only its fall vanishes.
            tolerance: if basis.criterion.is_joint() { 1e-10 } else { 1e-12 },
            step: none,
            joint: basis.beta.len() - basis.searched_beta(),
            ridge: if basis.criterion.restricted { 0.0 } else { 1e-6 },
            is_concave: basis.likelihood.is_concave() && !sides[1],
            rows,
        }
    }

    /// Takes other rows, and forgets the last mode.
    pub fn adopt(&mut self, basis: &Basis, rows: Arc<Rows>) {
        if !Arc::ptr_eq(&rows, &self.rows) {
            *self = Self::new(basis, rows);
        }
        for point in [&mut self.point, &mut self.residual, &mut self.step] {
            point.reset(self.rows.layout.order(), self.joint);
        }
    }

    /// Sets `eta` and `terms` at `point`, and returns the penalised deviance.
    #[inline(always)]
    fn assess(&mut self, width: usize) -> f64 {
        let random = self.rows.layout.apply(width, &self.g, &self.point.u);
        for ((eta, base), random) in self.eta.iter_mut().zip(&self.base).zip(random) {
            *eta = base + random;
        }
        self.rows.columns().zip(&self.point.beta).for_each(|(x, &beta)| axpy(beta, x, &mut self.eta));
        self.terms.set(&self.inputs, &self.eta) + dot(&self.point.u, &self.point.u)
    }

    /// Factorises the Hessian with each row's curvature raised to `least`. False unless it is positive definite.
    #[inline(always)]
    fn factorise(&mut self, width: usize, least: f64) -> bool {
        let (own, curvature) = (self.terms.curvatures(), &mut self.curvature);
        let raised = |value: f64| if value < least { least } else { value };
        curvature.system.factorise(width, &self.g, own.iter().map(|&value| raised(value)))
            && (self.is_concave || curvature.system.pivots().all(|pivot| pivot > 0.0))
            && (self.joint == 0
                || curvature.border(width, &self.rows, &self.g, |i| raised(own[i]), self.ridge))
    }

    /// Away from the mode, a likelihood that is not concave may have no Newton step. Negative curvatures then count as
    /// zero.
    #[cold]
    fn factorise_safely(&mut self) -> bool {
        self.factorise(self.rows.layout.width, 0.0)
    }

    /// Moves `point` to the mode, with `curvature` factorised there, and returns the penalised deviance.
    #[inline(always)]
    pub fn find(&mut self, width: usize) -> Result<f64, Failure> {
        let mut value = self.assess(width);
        for _ in 0..200 {
            let is_newton = self.factorise(width, f64::NEG_INFINITY);
            if !value.is_finite() || !(is_newton || self.factorise_safely()) {
                break;
            }
            let scores = self.terms.scores();
            self.rows.layout.gather(width, &self.g, scores.iter().copied(), &mut self.residual.u);
            axpy(-1.0, &self.point.u, &mut self.residual.u);
            for (out, x) in self.residual.beta.iter_mut().zip(self.rows.columns()) {
                *out = dot(x, scores);
            }
            self.step.u.copy_from_slice(&self.residual.u);
            self.step.beta.copy_from_slice(&self.residual.beta);
            self.curvature.solve(&mut self.step);
            if self.step.dot(&self.residual) < self.tolerance {
                if !is_newton {
                    break;
                }
                return Ok(value);
            }
            let (mut length, slack) = (1.0, 1e-13 * value.abs() + 1e-10);
            self.point.add(length, &self.step);
            let mut next = self.assess(width);
            while length > 1e-12 && (next.is_nan() || next > value + slack) {
                length *= 0.5;
                self.point.add(-length, &self.step);
                next = self.assess(width);
            }
            value = next;
        }
        self.point.reset(self.rows.layout.order(), self.joint);
        Err(Failure::NotFinite)
    }

    /// Takes the step that the last search left undone, which doubles the digits of the mode.
    pub fn polish(&mut self) {
        self.point.add(1.0, &self.step);
        self.assess(self.rows.layout.width);
    }
}
