//! The conditional mode of the spherical effects `u`, alone or jointly with `β`, by Newton's method.

use super::data::Rows;
use super::likelihood::{Likelihood, Terms};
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

/// The factorised Hessian of the penalised deviance.
#[derive(Clone)]
pub struct Curvature {
    pub system: System,
    /// `C⁻¹ GᵀWX`, by columns, and the Cholesky factor of what that leaves of `XᵀWX`.
    cross: Vec<f64>,
    pub schur: Vec<f64>,
    weighted: Vec<f64>,
}

impl Curvature {
    fn new(rows: &Rows) -> Self {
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
    pub likelihood: Likelihood,
    pub rows: Arc<Rows>,
    pub y: Vec<f64>,
    /// The entries of `G = Z Λ`, by rows.
    pub g: Vec<f64>,
    /// The part of `η` that the search does not move, and `η` itself.
    pub base: Vec<f64>,
    pub eta: Vec<f64>,
    pub terms: Vec<Terms>,
    /// The mode. It has a part for `β` only in a joint search.
    pub point: Point,
    /// Minus half the gradient of the penalised deviance at `point`: what the search has left undone.
    pub residual: Point,
    pub curvature: Curvature,
    step: Point,
    joint: usize,
}

impl Mode {
    /// `joint` is the number of fixed effects that the search takes in: all or none.
    pub fn new(likelihood: Likelihood, rows: Arc<Rows>, joint: usize) -> Self {
        let (zeros, none) = (vec![0.0; rows.offset.len()], Point::default());
        Self {
            likelihood,
            y: zeros.clone(),
            g: rows.z.to_vec(),
            base: zeros.clone(),
            terms: vec![Terms::default(); zeros.len()],
            eta: zeros,
            point: none.clone(),
            residual: none.clone(),
            curvature: Curvature::new(&rows),
            step: none,
            joint,
            rows,
        }
    }

    /// Takes other rows, and forgets the last mode.
    pub fn adopt(&mut self, rows: Arc<Rows>) {
        if !Arc::ptr_eq(&rows, &self.rows) {
            *self = Self::new(self.likelihood, rows, self.joint);
        }
        for point in [&mut self.point, &mut self.residual, &mut self.step] {
            point.reset(self.rows.layout.order(), self.joint);
        }
    }

    /// Sets `eta` and `terms` at `point`, and returns the penalised deviance.
    #[inline(always)]
    fn assess(&mut self, width: usize) -> f64 {
        let random = self.rows.layout.apply(width, &self.g, &self.point.u);
        self.eta
            .iter_mut()
            .zip(&self.base)
            .zip(random)
            .for_each(|((eta, base), random)| *eta = base + random);
        self.rows.columns().zip(&self.point.beta).for_each(|(x, &beta)| axpy(beta, x, &mut self.eta));
        let mut deviance = 0.0;
        for (((terms, &eta), &y), &w) in
            self.terms.iter_mut().zip(&self.eta).zip(&self.y).zip(&self.rows.weights)
        {
            *terms = self.likelihood.terms(eta, y, w);
            deviance += terms.deviance;
        }
        deviance + dot(&self.point.u, &self.point.u)
    }

    /// Moves `point` to the mode, with `curvature` factorised there, and returns the penalised deviance.
    #[inline(always)]
    pub fn find(&mut self, width: usize) -> Result<f64, Failure> {
        let mut value = self.assess(width);
        for _ in 0..200 {
            let (terms, curvature) = (&self.terms, &mut self.curvature);
            let factorised = value.is_finite()
                && curvature.system.factorise(width, &self.g, terms.iter().map(|t| t.curvature))
                && (self.joint == 0
                    || curvature.border(width, &self.rows, &self.g, |i| terms[i].curvature, 1e-6));
            if !factorised {
                break;
            }
            self.rows.layout.gather(width, &self.g, terms.iter().map(|t| t.score), &mut self.residual.u);
            axpy(-1.0, &self.point.u, &mut self.residual.u);
            for (out, x) in self.residual.beta.iter_mut().zip(self.rows.columns()) {
                *out = x.iter().zip(terms).map(|(x, t)| x * t.score).sum();
            }
            self.step.u.copy_from_slice(&self.residual.u);
            self.step.beta.copy_from_slice(&self.residual.beta);
            curvature.solve(&mut self.step);
            let fall = self.step.dot(&self.residual);
            // Under separation β has no mode, and only its fall vanishes.
            if fall < if self.joint == 0 { 1e-12 } else { 1e-10 } {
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
}
