//! The rows of a replicate, in the coordinates in which the engine works.

use super::likelihood::Likelihood;
use crate::data::groups::Factor;
use crate::data::replicate::Replicate;
use crate::engine::scaling::{Scaling, orthonormal};
use crate::error::Result;
use crate::model::description::Model;
use crate::model::linear::{Fit, Predictor};
use crate::numeric::linalg::dense::cholesky;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::linalg::qr::triangular_root;
use crate::numeric::matrix::Matrix;
use crate::numeric::sparse::Layout;
use crate::numeric::tolerance;
use std::sync::Arc;

/// The design of one data set.
pub struct Rows {
    pub layout: Arc<Layout>,
    /// `X̃`.
    pub x: Matrix,
    /// The entries of `Z̃`, with a column for each row of the data.
    pub z: Matrix,
    /// The user's offset plus the fitted `Xβ`, so that the engine's coefficients are changes.
    pub offset: Vec<f64>,
    pub weights: Vec<f64>,
}

impl Rows {
    pub fn columns(&self) -> std::slice::ChunksExact<'_, f64> {
        self.x.columns()
    }

    /// Whether these rows determine every fixed effect.
    pub fn is_estimable(&self) -> bool {
        let (p, n) = (self.columns().len(), self.offset.len() as f64);
        let mut gram: Vec<f64> =
            self.columns().flat_map(|a| self.columns().map(move |b| dot(a, b) / n)).collect();
        cholesky(&mut gram, p, p) && (0..p).all(|j| gram[j * (p + 1)].powi(2) > tolerance::SQUARED)
    }
}

pub struct Basis {
    pub model: Arc<Model<Predictor>>,
    pub likelihood: Likelihood,
    pub response: Vec<f64>,
    pub beta: Vec<f64>,
    /// `L` in `X = X̃ Lᵀ`, where the columns of `X̃` are orthogonal with a mean square of one.
    pub x_triangle: Matrix,
    pub scalings: Vec<Scaling>,
    /// The fitted `θ` of the scaled effects.
    pub theta: Vec<f64>,
    pub rows: Arc<Rows>,
}

impl Basis {
    pub fn new(fit: &Fit) -> Result<Self> {
        let (model, likelihood) = (fit.model.clone(), Likelihood::of(fit.model.family)?);
        let (x, mut x_triangle) = orthonormal(model.mean.x.clone())?;
        let size = (model.rows() as f64).sqrt();
        x_triangle.iter_mut().for_each(|v| *v /= size);

        let (mut columns, mut scalings, mut theta) = (Vec::new(), Vec::new(), vec![0.0; model.k()]);
        for (z, pattern) in model.mean.z.iter().zip(&model.effects.patterns) {
            let lambda = pattern.lower(fit.parameters.theta());
            let scaling = Scaling::new(z, pattern, &lambda);
            pattern.pack(&triangular_root(&scaling.backward.times(&lambda)), &mut theta);
            columns.extend_from_slice(&z.times(&scaling.forward));
            scalings.push(scaling);
        }
        let rows = Arc::new(Rows {
            layout: Arc::new(model.effects.layout(&model.groups.factors, model.groups.hierarchy.is_some())),
            x: x.scaled(size),
            z: Matrix::from_columns(model.rows(), columns).transposed(),
            offset: fit.marginal.clone(),
            weights: model.weights.clone(),
        });
        let (response, beta) = (fit.response.clone(), fit.parameters.beta().to_vec());
        Ok(Self { model, likelihood, response, beta, x_triangle, scalings, theta, rows })
    }

    /// The rows that a replicate is made of.
    pub fn rows_of(&self, replicate: &Replicate) -> Arc<Rows> {
        let Some(drawn) = replicate.rows() else { return self.rows.clone() };
        let (tree, width) = (&replicate.tree, self.rows.layout.width);
        let factor =
            |depth: usize| Factor { index: tree.labels(depth), clusters: tree.levels[depth].clusters() };
        let factors: Vec<Factor> = (0..tree.levels.len()).map(factor).collect();
        let select = |column: &[f64]| drawn.iter().map(|&row| column[row as usize]).collect::<Vec<_>>();
        Arc::new(Rows {
            layout: Arc::new(self.model.effects.layout(&factors, true)),
            x: self.rows.x.select_rows(drawn),
            z: Matrix::from_fn(width, drawn.len(), |a, at| self.rows.z.at(a, drawn[at] as usize)),
            offset: select(&self.rows.offset),
            weights: select(&self.rows.weights),
        })
    }
}
