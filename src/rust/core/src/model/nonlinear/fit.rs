//! A nonlinear model with its response and estimates.

use super::censoring::Hidden;
use super::mean::Structural;
use crate::data::groups::Hierarchy;
use crate::data::replicate::Replicate;
use crate::error::{Error, Result, require};
use crate::model::description::Model;
use crate::model::effects::{Effects, Misfits};
use crate::model::errors::Errors;
use crate::model::errors::endpoints::{Endpoints, ErrorModel};
use crate::model::parameters::{Parameters, Part};
use crate::model::response::{poisson, proportion};
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, stream};
use std::borrow::Cow;
use std::ops::Deref;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct Fit {
    pub model: Arc<Model<Structural>>,
    pub response: Vec<f64>,
    pub parameters: Parameters,
    /// The conditional modes of `η`, with a column for each subject; and of any effects of occasions, with one for each
    /// slot of each subject.
    pub modes: Vec<Matrix>,
    pub endpoints: Endpoints,
}

impl Fit {
    pub fn new(
        model: Arc<Model<Structural>>,
        response: Vec<f64>,
        parameters: Parameters,
        modes: Vec<Matrix>,
    ) -> Result<Self> {
        model.check_fit(&response, &parameters, &modes)?;
        let Errors::Predicted(endpoints) = model.errors.clone() else {
            return Err(Error::Invalid("a nonlinear model needs an error model".to_owned()));
        };
        let agree = model.mean.held.errors.iter().all(|&j| j < endpoints.parts.len())
            && (endpoints.models.len() == 1 || endpoints.of_rows.len() == response.len())
            && model.mean.formula.follows(&model.groups.factors[0]);
        require(agree, "the parts of the nonlinear model do not agree")?;
        Ok(Self { modes: model.mean.split(&modes[0]), model, response, parameters, endpoints })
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

    /// The prediction for each row of the data, given `effects` in the form of the modes.
    fn predictions(&self, effects: &[impl Deref<Target = [f64]>]) -> Vec<f64> {
        let (mean, factor, tree) = (&self.model.mean, &self.model.groups.factors[0], self.subjects());
        let mut phi = vec![vec![0.0; factor.clusters]; mean.parameters()];
        for (c, beta) in mean.coefficients.iter().zip(mean.transformed(self.parameters.beta())) {
            let values = (0..factor.clusters).map(|i| c.values[tree.rows_of(0, i)[0] as usize]);
            phi[c.parameter].iter_mut().zip(values).for_each(|(phi, value)| *phi += beta * value);
        }
        let (own, others) = mean.random.split_at(mean.own_effects());
        for (random, effects) in [own, others].into_iter().zip(effects) {
            for (a, &j) in random.iter().enumerate() {
                let etas = effects[a..].iter().step_by(random.len());
                phi[j].iter_mut().zip(etas).for_each(|(phi, eta)| *phi += eta);
            }
        }
        mean.formula.evaluate(factor.clone(), &phi)
    }

    fn error_model(&self, row: usize) -> ErrorModel {
        self.endpoints.models[self.endpoints.of(row)]
    }

    /// The standard deviation of a row's error, as a function of the row and its prediction.
    fn error_sd(&self) -> impl Fn(usize, f64) -> f64 + '_ {
        let noise = self.endpoints.noise(&self.parameters[Part::Errors]);
        move |row, f| match (self.error_model(row), &noise[2 * self.endpoints.of(row)..]) {
            (ErrorModel::Binomial, _) => (f * (1.0 - f) / self.model.weights[row]).max(1e-100).sqrt(),
            (ErrorModel::Poisson, _) => f.max(1e-100).sqrt(),
            (_, own) => (own[0] + own[1] * f * f).sqrt(),
        }
    }

    /// The subjects' own effects, and then any of their occasions.
    pub fn effects(&self) -> Vec<Effects<'_>> {
        let (root, mean) = (self.model.effects.patterns[0].lower(self.parameters.theta()), &self.model.mean);
        let subjects = &self.model.groups.factors[0].index;
        let slots = subjects
            .iter()
            .zip(&mean.occasions.of_rows)
            .map(|(i, slot)| i * mean.occasions.slots as u32 + slot);
        let layers =
            self.modes.iter().zip([(0, Cow::Borrowed(&subjects[..])), (mean.own_effects(), slots.collect())]);
        let of = |(modes, (first, index))| Effects {
            root: root.block(first, Matrix::height(modes)),
            modes,
            index,
            intercept: None,
        };
        layers.map(of).collect()
    }

    /// The standardised conditional residuals. That of a censored row is drawn from its law given the data.
    pub fn residuals(&self, rng: &mut Stream) -> Vec<f64> {
        let (sd, limits) = (self.error_sd(), &self.model.mean.limits);
        let residual = |(row, (f, &y)): (usize, (f64, &f64))| {
            let (is_logged, sd) = (self.error_model(row) == ErrorModel::Exponential, sd(row, f));
            let (residual, centre) = if is_logged { ((y / f).ln(), f.ln()) } else { (y - f, f) };
            limits.side(row, y).map_or(residual / sd, |side| {
                Hidden::new(side, [residual, limits.far_end(row, side, is_logged) - centre], sd.powi(2))
                    .draw(rng)
            })
        };
        self.predictions(&self.modes).into_iter().zip(&self.response).enumerate().map(residual).collect()
    }

    /// Several endpoints have their fitted values counted from their own means.
    pub fn misfits(&self) -> Misfits {
        let (mut fitted, of_rows) = (self.predictions(&self.modes), &self.endpoints.of_rows);
        let mut sums = vec![(0.0, 0.0); self.endpoints.models.len()];
        of_rows
            .iter()
            .zip(&fitted)
            .for_each(|(&e, f)| sums[e as usize] = (sums[e as usize].0 + f, sums[e as usize].1 + 1.0));
        fitted.iter_mut().zip(of_rows).for_each(|(f, &e)| *f -= sums[e as usize].0 / sums[e as usize].1);
        Misfits { fitted, residuals: self.residuals(&mut stream(0, 0)), zeros: 0.0 }
    }

    /// Turns the replicate's effects, and the standardised errors in its response, into a response, which is censored
    /// at each row's limits. A count is drawn from its law.
    pub fn respond(&self, replicate: &mut Replicate, rng: &mut Stream) {
        let (predictions, sd) = (self.predictions(&replicate.effects), self.error_sd());
        let mut response = std::mem::take(&mut replicate.response);
        for (position, y) in response.iter_mut().enumerate() {
            let row = replicate.rows().map_or(position, |rows| rows[position] as usize);
            let (f, error) = (predictions[row], sd(row, predictions[row]) * *y);
            let value = match self.error_model(row) {
                ErrorModel::Constant | ErrorModel::Proportional | ErrorModel::Combined => Some(f + error),
                ErrorModel::Exponential => Some(f * error.exp()),
                ErrorModel::Binomial => proportion(f, self.model.weights[row], rng),
                ErrorModel::Poisson => poisson(f, rng),
                ErrorModel::Given => None,
            };
            *y = self.model.mean.limits.censor(row, value.unwrap_or(f64::NAN));
        }
        replicate.response = response;
    }
}
