//! Minimises a quadratic function of positive semidefinite matrices.
//!
//! This is the step of [`super::newton`]. An unconstrained minimum inside the cone costs one linear
//! solve. Otherwise Newton's method runs on the forward–backward envelope (Patrinos and Bemporad
//! 2013), a smooth function with the same minimum. The answer is a projection onto the cone, so a
//! singular matrix comes out exactly singular.

use crate::numeric::linalg::dense::{apply, cholesky, multiply, solve};
use crate::numeric::linalg::eigen::diagonalise;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::linalg::packed::{block_starts, diagonal, triangle};
use std::f64::consts::SQRT_2;

/// Works in coordinates in which the curvature is near the identity and the Euclidean norm is the
/// Frobenius norm.
#[derive(Clone)]
pub struct Cone {
    blocks: Vec<(usize, usize)>,
    k: usize,
    scale: Vec<f64>,
    origin: Vec<f64>,
    gradient: Vec<f64>,
    curvature: Vec<f64>,
    /// The step length `γ` of the forward step, below the inverse of the largest curvature.
    gamma: f64,
    point: Vec<f64>,
    trial: Vec<f64>,
    step: Vec<f64>,
    slope: Vec<f64>,
    projected: Vec<f64>,
    /// The derivative `P` of the projection.
    jacobian: Vec<f64>,
    /// `Q = I − γ H`.
    damped: Vec<f64>,
    system: Vec<f64>,
    product: Vec<f64>,
    matrix: Vec<f64>,
    vectors: Vec<f64>,
    direction: Vec<f64>,
}

impl Cone {
    pub fn new(sizes: &[usize]) -> Self {
        let k = sizes.iter().map(|q| q * (q + 1) / 2).sum();
        let largest = sizes.iter().max().map_or(0, |q| q * q);
        let zeros = |count: usize| vec![0.0; count];
        Self {
            blocks: block_starts(sizes),
            k,
            scale: zeros(k),
            origin: zeros(k),
            gradient: zeros(k),
            curvature: zeros(k * k),
            gamma: 0.0,
            point: zeros(k),
            trial: zeros(k),
            step: zeros(k),
            slope: zeros(k),
            projected: zeros(k),
            jacobian: zeros(k * k),
            damped: zeros(k * k),
            system: zeros(k * k),
            product: zeros(k * k),
            matrix: zeros(largest),
            vectors: zeros(largest),
            direction: zeros(k),
        }
    }

    /// Writes the minimum over the cone of `gᵀd + dᵀHd / 2`, with `d = out − x`.
    ///
    /// `H` may be indefinite, and the search is then local. False if it meets negative curvature along
    /// the face that it is on.
    pub fn minimise(&mut self, x: &[f64], g: &[f64], h: &[f64], out: &mut [f64]) -> bool {
        let k = self.k;
        self.system.copy_from_slice(h);
        let convex = cholesky(&mut self.system, k, k);
        if convex {
            out.copy_from_slice(g);
            solve(&self.system, k, out);
            out.iter_mut().zip(x).for_each(|(out, x)| *out = x - *out);
            if self.is_interior(out) {
                return true;
            }
        }
        if !self.rescale(x, g, h) {
            return false;
        }
        for i in 0..k {
            self.point[i] = self.scale[i] * if convex { out[i] } else { x[i] };
        }
        if !self.descend() && !convex {
            return false;
        }
        (0..k).for_each(|i| out[i] = self.projected[i] / self.scale[i]);
        out.iter().all(|v| v.is_finite())
    }

    fn is_interior(&mut self, x: &[f64]) -> bool {
        self.blocks.iter().all(|&(start, q)| {
            triangle(q).zip(&x[start..]).for_each(|((a, b), &value)| self.matrix[b * q + a] = value);
            cholesky(&mut self.matrix, q, q)
        })
    }

    fn rescale(&mut self, x: &[f64], g: &[f64], h: &[f64]) -> bool {
        let k = self.k;
        for &(start, q) in &self.blocks {
            let unit = |a: usize| h[(start + diagonal(q, a)) * (k + 1)].abs().sqrt().sqrt();
            for ((a, b), scale) in triangle(q).zip(&mut self.scale[start..]) {
                *scale = unit(a) * unit(b) * if a == b { 1.0 } else { SQRT_2 };
            }
        }
        let mut largest: f64 = 0.0;
        for j in 0..k {
            self.origin[j] = x[j] * self.scale[j];
            self.gradient[j] = g[j] / self.scale[j];
            (0..k).for_each(|i| self.curvature[j * k + i] = h[j * k + i] / (self.scale[i] * self.scale[j]));
            largest = largest.max(self.curvature[j * k..(j + 1) * k].iter().map(|v| v.abs()).sum());
        }
        self.gamma = 0.9 / largest;
        for at in 0..k * k {
            self.damped[at] = -self.gamma * self.curvature[at];
        }
        (0..k).for_each(|j| self.damped[j * (k + 1)] += 1.0);
        self.gamma.is_finite() && self.gradient.iter().all(|v| v.is_finite())
    }

    /// Newton's method on the envelope, from `point`. Leaves the best answer in `projected`.
    fn descend(&mut self) -> bool {
        let k = self.k;
        self.trial.copy_from_slice(&self.point);
        let mut value = self.envelope();
        for _ in 0..60 {
            // The envelope has gradient Q r / γ and Hessian (Q − Q P Q) / γ, for r = point − projected.
            (0..k).for_each(|i| self.trial[i] = self.point[i] - self.projected[i]);
            apply(&self.damped, &self.trial, &mut self.slope);
            multiply(&self.jacobian, &self.damped, k, k, &mut self.product);
            multiply(&self.damped, &self.product, k, k, &mut self.system);
            self.system.iter_mut().zip(&self.damped).for_each(|(entry, damped)| *entry = damped - *entry);
            if !cholesky(&mut self.system, k, k) {
                return false;
            }
            self.step.copy_from_slice(&self.slope);
            solve(&self.system, k, &mut self.step);
            let decrement = dot(&self.step, &self.slope) / self.gamma;
            if decrement < 1e-13 + 1e-9 * value.abs() {
                return true;
            }
            let mut length = 1.0;
            loop {
                (0..k).for_each(|i| self.trial[i] = self.point[i] - length * self.step[i]);
                let next = self.envelope();
                if next <= value - 1e-4 * length * decrement {
                    value = next;
                    break;
                }
                length *= 0.3;
                if length < 1e-14 {
                    return false;
                }
            }
            self.point.copy_from_slice(&self.trial);
        }
        false
    }

    /// The envelope at `trial`. Sets `projected` and `jacobian`.
    fn envelope(&mut self) -> f64 {
        let k = self.k;
        (0..k).for_each(|i| self.direction[i] = self.trial[i] - self.origin[i]);
        apply(&self.curvature, &self.direction, &mut self.slope);
        let quadratic = dot(&self.gradient, &self.direction) + 0.5 * dot(&self.slope, &self.direction);
        for i in 0..k {
            self.slope[i] += self.gradient[i];
            self.projected[i] = self.trial[i] - self.gamma * self.slope[i];
        }
        self.project();
        (0..k).fold(quadratic, |sum, i| {
            let residual = self.trial[i] - self.projected[i];
            sum + residual * (0.5 * residual / self.gamma - self.slope[i])
        })
    }

    /// Projects `projected` onto the cone by dropping negative eigenvalues.
    fn project(&mut self) {
        let k = self.k;
        self.jacobian.fill(0.0);
        for &(start, q) in &self.blocks {
            let count = q * (q + 1) / 2;
            let entries = &mut self.projected[start..start + count];
            for ((a, b), &value) in triangle(q).zip(entries.iter()) {
                self.matrix[b * q + a] = if a == b { value } else { value / SQRT_2 };
                self.matrix[a * q + b] = self.matrix[b * q + a];
            }
            diagonalise(&mut self.matrix, q, &mut self.vectors);
            entries.fill(0.0);
            for (c, d) in triangle(q) {
                let (first, second) = (self.matrix[c * (q + 1)], self.matrix[d * (q + 1)]);
                let (low, high) = (first.min(second), first.max(second));
                if high <= 0.0 {
                    continue;
                }
                // The symmetrised product of two eigenvectors is an eigenvector of the derivative.
                let (u, v) = (&self.vectors[c * q..], &self.vectors[d * q..]);
                let norm = if c == d { 0.5 } else { 0.5 * SQRT_2 };
                for ((a, b), entry) in triangle(q).zip(&mut self.direction) {
                    *entry = norm * (u[a] * v[b] + u[b] * v[a]) * if a == b { 1.0 } else { SQRT_2 };
                }
                let weight = high / (high - low.min(0.0));
                for j in 0..count {
                    if c == d {
                        entries[j] += high * self.direction[j];
                    }
                    for i in 0..count {
                        self.jacobian[(start + j) * k + start + i] +=
                            weight * self.direction[i] * self.direction[j];
                    }
                }
            }
        }
    }
}
