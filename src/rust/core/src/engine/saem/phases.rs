//! The two phases of SAEM. The first reaches the neighbourhood of the maximum. The second takes only scoring
//! steps, of falling length, and averages their results until the Monte Carlo error is small.

use super::average::{Average, Error};
use super::sampler::Sampler;
use super::scoring::Scoring;
use super::spec::{Schedule, Values};
use crate::error::{Failure, Tried};
use crate::numeric::rng::Stream;
use std::sync::atomic::Ordering;

/// While annealing, a variance keeps at least this share of itself from one iteration to the next.
const COOLING: f64 = 0.95;
/// Sweeps before the first update.
pub const BURN_IN: usize = 5;
/// The first iterations take no scoring step, and the shortest annealing lasts as long.
pub const OPENING: usize = 10;
/// Iterations for each scoring step, which costs about as much as they do.
const STRIDE: usize = 4;
/// Iterations in a block of the average: more than it takes a chain to forget.
pub const BLOCK: usize = 8 * STRIDE;

/// A second phase that lasts longer than this is worth more kernels. One that lasts twice as long may lie on a
/// ridge that is flatter than the information says, so it is allowed less drift.
const EASY: usize = 6 * BLOCK;

/// A second phase that lasts longer than this is one of a design that says little about each subject.
pub const SLOW: usize = 4 * EASY;

/// See [`Sampler::slack`].
const LOOSEST: f64 = 0.35;

/// How a run of SAEM went.
pub struct Run {
    pub iterations: usize,
    pub error: Error,
}

impl Sampler<'_> {
    /// One sweep, with an error if the model cannot be estimated from here.
    fn advance(&mut self, rate: f64, rng: &mut Stream) -> Tried {
        let (spec, noise) = (self.surface.spec, self.values.noise.chunks_exact(2));
        let mut normal =
            noise.zip(&self.surface.sizes).zip(&spec.endpoints.models).filter(|own| own.1.is_normal());
        if normal.any(|((noise, size), _)| noise[1] <= 1e-22 && noise[0] <= 1e-22 * size) {
            return Err(Failure::PerfectFit);
        }
        self.sweep(rate, rng);
        spec.watch.iter().for_each(|watch| _ = watch.iterations.fetch_add(1, Ordering::Relaxed));
        if !self.is_abandoned() && self.chain.is_finite() { Ok(()) } else { Err(Failure::NotFinite) }
    }

    /// What is added to the `tolerance` after `k` iterations of the second phase. Along a flat ridge, such as two rates
    /// make that can be swapped, meeting it would take the solver minutes, and would hardly change the likelihood.
    fn slack(&self, k: usize, tolerance: f64) -> f64 {
        let allowed = (tolerance * (k as f64 / (2 * EASY) as f64).powi(3)).min(LOOSEST);
        if self.surface.spec.mean.formula.is_stepped() { (allowed - tolerance).max(0.0) } else { 0.0 }
    }

    /// The first phase. `watch` sees each iteration.
    pub fn explore(
        &mut self,
        Schedule { explore, anneal, .. }: Schedule,
        rng: &mut Stream,
        mut watch: impl FnMut(&Values),
    ) -> Tried<Scoring> {
        for round in 0..20 * BURN_IN {
            self.sweep(0.4, rng);
            if round >= BURN_IN && self.chain.is_finite() {
                break;
            }
        }
        let (mut scoring, mut shares) = (Scoring::new(self), vec![1.0; self.chain.phi.len()]);
        for k in 0..explore {
            let early = k < anneal.max(OPENING);
            if k % if early { 2 } else { 2 * STRIDE } == 0 {
                self.refresh();
                if k >= anneal {
                    shares = self.reliabilities();
                }
            }
            self.advance(0.4, rng)?;
            if !early && k % STRIDE == STRIDE - 1 {
                scoring.update(self, 1.0, rng)?;
            } else {
                self.maximise(&shares, (k < anneal).then_some(COOLING))?;
            }
            watch(&self.values);
        }
        Ok(scoring)
    }

    /// The second phase. Leaves the estimates in `values`. It stops early at estimates that are not `wanted`.
    pub fn smooth(
        &mut self,
        Schedule { explore, smooth, longest, tolerance, .. }: Schedule,
        mut scoring: Scoring,
        rng: &mut Stream,
        mut watch: impl FnMut(&Values),
        wanted: impl Fn(&Values) -> bool,
    ) -> Tried<Run> {
        let mut average = Average::new(&self.values, self.surface.spec.free().len(), self.chain.data.len());
        let mut run = Run { iterations: explore, error: Error::UNKNOWN };
        for k in 1..=longest {
            let gain = 0.7 * (1.0 + k as f64 / 100.0).powf(-0.6);
            if k % (2 * STRIDE) == 1 {
                self.refresh();
            }
            self.advance(0.2 * gain, rng)?;
            if k > EASY {
                self.leap(rng);
            }
            if k % STRIDE == 0 || k == longest {
                let before = self.values.clone();
                average.push(&before, &scoring.update(self, gain, rng)?);
            }
            watch(&self.values);
            if k % BLOCK == 0 || k == longest {
                average.close_block();
                let error = average.error(self.surface.units.chains, &scoring.information(self));
                run = Run { iterations: explore + k, error };
                let share = if k > 2 * EASY { 0.2 } else { 0.4 };
                let slack = if error.typical <= tolerance { self.slack(k, tolerance) } else { 0.0 };
                let precise =
                    error.noise <= tolerance + slack && error.drift <= share * tolerance + 0.4 * slack;
                if (k >= smooth && precise) || !wanted(&average.values()) {
                    break;
                }
            }
        }
        self.values = average.values();
        self.adopt()?;
        Ok(run)
    }
}
