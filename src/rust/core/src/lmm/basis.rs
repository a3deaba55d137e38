//! The coordinates in which the engine works.
//!
//! Rows are multiplied by the roots of their weights, the fitted mean is taken from the response, and
//! `X` and each term of `Z` are made orthogonal. Cross-products of the raw columns would lose digits on
//! calendar years and on responses near 1e8.

use crate::design::{Design, Method, Pattern};
use crate::engine::Detail;
use crate::error::{Result, require};
use crate::fit::Fit;
use crate::linalg::dense::{apply_each, invert_general, outer_square, product, transposed};
use crate::linalg::eigen;
use crate::linalg::lanes::{axpy, dot};
use crate::linalg::qr::orthonormalise;
use crate::replicate::{Replicate, Rows};
use std::borrow::Cow;
use std::sync::Arc;

/// A change of basis of one factor's effects, term by term: `b = T b̃` and `Z̃ = Z T`.
///
/// The columns of `Z̃` are orthogonal with a mean square of one, and the fitted covariance of `b̃` is
/// diagonal.
#[derive(Clone, Debug)]
pub struct Scaling {
    /// `T`.
    pub forward: Vec<f64>,
    /// `T⁻¹`.
    pub backward: Vec<f64>,
}

impl Scaling {
    /// For the columns `z`, whose effects have the covariance factor `lambda`.
    pub fn new(z: &[f64], pattern: &Pattern, lambda: &[f64]) -> Self {
        let (q, n) = (pattern.q, z.len() / pattern.q);
        let mut backward = vec![0.0; q * q];
        for block in &pattern.blocks {
            let (size, columns) = (block.len(), &z[block.start * n..block.end * n]);
            let place = |at: usize| (block.start + at / size) * q + block.start + at % size;
            let mut triangle = vec![0.0; size * size];
            orthonormalise(&mut columns.to_vec(), size, 1e-10, &mut triangle);
            // A column that depends on the others keeps its own direction.
            for (a, column) in columns.chunks_exact(n).enumerate() {
                if triangle[a * (size + 1)] == 0.0 {
                    let norm = dot(column, column).sqrt();
                    triangle[a * (size + 1)] = if norm > 0.0 { norm } else { 1.0 };
                }
            }
            let upper: Vec<f64> = transposed(&triangle, size).iter().map(|v| v / (n as f64).sqrt()).collect();
            let own: Vec<f64> = (0..size * size).map(|at| lambda[place(at)]).collect();
            let (_, axes) = eigen::sorted(&outer_square(&product(&upper, &own, size), size), size);
            let rotated = product(&transposed(&axes, size), &upper, size);
            rotated.iter().enumerate().for_each(|(at, &value)| backward[place(at)] = value);
        }
        let mut forward = vec![0.0; q * q];
        invert_general(&mut backward.clone(), q, &mut forward);
        Self { forward, backward }
    }

    /// Writes the factor's part of `θ`, given a triangular `factor` whose square is the covariance of `b̃`,
    /// and tells whether that is singular. `scratch` has room for two matrices.
    pub fn report(&self, pattern: &Pattern, factor: &[f64], scratch: &mut [f64], theta: &mut [f64]) -> bool {
        let q = pattern.q;
        let (rows, triangle) = scratch[..2 * q * q].split_at_mut(q * q);
        for (at, value) in rows.iter_mut().enumerate() {
            *value = (0..q).map(|c| self.forward[c * q + at / q] * factor[at % q * q + c]).sum();
        }
        orthonormalise(rows, q, 1e-13, triangle);
        pattern.pack(triangle, theta);
        // The threshold is that of lme4's isSingular(), but in a basis that is free of units.
        (0..q).any(|a| factor[a * (q + 1)].abs() < 1e-4)
    }

    /// Adds the factor's modes to `detail`, given its `scores` `Z̃ᵀV⁻¹(y − Xβ)`, for which
    /// `u = ΛᵀT⁻ᵀ scores`.
    pub fn report_modes(&self, pattern: &Pattern, theta: &[f64], scores: &[f64], detail: &mut Detail) {
        let (q, lambda) = (pattern.q, pattern.lower(theta));
        let spherical = apply_each(&transposed(&product(&self.backward, &lambda, q), q), q, scores);
        detail.modes.push(apply_each(&lambda, q, &spherical));
        detail.spherical.push(spherical);
    }

    /// `Z T`.
    pub fn columns(&self, z: &[f64], q: usize) -> Vec<f64> {
        let n = z.len() / q;
        let mut out = vec![0.0; z.len()];
        for (out, weights) in out.chunks_exact_mut(n).zip(self.forward.chunks_exact(q)) {
            z.chunks_exact(n).zip(weights).for_each(|(column, &weight)| axpy(weight, column, out));
        }
        out
    }
}

/// The columns of `matrix`, with each row multiplied by its root weight if there are any.
fn weighted<'a>(matrix: &'a [f64], roots: &[f64]) -> Cow<'a, [f64]> {
    if roots.is_empty() {
        return matrix.into();
    }
    matrix.iter().zip(roots.iter().cycle()).map(|(value, root)| value * root).collect()
}

pub struct Basis {
    pub design: Arc<Design>,
    pub reml: bool,
    /// The observed response.
    pub response: Vec<f64>,
    /// The fitted mean, and the coefficients that give it.
    pub mean: Vec<f64>,
    pub beta: Vec<f64>,
    /// Empty if all weights are one.
    root_weights: Vec<f64>,
    /// The orthonormal `X̃`, with `√W X = X̃ Lᵀ`.
    pub x: Vec<f64>,
    /// That `L`.
    pub x_triangle: Vec<f64>,
    /// `√W Z̃` for each factor.
    pub z: Vec<Vec<f64>>,
    pub scalings: Vec<Scaling>,
    /// The entries of the fitted covariance matrices of `b̃`, relative to `σ²`.
    pub start: Vec<f64>,
}

impl Basis {
    pub fn new(fit: &Fit) -> Result<Self> {
        let design = fit.design.clone();
        require(
            design.weights.iter().all(|&w| w > 0.0),
            "the prior weights of a linear model must be positive",
        )?;
        let unit = design.weights.iter().all(|&w| w == 1.0);
        let root_weights = if unit { Vec::new() } else { design.weights.iter().map(|w| w.sqrt()).collect() };
        let p = design.p();
        let (mut x, mut x_triangle) = (weighted(&design.x, &root_weights).into_owned(), vec![0.0; p * p]);
        orthonormalise(&mut x, p, 1e-14, &mut x_triangle);
        require((0..p).all(|j| x_triangle[j * (p + 1)] > 0.0), "the fixed-effect columns are collinear")?;

        let (mut z, mut scalings, mut start) = (Vec::new(), Vec::new(), vec![0.0; design.k()]);
        for (raw, pattern) in design.z.iter().zip(&design.patterns) {
            let (raw, lambda) = (weighted(raw, &root_weights), pattern.lower(&fit.parameters.theta));
            let scaling = Scaling::new(&raw, pattern, &lambda);
            pattern
                .pack(&outer_square(&product(&scaling.backward, &lambda, pattern.q), pattern.q), &mut start);
            z.push(scaling.columns(&raw, pattern.q));
            scalings.push(scaling);
        }
        let (response, mean, beta) = (fit.response.clone(), fit.mean.clone(), fit.parameters.beta.clone());
        let reml = design.method == Method::Reml;
        Ok(Self { design, reml, response, mean, beta, root_weights, x, x_triangle, z, scalings, start })
    }

    /// Writes a replicate's response in the engine's coordinates, for those of its `rows` that follow the first
    /// `skipped`.
    #[inline(always)]
    pub fn centre(&self, replicate: &Replicate, rows: Rows, skipped: usize, out: &mut [f64]) {
        let (rows, new) = (rows.skip(skipped), &replicate.response);
        let (response, places) = match replicate.rows() {
            _ if new.is_empty() => (&self.response, rows),
            None => (new, rows),
            Some(_) => (new, Rows::From(skipped)),
        };
        places.join(out, response, |out, y| *out = y);
        rows.join(out, &self.mean, |out, mean| *out -= mean);
        if !self.root_weights.is_empty() {
            rows.join(out, &self.root_weights, |out, root| *out *= root);
        }
    }

    /// The sum of the logarithms of the weights of some rows.
    pub fn log_weight(&self, rows: impl Iterator<Item = usize>) -> f64 {
        if self.root_weights.is_empty() { 0.0 } else { rows.map(|row| self.design.weights[row].ln()).sum() }
    }
}
