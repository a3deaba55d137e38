//! Covariance matrices as users read them: standard deviations and correlations.

use crate::linalg::dense::semidefinite_cholesky;
use crate::linalg::packed::{block_starts, diagonal, triangle};

/// Writes the covariance matrices `σ² Λ Λᵀ`, for the triangles of the given orders in `theta`, in the
/// same layout: standard deviations on the diagonal, and correlations below it. A correlation with an
/// effect that does not vary is NaN.
pub fn spreads(sizes: &[usize], theta: &[f64], sigma: f64, out: &mut [f64]) {
    for (start, q) in block_starts(sizes) {
        let lambda = |a: usize, c: usize| theta[start + diagonal(q, c) + a - c];
        let covariance = |a: usize, b: usize| (0..=b).map(|c| lambda(a, c) * lambda(b, c)).sum::<f64>();
        let sd = |a: usize| covariance(a, a).sqrt();
        for ((a, b), out) in triangle(q).zip(&mut out[start..]) {
            *out =
                if a == b { sigma * sd(a) } else { (covariance(a, b) / (sd(a) * sd(b))).clamp(-1.0, 1.0) };
        }
    }
}

/// The lower Cholesky factor of a positive semidefinite matrix.
pub fn factor(mut covariance: Vec<f64>) -> Vec<f64> {
    let q = covariance.len().isqrt();
    semidefinite_cholesky(&mut covariance, q);
    covariance
}
