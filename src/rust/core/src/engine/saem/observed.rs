//! The observed information, for a model with an endpoint that is not normal. Linearising such a model misjudges it.
//!
//! A subject's score is the conditional mean of its [`super::flow`] score `s`. When a parameter moves, and `φ` moves
//! along its field, the mean changes by the mean change of `s`, plus the covariance of `s` with that parameter's own.
//! This is Louis's (1982) formula, in coordinates where both terms have little Monte Carlo error.

use super::information::Information;
use super::sampler::Sampler;
use super::scoring::{Scoring, cross_products};
use super::spec::Free;
use super::surface::Arrays;
use crate::error::Tried;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::Stream;

/// The step of the differences, in standard errors or in large changes, whichever is less.
const STEP: f64 = 0.02;

/// Sums over states, in the coordinates of some steps.
struct Sums {
    /// Of the change in the total score, with a column for each step.
    changes: Matrix,
    squares: Matrix,
    /// Each unit's scores.
    scores: Arrays,
}

fn combined(weights: &[f64], arrays: &Arrays) -> Vec<f64> {
    let mut out = vec![0.0; arrays[0].len()];
    weights.iter().zip(arrays).for_each(|(&weight, array)| axpy(weight, array, &mut out));
    out
}

impl Sampler<'_> {
    /// Short orthogonal steps, which span the moves of the free parameters that keep their constraints.
    fn steps(&self, scoring: &Scoring) -> Arrays {
        let (m, mut basis) = (scoring.free.len(), self.surface.spec.constraints(&scoring.free, &self.root));
        let held = basis.len();
        for j in 0..m {
            let mut own: Vec<f64> = (0..m).map(|i| f64::from(i == j)).collect();
            basis.iter().for_each(|other| axpy(-dot(other, &own), other, &mut own));
            let length = dot(&own, &own).sqrt();
            if length > 1e-4 && basis.len() < m {
                basis.push(own.iter().map(|entry| entry / length).collect());
            }
        }
        let (information, metric) = (scoring.information(self), Matrix::new(m, m, scoring.metric(self)));
        let shortened = |own: &Vec<f64>| {
            let scale = STEP / information.quadratic(own).max(metric.quadratic(own)).sqrt();
            own.iter().map(|entry| scale * entry).collect()
        };
        basis[held..].iter().map(shortened).collect()
    }

    /// Adds the chain's state to the `sums`. The differences go the way of `sign`.
    fn add_state(&mut self, scoring: &Scoring, steps: &Arrays, sign: f64, sums: &mut Sums) -> Tried {
        let totals = |scores: &Arrays| scores.iter().map(|own| own.iter().sum()).collect::<Vec<f64>>();
        let (values, chain) = (self.values.clone(), self.chain.clone());
        let here = self.marginal_flow(&scoring.free, sign, None);
        for (j, step) in steps.iter().enumerate() {
            scoring.carry(self, &step.iter().map(|entry| sign * entry).collect::<Vec<_>>(), &here.fields)?;
            let mut change = totals(&self.marginal_flow(&scoring.free, sign, None).scores);
            axpy(-1.0, &totals(&here.scores), &mut change);
            sums.changes
                .column_mut(j)
                .iter_mut()
                .zip(steps)
                .for_each(|(sum, own)| *sum += sign * dot(own, &change));
            (self.values, self.chain) = (values.clone(), chain.clone());
            self.adopt()?;
        }
        let scores: Arrays = steps.iter().map(|step| combined(step, &here.scores)).collect();
        axpy(1.0, &cross_products(&scores, 1.0), &mut sums.squares);
        sums.scores.iter_mut().zip(&scores).for_each(|(sum, own)| axpy(1.0, own, sum));
        Ok(())
    }

    /// The covariance matrix of the `free` parameters, from about so many `draws` of a unit. Where the observed
    /// information is not positive definite, as it may not be at a boundary, it comes from the squares of the subjects'
    /// scores.
    fn observed_vcov(&mut self, scoring: &Scoring, draws: usize, rng: &mut Stream) -> Option<Matrix> {
        let (steps, chains, units) = (self.steps(scoring), self.surface.units.chains, self.scratch.len());
        let (d, states) = (steps.len(), 2 * draws.div_ceil(2 * units).max(3));
        let mut sums = Sums {
            changes: Matrix::zeros(d, d),
            squares: Matrix::zeros(d, d),
            scores: vec![vec![0.0; units]; d],
        };
        let (mut sign, mut is_sound) = (1.0, true);
        self.sample(states, rng, |sampler, _| {
            sign = -sign;
            is_sound &=
                !sampler.is_abandoned() && sampler.add_state(scoring, &steps, sign, &mut sums).is_ok();
        });
        let count = (states * chains) as f64;
        let means =
            |own: &Vec<f64>| own.chunks_exact(chains).map(|own| own.iter().sum::<f64>() / count).collect();
        let between = cross_products(&sums.scores.iter().map(means).collect(), 1.0);
        let observed = Matrix::from_fn(d, d, |i, j| {
            let within = (sums.squares.at(i, j) - count * between.at(i, j)) / (count - 1.0);
            -0.5 * (sums.changes.at(i, j) + sums.changes.at(j, i)) / count - within
        });
        let vcov = observed.inverse().or_else(|| between.inverse()).filter(|_| is_sound)?;
        let row = |at: usize| steps.iter().map(|step| step[at]).enumerate().collect();
        Some(vcov.sandwiched(&(0..scoring.free.len()).map(row).collect::<Vec<_>>()))
    }

    /// Puts the observed information in place of the `linearised` one, which alone can tell that a parameter is
    /// redundant.
    pub fn observe(&mut self, linearised: &mut Information, draws: usize, rng: &mut Stream) {
        if linearised.vcov.iter().any(|entry| entry.is_nan()) {
            return;
        }
        let (spec, mut scoring) = (self.surface.spec, Scoring::new(self));
        scoring.inform(self);
        let Some(vcov) = self.observed_vcov(&scoring, draws, rng) else {
            linearised.vcov.fill(f64::NAN);
            return linearised.variance_vcov = Matrix::default();
        };
        let (count, errors) = (spec.pattern.entries.len(), spec.endpoints.parts.len());
        let (mut fixed, mut others) = (vec![Vec::new(); self.design.len()], vec![Vec::new(); count + errors]);
        for (at, &free) in scoring.free.iter().enumerate() {
            if let Free::Coefficient(c) = free {
                fixed[c].push((at, 1.0));
            }
            self.variance_slopes(free).into_iter().for_each(|(own, slope)| others[own].push((at, slope)));
        }
        others.drain(spec.reported.entries.len()..count);
        (linearised.vcov, linearised.variance_vcov) = (vcov.sandwiched(&fixed), vcov.sandwiched(&others));
    }
}
