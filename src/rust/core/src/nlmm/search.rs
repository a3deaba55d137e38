//! Choosing among runs of the first phase of SAEM, since the likelihood may have several maxima.
//!
//! Annealing passes local maxima near a poor start, but can lead away from a good one, so runs with and without it
//! take turns. Two are enough unless the better ends at a singular covariance, where most local maxima lie. They are
//! compared by importance sampling, as Laplace's method is off by several units in a sparse design.

use super::saem::OPENING;
use super::sampler::Sampler;
use super::scoring::Scoring;
use super::spec::{Schedule, Values};
use crate::error::Failure;
use crate::rng::Stream;

const MOST_RUNS: usize = 8;
/// See [`Sampler::is_singular`]. The first phase only comes near a boundary.
const NEARLY_SINGULAR: f64 = 0.1;

/// The end of a first phase, and its values at each iteration.
pub struct Explored<'a> {
    pub sampler: Sampler<'a>,
    pub scoring: Scoring,
    pub path: Vec<Values>,
}

impl Sampler<'_> {
    /// Whether some effect, given those before it, has less than `share` of the variance of a subject's own estimate.
    pub fn is_singular(&self, sharpness: &[f64], share: f64) -> bool {
        let diagonal = self.root.iter().step_by(sharpness.len() + 1);
        diagonal.zip(sharpness).any(|(root, sharpness)| root * root * sharpness < share)
    }
}

/// The best run of `explore`. `restart` gives a sampler with one chain at some values.
pub fn search<'a>(
    schedule: Schedule,
    rng: &mut Stream,
    explore: impl Fn(Schedule, &mut Stream) -> Result<Explored<'a>, Failure>,
    restart: impl Fn(Values) -> Result<Sampler<'a>, Failure>,
) -> Result<Explored<'a>, Failure> {
    let mut best = explore(schedule, rng)?;
    if schedule.anneal <= OPENING {
        return Ok(best);
    }
    let judge = |run: &Explored, rng: &mut Stream| {
        let Ok(mut sampler) = restart(Values::mean(&run.path[3 * run.path.len() / 4..])) else {
            return (f64::INFINITY, true);
        };
        let sharpness = sampler.expected(false).sharpness;
        (sampler.criterion(500, rng).min(f64::INFINITY), sampler.is_singular(&sharpness, NEARLY_SINGULAR))
    };
    let (mut lowest, mut singular) = judge(&best, rng);
    for run in 1..MOST_RUNS {
        if let Ok(other) = explore(Schedule { anneal: [schedule.anneal, OPENING][run % 2], ..schedule }, rng)
        {
            let verdict = judge(&other, rng);
            if verdict.0 < lowest - f64::from(!singular) {
                (best, (lowest, singular)) = (other, verdict);
            }
        }
        if !singular {
            break;
        }
    }
    Ok(best)
}
