//! The normal law of a linear model's effects and errors given the data, at the fitted parameters.

use crate::error::{Result, require};
use crate::fit::Fit;
use crate::linalg::dense::{product, semidefinite_cholesky};
use crate::linalg::lanes::dot;
use crate::resample::{Conditional, Mixture, Population};
use crate::sparse::{Layout, System};
use std::sync::Arc;

/// With `b = L u` and standardised errors, `u` has covariance `C⁻¹`, and the error of row `i` variance
/// `gᵢᵀC⁻¹gᵢ`.
pub fn conditional(fit: &Fit) -> Result<Conditional> {
    let (design, n) = (&fit.design, fit.design.rows());
    let orders: Vec<usize> = design.patterns.iter().map(|pattern| pattern.q).collect();
    let layout = Layout::new(&design.groups.factors, &orders, design.groups.hierarchy.is_some());
    let width = layout.width;
    let roots: Vec<Vec<f64>> = (0..orders.len()).map(|k| fit.effects(k).root).collect();
    let mut g = vec![0.0; n * width];
    let loadings = roots
        .iter()
        .zip(&design.z)
        .zip(&orders)
        .flat_map(|((root, z), &q)| root.chunks(q).map(move |l| (l, z)));
    for (a, (loading, z)) in loadings.enumerate() {
        let mut column = vec![0.0; n];
        crate::linalg::dense::apply(z, loading, &mut column);
        fit.noise.whiten(&design.groups, &mut column);
        column.iter().enumerate().for_each(|(row, &value)| g[row * width + a] = value);
    }
    let mut system = System::new(Arc::new(layout));
    require(system.factorise(width, &g, std::iter::repeat(1.0)), "the conditional covariance is not finite")?;
    system.invert();

    let (mut first, mut effects) = (0, Vec::new());
    for (k, (factor, &q)) in design.groups.factors.iter().zip(&orders).enumerate() {
        let mut some_row = vec![0; factor.clusters];
        factor.index.iter().enumerate().for_each(|(row, &cluster)| some_row[cluster as usize] = row);
        let root_of = |&row: &usize| {
            let entry = |at: usize| system.inverse_at(width, row, first + at / q, first + at % q);
            let mut block: Vec<f64> = (0..q * q).map(entry).collect();
            semidefinite_cholesky(&mut block, q);
            product(&roots[k], &block, q)
        };
        let roots = some_row.iter().flat_map(root_of).collect();
        effects.push(Mixture { roots, ..Mixture::points(fit.modes[k].clone(), q) });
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
        errors: Mixture { roots, ..Mixture::points(fit.residuals().unwrap_or_default(), 1) },
    })
}
