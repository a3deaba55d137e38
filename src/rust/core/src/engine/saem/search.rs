//! Choosing among runs of SAEM, since the likelihood may have several maxima. Runs are compared by importance
//! sampling, as Laplace's method is off by several units in a sparse design.

use super::forecast::{Forecast, forked};
use super::phases::{OPENING, Run, SLOW};
use super::sampler::Sampler;
use super::scoring::Scoring;
use super::spec::{Schedule, Spec, Values};
use crate::error::Tried;
use crate::numeric::ahead::Ahead;
use crate::numeric::rng::Stream;

const MOST_RUNS: usize = 8;
/// So many runs that reach one likelihood end the search, unless the model is plain.
const AGREEING: usize = 3;
/// The importance samples by which first phases are compared.
const JUDGING: usize = 500;
/// See [`Sampler::is_singular`]. The first phase only comes near a boundary.
const NEARLY_SINGULAR: f64 = 0.1;
/// Where rivals start: a correlation, and whether the variances are narrow.
const RIVALS: [(f64, bool); 4] = [(0.9, true), (-0.9, true), (0.7, false), (-0.7, false)];
/// The gap in a correlation that sets two runs apart.
const APART: f64 = 0.35;
/// A few times the Monte Carlo error of `-2 log L` in a sparse design.
const CLOSE: f64 = 3.0;

/// A run after one or both phases, and its values at each iteration.
pub struct Walk<'a, State> {
    pub sampler: Sampler<'a>,
    pub state: State,
    pub path: Vec<Values>,
}

impl<'a> Walk<'a, Scoring> {
    fn smooth(
        self,
        schedule: Schedule,
        rng: &mut Stream,
        wanted: impl Fn(&Values) -> bool,
    ) -> Tried<Walk<'a, Run>> {
        let Self { mut sampler, state, mut path } = self;
        let state = sampler.smooth(schedule, state, rng, |values| path.push(values.clone()), wanted)?;
        Ok(Walk { sampler, state, path })
    }
}

impl Sampler<'_> {
    /// Whether some effect, given those before it, has less than `share` of the variance of a subject's own estimate;
    /// or of its own variance, if that is held.
    pub fn is_singular(&self, sharpness: &[f64], share: f64) -> bool {
        let held = &self.surface.spec.mean.held.effects;
        let scale =
            |a: usize| if held.contains(&a) { self.values.omega.at(a, a).recip() } else { sharpness[a] };
        self.root.diagonal().enumerate().any(|(a, root)| root * root * scale(a) < share)
    }
}

/// The runs on one data set. `explore` takes the first phase from some values, and `restart` gives a sampler for the
/// likelihood at some.
pub struct Search<'a, Explore, Restart> {
    pub spec: &'a Spec,
    pub start: Values,
    pub schedule: Schedule,
    pub explore: Explore,
    pub restart: Restart,
    /// `None` if each run has a stream of its own.
    pub forecast: Option<Forecast>,
    pub threads: usize,
}

impl<'a, Explore, Restart> Search<'a, Explore, Restart>
where
    Explore: Fn(Values, Schedule, &mut Stream) -> Tried<Walk<'a, Scoring>> + Sync,
    Restart: Fn(Values) -> Tried<Sampler<'a>> + Sync,
{
    /// The run with the highest likelihood. A refit, which does not anneal, has rivals only if it was slow.
    pub fn best(&self, rng: &mut Stream) -> Tried<Walk<'a, Run>> {
        let Schedule { explore, anneal, .. } = self.schedule;
        let first = self.first_phase(rng)?.smooth(self.schedule, rng, |_| true)?;
        let doubtful = anneal > OPENING || (explore > 0 && first.state.iterations > explore + SLOW);
        Ok(if doubtful { self.challenge(first, rng) } else { first })
    }

    fn on_stream<T>(&self, rng: &mut Stream, run: impl FnOnce(&mut Stream) -> T) -> T {
        if self.forecast.is_some() { run(rng) } else { run(&mut forked(rng)) }
    }

    /// Annealing passes local maxima near a poor start, but can lead away from a good one, so runs with and without it
    /// take turns. Two are enough unless the better ends at a singular covariance, where most local maxima lie.
    fn first_phase(&self, rng: &mut Stream) -> Tried<Walk<'a, Scoring>> {
        let explore = |anneal, rng: &mut Stream| {
            (self.explore)(self.start.clone(), Schedule { anneal, ..self.schedule }, rng)
        };
        if self.schedule.anneal <= OPENING {
            return explore(self.schedule.anneal, rng);
        }
        let judge = |path: &[Values], rng: &mut Stream| {
            let Ok(mut sampler) = (self.restart)(Values::mean(&path[3 * path.len() / 4..])) else {
                return (f64::INFINITY, true);
            };
            let sharpness = sampler.expected(false).sharpness;
            (
                sampler.criterion(JUDGING, rng).min(f64::INFINITY),
                sampler.is_singular(&sharpness, NEARLY_SINGULAR),
            )
        };
        let judged = |run: usize, rng: &mut Stream| {
            let anneal = [self.schedule.anneal, OPENING][run % 2];
            self.on_stream(rng, |rng| explore(anneal, rng).map(|walk| (judge(&walk.path, rng), walk)))
        };
        let forecast = |_, rng: &mut Stream| match self.forecast {
            Some(forecast) => {
                forecast.first_phase(self.schedule, rng);
                forecast.criterion(JUDGING, rng);
            }
            None => _ = forked(rng),
        };
        let mut ahead = Ahead::new();
        let mut next = |run: usize, rng: &mut Stream| {
            let end = (run + self.threads).min(if run < 2 { 2 } else { MOST_RUNS });
            ahead.next(run..end, rng, forecast, judged)
        };
        let ((mut lowest, mut singular), mut best) = next(0, rng)?;
        let mut criteria = vec![lowest];
        for run in 1..MOST_RUNS {
            if let Ok((verdict, other)) = next(run, rng) {
                criteria.push(verdict.0);
                if verdict.0 < lowest - f64::from(!singular) {
                    (best, (lowest, singular)) = (other, verdict);
                }
            }
            let agreeing = criteria.iter().filter(|&&own| own < lowest + 0.5 * CLOSE).count();
            if !singular || (self.forecast.is_none() && agreeing >= AGREEING) {
                break;
            }
        }
        Ok(best)
    }

    /// A sparse design can have a maximum on each side of zero correlation, one of them often narrow and nearly
    /// singular. So [`RIVALS`] start from the estimates of `best`. One that comes to a known maximum is dropped.
    fn challenge(&self, mut best: Walk<'a, Run>, rng: &mut Stream) -> Walk<'a, Run> {
        let schedule = Schedule { anneal: 0, ..self.schedule };
        let mut known = vec![best.sampler.values.clone()];
        let apart =
            |known: &[Values], values: &Values| known.iter().all(|known| self.are_apart(known, values));
        let starts = RIVALS.into_iter().map(|(size, narrow)| self.correlated(&known[0], size, narrow));
        let starts: Vec<Values> = starts.filter(|start| apart(&known, start)).collect();
        let forecast = |_, rng: &mut Stream| match self.forecast {
            Some(forecast) => {
                forecast.first_phase(schedule, rng);
                forecast.short_second_phase(schedule, rng);
            }
            None => (0..2).for_each(|_| _ = forked(rng)),
        };
        let explore = |at: usize, rng: &mut Stream| {
            self.on_stream(rng, |rng| (self.explore)(starts[at].clone(), schedule, rng))
        };
        let mut ahead = Ahead::new();
        for (at, start) in starts.iter().enumerate() {
            let apart = |values: &Values| apart(&known, values);
            if !apart(start) {
                continue;
            }
            let walk = ahead.next(at..(at + self.threads).min(starts.len()), rng, forecast, explore);
            let rival = self.on_stream(rng, |rng| walk?.smooth(schedule, rng, apart));
            if let Some(rival) = rival.ok().filter(|rival| apart(&rival.sampler.values)) {
                known.push(rival.sampler.values.clone());
                if self.is_better(&rival.sampler.values, &best.sampler.values, rng) {
                    best = rival;
                }
            }
        }
        best
    }

    /// A close contest is held again with ten times the draws.
    fn is_better(&self, rival: &Values, ours: &Values, rng: &mut Stream) -> bool {
        let mut lead = |draws: usize| {
            let mut criterion = |values: &Values| {
                (self.restart)(values.clone()).map_or(f64::INFINITY, |mut at| at.criterion(draws, rng))
            };
            criterion(ours) - criterion(rival)
        };
        let rough = lead(self.schedule.draws);
        if rough.abs() < CLOSE { lead(10 * self.schedule.draws) > 0.0 } else { rough > 0.0 }
    }

    /// The entries of `Ω` that are free covariances.
    fn covariances(&self) -> impl Iterator<Item = (usize, usize)> {
        self.spec.pattern.entries.iter().copied().filter(|(a, b)| a != b)
    }

    fn correlation(&self, values: &Values, (a, b): (usize, usize)) -> f64 {
        let (omega, q) = (&values.omega, self.spec.pattern.q);
        omega[b * q + a] / (omega[a * (q + 1)] * omega[b * (q + 1)]).sqrt()
    }

    fn are_apart(&self, ours: &Values, other: &Values) -> bool {
        self.covariances().any(|at| (self.correlation(ours, at) - self.correlation(other, at)).abs() > APART)
    }

    /// `values` with a correlation of `size` to the power of the distance between two effects, which is positive
    /// definite in a block of any size. Their standard deviations are halved if `narrow`, and else are no smaller
    /// than at the start.
    fn correlated(&self, values: &Values, size: f64, narrow: bool) -> Values {
        let (mut out, q) = (values.clone(), self.spec.pattern.q);
        for at in self.covariances().flat_map(|(a, b)| [a * (q + 1), b * (q + 1)]) {
            out.omega[at] =
                if narrow { 0.25 * values.omega[at] } else { values.omega[at].max(self.start.omega[at]) };
        }
        for (a, b) in self.covariances() {
            let scale = (out.omega[a * (q + 1)] * out.omega[b * (q + 1)]).sqrt();
            out.omega[b * q + a] = scale * size.powi(a.abs_diff(b) as i32);
            out.omega[a * q + b] = out.omega[b * q + a];
        }
        out
    }
}
