//! Undoing shrinkage: predictions are centred and transformed to have exactly the fitted covariance.

use super::pools::Pools;
use crate::linalg::dense::outer_square;
use crate::linalg::eigen;
use crate::linalg::lanes::{axpy, dot};
use crate::linalg::qr::orthonormalise;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reflation {
    /// Through Cholesky factors (Carpenter, Goldstein and Rasbash 2003).
    Cholesky,
    /// Through eigenvectors (Thai et al. 2014, equation A.5).
    Eigen,
    None,
}

/// What the empirical covariance of `N` values divides by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Divisor {
    N,
    NMinusOne,
}

/// A column that keeps less than this share of its norm depends on the earlier ones.
const DEPENDENT: f64 = 1e-9;

/// Reflates `values`, which has `q` for each unit, within each pool. `root` is the Cholesky factor of
/// the target. False if some pool spans too few dimensions to reach it.
pub fn reflate(
    values: &mut [f64],
    q: usize,
    root: &[f64],
    pools: &Pools,
    method: Reflation,
    divisor: Divisor,
) -> bool {
    if method == Reflation::None {
        return true;
    }
    let mut reached = true;
    for members in pools.members.iter().filter(|members| !members.is_empty()) {
        let m = members.len();
        let mut centred = Vec::with_capacity(m * q);
        for a in 0..q {
            let column = members.iter().map(|&unit| values[unit as usize * q + a]);
            let mean = column.clone().sum::<f64>() / m as f64;
            let size = column.clone().fold(0.0, |size: f64, v| size.max(v.abs()));
            let constant = column.clone().all(|v| (v - mean).abs() <= 1e-13 * size);
            centred.extend(column.map(|v| if constant { 0.0 } else { v - mean }));
        }
        let (scores, loadings) = if method == Reflation::Eigen {
            by_eigenvectors(&centred, q, root)
        } else {
            by_cholesky(centred, q, root)
        };
        let scale = ((m - usize::from(divisor == Divisor::NMinusOne)) as f64).sqrt();
        for (i, &unit) in members.iter().enumerate() {
            let out = &mut values[unit as usize * q..][..q];
            out.fill(0.0);
            (0..q).for_each(|j| axpy(scale * scores[j * m + i], &loadings[j * q..][..q], out));
        }
        let (wanted, got) = (outer_square(root, q), outer_square(&loadings, q));
        reached &= (0..q).all(|a| got[a * (q + 1)] >= (1.0 - 1e-6) * wanted[a * (q + 1)]);
    }
    reached
}

fn nonzero_columns(matrix: &[f64], q: usize) -> Vec<usize> {
    let height = matrix.len() / q;
    (0..q).filter(|&j| matrix[j * height..][..height].iter().any(|&v| v != 0.0)).collect()
}

/// Orthonormal scores, and for each the column of `root` that it is multiplied by. With both matrices
/// of full rank this is `U (L_D L_S⁻¹)ᵀ`, without forming the empirical covariance `S`.
fn by_cholesky(mut centred: Vec<f64>, q: usize, root: &[f64]) -> (Vec<f64>, Vec<f64>) {
    orthonormalise(&mut centred, q, DEPENDENT, &mut vec![0.0; q * q]);
    let (have, need) = (nonzero_columns(&centred, q), nonzero_columns(root, q));
    let mut spare = have.iter().filter(|j| !need.contains(j));
    let mut loadings = vec![0.0; q * q];
    for j in &need {
        if let Some(score) = if have.contains(j) { Some(j) } else { spare.next() } {
            loadings[score * q..][..q].copy_from_slice(&root[j * q..][..q]);
        }
    }
    (centred, loadings)
}

/// Principal-component scores, and for each the scaled eigenvector of the target that is nearest to
/// its own. Matching the signs too keeps the direction of any skewness.
fn by_eigenvectors(centred: &[f64], q: usize, root: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let m = centred.len() / q;
    let column = |a: usize| &centred[a * m..][..m];
    let rank = nonzero_columns(&by_cholesky(centred.to_vec(), q, root).0, q).len();
    let empirical: Vec<f64> = (0..q * q).map(|at| dot(column(at / q), column(at % q))).collect();
    let (_, own) = eigen::sorted(&empirical, q);
    let mut scores = vec![0.0; m * q];
    for j in 0..rank {
        (0..q).for_each(|a| axpy(own[j * q + a], column(a), &mut scores[j * m..][..m]));
    }
    orthonormalise(&mut scores, q, 0.0, &mut vec![0.0; q * q]);

    let (variances, target) = eigen::sorted(&outer_square(root, q), q);
    let cosine = |&(j, k): &(usize, usize)| dot(&own[j * q..][..q], &target[k * q..][..q]);
    let needed = nonzero_columns(root, q).len().min(rank);
    let mut pairs: Vec<(usize, usize)> = (0..rank).flat_map(|j| (0..needed).map(move |k| (j, k))).collect();
    let mut loadings = vec![0.0; q * q];
    while let Some(&(j, k)) = pairs.iter().max_by(|a, b| cosine(a).abs().total_cmp(&cosine(b).abs())) {
        let length = variances[k].max(0.0).sqrt().copysign(cosine(&(j, k)));
        axpy(length, &target[k * q..][..q], &mut loadings[j * q..][..q]);
        pairs.retain(|&pair| pair.0 != j && pair.1 != k);
    }
    (scores, loadings)
}

/// The warning for a reflation that did not reach its target.
pub fn shortfall() -> String {
    "The predicted random effects or residuals span too few dimensions to be reflated to their fitted \
     covariance, so the draws vary too little. There are too few clusters, overall or in a stratum; \
     the parametric bootstrap does not have this limit."
        .to_owned()
}
