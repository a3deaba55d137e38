//! How much more an estimate of the variances varies than normal effects and errors would make it.
//!
//! Its sandwich variance comes from the scores of the outermost clusters (Huber 1967; White 1982). The rows are first
//! standardised by the errors' covariance, or by a generalised model's working weights, and those are taken as known.
//! A cluster then has `V = I + Z Σ Zᵀ`, with a column of `Z` for each effect of each cluster within it.

use super::contract::{Depth, Engine, Estimates};
use super::glmm::working_rows;
use crate::data::replicate::Replicate;
use crate::error::{Failure, Result, Tried};
use crate::model::linear::Fit;
use crate::model::parameters::{Parameters, Part, Sizes};
use crate::numeric::linalg::dense::{apply, trace_of_product};
use crate::numeric::linalg::eigen::pseudo_inverse;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::Stream;
use std::sync::Arc;

/// The standardised marginal residuals, and each factor's standardised columns.
fn standardised(fit: &Fit) -> Result<(Vec<f64>, Vec<Matrix>)> {
    let mut z = fit.model.mean.z.clone();
    let columns = z.iter_mut().flat_map(Matrix::columns_mut);
    if fit.model.family.is_none() {
        let mut residuals = fit.marginal_residuals();
        columns.chain([&mut residuals[..]]).for_each(|own| fit.noise.whiten(&fit.model.groups, own));
        return Ok((residuals, z));
    }
    let (effects, mut eta) = (fit.predicted_effects(), fit.marginal.clone());
    axpy(1.0, &effects, &mut eta);
    let rows = working_rows(fit, &eta)?;
    columns.for_each(|column| column.iter_mut().zip(&rows).for_each(|(z, row)| *z *= row[0].sqrt()));
    let residual = |(&[weight, score], effect): (&[f64; 2], f64)| {
        if weight > 0.0 { weight.sqrt() * effect + score / weight.sqrt() } else { 0.0 }
    };
    Ok((rows.iter().zip(effects).map(residual).collect(), z))
}

/// One outermost cluster.
struct Cluster {
    /// For each factor, the first column of each of its clusters.
    firsts: Vec<Vec<usize>>,
    /// `ZᵀZ` and `Zᵀr`.
    gram: Matrix,
    along: Vec<f64>,
    /// `rᵀr`, and the number of rows.
    squares: f64,
    rows: f64,
}

impl Cluster {
    /// `places` has room for the first column of every cluster of every factor.
    fn new(fit: &Fit, rows: &[u32], (r, z): &(Vec<f64>, Vec<Matrix>), places: &mut [Vec<usize>]) -> Self {
        let (factors, mut firsts, mut order) = (&fit.model.groups.factors, vec![Vec::new(); z.len()], 0);
        for k in 0..z.len() {
            for &row in rows {
                let place = &mut places[k][factors[k].index[row as usize] as usize];
                if *place == usize::MAX {
                    firsts[k].push(order);
                    (*place, order) = (order, order + z[k].width());
                }
            }
        }
        let (mut gram, mut along, mut squares) = (Matrix::zeros(order, order), vec![0.0; order], 0.0);
        let mut entries = Vec::new();
        for row in rows.iter().map(|&row| row as usize) {
            entries.clear();
            for k in 0..z.len() {
                let first = places[k][factors[k].index[row] as usize];
                entries.extend((0..z[k].width()).map(|a| (first + a, z[k].at(row, a))));
            }
            for &(i, left) in &entries {
                along[i] += left * r[row];
                entries.iter().for_each(|&(j, right)| gram[i * order + j] += left * right);
            }
            squares += r[row] * r[row];
        }
        Self { firsts, gram, along, squares, rows: rows.len() as f64 }
    }

    /// Twice its scores in the entries of the `Σ` and in `log σ²`. Adds twice its expected information to `total`.
    fn scores(&self, fit: &Fit, roots: &[Matrix], total: &mut Matrix) -> Option<Vec<f64>> {
        let (n, gram, mut root) = (self.along.len(), &self.gram, self.gram.clone().scaled(0.0));
        // For each entry of a `Σ`, the cells that it has in the cluster's covariance matrix.
        let mut cells = vec![Vec::new(); fit.model.k()];
        for ((pattern, firsts), own) in fit.model.effects.patterns.iter().zip(&self.firsts).zip(roots) {
            for (i, (a, b)) in pattern.indexed() {
                for first in firsts {
                    root.set(first + a, first + b, own.at(a, b));
                    cells[i].extend(
                        [(first + a, first + b), (first + b, first + a)].iter().take(1 + usize::from(a != b)),
                    );
                }
            }
        }
        let less = |a: &Matrix, b: &Matrix| Matrix::from_fn(n, n, |i, j| a.at(i, j) - b.at(i, j));
        let mut inner = root.transposed().times(&gram.times(&root));
        (0..n).for_each(|j| inner[j * (n + 1)] += 1.0);
        // V⁻¹ = I − Z T Zᵀ.
        let t = root.times(&inner.inverse()?).times(&root.transposed());
        let (gt, [mut th, mut gth]) = (gram.times(&t), [(); 2].map(|()| self.along.clone()));
        let once = less(gram, &gt.times(gram));
        let twice = less(&once, &gt.times(&once));
        apply(&t, &self.along, &mut th);
        apply(gram, &th, &mut gth);
        let (u, k) = (|i: usize| self.along[i] - gth[i], cells.len());
        let mut scores: Vec<f64> =
            cells.iter().map(|own| own.iter().map(|&(i, j)| u(i) * u(j) - once.at(i, j)).sum()).collect();
        let trace: f64 = gt.diagonal().sum();
        scores.push(self.squares - 2.0 * dot(&self.along, &th) + dot(&th, &gth) - self.rows + trace);
        for (a, left) in cells.iter().enumerate() {
            for (b, right) in cells.iter().enumerate() {
                let with = |&(i, j): &(usize, usize)| -> f64 {
                    right.iter().map(|&(l, m)| once.at(j, l) * once.at(m, i)).sum()
                };
                total.column_mut(a)[b] += left.iter().map(with).sum::<f64>();
            }
            let shared: f64 = left.iter().map(|&(i, j)| twice.at(i, j)).sum();
            total.column_mut(a)[k] += shared;
            total.column_mut(k)[a] += shared;
        }
        total.column_mut(k)[k] += self.rows - 2.0 * trace + trace_of_product(&gt, &gt, n, n);
        Some(scores)
    }
}

/// A weighted sum of the natural coordinates.
#[derive(Clone)]
pub struct Sum {
    pub weights: Parameters,
    /// The variance of its part in the fixed effects.
    pub fixed_variance: f64,
}

impl Sum {
    /// Its sandwich variance at a `fit`, over its variance under the model. One if it has no part in the variances.
    pub fn inflation(&self, fit: &Fit) -> Option<f64> {
        let (model, unit, k) = (&*fit.model, fit.model.unit(&fit.parameters), fit.model.k());
        let (tree, rows) = (model.groups.hierarchy.as_ref()?, standardised(fit).ok()?);
        let roots: Vec<Matrix> =
            model.effects.patterns.iter().map(|own| own.lower(fit.parameters.theta()).scaled(unit)).collect();
        let mut places: Vec<_> =
            model.groups.factors.iter().map(|own| vec![usize::MAX; own.clusters]).collect();
        let (mut information, count) = (Matrix::zeros(k + 1, k + 1), model.groups.factors[0].clusters);
        let of_cluster = |j: usize| {
            Cluster::new(fit, tree.rows_of(0, j), &rows, &mut places).scores(fit, &roots, &mut information)
        };
        let scores: Vec<Vec<f64>> = (0..count).map(of_cluster).collect::<Option<_>>()?;
        let of_errors = self.weights[Part::Errors].first().map(|weight| weight * unit * unit);
        let size = k + usize::from(of_errors.is_some());
        // On the scale of correlations, so that the units of the effects do not decide the rank.
        let scale = |i: usize| information.at(i, i).max(f64::MIN_POSITIVE).sqrt().recip();
        let inverse =
            pseudo_inverse(&Matrix::from_fn(size, size, |i, j| information.at(i, j) * scale(i) * scale(j)));
        let given = self.weights.theta().iter().copied().chain(of_errors);
        let weights: Vec<f64> = given.enumerate().map(|(i, weight)| weight * scale(i)).collect();
        let mut pull = weights.clone();
        apply(&inverse, &weights, &mut pull);
        let expected = 2.0 * dot(&pull, &weights);
        pull.iter_mut().enumerate().for_each(|(i, pull)| *pull *= scale(i));
        let influence: Vec<f64> = scores.iter().map(|own| dot(&own[..size], &pull)).collect();
        let mean = influence.iter().sum::<f64>() / count as f64;
        let found =
            influence.iter().map(|own| (own - mean).powi(2)).sum::<f64>() / (1.0 - 1.0 / count as f64);
        Some(if expected > 0.0 {
            (self.fixed_variance + found) / (self.fixed_variance + expected)
        } else {
            1.0
        })
    }
}

/// Refits new responses as `engine` does. The `log_ratio` of each refit's information is that of [`Sum::inflation`].
#[derive(Clone)]
pub struct Sandwiched {
    pub engine: Box<dyn Engine>,
    pub fit: Arc<Fit>,
    pub sum: Sum,
}

impl Engine for Sandwiched {
    fn refit(&mut self, replicate: &Replicate, rng: &mut Stream, depth: Depth, out: &mut Estimates) -> Tried {
        let has_modes = self.fit.model.family.is_some();
        self.engine.refit(replicate, rng, if has_modes { depth.max(Depth::Modes) } else { depth }, out)?;
        let modes = if has_modes { &out.detail.modes } else { &self.fit.modes }.clone();
        let fit = Fit::new(self.fit.model.clone(), replicate.response.clone(), out.parameters.clone(), modes);
        let inflation = fit.ok().and_then(|fit| self.sum.inflation(&fit));
        out.detail.information.log_ratio = inflation.ok_or(Failure::NotFinite)?.ln();
        Ok(())
    }

    fn rough(&self, slack: f64) -> Option<Box<dyn Engine>> {
        Some(Box::new(Self { engine: self.engine.rough(slack)?, ..self.clone() }))
    }

    fn criterion_at_start(&mut self) -> Tried<f64> {
        self.engine.criterion_at_start()
    }

    fn sizes(&self) -> Sizes {
        self.engine.sizes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::rng::{normal, stream};
    use crate::testing::{assert_close, model, seeded, structure};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(60))]

        /// The dense scores are `(rᵀV⁻¹VᵢV⁻¹r − tr(V⁻¹Vᵢ)) / 2`, and `V` is linear in the natural coordinates.
        #[test]
        fn the_inflation_is_that_of_dense_scores(seed: u64, which in 0..7usize) {
            let (fit, rng) = (model(seed, &structure(which), false, 2, None), &mut stream(seed, 9));
            let (own, point, r) = (&*fit.model, fit.model.natural(&fit.parameters), fit.marginal_residuals());
            let (tree, k, count) = (own.groups.hierarchy.as_ref().unwrap(), own.k(), own.groups.factors[0].clusters);
            let (mut information, mut scores) = (Matrix::zeros(k + 1, k + 1), Vec::new());
            for rows in (0..count).map(|j| tree.rows_of(0, j)) {
                let (n, row) = (rows.len(), |i: usize| rows[i] as usize);
                let slope = |at: usize| Matrix::from_fn(n, n, |i, j| {
                    if at == k {
                        return f64::from(i == j) / own.weights[row(i)];
                    }
                    let (factor, (a, b)) = own.effects.locate(at);
                    let (z, index) = (&own.mean.z[factor], &own.groups.factors[factor].index);
                    let both = z.at(row(i), a) * z.at(row(j), b) + z.at(row(i), b) * z.at(row(j), a);
                    f64::from(index[row(i)] == index[row(j)]) * both / if a == b { 2.0 } else { 1.0 }
                });
                let (slopes, mut v): (Vec<Matrix>, _) = ((0..=k).map(slope).collect(), Matrix::zeros(n, n));
                slopes.iter().zip(&point.all()[own.p()..]).for_each(|(slope, &value)| axpy(value, slope, &mut v));
                let inverse = v.inverse().unwrap();
                let e = inverse.times(&Matrix::from_fn(n, 1, |i, _| r[row(i)]));
                let products: Vec<Matrix> = slopes.iter().map(|slope| inverse.times(slope)).collect();
                for (a, left) in products.iter().enumerate() {
                    scores.push(0.5 * (slopes[a].quadratic(&e) - left.diagonal().sum::<f64>()));
                    (0..=k).for_each(|b| information.column_mut(a)[b] += 0.5 * dot(&left.transposed(), &products[b]));
                }
            }
            let is_firm = |own: &Matrix| own.diagonal().zip(information.diagonal()).all(|(a, b)| a * b < 1e5);
            let Some(vcov) = information.inverse().filter(is_firm) else { return Ok(()) };
            let mut weights = own.sizes().zeros();
            weights.all_mut()[own.p()..].iter_mut().for_each(|weight| *weight = normal(rng));
            let pull = vcov.times(&Matrix::from_columns(k + 1, weights.all()[own.p()..].to_vec()));
            let influence: Vec<f64> = scores.chunks(k + 1).map(|own| dot(own, &pull)).collect();
            let (sum, count) = (influence.iter().sum::<f64>(), count as f64);
            let found = (count * dot(&influence, &influence) - sum * sum) / (count - 1.0);
            let expected = (0.3 + found) / (0.3 + information.quadratic(&pull));
            assert_close(&[Sum { weights, fixed_variance: 0.3 }.inflation(&fit).unwrap()], &[expected], 1e-6);
        }
    }
}
