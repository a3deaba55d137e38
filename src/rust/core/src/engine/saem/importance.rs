//! The log-likelihood, by importance sampling.

use super::normals::{Normals, draw_standard};
use super::sampler::Sampler;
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
    /// Sets the approximation to the moments of about `count` draws of each subject.
    fn match_moments(&mut self, count: usize, rng: &mut Stream) {
        let (q, chains) = (self.chain.phi.len(), self.surface.units.chains);
        let mut draws = Vec::new();
        self.sample(count.div_ceil(chains), rng, |sampler, rng| {
            draws.push(sampler.chain.phi.clone());
            if chains > 1 {
                sampler.leap(rng);
            }
        });
        for first in (0..self.scratch.len()).step_by(chains) {
            let average = |value: &dyn Fn(&[Vec<f64>], usize) -> f64| {
                let all =
                    (first..first + chains).flat_map(|unit| draws.iter().map(move |phi| value(phi, unit)));
                all.sum::<f64>() / (draws.len() * chains) as f64
            };
            let mean: Vec<f64> = (0..q).map(|a| average(&|phi, unit| phi[a][unit])).collect();
            let entry = |a: usize, b: usize| {
                average(&|phi, unit| (phi[a][unit] - mean[a]) * (phi[b][unit] - mean[b]))
            };
            let Some(mut factor) = Matrix::from_fn(q, q, |b, a| entry(a, b)).inverse() else { continue };
            if cholesky(&mut factor, q, q) {
                for unit in first..first + chains {
                    self.approximation.set_factor(unit, &factor);
                    (0..q).for_each(|a| self.approximation.centre[a][unit] = mean[a]);
                }
            }
        }
    }

    /// Minus twice the log-likelihood. The chains of a subject share the `draws`.
    pub fn criterion(&mut self, draws: usize, rng: &mut Stream) -> f64 {
        self.match_moments(matched(draws), rng);
        let chains = self.surface.units.chains;
        let draws = draws.div_ceil(chains);
        let (q, units) = (self.chain.phi.len() as f64, self.scratch.len());
        // For each unit the largest log weight so far, and the sum of the weights relative to it.
        let mut totals = vec![(f64::MIN, 0.0); units];
        for _ in 0..draws {
            if self.is_abandoned() {
                return f64::NAN;
            }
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
        let of_subject = |(unit, own): (usize, &[(f64, f64)])| {
            let top = own.iter().fold(f64::MIN, |top, own| top.max(own.0));
            let sum: f64 = own.iter().map(|own| own.1 * (own.0 - top).exp()).sum();
            let scales = log_determinant(&self.population, unit) - log_determinant(&self.approximation, unit);
            top + (sum / (draws * chains) as f64).ln() + scales - 0.5 * q * TAU.ln() - student
        };
        self.surface.constant() / chains as f64
            - 2.0 * (0..).step_by(chains).zip(totals.chunks_exact(chains)).map(of_subject).sum::<f64>()
    }
}
