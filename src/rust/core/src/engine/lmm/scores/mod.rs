//! The scores of the subjects of a linear model with one grouping factor.
//!
//! A subject's rows are whitened by the errors' covariance, so that `V = I + Z Σ Zᵀ`. With `M = ZᵀZ` and
//! `K = (I + M Σ)⁻¹`, the residuals `r` give `t = K Zᵀ r` and `e = V⁻¹r = r − Z Σ t`. The scores are then `Xᵀe` for `β`,
//! `(t tᵀ − K M) / 2` for `Σ`, and `(eᵀe − tr V⁻¹) / σ` for `σ`. Those of a structure's coefficients are differences.

mod entries;

use crate::data::replicate::Replicate;
use crate::engine::contract::{Engine, Estimates};
use crate::engine::information::Subjects;
use crate::engine::scaling::{Scaling, orthonormal};
use crate::error::{Failure, Tried};
use crate::model::errors::structure::Domain;
use crate::model::linear::Fit;
use crate::model::noise::Noise;
use crate::model::parameters::Part;
use crate::numeric::linalg::dense::{apply, invert_general, multiply, solve_lower_transposed};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;
use entries::Entries;
use std::sync::Arc;

/// The step in a coefficient, as a share of its room.
const NUDGE: f64 = 1e-4;

/// The data with independent errors of variance `σ²`, at some coefficients.
#[derive(Clone, Default)]
struct Whitened {
    coefficients: Vec<f64>,
    /// For each subject, the cross-products of `Z̃`, `X̃`, and the residuals at the estimates.
    products: Vec<Matrix>,
    /// For each subject its number of rows, and the logarithm of the determinant of the map.
    sizes: Vec<(f64, f64)>,
}

/// Its coordinates are the change in the coefficients of `X̃`, the [`Entries`], `σ` unless that is held, and the structure's coefficients.
#[derive(Clone)]
pub struct Scored {
    engine: Box<dyn Engine>,
    fit: Arc<Fit>,
    /// `L` in `X = X̃ Lᵀ`.
    x_triangle: Matrix,
    entries: Entries,
    /// `σ`, if it is held.
    sigma: Option<f64>,
    domains: Vec<Domain>,
    /// `Z̃`, `X̃` and the residuals.
    columns: Matrix,
    whitened: Whitened,
}

impl Scored {
    pub fn new(fit: Arc<Fit>, engine: Box<dyn Engine>) -> crate::error::Result<Self> {
        let (model, structure) = (&*fit.model, fit.model.errors.structure_or_plain(fit.response.len()));
        let (pattern, z) = (&model.effects.patterns[0], &model.mean.z[0]);
        let scaling = Scaling::new(z, pattern, &pattern.lower(fit.parameters.theta()));
        let (x, x_triangle) = orthonormal(model.mean.x.clone())?;
        let columns = [&z.times(&scaling.forward)[..], &x, &fit.response].concat();
        Ok(Self {
            engine,
            x_triangle,
            entries: Entries::new(pattern, scaling),
            sigma: structure.holds_sigma.then_some(model.unit(&fit.parameters)),
            domains: structure.free().map(|at| structure.domains()[at]).collect(),
            columns: Matrix::from_columns(model.rows(), columns),
            whitened: Whitened::default(),
            fit,
        })
    }

    fn whiten(&mut self, coefficients: &[f64]) -> Tried {
        if !self.whitened.products.is_empty() && self.whitened.coefficients == coefficients {
            return Ok(());
        }
        let (model, mut columns) = (&*self.fit.model, self.columns.clone());
        let noise =
            Noise::new(&model.groups, &model.errors, &[&[1.0], coefficients].concat(), &model.weights)
                .map_err(|_| Failure::Irregular)?;
        columns.columns_mut().for_each(|column| noise.whiten(&model.groups, column));
        let hierarchy = model.groups.nested().map_err(|_| Failure::Irregular)?;
        let subjects = 0..hierarchy.innermost().clusters();
        let product = |i: usize| columns.select_rows(hierarchy.rows_of(0, i)).transposed().outer_square();
        let size = |i: usize| (hierarchy.rows_of(0, i).len() as f64, noise.log_det(hierarchy, i));
        self.whitened = Whitened {
            coefficients: coefficients.to_vec(),
            products: subjects.clone().map(product).collect(),
            sizes: subjects.map(size).collect(),
        };
        Ok(())
    }

    /// The place of the first coefficient.
    fn coefficients_at(&self) -> usize {
        self.fit.model.p() + self.entries.size + usize::from(self.sigma.is_none())
    }

    /// Each subject's log-likelihood, up to a constant. Adds their scores, but for the coefficients', to any `scores`.
    fn evaluate(&mut self, x: &[f64], mut scores: Option<&mut Matrix>) -> Tried<Vec<f64>> {
        let (p, q, first) =
            (self.fit.model.p(), self.entries.scaling.forward.order(), self.coefficients_at());
        self.whiten(&x[first..])?;
        let (own, sigma) = (&x[p..p + self.entries.size], self.sigma.unwrap_or_else(|| x[first - 1]));
        let (covariance, precision) = (self.entries.matrix(own), sigma.powi(-2));
        let [mut m, mut shifted, mut k, mut km] = [(); 4].map(|()| vec![0.0; q * q]);
        let (mut t, mut weights, mut moments) = (vec![0.0; q], vec![0.0; q + p + 1], vec![0.0; q + p + 1]);
        let mut values = Vec::new();
        for (i, (products, &(rows, log_det))) in
            self.whitened.products.iter().zip(&self.whitened.sizes).enumerate()
        {
            // `weights` combines the columns into `r`, and then into `e`. `moments` has the columns' products with that.
            weights.fill(0.0);
            axpy(-1.0, &x[..p], &mut weights[q..q + p]);
            weights[q + p] = 1.0;
            apply(products, &weights, &mut moments);
            let squares = precision * dot(&weights, &moments);
            m.iter_mut().enumerate().for_each(|(at, m)| *m = precision * products.at(at % q, at / q));
            multiply(&m, &covariance, q, q, &mut shifted);
            (0..q).for_each(|a| shifted[a * (q + 1)] += 1.0);
            let determinant = invert_general(&mut shifted, q, &mut k);
            apply(&k, &moments[..q], &mut t);
            t.iter_mut().for_each(|t| *t *= precision);
            apply(&covariance, &t, &mut weights[..q]);
            let explained = precision * dot(&weights[..q], &moments[..q]);
            values.push(-0.5 * (determinant.ln() + squares - explained) - log_det - rows * sigma.ln());
            let Some(scores) = &mut scores else { continue };
            weights[..q].iter_mut().for_each(|b| *b = -*b);
            apply(products, &weights, &mut moments);
            let mut add = |j: usize, score: f64| scores.column_mut(j)[i] += score;
            (0..p).for_each(|j| add(j, precision * moments[q + j]));
            multiply(&k, &m, q, q, &mut km);
            self.entries.pull_back(
                own,
                |a, b| 0.5 * (t[a] * t[b] - km[b * q + a]),
                |j, score| add(p + j, score),
            );
            if self.sigma.is_none() {
                let trace = rows - (0..q).map(|a| 1.0 - k[a * (q + 1)]).sum::<f64>();
                add(first - 1, (precision * dot(&weights, &moments) - trace) / sigma);
            }
        }
        Ok(values)
    }

    /// The scores, of which at least the first `count` are filled in.
    fn scores(&mut self, x: &[f64], count: usize) -> Tried<Matrix> {
        let mut scores = Matrix::zeros(self.fit.model.groups.factors[0].clusters, x.len());
        self.evaluate(x, Some(&mut scores))?;
        for (j, Domain { ends, unit }) in (self.coefficients_at()..count).zip(self.domains.clone()) {
            let step = NUDGE * (unit + x[j].abs()).min(x[j] - ends[0]).min(ends[1] - x[j]);
            for sign in [1.0, -1.0] {
                let mut moved = x.to_vec();
                moved[j] += sign * step;
                axpy(0.5 * sign / step, &self.evaluate(&moved, None)?, scores.column_mut(j));
            }
        }
        if scores.iter().all(|score| score.is_finite()) { Ok(scores) } else { Err(Failure::Irregular) }
    }
}

impl Subjects for Scored {
    const STEP: f64 = 1e-4;

    fn engine(&mut self) -> &mut dyn Engine {
        &mut *self.engine
    }

    fn point(&mut self, replicate: &Replicate, Estimates { parameters, .. }: &Estimates) -> Vec<f64> {
        let (model, last) = (&*self.fit.model, self.columns.width() - 1);
        for (row, (out, mean)) in
            self.columns.column_mut(last).iter_mut().zip(model.mean.marginal(parameters.beta())).enumerate()
        {
            *out = replicate.response_at(&self.fit.response, row, row) - mean;
        }
        self.whitened.products.clear();
        let root = model.effects.patterns[0].lower(parameters.theta()).scaled(model.unit(parameters));
        let errors = &parameters[Part::Errors][usize::from(self.sigma.is_some())..];
        [&vec![0.0; model.p()], &self.entries.parameters(&root), errors].concat()
    }

    fn each(&mut self, _: &Replicate, x: &[f64]) -> Tried<Matrix> {
        self.scores(x, x.len())
    }

    fn total(&mut self, x: &[f64], count: usize) -> Tried<Vec<f64>> {
        Ok(self.scores(x, count)?.columns().take(count).map(|column| column.iter().sum()).collect())
    }

    fn natural(&mut self, x: &[f64]) -> Vec<f64> {
        let (beta, rest) = x.split_at(self.fit.model.p());
        let (own, errors) = rest.split_at(self.entries.size);
        let mut out = [beta, &self.entries.unscaled(own), errors].concat();
        solve_lower_transposed(&self.x_triangle, beta.len(), &mut out[..beta.len()]);
        out
    }
}
