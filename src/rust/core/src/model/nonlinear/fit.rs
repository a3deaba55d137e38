//! A nonlinear model with its response and estimates.

use super::censoring::Tail;
use super::mean::Structural;
use crate::data::groups::Hierarchy;
use crate::data::replicate::Replicate;
use crate::error::{Error, Result, require};
use crate::model::description::Model;
use crate::model::effects::{Effects, Misfits};
use crate::model::errors::{ErrorModel, Errors};
use crate::model::parameters::{Parameters, Part};
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, stream};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct Fit {
    pub model: Arc<Model<Structural>>,
    pub response: Vec<f64>,
    pub parameters: Parameters,
    /// The conditional modes of `η`, with a column for each subject.
    pub modes: Matrix,
    pub error: ErrorModel,
}

impl Fit {
    pub fn new(
        model: Arc<Model<Structural>>,
        response: Vec<f64>,
        parameters: Parameters,
        mut modes: Vec<Matrix>,
    ) -> Result<Self> {
        model.check_fit(&response, &parameters, &modes)?;
        let Errors::Predicted(error) = model.errors else {
            return Err(Error::Invalid("a nonlinear model needs an error model".to_owned()));
        };
        let agree = model.mean.held.errors.iter().all(|&j| j < error.parts().len())
            && model.mean.formula.follows(&model.groups.factors[0]);
        require(agree, "the parts of the nonlinear model do not agree")?;
        Ok(Self { model, response, parameters, modes: modes.remove(0), error })
    }

    pub fn subjects(&self) -> &Hierarchy {
        self.model.groups.hierarchy.as_ref().expect("one factor is nested")
    }

    /// The least and the greatest value of the parameter at `place`, as it is reported; `None` if it is held.
    pub fn range(&self, place: usize) -> Option<[f64; 2]> {
        let (mean, p, k) = (&self.model.mean, self.model.p(), self.model.k());
        let (is_held, range) = if let Some(own) = mean.coefficients.get(place) {
            (own.held, [f64::NEG_INFINITY, f64::INFINITY].map(|end| own.transform.backward(end).0))
        } else if place < p + k {
            let (_, (a, b)) = self.model.effects.locate(place - p);
            (
                a == b && mean.held.effects.contains(&a),
                if a == b { [0.0, f64::INFINITY] } else { [-1.0, 1.0] },
            )
        } else {
            (mean.held.errors.contains(&(place - p - k)), [0.0, f64::INFINITY])
        };
        (!is_held).then_some(range)
    }

    /// The prediction for each row of the data, given the effects subject by subject.
    fn predictions(&self, effects: &[f64]) -> Vec<f64> {
        let (mean, factor, tree) = (&self.model.mean, &self.model.groups.factors[0], self.subjects());
        let mut phi = vec![vec![0.0; factor.clusters]; mean.parameters()];
        for (c, beta) in mean.coefficients.iter().zip(mean.transformed(self.parameters.beta())) {
            let values = (0..factor.clusters).map(|i| c.values[tree.rows_of(0, i)[0] as usize]);
            phi[c.parameter].iter_mut().zip(values).for_each(|(phi, value)| *phi += beta * value);
        }
        for (a, &j) in mean.random.iter().enumerate() {
            let etas = effects[a..].iter().step_by(mean.random.len());
            phi[j].iter_mut().zip(etas).for_each(|(phi, eta)| *phi += eta);
        }
        mean.formula.evaluate(factor.clone(), &phi)
    }

    /// The standard deviation of the error, as a function of the prediction.
    fn error_sd(&self) -> impl Fn(f64) -> f64 {
        let [constant, proportional] = self.error.variances(&self.parameters[Part::Errors]);
        move |f| (constant + proportional * f * f).sqrt()
    }

    pub fn effects(&self, factor: usize) -> Effects<'_> {
        let root = self.model.effects.patterns[factor].lower(self.parameters.theta());
        Effects { root, modes: &self.modes, intercept: None }
    }

    /// The standardised conditional residuals. That of a censored row is drawn from its law given the data.
    pub fn residuals(&self, rng: &mut Stream) -> Vec<f64> {
        let (sd, exponential) = (self.error_sd(), self.error == ErrorModel::Exponential);
        let residual = |(row, (f, &y)): (usize, (f64, &f64))| {
            let residual = if exponential { (y / f).ln() } else { y - f };
            let side = self.model.mean.limits.side(row, y);
            side.map_or(residual / sd(f), |side| side * Tail::new(side, residual, sd(f).powi(2)).draw(rng))
        };
        self.predictions(&self.modes).into_iter().zip(&self.response).enumerate().map(residual).collect()
    }

    pub fn misfits(&self) -> Misfits {
        Misfits {
            fitted: self.predictions(&self.modes),
            residuals: self.residuals(&mut stream(0, 0)),
            zeros: 0.0,
        }
    }

    /// Turns the replicate's effects, and the standardised errors in its response, into a response, which is censored
    /// at each row's limits.
    pub fn respond(&self, replicate: &mut Replicate) {
        let (predictions, sd) = (self.predictions(&replicate.effects[0]), self.error_sd());
        let mut response = std::mem::take(&mut replicate.response);
        for (position, y) in response.iter_mut().enumerate() {
            let row = replicate.rows().map_or(position, |rows| rows[position] as usize);
            let (f, error) = (predictions[row], sd(predictions[row]) * *y);
            let value = if self.error == ErrorModel::Exponential { f * error.exp() } else { f + error };
            *y = self.model.mean.limits.censor(row, value);
        }
        replicate.response = response;
    }
}
