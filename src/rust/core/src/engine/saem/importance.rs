//! The log-likelihood, by importance sampling.

use super::normals::{Normals, draw_standard};
use super::sampler::Sampler;
use crate::model::errors::ErrorModel;
use crate::numeric::linalg::dense::cholesky;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::Stream;
use rand::RngExt;
use std::f64::consts::{PI, TAU};

/// Proposals come from a t law with these degrees of freedom, at each subject's conditional mean and
/// covariance.
pub const FREEDOM: f64 = 4.0;

/// How many states of the chains give those moments, for some number of `draws`.
pub fn matched(draws: usize) -> usize {
    (draws / 5).clamp(100, 300)
}

fn log_determinant(law: &Normals, unit: usize) -> f64 {
    law.factor.iter().step_by(law.centre.len() + 1).map(|entry| entry[unit].ln()).sum()
}

impl Sampler<'_> {
    /// Sets the approximation to the moments of `count` draws.
    fn match_moments(&mut self, count: usize, rng: &mut Stream) {
        let (q, units) = (self.chain.phi.len(), self.scratch.len());
        let mut draws = Vec::new();
        self.sample(count, rng, |sampler, _| draws.push(sampler.chain.phi.clone()));
        for unit in 0..units {
            let average = |value: &dyn Fn(&[Vec<f64>]) -> f64| {
                draws.iter().map(|phi| value(phi)).sum::<f64>() / count as f64
            };
            let mean: Vec<f64> = (0..q).map(|a| average(&|phi| phi[a][unit])).collect();
            let entry =
                |a: usize, b: usize| average(&|phi| (phi[a][unit] - mean[a]) * (phi[b][unit] - mean[b]));
            let Some(mut factor) = Matrix::from_fn(q, q, |b, a| entry(a, b)).inverse() else { continue };
            if cholesky(&mut factor, q, q) {
                self.approximation.set_factor(unit, &factor);
                (0..q).for_each(|a| self.approximation.centre[a][unit] = mean[a]);
            }
        }
    }

    /// Minus twice the log-likelihood, for a sampler with one chain.
    pub fn criterion(&mut self, draws: usize, rng: &mut Stream) -> f64 {
        self.match_moments(matched(draws), rng);
        let (q, units) = (self.chain.phi.len() as f64, self.scratch.len());
        // For each unit the largest log weight so far, and the sum of the weights relative to it.
        let mut totals = vec![(f64::MIN, 0.0); units];
        for _ in 0..draws {
            draw_standard(&mut self.trial.phi, &mut self.correction, rng);
            for (unit, energy) in self.correction.iter_mut().enumerate() {
                let chi_squared = 2.0
                    * (0..FREEDOM as usize / 2).map(|_| rng.sample::<f64, _>(rand_distr::Exp1)).sum::<f64>();
                self.trial.phi.iter_mut().for_each(|values| values[unit] *= (FREEDOM / chi_squared).sqrt());
                *energy = 0.5 * (FREEDOM + q) * (2.0 * *energy / chi_squared).ln_1p();
            }
            self.approximation.colour(&mut self.trial.phi, 1.0, None);
            self.assess_trial();
            for (unit, (top, sum)) in totals.iter_mut().enumerate() {
                let log_weight = self.correction[unit] - self.trial.energy(unit);
                if log_weight > *top {
                    (*top, *sum) = (log_weight, *sum * (*top - log_weight).exp());
                }
                *sum += (log_weight - *top).exp();
            }
        }
        let student =
            libm::lgamma(0.5 * (FREEDOM + q)) - libm::lgamma(0.5 * FREEDOM) - 0.5 * q * (FREEDOM * PI).ln();
        let of_unit = |(unit, (top, sum)): (usize, (f64, f64))| {
            let scales = log_determinant(&self.population, unit) - log_determinant(&self.approximation, unit);
            top + (sum / draws as f64).ln() + scales - 0.5 * q * TAU.ln() - student
        };
        // A censored row has a probability, and no density.
        let (y, censored) = (&self.surface.y, &self.surface.censored);
        let logs = || y.iter().sum::<f64>() - censored.iter().map(|row| y[row.at]).sum::<f64>();
        let jacobian = if self.surface.spec.error == ErrorModel::Exponential { logs() } else { 0.0 };
        (y.len() - censored.len()) as f64 * TAU.ln() + 2.0 * jacobian
            - 2.0 * totals.into_iter().enumerate().map(of_unit).sum::<f64>()
    }
}
