//! Holding a linear combination of the fixed effects. It is first made the last coefficient of an equivalent model.
//! That column then moves into the offset, and any engine can fit what is left.

use super::fit::Fit;
use crate::error::Result;
use crate::model::description::Model;
use crate::model::parameters::{Parameters, Part};
use crate::model::predictor::Predictor;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;
use std::sync::Arc;

fn with_mean(fit: &Fit, x: Matrix, offset: Vec<f64>, beta: &[f64]) -> Result<Fit> {
    let model = (*fit.model).clone();
    let model = Model { mean: Predictor { x, z: model.mean.z, offset }, ..model };
    let own = &fit.parameters;
    let parameters = Parameters::new([beta, own.theta(), &own[Part::Errors], &own[Part::Family]]);
    Fit::new(Arc::new(model), fit.response.clone(), parameters, fit.modes.clone())
}

/// The same fit, with the combination that has these `weights` as its last coefficient.
///
/// It takes the place of the coefficient that loses least by it: the one with most weight for the length of its column.
pub fn with_last(fit: &Fit, weights: &[f64]) -> Result<Fit> {
    let (Predictor { x, offset, .. }, beta) = (&fit.model.mean, fit.parameters.beta());
    let leverage = |j: usize| weights[j].abs() / dot(x.column(j), x.column(j)).sqrt();
    let pivot = (0..beta.len()).fold(0, |best, j| if leverage(j) > leverage(best) { j } else { best });
    let others: Vec<usize> = (0..beta.len()).filter(|&j| j != pivot).collect();
    let columns = Matrix::from_fn(x.height(), beta.len(), |row, at| {
        let own = x.at(row, pivot) / weights[pivot];
        others.get(at).map_or(own, |&j| x.at(row, j) - weights[j] * own)
    });
    let beta: Vec<f64> = others.iter().map(|&j| beta[j]).chain([dot(weights, beta)]).collect();
    with_mean(fit, columns, offset.clone(), &beta)
}

/// The model whose last coefficient is known to be `value`, starting from the `others`.
pub fn hold_last(fit: &Fit, value: f64, others: &[f64]) -> Result<Fit> {
    let Predictor { x, offset, .. } = &fit.model.mean;
    let (mut offset, kept) = (offset.clone(), others.len());
    axpy(value, x.column(kept), &mut offset);
    with_mean(fit, Matrix::new(x.height(), kept, x[..x.height() * kept].to_vec()), offset, others)
}
