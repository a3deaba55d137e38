//! Undoing shrinkage: predictions are centred and transformed to have exactly the fitted covariance.

use super::pools::Pools;
use crate::numeric::linalg::eigen;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::linalg::qr::decompose;
use crate::numeric::matrix::Matrix;
use crate::numeric::tolerance;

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

/// A pool whose variance falls short of the target by less than this share has reached it.
const SHORT: f64 = 1e-6;

/// Reflates `values`, which has a column for each unit, within each pool. `root` is the Cholesky factor of
/// the target. False if some pool spans too few dimensions to reach it.
pub fn reflate(
    values: &mut Matrix,
    root: &Matrix,
    pools: &Pools,
    method: Reflation,
    divisor: Divisor,
) -> bool {
    if method == Reflation::None {
        return true;
    }
    let (q, mut reached) = (root.order(), true);
    for members in pools.members.iter().filter(|members| !members.is_empty()) {
        let m = members.len();
        let mut centred = Vec::with_capacity(m * q);
        for a in 0..q {
            let column = members.iter().map(|&unit| values.at(a, unit as usize));
            let mean = column.clone().sum::<f64>() / m as f64;
            let size = column.clone().fold(0.0, |size: f64, v| size.max(v.abs()));
            let constant = column.clone().all(|v| (v - mean).abs() <= tolerance::COMPUTED * size);
            centred.extend(column.map(|v| if constant { 0.0 } else { v - mean }));
        }
        let centred = Matrix::new(m, q, centred);
        let (scores, loadings) = if method == Reflation::Eigen {
            by_eigenvectors(&centred, root)
        } else {
            by_cholesky(centred, root)
        };
        let scale = ((m - usize::from(divisor == Divisor::NMinusOne)) as f64).sqrt();
        for (i, &unit) in members.iter().enumerate() {
            let out = values.column_mut(unit as usize);
            out.fill(0.0);
            (0..q).for_each(|j| axpy(scale * scores.at(i, j), loadings.column(j), out));
        }
        let (wanted, got) = (root.outer_square(), loadings.outer_square());
        reached &= got.diagonal().zip(wanted.diagonal()).all(|(got, wanted)| got >= (1.0 - SHORT) * wanted);
    }
    reached
}

fn nonzero_columns(matrix: &Matrix) -> Vec<usize> {
    (0..matrix.width()).filter(|&j| matrix.column(j).iter().any(|&v| v != 0.0)).collect()
}

/// Orthonormal scores, and for each the column of `root` that it is multiplied by. With both matrices
/// of full rank this is `U (L_D L_S⁻¹)ᵀ`, without forming the empirical covariance `S`.
fn by_cholesky(centred: Matrix, root: &Matrix) -> (Matrix, Matrix) {
    let (scores, _) = decompose(centred, tolerance::AMPLIFIED);
    let (have, need) = (nonzero_columns(&scores), nonzero_columns(root));
    let mut spare = have.iter().filter(|j| !need.contains(j));
    let mut loadings = Matrix::zeros(root.order(), root.order());
    for j in &need {
        if let Some(&score) = if have.contains(j) { Some(j) } else { spare.next() } {
            loadings.column_mut(score).copy_from_slice(root.column(*j));
        }
    }
    (scores, loadings)
}

/// Principal-component scores, and for each the scaled eigenvector of the target that is nearest to
/// its own. Matching the signs too keeps the direction of any skewness.
fn by_eigenvectors(centred: &Matrix, root: &Matrix) -> (Matrix, Matrix) {
    let q = root.order();
    let rank = nonzero_columns(&decompose(centred.clone(), tolerance::AMPLIFIED).0).len();
    let (_, own) = eigen::sorted(&Matrix::from_fn(q, q, |a, b| dot(centred.column(b), centred.column(a))));
    let mut scores = Matrix::zeros(centred.height(), q);
    for j in 0..rank {
        (0..q).for_each(|a| axpy(own.at(a, j), centred.column(a), scores.column_mut(j)));
    }
    let (scores, _) = decompose(scores, 0.0);

    let (variances, target) = eigen::sorted(&root.outer_square());
    let cosine = |&(j, k): &(usize, usize)| dot(own.column(j), target.column(k));
    let needed = nonzero_columns(root).len().min(rank);
    let mut pairs: Vec<(usize, usize)> = (0..rank).flat_map(|j| (0..needed).map(move |k| (j, k))).collect();
    let mut loadings = Matrix::zeros(q, q);
    while let Some(&(j, k)) = pairs.iter().max_by(|a, b| cosine(a).abs().total_cmp(&cosine(b).abs())) {
        let length = variances[k].max(0.0).sqrt().copysign(cosine(&(j, k)));
        axpy(length, target.column(k), loadings.column_mut(j));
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
