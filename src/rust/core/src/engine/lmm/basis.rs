//! The coordinates in which the engine works.
//!
//! Rows are multiplied by the roots of their weights, the fitted mean is taken from the response, and
//! `X` and each term of `Z` are made orthogonal. Cross-products of the raw columns would lose digits on
//! calendar years and on responses near 1e8.

use crate::data::replicate::{Replicate, Rows};
use crate::engine::map::LinearMap;
use crate::engine::scaling::{Scaling, orthonormal};
use crate::error::{Result, require};
use crate::model::constraint::Constraint;
use crate::model::covariance::Pattern;
use crate::model::description::Model;
use crate::model::linear::{Fit, Predictor};
use crate::numeric::linalg::dense::solve_lower;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use std::sync::Arc;

/// `matrix`, with each row multiplied by its root weight if there are any.
fn weighted(matrix: &Matrix, roots: &[f64]) -> Matrix {
    let mut out = matrix.clone();
    out.columns_mut()
        .for_each(|column| column.iter_mut().zip(roots).for_each(|(value, root)| *value *= root));
    out
}

pub struct Basis {
    pub model: Arc<Model<Predictor>>,
    pub reml: bool,
    /// The observed response.
    pub response: Vec<f64>,
    /// The fitted mean, and the coefficients that give it.
    pub mean: Vec<f64>,
    pub beta: Vec<f64>,
    /// Empty if all weights are one.
    root_weights: Vec<f64>,
    /// The orthonormal `X̃`, with `√W X = X̃ Lᵀ`.
    pub x: Matrix,
    /// That `L`.
    pub x_triangle: Matrix,
    /// `√W Z̃` for each factor.
    pub z: Vec<Matrix>,
    pub scalings: Vec<Scaling>,
    /// The entries of the fitted covariance matrices of `b̃`, relative to `σ²`.
    pub start: Vec<f64>,
}

impl Basis {
    pub fn new(fit: &Fit, reml: bool) -> Result<Self> {
        let model = fit.model.clone();
        require(
            model.weights.iter().all(|&w| w > 0.0),
            "the prior weights of a linear model must be positive",
        )?;
        let unit = model.weights.iter().all(|&w| w == 1.0);
        let root_weights = if unit { Vec::new() } else { model.weights.iter().map(|w| w.sqrt()).collect() };
        let (x, x_triangle) = orthonormal(weighted(&model.mean.x, &root_weights))?;

        let (mut z, mut scalings, mut start) = (Vec::new(), Vec::new(), vec![0.0; model.k()]);
        for (raw, pattern) in model.mean.z.iter().zip(&model.effects.patterns) {
            let (raw, lambda) = (weighted(raw, &root_weights), pattern.lower(fit.parameters.theta()));
            let scaling = Scaling::new(&raw, pattern, &lambda);
            pattern.pack(&scaling.backward.times(&lambda).outer_square(), &mut start);
            z.push(raw.times(&scaling.forward));
            scalings.push(scaling);
        }
        let (response, mean, beta) =
            (fit.response.clone(), fit.marginal.clone(), fit.parameters.beta().to_vec());
        Ok(Self { model, reml, response, mean, beta, root_weights, x, x_triangle, z, scalings, start })
    }

    /// `log |XᵀWX|`.
    pub fn log_det(&self) -> f64 {
        self.x_triangle.diagonal().map(|pivot| 2.0 * pivot.ln()).sum()
    }

    /// Some `weights` of the fixed effects, as weights of the coefficients of `X̃`.
    pub fn direction(&self, weights: &[f64]) -> Vec<f64> {
        let mut direction = weights.to_vec();
        solve_lower(&self.x_triangle, weights.len(), &mut direction);
        direction
    }

    /// The map of the `fit` that this basis was made from.
    pub fn map(&self, fit: &Fit, constraint: &Constraint) -> LinearMap {
        let root = |pattern: &Pattern| {
            let mut covariance = Matrix::zeros(pattern.q, pattern.q);
            pattern.unpack(&self.start, &mut covariance);
            covariance.semidefinite_root()
        };
        let direction = constraint.plane().map_or(Vec::new(), |plane| self.direction(plane.0.beta()));
        let unit = (dot(&direction, &direction) * self.model.rows() as f64).sqrt();
        LinearMap::new(
            fit,
            &self.scalings,
            self.model.effects.patterns.iter().map(root).collect(),
            constraint,
            unit,
        )
    }

    /// Writes a replicate's response in the engine's coordinates, for those of its `rows` that follow the first
    /// `skipped`.
    #[inline(always)]
    pub fn centre(&self, replicate: &Replicate, rows: Rows, skipped: usize, out: &mut [f64]) {
        let (rows, new) = (rows.skip(skipped), &replicate.response);
        let (response, places) = match replicate.rows() {
            _ if new.is_empty() => (&self.response, rows),
            None => (new, rows),
            Some(_) => (new, Rows::From(skipped)),
        };
        places.join(out, response, |out, y| *out = y);
        rows.join(out, &self.mean, |out, mean| *out -= mean);
        if !self.root_weights.is_empty() {
            rows.join(out, &self.root_weights, |out, root| *out *= root);
        }
    }

    /// The sum of the logarithms of the weights of some rows.
    pub fn log_weight(&self, rows: impl Iterator<Item = usize>) -> f64 {
        if self.root_weights.is_empty() { 0.0 } else { rows.map(|row| self.model.weights[row].ln()).sum() }
    }
}
