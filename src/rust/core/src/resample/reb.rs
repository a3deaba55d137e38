//! The random effect block bootstrap (Chambers and Chandra 2013).
//!
//! Effects are least-squares fits to the marginal residuals of each cluster, and each cluster takes its
//! errors from one donor. The paper has two levels; with more, each level is fitted to what the levels
//! outside it leave, and donors are innermost clusters.

use super::pools::Pools;
use super::reflate::{Divisor, Reflation, reflate, shortfall};
use super::scheme::Scheme;
use crate::data::groups::Hierarchy;
use crate::data::replicate::Replicate;
use crate::error::Result;
use crate::model::effects::Mixture;
use crate::model::linear::Fit;
use crate::numeric::linalg::dense::apply;
use crate::numeric::linalg::eigen::pseudo_inverse;
use crate::numeric::linalg::qr::decompose;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, below, pick};
use crate::numeric::tolerance;
use std::sync::Arc;

pub struct Reb {
    fit: Arc<Fit>,
    hierarchy: Hierarchy,
    effects: Vec<(Mixture, Pools)>,
    /// Standardised, in the order of the hierarchy.
    errors: Matrix,
    warnings: Vec<String>,
}

/// Regresses the standardised `residuals` of each cluster of one factor on its `Z`, and takes the fit
/// from them. Where a cluster cannot determine its effects, the solution is the shortest in an
/// orthonormal basis of `Z`, so that it does not depend on the units or origins of covariates.
fn least_squares(fit: &Fit, hierarchy: &Hierarchy, depth: usize, residuals: &mut [f64]) -> Matrix {
    let mut z = fit.model.mean.z[depth].clone();
    z.columns_mut().for_each(|column| fit.noise.whiten(&fit.model.groups, column));
    let (q, (basis, triangle)) = (z.width(), decompose(z, tolerance::CLUSTER));
    let level = &hierarchy.levels[depth];
    let mut effects = Matrix::zeros(q, level.clusters());
    for (position, &cluster) in level.source.iter().enumerate() {
        let rows = || hierarchy.rows_of(depth, position).iter().map(|&row| row as usize);
        let against = |a: usize, other: &[f64]| rows().map(|row| basis.at(row, a) * other[row]).sum();
        let gram = Matrix::from_fn(q, q, |a, c| against(a, basis.column(c)));
        let moments: Vec<f64> = (0..q).map(|a| against(a, residuals)).collect();
        let b = effects.column_mut(cluster as usize);
        apply(&pseudo_inverse(&gram), &moments, b);
        rows().for_each(|row| residuals[row] -= (0..q).map(|a| basis.at(row, a) * b[a]).sum::<f64>());
        for a in (0..q).rev().filter(|&a| triangle.at(a, a) > 0.0) {
            let later: f64 = (a + 1..q).map(|c| triangle.at(c, a) * b[c]).sum();
            b[a] = (b[a] - later) / triangle.at(a, a);
        }
    }
    effects
}

impl Reb {
    pub fn new(fit: Arc<Fit>, reflated: bool) -> Result<Self> {
        let hierarchy = fit.model.groups.nested()?.clone();
        let method = if reflated { Reflation::Cholesky } else { Reflation::None };
        let mut residuals = fit.marginal_residuals();
        fit.noise.whiten(&fit.model.groups, &mut residuals);
        let mut reached = true;
        let mut effects = Vec::new();
        for (depth, level) in hierarchy.levels.iter().enumerate() {
            let (fitted, pools) = (fit.effects(depth), Pools::new(level.clusters(), None));
            let mut values = least_squares(&fit, &hierarchy, depth, &mut residuals);
            reached &= reflate(&mut values, &fitted.root, &pools, method, Divisor::N);
            effects.push((Mixture::points(values), pools));
        }
        let mut errors = Matrix::from_fn(1, residuals.len(), |_, at| residuals[hierarchy.rows[at] as usize]);
        reached &= reflate(
            &mut errors,
            &Matrix::identity(1),
            &Pools::new(residuals.len(), None),
            method,
            Divisor::N,
        );
        Ok(Self { fit, hierarchy, effects, errors, warnings: Vec::from_iter((!reached).then(shortfall)) })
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
        self.fit.respond(out, rng);
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
