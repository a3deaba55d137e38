//! Posterior means of the effects of one grouping factor, by adaptive Gauss–Hermite quadrature.

use super::kernels::Row;
use super::likelihood::Likelihood;
use crate::error::{Error, Result, require};
use crate::model::linear::Fit;
use crate::numeric::linalg::dense::{apply, cholesky, solve_lower_transposed};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;
use crate::numeric::quadrature::gauss_hermite;

/// A column for each cluster, with `nodes` points along each dimension, centred on the fit's modes.
pub fn posterior_means(fit: &Fit, nodes: usize) -> Result<Matrix> {
    let (model, n) = (&fit.model, fit.model.rows());
    let likelihood = Likelihood::of(model.family.as_ref())?;
    if !likelihood.is_concave()
        || model.family.iter().any(|own| !own.submodels.is_empty() || !own.multiplicities.is_empty())
    {
        return Err(Error::Unsupported(
            "its family is not plain binomial, or Poisson with a log link".to_owned(),
        ));
    }
    require(model.effects.patterns.len() == 1, "posterior means need a model with one grouping factor")?;
    let (tree, effects, rule) = (model.groups.nested()?, fit.effects(0), gauss_hermite(nodes));
    let (q, root) = (effects.root.order(), &effects.root);
    let mut means = effects.modes.clone();
    for (cluster, (mode, mean)) in effects.modes.chunks_exact(q).zip(means.chunks_exact_mut(q)).enumerate() {
        // The spherical mode `u`, with `b = L u`. A zero column of `L` leaves its entry at zero.
        let (mut centre, mut rest) = (vec![0.0; q], mode.to_vec());
        for a in (0..q).filter(|&a| root[a * (q + 1)] > 0.0) {
            centre[a] = rest[a] / root[a * (q + 1)];
            axpy(-centre[a], &root[a * q..][..q], &mut rest);
        }
        let loadings = |row: usize| -> Vec<f64> {
            root.chunks_exact(q)
                .map(|column| (0..q).map(|a| model.mean.z[0][a * n + row] * column[a]).sum())
                .collect()
        };
        let rows: Vec<_> =
            tree.rows_of(0, cluster).iter().map(|&row| (row as usize, loadings(row as usize))).collect();
        let terms = |(row, g): &(usize, Vec<f64>), u: &[f64]| {
            let own =
                Row { y: fit.response[*row], weight: model.weights[*row], precision: 1.0, common: [0.0; 2] };
            likelihood.kernel(fit.marginal[*row] + dot(g, u), own).main
        };
        let log_density = |u: &[f64]| rows.iter().map(|row| terms(row, u)[0]).sum::<f64>() - 0.5 * dot(u, u);
        let mut curvature: Vec<f64> = (0..q * q).map(|at| f64::from(at % (q + 1) == 0)).collect();
        for row in &rows {
            let weight = -terms(row, &centre)[2];
            (0..q * q).for_each(|at| curvature[at] += weight * row.1[at / q] * row.1[at % q]);
        }
        require(cholesky(&mut curvature, q, q), "the likelihood is not finite at the fitted values")?;
        let (top, mut total, mut moment, mut u) = (log_density(&centre), 0.0, vec![0.0; q], vec![0.0; q]);
        for point in 0..nodes.pow(q as u32) {
            let mut log_weight = -top;
            for (a, u) in u.iter_mut().enumerate() {
                let (node, weight) = rule[point / nodes.pow(a as u32) % nodes];
                *u = node;
                log_weight += weight.ln() + 0.5 * node * node;
            }
            solve_lower_transposed(&curvature, q, &mut u);
            axpy(1.0, &centre, &mut u);
            let share = (log_weight + log_density(&u)).exp();
            total += share;
            axpy(share, &u, &mut moment);
        }
        moment.iter_mut().for_each(|v| *v /= total);
        apply(root, &moment, mean);
    }
    Ok(means)
}
