//! Eigenvalues of small symmetric matrices by Jacobi rotations, which keep the relative accuracy of
//! small eigenvalues and take one step at order two.

use super::dense::{LARGE, view};
use crate::numeric::matrix::Matrix;
use crate::numeric::tolerance;

/// An entry whose square is below this share of the product of its two diagonal entries moves no eigenvalue.
const NEGLIGIBLE: f64 = 1e-34;

/// Diagonalises `a` in place and writes the eigenvectors to the columns of `vectors`, in no order.
pub fn diagonalise(a: &mut [f64], n: usize, vectors: &mut [f64]) {
    vectors[..n * n].fill(0.0);
    (0..n).for_each(|j| vectors[j * n + j] = 1.0);
    for _sweep in 0..50 {
        let mut rotated = false;
        for j in 0..n {
            for k in j + 1..n {
                let (first, second, cross) = (a[j * n + j], a[k * n + k], a[j * n + k]);
                if cross * cross <= NEGLIGIBLE * (first * second).abs() || !cross.is_finite() {
                    continue;
                }
                rotated = true;
                let half = (second - first) / (2.0 * cross);
                let tangent = half.signum() / (half.abs() + (half * half + 1.0).sqrt());
                let cosine = (tangent * tangent + 1.0).sqrt().recip();
                let sine = tangent * cosine;
                for matrix in [&mut *a, &mut *vectors] {
                    for i in 0..n {
                        let (x, y) = (matrix[j * n + i], matrix[k * n + i]);
                        matrix[j * n + i] = cosine * x - sine * y;
                        matrix[k * n + i] = sine * x + cosine * y;
                    }
                }
                for i in 0..n {
                    a[i * n + j] = a[j * n + i];
                    a[i * n + k] = a[k * n + i];
                }
                a[j * n + j] = first - tangent * cross;
                a[k * n + k] = second + tangent * cross;
                a[j * n + k] = 0.0;
                a[k * n + j] = 0.0;
            }
        }
        if !rotated {
            break;
        }
    }
}

/// The eigenvalues, largest first, and their eigenvectors as columns.
pub fn sorted(a: &Matrix) -> (Vec<f64>, Matrix) {
    let n = a.order();
    if let Some(Ok(parts)) = (n >= LARGE).then(|| view(a, n, n).self_adjoint_eigen(faer::Side::Lower)) {
        let values = (0..n).rev().map(|j| parts.S()[j]).collect();
        return (values, Matrix::from_fn(n, n, |i, j| parts.U()[(i, n - 1 - j)]));
    }
    let (mut a, mut vectors) = (a.clone(), Matrix::zeros(n, n));
    diagonalise(&mut a, n, &mut vectors);
    let mut order: Vec<usize> = (0..n).collect();
    order.sort_by(|&j, &k| a.at(k, k).total_cmp(&a.at(j, j)));
    (order.iter().map(|&j| a.at(j, j)).collect(), Matrix::from_fn(n, n, |i, j| vectors.at(i, order[j])))
}

/// The Moore–Penrose inverse of a positive semidefinite matrix.
pub fn pseudo_inverse(a: &Matrix) -> Matrix {
    let (n, (values, vectors)) = (a.order(), sorted(a));
    let mut out = Matrix::zeros(n, n);
    for k in (0..n).filter(|&k| values[k] > tolerance::SQUARED * values[0].max(0.0)) {
        let (vector, weight) = (vectors.column(k), values[k].recip());
        (0..n * n).for_each(|at| out[at] += weight * vector[at / n] * vector[at % n]);
    }
    out
}
