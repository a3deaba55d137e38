//! Metropolis–Hastings draws of each unit's parameters, given its data.
//!
//! One kernel proposes from the population, one from the normal approximation at the unit's mode (Karimi,
//! Lavielle and Moulines 2020), and one is a random walk of that shape with an adapted step. The
//! approximation follows the mode, not the chain, so it does not bias the draws. Long runs add a fourth kernel,
//! [`Sampler::leap`].

use super::normals::{Normals, draw_standard};
use super::spec::Values;
use super::surface::{Arrays, Surface};
use crate::error::{Failure, Tried};
use crate::model::nonlinear::Transform;
use crate::numeric::linalg::dense::{cholesky, invert_from_cholesky, solve};
use crate::numeric::linalg::lanes::axpy;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, fill_exponential};
use multiversion::multiversion;
use std::sync::atomic::Ordering;

/// How much wider than the normal approximation its proposals are: for the bulk of a unit's law, and for its
/// tails.
const INFLATION: [f64; 2] = [1.15, 1.8];
/// The proposals in a sweep.
pub const KERNELS: usize = 1 + 2 * INFLATION.len();
/// The sweeps before the first state of a sample, and between its states.
pub const WARM_UP: usize = 60;
pub const THINNING: usize = 4;

/// How much further out one step may take a mode that is `distance` standard deviations from the population's
/// centre. Under proportional error, or where the model saturates, a longer step can land on a plateau that is
/// lower than its start, and from which the chain takes hundreds of sweeps to return.
fn reach(distance: f64) -> f64 {
    (0.5 * distance).max(1.0)
}

/// Some parameters for each unit, with minus their log densities under the data and under the population.
#[derive(Clone)]
pub struct Position {
    pub phi: Arrays,
    pub data: Vec<f64>,
    pub prior: Vec<f64>,
}

impl Position {
    pub fn is_finite(&self) -> bool {
        self.data.iter().all(|energy| energy.is_finite())
    }

    #[inline(always)]
    pub fn energy(&self, unit: usize) -> f64 {
        self.data[unit] + self.prior[unit]
    }

    #[inline(always)]
    fn take(&mut self, other: &Self, unit: usize, taken: bool) {
        let choose =
            |ours: &mut [f64], theirs: &[f64]| ours[unit] = [ours[unit], theirs[unit]][usize::from(taken)];
        self.phi.iter_mut().zip(&other.phi).for_each(|(ours, theirs)| choose(ours, theirs));
        choose(&mut self.data, &other.data);
        choose(&mut self.prior, &other.prior);
    }
}

/// Moves each unit of `chain` to its `trial` if its energy rises by less than its `allowance`, which is overwritten.
/// Returns how many moved.
#[multiversion(targets("x86_64+avx2"))]
fn take_accepted(chain: &mut Position, trial: &Position, correction: &[f64], allowance: &mut [f64]) -> usize {
    let energies = trial.data.iter().zip(&trial.prior).zip(chain.data.iter().zip(&chain.prior));
    for ((allowance, correction), (new, old)) in allowance.iter_mut().zip(correction).zip(energies) {
        *allowance = f64::from((new.0 + new.1) - (old.0 + old.1) + correction < *allowance);
    }
    let ours = chain.phi.iter_mut().chain([&mut chain.data, &mut chain.prior]);
    for (ours, theirs) in ours.zip(trial.phi.iter().chain([&trial.data, &trial.prior])) {
        for ((ours, theirs), &taken) in ours.iter_mut().zip(theirs).zip(&*allowance) {
            // A mask keeps the compiler from turning this into a branch.
            let mask = u64::from(taken > 0.0).wrapping_neg();
            *ours = f64::from_bits(theirs.to_bits() & mask | ours.to_bits() & !mask);
        }
    }
    allowance.iter().filter(|&&taken| taken > 0.0).count()
}

pub struct Sampler<'a> {
    pub surface: Surface<'a>,
    pub values: Values,
    /// Each coefficient's column of `C`.
    pub design: Arrays,
    /// For each parameter, a change that counts as large.
    pub scales: Vec<f64>,
    pub population: Normals,
    /// The lower Cholesky factor `L` of `Ω`.
    pub root: Matrix,
    /// `Ω⁻¹`.
    precision: Matrix,
    pub approximation: Normals,
    pub chain: Position,
    pub trial: Position,
    /// The share of a Gauss–Newton step that each unit's mode takes.
    damping: Vec<f64>,
    /// The random walk's step.
    step: f64,
    /// For each unit, the log of the ratio of proposal densities.
    pub correction: Vec<f64>,
    pub scratch: Vec<f64>,
    other: Vec<f64>,
}

impl<'a> Sampler<'a> {
    /// Starts each chain at its mode.
    pub fn new(surface: Surface<'a>, values: Values) -> Tried<Self> {
        let (spec, zeros) = (surface.spec, vec![0.0; surface.units.count()]);
        let q = spec.pattern.q;
        let law = Normals { centre: vec![zeros.clone(); q], factor: vec![zeros.clone(); q * q] };
        let position = Position { phi: law.centre.clone(), data: zeros.clone(), prior: zeros.clone() };
        let mut sampler = Self {
            design: spec.mean.coefficients.iter().map(|c| surface.units.gather(&c.values, false)).collect(),
            scales: vec![1.0; spec.mean.parameters()],
            population: law.clone(),
            root: Matrix::zeros(q, q),
            precision: Matrix::zeros(q, q),
            approximation: law,
            chain: position.clone(),
            trial: position,
            damping: vec![1.0; zeros.len()],
            step: 2.4 / (q as f64).sqrt(),
            correction: zeros.clone(),
            scratch: zeros.clone(),
            other: zeros,
            surface,
            values,
        };
        sampler.adopt()?;
        sampler.chain.phi.clone_from(&sampler.population.centre);
        sampler.approximation = sampler.population.clone();
        sampler.settle(6);
        Ok(sampler)
    }

    /// Takes up changed `values`. The chain's energies are then out of date.
    pub fn adopt(&mut self) -> Tried {
        let (spec, q) = (self.surface.spec, self.surface.spec.pattern.q);
        spec.hold(&mut self.values);
        let (first_slot, parents) = (spec.mean.with_coefficients(), &spec.mean.occasions.parents);
        for j in 0..spec.mean.parameters() {
            let effect = spec.mean.random.iter().position(|&parameter| parameter == j);
            let mean =
                effect.map_or_else(|| self.surface.machine.input(j), |a| &mut self.population.centre[a]);
            mean.fill(0.0);
            for (c, _) in spec.mean.coefficients.iter().enumerate().filter(|(_, c)| c.parameter == j) {
                axpy(self.values.beta[c], &self.design[c], mean);
            }
            let size = mean[0].abs().max(effect.map_or(0.0, |a| self.values.omega[a * (q + 1)].sqrt()));
            if let Some(slot) = j.checked_sub(first_slot) {
                self.scales[j] = self.scales[parents[slot % parents.len()]];
            } else if spec.mean.coefficients[j].transform == Transform::Identity && size > 0.0 {
                // A parameter that passes through zero keeps its scale for a while.
                self.scales[j] =
                    if self.precision[0] == 0.0 { size } else { size.max(0.99 * self.scales[j]) };
            }
        }
        let mut factor = self.values.omega.clone();
        spec.mean.random.iter().enumerate().for_each(|(a, &j)| {
            factor[a * (q + 1)] += 1e-9 * factor[a * (q + 1)] + 1e-16 * self.scales[j].powi(2);
        });
        if !cholesky(&mut factor, q, q) {
            return Err(Failure::NotFinite);
        }
        spec.pattern.entries.iter().for_each(|&(a, b)| self.root[b * q + a] = factor[b * q + a]);
        invert_from_cholesky(&factor, q, q, &mut self.precision);
        factor.copy_from_slice(&self.precision);
        if !cholesky(&mut factor, q, q) {
            return Err(Failure::NotFinite);
        }
        self.population.factor.iter_mut().zip(factor.iter()).for_each(|(entry, &value)| entry.fill(value));
        self.surface.set_noise(&self.values.noise);
        Ok(())
    }

    pub fn precision(&self) -> &Matrix {
        &self.precision
    }

    /// Sets the energies of `trial`, and leaves the surface's prediction there.
    pub fn assess_trial(&mut self) {
        self.surface.predict(&self.trial.phi);
        self.surface.energies(&mut self.trial.data);
        self.population.energies(&self.trial.phi, &mut self.scratch, &mut self.trial.prior);
    }

    /// Likewise for the chain.
    pub fn assess_chain(&mut self) {
        std::mem::swap(&mut self.chain, &mut self.trial);
        self.assess_trial();
        std::mem::swap(&mut self.chain, &mut self.trial);
    }

    /// The length of `eta` in standard deviations of the population.
    fn distance(&self, eta: impl Fn(usize) -> f64) -> f64 {
        let q = self.chain.phi.len();
        let row = |b: usize| eta(b) * (0..q).map(|a| self.precision[b * q + a] * eta(a)).sum::<f64>();
        (0..q).map(row).sum::<f64>().max(0.0).sqrt()
    }

    /// Moves the approximation one Gauss–Newton step toward each unit's mode. Returns the largest fall that a
    /// step promised.
    pub fn refresh(&mut self) -> f64 {
        let (spec, q) = (self.surface.spec, self.surface.spec.pattern.q);
        self.trial.phi.clone_from(&self.approximation.centre);
        self.assess_trial();
        let mut mode = self.trial.clone();
        self.surface.differentiate(&spec.mean.random, &self.scales);
        let (scores, weights) = self.surface.scores();
        let gram = self.surface.gram(&spec.mean.random, &weights);
        let pulls: Arrays = spec
            .mean
            .random
            .iter()
            .map(|&j| self.surface.sums(&self.surface.slopes[j], &scores, None))
            .collect();
        let (mut factor, mut step, mut slope, mut promised) =
            (vec![0.0; q * q], vec![0.0; q], vec![0.0; q], 0.0f64);
        let chains = self.surface.units.chains;
        for (first, _) in self.surface.units.firsts() {
            for b in 0..q {
                (b..q).for_each(|a| factor[b * q + a] = gram.at(a, b)[first] + self.precision[b * q + a]);
                let away = |a: usize| {
                    self.precision[b * q + a] * (mode.phi[a][first] - self.population.centre[a][first])
                };
                slope[b] = pulls[b][first] - (0..q).map(away).sum::<f64>();
            }
            if !cholesky(&mut factor, q, q) || !slope.iter().all(|v| v.is_finite()) {
                continue;
            }
            step.copy_from_slice(&slope);
            solve(&factor, q, &mut step);
            promised = promised.max(self.damping[first] * crate::numeric::linalg::lanes::dot(&step, &slope));
            let eta = |a: usize| mode.phi[a][first] - self.population.centre[a][first];
            let (now, next) = (self.distance(eta), self.distance(|a| eta(a) + step[a]));
            let cut = if next > now + reach(now) { reach(now) / self.distance(|a| step[a]) } else { 1.0 };
            let length = self.damping[first] * cut;
            for unit in first..first + chains {
                self.approximation.set_factor(unit, &factor);
                (0..q).for_each(|a| self.trial.phi[a][unit] += length * step[a]);
            }
        }
        self.assess_trial();
        for (first, _) in self.surface.units.firsts() {
            let better = self.trial.energy(first) <= mode.energy(first);
            self.damping[first] = (self.damping[first] * if better { 2.0 } else { 0.25 }).clamp(1e-3, 1.0);
            mode.take(&self.trial, first, better);
            // A chain below the mode has found a better one.
            let best = (first..first + chains)
                .min_by(|&a, &b| self.chain.energy(a).total_cmp(&self.chain.energy(b)));
            let found = best.filter(|&unit| self.chain.energy(unit) < mode.energy(first));
            for a in 0..q {
                let centre = found.map_or(mode.phi[a][first], |unit| self.chain.phi[a][unit]);
                self.approximation.centre[a][first..first + chains].fill(centre);
            }
        }
        promised
    }

    /// Looks for the modes for up to `rounds` steps, and puts the chains there.
    pub fn settle(&mut self, rounds: usize) {
        self.assess_chain();
        for _ in 0..rounds {
            if self.refresh() < 1e-9 {
                break;
            }
        }
        self.chain.phi.clone_from(&self.approximation.centre);
        self.assess_chain();
    }

    /// Accepts or rejects `trial`, and returns the share accepted.
    fn decide(&mut self, rng: &mut Stream) -> f64 {
        self.assess_trial();
        fill_exponential(rng, &mut self.scratch);
        let accepted = take_accepted(&mut self.chain, &self.trial, &self.correction, &mut self.scratch);
        accepted as f64 / self.correction.len() as f64
    }

    /// From the approximation with some `inflation`, or else from the population.
    fn propose_independently(&mut self, inflation: Option<f64>, rng: &mut Stream) {
        let (law, scale) = inflation.map_or((&self.population, 1.0), |scale| (&self.approximation, scale));
        draw_standard(&mut self.trial.phi, &mut self.other, rng);
        law.colour(&mut self.trial.phi, scale, None);
        law.energies(&self.chain.phi, &mut self.scratch, &mut self.correction);
        let shrink = scale.powi(-2);
        self.correction.iter_mut().zip(&self.other).for_each(|(old, new)| *old = *old * shrink - new);
        self.decide(rng);
    }

    /// For each effect in turn, proposes the others from the population given that one. This crosses between the
    /// arms of a thin, bent law, such as few precise observations make.
    pub fn leap(&mut self, rng: &mut Stream) {
        let q = self.chain.phi.len();
        for kept in (0..q).filter(|_| q > 1) {
            draw_standard(&mut self.trial.phi, &mut self.other, rng);
            self.population.colour(&mut self.trial.phi, 1.0, None);
            self.other.clone_from(&self.chain.phi[kept]);
            axpy(-1.0, &self.trial.phi[kept], &mut self.other);
            let covariances = &self.root.outer_square().into_values()[kept * q..][..q];
            for (phi, covariance) in self.trial.phi.iter_mut().zip(covariances) {
                axpy(covariance / covariances[kept], &self.other, phi);
            }
            self.population.energies(&self.trial.phi, &mut self.scratch, &mut self.other);
            self.correction.clone_from(&self.chain.prior);
            axpy(-1.0, &self.other, &mut self.correction);
            self.decide(rng);
        }
    }

    pub fn is_abandoned(&self) -> bool {
        self.surface.spec.watch.as_ref().is_some_and(|watch| watch.abandoned.load(Ordering::Relaxed))
    }

    /// One round of the kernels. The walk's step adapts at `rate`.
    pub fn sweep(&mut self, rate: f64, rng: &mut Stream) {
        if self.is_abandoned() {
            return;
        }
        self.propose_independently(None, rng);
        for inflation in INFLATION {
            draw_standard(&mut self.trial.phi, &mut self.other, rng);
            self.approximation.colour(&mut self.trial.phi, self.step, Some(&self.chain.phi));
            self.correction.fill(0.0);
            self.step *= 1.0 + rate * (self.decide(rng) - 0.33);
            self.propose_independently(Some(inflation), rng);
        }
    }

    /// Runs the chains at fixed values, and calls `visit` on `count` nearly independent states.
    pub fn sample(&mut self, count: usize, rng: &mut Stream, mut visit: impl FnMut(&mut Self, &mut Stream)) {
        self.settle(30);
        for round in 0..WARM_UP {
            self.sweep(0.2, rng);
            if round % 10 == 0 {
                self.refresh();
            }
        }
        for _ in 0..count {
            (0..THINNING).for_each(|_| self.sweep(0.0, rng));
            self.assess_chain();
            visit(self, rng);
        }
    }

    /// The effects `η` of the first chain of each cluster, cluster by cluster.
    pub fn effects(&self) -> Matrix {
        let (q, units) = (self.chain.phi.len(), &self.surface.units);
        let mut out = Matrix::zeros(q, units.count() / units.chains);
        for (unit, cluster) in units.firsts() {
            (0..q).for_each(|a| {
                out[cluster * q + a] = self.chain.phi[a][unit] - self.population.centre[a][unit]
            });
        }
        out
    }
}
