//! The normal law of a linear model's effects and errors given the data, at the fitted parameters.

use super::fit::Fit;
use crate::error::{Result, require};
use crate::model::effects::{Conditional, Mixture};
use crate::numeric::linalg::dense::apply;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::sparse::System;
use std::sync::Arc;

/// With `b = L u` and standardised errors, `u` has covariance `C⁻¹`, and the error of row `i` variance
/// `gᵢᵀC⁻¹gᵢ`.
pub fn conditional(fit: &Fit) -> Result<Conditional> {
    let (model, n) = (&fit.model, fit.model.rows());
    let layout = model.effects.layout(&model.groups.factors, model.groups.hierarchy.is_some());
    let width = layout.width;
    let roots: Vec<Matrix> = (0..fit.modes.len()).map(|k| fit.effects(k).root).collect();
    let mut g = vec![0.0; n * width];
    let loadings = roots.iter().zip(&model.mean.z).flat_map(|(root, z)| root.columns().map(move |l| (l, z)));
    for (a, (loading, z)) in loadings.enumerate() {
        let mut column = vec![0.0; n];
        apply(z, loading, &mut column);
        fit.noise.whiten(&model.groups, &mut column);
        column.iter().enumerate().for_each(|(row, &value)| g[row * width + a] = value);
    }
    let mut system = System::new(Arc::new(layout));
    require(system.factorise(width, &g, std::iter::repeat(1.0)), "the conditional covariance is not finite")?;
    system.invert();

    let (mut first, mut effects) = (0, Vec::new());
    for (k, factor) in model.groups.factors.iter().enumerate() {
        let q = roots[k].order();
        let mut some_row = vec![0; factor.clusters];
        factor.index.iter().enumerate().for_each(|(row, &cluster)| some_row[cluster as usize] = row);
        let root_of = |&row: &usize| {
            let block = Matrix::from_fn(q, q, |a, b| system.inverse_at(width, row, first + a, first + b));
            roots[k].times(&block.semidefinite_root()).into_values()
        };
        let roots = some_row.iter().flat_map(root_of).collect();
        effects.push(Mixture { roots, ..Mixture::points(fit.modes[k].clone()) });
        first += q;
    }
    let error_sd = |(row, g): (usize, &[f64])| {
        let solved: Vec<f64> = (0..width)
            .map(|a| (0..width).map(|b| system.inverse_at(width, row, a, b) * g[b]).sum())
            .collect();
        dot(g, &solved).max(0.0).sqrt()
    };
    let roots = g.chunks_exact(width).enumerate().map(error_sd).collect();
    Ok(Conditional {
        effects,
        errors: Mixture {
            roots,
            ..Mixture::points(Matrix::from_columns(1, fit.residuals().unwrap_or_default()))
        },
    })
}
