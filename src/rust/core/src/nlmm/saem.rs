//! The iterations of SAEM.
//!
//! The usual M step moves `β` and `Ω` with the subjects' parameters held still. It crawls when the data say
//! little about each subject, and cannot move a parameter that has no random effect. So each iteration also
//! takes a step with the effects `η` held still, which is fast in just those cases (the interweaving of Yu
//! and Meng 2011, with the scales of `η` as in PX-EM). Both steps have mean zero at the maximum of the
//! likelihood. The estimates are the averages over the second phase (Polyak and Juditsky 1992), whose error
//! does not depend on where that phase began.

use super::ErrorModel;
use super::sampler::Sampler;
use super::spec::{Schedule, Values};
use super::surface::Arrays;
use crate::error::Failure;
use crate::linalg::dense::{cholesky, solve};
use crate::linalg::lanes::{axpy, dot};
use crate::rng::Stream;

/// While annealing, a variance keeps at least this share of itself from one iteration to the next.
const COOLING: f64 = 0.95;
/// Sweeps before the first update.
const BURN_IN: usize = 5;

fn weighted_dot(a: &[f64], b: &[f64], weights: &[f64], scratch: &mut [f64]) -> f64 {
    scratch.iter_mut().zip(a).zip(weights).for_each(|((out, a), weight)| *out = a * weight);
    dot(scratch, b)
}

impl Sampler<'_> {
    fn deviations(&self) -> Arrays {
        let away = |(phi, mean): (&Vec<f64>, &Vec<f64>)| {
            phi.iter().zip(mean).map(|(phi, mean)| phi - mean).collect()
        };
        self.chain.phi.iter().zip(&self.population.centre).map(away).collect()
    }

    /// The usual M step for `β` and `Ω`.
    fn update_centred(&mut self, gain: f64, floor: f64) -> Result<(), Failure> {
        let (spec, eta, q) = (self.surface.spec, self.deviations(), self.chain.phi.len());
        let effect_of = |c: usize| spec.random.iter().position(|&j| j == spec.coefficients[c].parameter);
        let free: Vec<(usize, usize)> = (0..self.design.len())
            .filter(|&c| !spec.coefficients[c].held)
            .filter_map(|c| Some((c, effect_of(c)?)))
            .collect();
        let (m, precision) = (free.len(), self.precision());
        let pull = |&(c, a): &(usize, usize)| {
            (0..q).map(|b| precision[a * q + b] * dot(&self.design[c], &eta[b])).sum()
        };
        let mut step: Vec<f64> = free.iter().map(pull).collect();
        let entry = |((c, a), (d, b)): ((usize, usize), (usize, usize))| {
            precision[a * q + b] * dot(&self.design[c], &self.design[d])
        };
        let mut system: Vec<f64> = (0..m * m).map(|at| entry((free[at / m], free[at % m]))).collect();
        if cholesky(&mut system, m, m) {
            solve(&system, m, &mut step);
            free.iter().zip(step).for_each(|(&(c, _), step)| self.values.beta[c] += gain * step);
        }
        for &(a, b) in &spec.pattern.entries {
            let old = self.values.omega[b * q + a];
            let new = old + gain * (dot(&eta[a], &eta[b]) / eta[a].len() as f64 - old);
            self.values.omega[b * q + a] = if a == b { new.max(floor * old) } else { new };
            self.values.omega[a * q + b] = self.values.omega[b * q + a];
        }
        self.adopt()
    }

    /// A Gauss–Newton step with `η` held still, in the coefficients of parameters without a random effect;
    /// and if `all`, in the others and in the scales of `η` too. The surface's prediction must be at the
    /// chain, and is left there.
    fn update_shifted(&mut self, gain: f64, all: bool) -> Result<(), Failure> {
        let (spec, q, eta) = (self.surface.spec, self.chain.phi.len(), self.deviations());
        let moves = |c: &usize| {
            !spec.coefficients[*c].held && (all || !spec.random.contains(&spec.coefficients[*c].parameter))
        };
        let free: Vec<usize> = (0..self.design.len()).filter(moves).collect();
        let mut columns: Vec<(usize, &[f64])> =
            free.iter().map(|&c| (spec.coefficients[c].parameter, &self.design[c][..])).collect();
        columns.extend(spec.random.iter().copied().zip(eta.iter().map(Vec::as_slice)).filter(|_| all));
        let (m, units) = (columns.len(), eta[0].len() as f64);
        if m == 0 {
            return Ok(());
        }
        let parameters: Vec<usize> =
            (0..spec.parameters()).filter(|&j| columns.iter().any(|column| column.0 == j)).collect();
        let place = |j: usize| parameters.partition_point(|&other| other < j);
        self.surface.differentiate(&parameters, &self.scales);
        let (scores, weights) = self.surface.scores();
        let gram = self.surface.gram(&parameters, &weights);
        let pulls: Arrays =
            parameters.iter().map(|&j| self.surface.sums(&self.surface.slopes[j], &scores, None)).collect();
        let mut step: Vec<f64> = columns.iter().map(|&(j, column)| dot(column, &pulls[place(j)])).collect();
        let mut system = vec![0.0; m * m];
        for (r, &(j, left)) in columns.iter().enumerate() {
            for (s, &(k, right)) in columns.iter().enumerate().skip(r) {
                system[r * m + s] = weighted_dot(left, right, gram.at(place(j), place(k)), &mut self.scratch);
                // Ridges shorten the step where the data say nothing. They do not move the solution.
                if j == k && s < free.len() {
                    system[r * m + s] += 16.0 * dot(left, right) / (units * self.scales[j].powi(2));
                } else if r == s {
                    system[r * m + s] += 25.0;
                }
            }
        }
        if !cholesky(&mut system, m, m) {
            return Ok(());
        }
        solve(&system, m, &mut step);
        let (start, before) = (self.values.clone(), self.chain.data.iter().sum::<f64>());
        let mut length = gain;
        loop {
            self.values.clone_from(&start);
            free.iter().zip(&step).for_each(|(&c, step)| self.values.beta[c] += length * step);
            let stretch =
                |a: usize| if all { (1.0 + length * step[free.len() + a]).clamp(0.5, 1.5) } else { 1.0 };
            (0..q * q).for_each(|at| self.values.omega[at] *= stretch(at / q) * stretch(at % q));
            self.adopt()?;
            self.chain.phi.clone_from(&self.population.centre);
            (0..q).for_each(|a| axpy(stretch(a), &eta[a], &mut self.chain.phi[a]));
            self.assess_chain();
            if self.chain.data.iter().sum::<f64>() <= before || length == 0.0 {
                return Ok(());
            }
            length = if length > 0.01 * gain { 0.3 * length } else { 0.0 };
        }
    }

    /// One scoring step for `a²` and `b²`, as multiples of their values. It is the exact M step where the
    /// model has only one of them.
    fn noise_ratios(&self) -> [f64; 2] {
        let (surface, mut sums) = (&self.surface, [0.0; 5]);
        for (y, &f) in surface.y.iter().zip(&surface.f) {
            let weight = surface.variance(f).recip();
            let (share, square) = (surface.noise[1] * f * f * weight, (y - f) * (y - f) * weight);
            let terms = [
                (1.0 - share).powi(2),
                share * (1.0 - share),
                share * share,
                square * (1.0 - share),
                square * share,
            ];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        let [first, cross, second, on_first, on_second] = sums;
        let mut ratios = [on_first / first, on_second / second];
        if surface.spec.error == ErrorModel::Combined {
            let (first, second, on_first, on_second) =
                (first + 2.0, second + 2.0, on_first + 2.0, on_second + 2.0);
            let determinant = first * second - cross * cross;
            ratios = [second * on_first - cross * on_second, first * on_second - cross * on_first]
                .map(|v| (v / determinant).max(0.3));
        }
        ratios
    }

    /// Leaves the estimates in `values`, and returns how far `β` moved between the halves of the second
    /// phase. `watch` sees each iteration.
    pub fn estimate(
        &mut self,
        schedule: Schedule,
        rng: &mut Stream,
        mut watch: impl FnMut(&Values),
    ) -> Result<Vec<f64>, Failure> {
        let Schedule { explore, smooth, anneal, .. } = schedule;
        for round in 0..20 * BURN_IN {
            self.sweep(0.4, rng);
            if round >= BURN_IN && self.chain.data.iter().all(|energy| energy.is_finite()) {
                break;
            }
        }
        let squares = dot(&self.surface.y, &self.surface.y) / self.surface.y.len() as f64;
        let zeros = |like: &[f64]| vec![0.0; like.len()];
        let mut mean =
            Values { beta: zeros(&self.values.beta), omega: zeros(&self.values.omega), noise: [0.0; 2] };
        let mut drift = zeros(&mean.beta);
        for k in 0..explore + smooth {
            if k % if k < anneal.max(10) { 2 } else { 8 } == 0 {
                self.refresh();
            }
            let gain = if k < explore { 1.0 } else { 0.6 * (1.0 + (k - explore) as f64 / 25.0).powf(-0.6) };
            self.sweep(0.4 * gain, rng);
            if !self.chain.data.iter().all(|energy| energy.is_finite()) {
                return Err(Failure::NotFinite);
            }
            let floor = if k < anneal { COOLING } else { 0.0 };
            self.update_centred(gain, floor)?;
            self.assess_chain();
            // Residuals after the next step would be too small, since it is fitted to them.
            let ratios = self.noise_ratios();
            self.update_shifted(gain, k >= anneal)?;
            for j in self.surface.spec.error.parts() {
                self.values.noise[j] *= (1.0 + gain * (ratios[j] - 1.0)).max(floor);
            }
            self.surface.noise = self.values.noise;
            self.surface.energies(&mut self.chain.data);
            if self.values.noise[0] <= 1e-22 * squares && self.values.noise[1] <= 1e-22 {
                return Err(Failure::PerfectFit);
            }
            watch(&self.values);
            if k >= explore {
                let share = 1.0 / smooth as f64;
                axpy(share, &self.values.beta, &mut mean.beta);
                axpy(share, &self.values.omega, &mut mean.omega);
                axpy(share, &self.values.noise, &mut mean.noise);
                let side = (2 * (k - explore) + 1).cmp(&smooth) as i8;
                axpy(2.0 * share * f64::from(side), &self.values.beta, &mut drift);
            }
        }
        self.values = mean;
        self.adopt()?;
        Ok(drift)
    }
}
