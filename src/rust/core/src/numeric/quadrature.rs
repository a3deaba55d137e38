//! Gauss–Hermite rules for the standard normal law.

use crate::numeric::linalg::eigen;
use crate::numeric::matrix::Matrix;

/// The nodes and weights of the rule with `count` points. The weights sum to one.
///
/// The nodes are the eigenvalues of the Jacobi matrix (Golub and Welsch 1969). The weights come from the
/// orthonormal polynomials, which keeps the tiny ones accurate.
pub fn gauss_hermite(count: usize) -> Vec<(f64, f64)> {
    let jacobi =
        Matrix::from_fn(count, count, |i, j| if i.abs_diff(j) == 1 { (i.max(j) as f64).sqrt() } else { 0.0 });
    let weight = |node: f64| {
        let (mut previous, mut current, mut squares) = (0.0, 1.0, 1.0);
        for j in 1..count {
            (previous, current) =
                (current, (node * current - ((j - 1) as f64).sqrt() * previous) / (j as f64).sqrt());
            squares += current * current;
        }
        1.0 / squares
    };
    eigen::sorted(&jacobi).0.into_iter().map(|node| (node, weight(node))).collect()
}
