//! Changes of basis that free the linear and generalised engines from the units and origins of covariates.

use super::contract::Detail;
use crate::error::{Result, require};
use crate::model::covariance::{Covariance, Pattern};
use crate::numeric::linalg::eigen;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::linalg::qr::{decompose, decompose_whole, orthonormalise};
use crate::numeric::matrix::Matrix;
use crate::numeric::tolerance;

/// `X̃` and `L` in `X = X̃ Lᵀ`, where the columns of `X̃` are orthonormal.
pub fn orthonormal(x: Matrix) -> Result<(Matrix, Matrix)> {
    let (basis, triangle) = decompose_whole(x, tolerance::ROUNDING);
    require(triangle.diagonal().all(|pivot| pivot > 0.0), "the fixed-effect columns are collinear")?;
    Ok((basis, triangle))
}

/// A change of basis of one factor's effects, term by term: `b = T b̃` and `Z̃ = Z T`.
///
/// The columns of `Z̃` are orthogonal with a mean square of one, and the fitted covariance of `b̃` is
/// diagonal. Effects that have a tie are only rescaled.
#[derive(Clone, Debug)]
pub struct Scaling {
    /// `T`.
    pub forward: Matrix,
    /// `T⁻¹`.
    pub backward: Matrix,
}

impl Scaling {
    /// For the columns `z`, whose effects have the covariance factor `lambda`.
    pub fn new(z: &Matrix, pattern: &Pattern, lambda: &Matrix) -> Self {
        let (n, mut backward) = (z.height(), Matrix::zeros(pattern.q, pattern.q));
        let blocks = pattern.blocks.iter().flat_map(|block| {
            let size = if pattern.tie_of(block.start).is_some() { 1 } else { block.len() };
            block.clone().step_by(size).map(move |first| first..first + size)
        });
        for block in blocks {
            let (first, size) = (block.start, block.len());
            let columns = Matrix::from_columns(n, z[first * n..block.end * n].to_vec());
            let (_, mut triangle) = decompose(columns, tolerance::COLLINEAR);
            // A column that depends on the others keeps its own direction.
            for (a, column) in z.columns().skip(first).take(size).enumerate() {
                if triangle.at(a, a) == 0.0 {
                    let norm = dot(column, column).sqrt();
                    triangle.set(a, a, if norm > 0.0 { norm } else { 1.0 });
                }
            }
            let upper = Matrix::from_fn(size, size, |a, b| triangle.at(b, a) / (n as f64).sqrt());
            let (_, axes) = eigen::sorted(&upper.times(&lambda.block(first, size)).outer_square());
            for (b, column) in axes.transposed().times(&upper).columns().enumerate() {
                backward.column_mut(first + b)[block.clone()].copy_from_slice(column);
            }
        }
        Self { forward: backward.clone().general_inverse(), backward }
    }

    /// Writes the factor's part of `θ`, given a triangular `factor` whose square is the covariance of `b̃`,
    /// and tells whether that is singular. `scratch` has room for two matrices.
    pub fn report(&self, pattern: &Pattern, factor: &[f64], scratch: &mut [f64], theta: &mut [f64]) -> bool {
        let q = pattern.q;
        let (rows, triangle) = scratch[..2 * q * q].split_at_mut(q * q);
        for (at, value) in rows.iter_mut().enumerate() {
            *value = (0..q).map(|c| self.forward[c * q + at / q] * factor[at % q * q + c]).sum();
        }
        orthonormalise(rows, q, tolerance::COMPUTED, triangle);
        pattern.pack(triangle, theta);
        (0..q).any(|a| factor[a * (q + 1)].abs() < tolerance::SINGULAR)
    }

    /// Adds the factor's modes to `detail`, given its `scores` `Z̃ᵀV⁻¹(y − Xβ)`, for which
    /// `u = ΛᵀT⁻ᵀ scores`.
    pub fn report_modes(&self, pattern: &Pattern, theta: &[f64], scores: &Matrix, detail: &mut Detail) {
        let lambda = pattern.lower(theta);
        let (q, turned) = (pattern.q, self.backward.times(&lambda));
        let product =
            |a: usize, cluster: usize| (0..q).map(|c| turned.at(c, a) * scores.at(c, cluster)).sum();
        let spherical = Matrix::from_fn(q, scores.width(), product);
        let product =
            |a: usize, cluster: usize| (0..=a).map(|c| lambda.at(a, c) * spherical.at(c, cluster)).sum();
        detail.modes.push(Matrix::from_fn(q, scores.width(), product));
        detail.spherical.push(spherical);
    }
}

/// For each entry of the user's covariance matrices, its derivatives in the engine's.
pub fn entry_slopes(covariance: &Covariance, scalings: &[Scaling]) -> Vec<Vec<(usize, f64)>> {
    let mut rows = vec![Vec::new(); covariance.size()];
    for (pattern, scaling) in covariance.patterns.iter().zip(scalings) {
        let t = |a: usize, c: usize| scaling.forward.at(a, c);
        for (i, (a, b)) in pattern.indexed() {
            let slope = |c, d| t(a, c) * t(b, d) + if c == d { 0.0 } else { t(a, d) * t(b, c) };
            rows[i].extend(pattern.indexed().map(|(j, (c, d))| (j, slope(c, d))));
        }
    }
    rows
}
