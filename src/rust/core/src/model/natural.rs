//! The *natural* coordinates of a model's parameters, in which a plane is drawn.
//!
//! They have the layout of the parameters. The fixed effects are on the scale on which the model is linear in them. The
//! effects have their variances and covariances, and the errors a variance in place of each SD.

use super::description::{Mean, Model};
use super::errors::Errors;
use super::parameters::{Parameters, Part};
use crate::numeric::linalg::packed::triangle;
use crate::numeric::matrix::Matrix;

impl<M: Mean> Model<M> {
    /// How many of the errors' parameters are SDs. They come first.
    pub fn error_sds(&self) -> usize {
        if let Errors::Predicted(_) = self.errors { self.errors.size() } else { self.errors.size().min(1) }
    }

    pub fn natural(&self, parameters: &Parameters) -> Parameters {
        let (mut point, unit) = (parameters.clone(), self.unit(parameters));
        for (j, beta) in point[Part::Mean].iter_mut().enumerate() {
            *beta = self.mean.transform(j).forward(*beta);
        }
        for pattern in &self.effects.patterns {
            let lower = pattern.lower(parameters.theta()).scaled(unit);
            for (i, (a, b)) in pattern.indexed() {
                point[Part::Effects][i] = (0..=b).map(|c| lower.at(a, c) * lower.at(b, c)).sum();
            }
        }
        point[Part::Errors][..self.error_sds()].iter_mut().for_each(|sd| *sd *= *sd);
        point
    }

    /// The parameters at a `point`. Its variances, correlations and ties are first made possible ones.
    pub fn at_natural(&self, point: &Parameters) -> Parameters {
        let mut own = point.clone();
        for (j, beta) in own[Part::Mean].iter_mut().enumerate() {
            *beta = self.mean.transform(j).backward(*beta).0;
        }
        own[Part::Errors][..self.error_sds()].iter_mut().for_each(|sd| *sd = sd.max(1e-200).sqrt());
        let unit = self.unit(&own);
        for pattern in &self.effects.patterns {
            let mut given = Matrix::zeros(pattern.q, pattern.q);
            pattern.unpack(point.theta(), &mut given);
            let mut sds: Vec<f64> = given.diagonal().map(|variance| variance.max(0.0).sqrt()).collect();
            let mut covariance = Matrix::from_fn(pattern.q, pattern.q, |a, b| {
                given.at(a, b).clamp(-sds[a] * sds[b], sds[a] * sds[b])
            });
            for tie in &pattern.ties {
                let (first, size) = (tie.effects.start, tie.effects.len());
                let block = covariance.block(first, size);
                let rho = tie.correlation(&block).clamp(tie.least_correlation(), 1.0);
                if tie.equal {
                    sds[tie.effects.clone()].fill((block.diagonal().sum::<f64>() / size as f64).sqrt());
                }
                for (a, b) in triangle(size).map(|(a, b)| (first + a, first + b)) {
                    covariance.set(a, b, sds[a] * sds[b] * rho.powi(tie.exponent(a - b)));
                }
            }
            pattern.pack(&covariance.semidefinite_root().scaled(unit.recip()), &mut own[Part::Effects]);
        }
        own
    }

    /// The asymptotic covariance matrix of the natural coordinates, from those that an engine gives for the `fixed`
    /// effects and the `others`. It takes the two as independent. The second has NaN if it is empty.
    pub fn natural_vcov(&self, parameters: &Parameters, fixed: &Matrix, others: &Matrix) -> Matrix {
        let (p, k, point) = (self.p(), self.k(), self.natural(parameters));
        let unit = self.errors.unit(&parameters[Part::Errors]);
        let slopes = |at: usize| match unit {
            Some(unit) if at < k => vec![(at, unit * unit), (k, 2.0 * point.theta()[at])],
            Some(unit) if at == k => vec![(k, 2.0 * unit * unit)],
            _ if (k..k + self.error_sds()).contains(&at) => vec![(at, 2.0 * parameters.all()[p + at])],
            _ => vec![(at, 1.0)],
        };
        let rows: Vec<_> = (0..point.all().len() - p).map(slopes).collect();
        let others = (!others.is_empty()).then(|| others.sandwiched(&rows));
        let stretch = |j: usize| self.mean.transform(j).backward(point.beta()[j]).1;
        Matrix::from_fn(p + rows.len(), p + rows.len(), |i, j| match (i < p, j < p) {
            (true, true) => fixed.at(i, j) / (stretch(i) * stretch(j)),
            (false, false) => others.as_ref().map_or(f64::NAN, |others| others.at(i - p, j - p)),
            _ => 0.0,
        })
    }
}
