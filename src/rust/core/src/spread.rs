//! Covariance matrices as users read them: standard deviations and correlations.

use crate::linalg::dense::{sandwich, semidefinite_cholesky};
use crate::linalg::packed::{block_starts, diagonal, triangle};

/// Writes the covariance matrices `σ² Λ Λᵀ`, for the triangles of the given orders in `theta`, in the
/// same layout: standard deviations on the diagonal, and correlations below it. A correlation with an
/// effect that does not vary is NaN. Whatever follows the triangles is copied.
pub fn spreads(sizes: &[usize], theta: &[f64], sigma: f64, out: &mut [f64]) {
    out.copy_from_slice(theta);
    for (start, q) in block_starts(sizes) {
        let lambda = |a: usize, c: usize| theta[start + diagonal(q, c) + a - c];
        let covariance = |a: usize, b: usize| (0..=b).map(|c| lambda(a, c) * lambda(b, c)).sum::<f64>();
        let sd = |a: usize| covariance(a, a).sqrt();
        for ((a, b), out) in triangle(q).zip(&mut out[start..]) {
            *out = if a == b { sigma * sd(a) } else { (covariance(a, b) / (sd(a) * sd(b))).clamp(-1.0, 1.0) };
        }
    }
}

/// The asymptotic covariance matrix of the output of [`spreads`] and then of `σ`, by the delta method from
/// [`crate::engine::Detail::variance_vcov`]. All NaN if that is empty.
pub fn covariance(sizes: &[usize], theta: &[f64], sigma: f64, variance_vcov: &[f64]) -> Vec<f64> {
    let k = theta.len();
    if variance_vcov.is_empty() {
        return vec![f64::NAN; (k + 1) * (k + 1)];
    }
    let mut relative = vec![0.0; k];
    spreads(sizes, theta, 1.0, &mut relative);
    let mut rows: Vec<_> = (0..k).map(|i| vec![(i, 1.0)]).chain([vec![(k, sigma)]]).collect();
    for (start, q) in block_starts(sizes) {
        for ((a, b), i) in triangle(q).zip(start..) {
            let (first, second) = (start + diagonal(q, a), start + diagonal(q, b));
            let tilt = |j: usize| (j, -0.5 * relative[i] / relative[j].powi(2));
            rows[i] = if a == b {
                vec![(i, 0.5 * sigma / relative[i]), (k, sigma * relative[i])]
            } else {
                vec![(i, 1.0 / (relative[first] * relative[second])), tilt(first), tilt(second)]
            };
        }
    }
    sandwich(&rows, variance_vcov, k + 1)
}

/// The lower Cholesky factor of a positive semidefinite matrix.
pub fn factor(mut covariance: Vec<f64>) -> Vec<f64> {
    let q = covariance.len().isqrt();
    semidefinite_cholesky(&mut covariance, q);
    covariance
}
