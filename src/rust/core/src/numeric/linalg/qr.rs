//! Gram–Schmidt orthonormalisation that keeps the order of columns and zeroes dependent ones.

use super::dense::LARGE;
use super::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;
use crate::numeric::tolerance;

/// Replaces the `k` columns of `a` by `Q` and writes `L`, of order `k`, with `A = Q Lᵀ`.
///
/// A column that keeps less than `tolerance` of its norm gives zero columns of `Q` and `L`.
pub fn orthonormalise(a: &mut [f64], k: usize, tolerance: f64, l: &mut [f64]) {
    l[..k * k].fill(0.0);
    let n = a.len().checked_div(k).unwrap_or(0);
    for j in 0..k {
        let (done, rest) = a.split_at_mut(j * n);
        let column = &mut rest[..n];
        let before = dot(column, column).sqrt();
        // The second pass removes what rounding left of the earlier columns.
        for i in (0..j).chain(0..j) {
            let earlier = &done[i * n..(i + 1) * n];
            let along = dot(earlier, column);
            axpy(-along, earlier, column);
            l[i * k + j] += along;
        }
        let norm = dot(column, column).sqrt();
        if norm > tolerance * before {
            l[j * k + j] = norm;
            column.iter_mut().for_each(|v| *v /= norm);
        } else {
            column.fill(0.0);
        }
    }
}

/// `Q` and `L` of [`orthonormalise`].
pub fn decompose(mut a: Matrix, tolerance: f64) -> (Matrix, Matrix) {
    let (k, mut l) = (a.width(), Matrix::zeros(a.width(), a.width()));
    orthonormalise(&mut a, k, tolerance, &mut l);
    (a, l)
}

/// The same where a dependent column is an error. It gets a pivot of zero, and the rest is then of no use.
pub fn decompose_whole(a: Matrix, tolerance: f64) -> (Matrix, Matrix) {
    let (n, k) = (a.height(), a.width());
    if k < LARGE || n < k {
        return decompose(a, tolerance);
    }
    let parts = a.view().qr();
    let (q, r) = (parts.compute_thin_Q(), parts.thin_R());
    let is_kept = |j: usize| r[(j, j)].abs() > tolerance * dot(a.column(j), a.column(j)).sqrt();
    let signs: Vec<f64> = (0..k).map(|j| if is_kept(j) { r[(j, j)].signum() } else { 0.0 }).collect();
    let values =
        signs.iter().enumerate().flat_map(|(j, sign)| q.col_as_slice(j).iter().map(move |v| sign * v));
    (Matrix::new(n, k, values.collect()), Matrix::from_fn(k, k, |i, j| signs[j] * r[(j, i)]))
}

/// The lower-triangular `L` with a non-negative diagonal and `L Lᵀ = M Mᵀ`.
pub fn triangular_root(m: &Matrix) -> Matrix {
    decompose(m.transposed(), tolerance::ROUNDING).1
}
