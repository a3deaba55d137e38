//! The random effect block bootstrap (Chambers and Chandra 2013).
//!
//! Effects are least-squares fits to the marginal residuals of each cluster, and each cluster takes its
//! errors from one donor. The paper has two levels; with more, each level is fitted to what the levels
//! outside it leave, and donors are innermost clusters.

use super::pools::Pools;
use super::reflate::{Divisor, Reflation, reflate, shortfall};
use super::{Mixture, Population, Scheme};
use crate::error::Result;
use crate::fit::Fit;
use crate::groups::Hierarchy;
use crate::linalg::dense::apply;
use crate::linalg::eigen::pseudo_inverse_power;
use crate::linalg::qr::orthonormalise;
use crate::replicate::Replicate;
use crate::rng::{Stream, below, pick};
use std::sync::Arc;

pub struct Reb {
    population: Arc<dyn Population>,
    hierarchy: Hierarchy,
    effects: Vec<(Mixture, Pools)>,
    /// Standardised, in the order of the hierarchy.
    errors: Vec<f64>,
    warnings: Vec<String>,
}

/// Regresses the standardised `residuals` of each cluster of one factor on its `Z`, and takes the fit
/// from them. Where a cluster cannot determine its effects, the solution is the shortest in an
/// orthonormal basis of `Z`, so that it does not depend on the units or origins of covariates.
fn least_squares(fit: &Fit, hierarchy: &Hierarchy, depth: usize, residuals: &mut [f64]) -> Vec<f64> {
    let (n, q) = (residuals.len(), fit.design.patterns[depth].q);
    let (mut basis, mut triangle) = (fit.design.z[depth].clone(), vec![0.0; q * q]);
    basis.chunks_exact_mut(n).for_each(|column| fit.noise.whiten(&fit.design.groups, column));
    orthonormalise(&mut basis, q, 1e-11, &mut triangle);
    let level = &hierarchy.levels[depth];
    let mut effects = vec![0.0; level.clusters() * q];
    for (position, &cluster) in level.source.iter().enumerate() {
        let rows = || hierarchy.rows_of(depth, position).iter().map(|&row| row as usize);
        let against = |a: usize, other: &[f64]| rows().map(|row| basis[a * n + row] * other[row]).sum();
        let gram: Vec<f64> = (0..q * q).map(|at| against(at % q, &basis[at / q * n..])).collect();
        let moments: Vec<f64> = (0..q).map(|a| against(a, residuals)).collect();
        let b = &mut effects[cluster as usize * q..][..q];
        apply(&pseudo_inverse_power(&gram, q, 1.0), &moments, b);
        rows().for_each(|row| residuals[row] -= (0..q).map(|a| basis[a * n + row] * b[a]).sum::<f64>());
        for a in (0..q).rev().filter(|&a| triangle[a * (q + 1)] > 0.0) {
            let later: f64 = (a + 1..q).map(|c| triangle[a * q + c] * b[c]).sum();
            b[a] = (b[a] - later) / triangle[a * (q + 1)];
        }
    }
    effects
}

impl Reb {
    pub fn new(fit: &Fit, population: Arc<dyn Population>, reflated: bool) -> Result<Self> {
        let hierarchy = fit.design.groups.nested()?.clone();
        let method = if reflated { Reflation::Cholesky } else { Reflation::None };
        let mut residuals = fit.marginal_residuals();
        fit.noise.whiten(&fit.design.groups, &mut residuals);
        let mut reached = true;
        let mut effects = Vec::new();
        for (depth, level) in hierarchy.levels.iter().enumerate() {
            let (fitted, pools) = (fit.effects(depth), Pools::new(level.clusters(), None));
            let mut values = least_squares(fit, &hierarchy, depth, &mut residuals);
            reached &= reflate(&mut values, fitted.q, &fitted.root, &pools, method, Divisor::N);
            effects.push((Mixture::points(values, fitted.q), pools));
        }
        let mut errors: Vec<f64> = hierarchy.rows.iter().map(|&row| residuals[row as usize]).collect();
        reached &= reflate(&mut errors, 1, &[1.0], &Pools::new(residuals.len(), None), method, Divisor::N);
        Ok(Self {
            population,
            hierarchy,
            effects,
            errors,
            warnings: Vec::from_iter((!reached).then(shortfall)),
        })
    }
}

impl Scheme for Reb {
    fn draw(&self, rng: &mut Stream, out: &mut Replicate) {
        out.effects.resize_with(self.effects.len(), Vec::new);
        for ((values, pools), effects) in self.effects.iter().zip(&mut out.effects) {
            effects.resize(values.means.len(), 0.0);
            values.fill(pools, None, rng, effects);
        }
        out.response.resize(self.errors.len(), 0.0);
        let level = self.hierarchy.innermost();
        for cluster in 0..level.clusters() {
            let donor = &self.errors[level.children(below(rng, level.clusters()))];
            for &row in &self.hierarchy.rows[level.children(cluster)] {
                out.response[row as usize] = pick(rng, donor);
            }
        }
        self.population.respond(out, rng);
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
