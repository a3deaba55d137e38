//! A one-sided test that refits exactly only the replicates that can matter.
//!
//! Its answer depends on the roots above the observed one, or above the critical value. So each replicate first has a
//! *guess*: its root in the last test, which had the same random stream, or else that of a rough refit. Those whose
//! guess comes within a margin of the tail are refitted, with a few others. That shows how wrong guesses are. The
//! margin grows with the worst error that was seen, until it lets no more in. Poor guesses thus cost time, and not
//! accuracy.

use super::null::{Found, Null};
use super::test::{Inversion, Pivot, Refits, refits};
use crate::run::nested::Step;
use crate::run::table::Table;
use std::ops::ControlFlow;

/// The margin is the first of these, and the second times the worst error.
const MARGIN: [f64; 2] = [0.25, 1.5];
/// Beyond this error, guesses say too little. That is so where a draw takes a varying count of random numbers.
const USELESS: f64 = 0.8;
/// Each test refits this many replicates next below the tail, and as many that are picked by number.
const PILOT: usize = 12;
/// With fewer replicates, all are refitted.
const FEW: usize = 80;
/// That of rough refits for a likelihood ratio. Those for a t statistic take no step at all.
const SLACK: f64 = 1.0;

/// What one test leaves for the next.
#[derive(Default)]
pub struct Guesses {
    pivots: Vec<Pivot>,
    error: f64,
    tests: usize,
}

pub struct Screen {
    pub null: Box<Null>,
    /// What turns a root into one that grows toward the tail.
    outward: f64,
    streams: Vec<Refits>,
    pub guesses: Guesses,
    is_exact: Vec<bool>,
    /// The replicates that are being refitted exactly.
    asked: Vec<u64>,
}

impl Screen {
    pub fn new(inversion: &Inversion, null: Box<Null>, outward: f64, mut guesses: Guesses) -> Found<Self> {
        let streams = inversion.streams(&null)?;
        let is_exact = vec![false; inversion.replicates as usize];
        guesses.tests += 1;
        Ok(Self { null, outward, streams, guesses, is_exact, asked: Vec::new() })
    }

    /// Whether its draws fall short of the null's covariances.
    pub fn is_short(&self) -> bool {
        self.streams.iter().any(|own| !own.scheme.warnings().is_empty())
    }

    /// Takes the `tables` of its last step, or none at first. Gives the next step, or else the usable outward roots.
    /// Those below the tail may be guesses.
    pub fn next(&mut self, inversion: &Inversion, tables: &[Table]) -> Found<ControlFlow<Vec<f64>, Step>> {
        if !tables.is_empty() {
            self.learn(inversion, inversion.pivots(&self.null, tables)?);
        }
        let (mut streams, count) = (self.streams.clone(), self.is_exact.len());
        let numbers = if self.guesses.pivots.is_empty() {
            let slack =
                if self.null.each().any(|own| own.constraint.is_some()) { SLACK } else { f64::INFINITY };
            let mut rough = false;
            for engine in streams.iter_mut().flat_map(|own| &mut own.engines).filter(|_| count >= FEW) {
                if let Some(own) = engine.rough(slack) {
                    (*engine, rough) = (own, true);
                }
            }
            self.asked = (0..inversion.replicates).filter(|_| !rough).collect();
            (0..inversion.replicates).collect()
        } else {
            let roots = self.roots(inversion);
            self.asked = self.wanted(inversion, &roots);
            if self.asked.is_empty() {
                return Ok(ControlFlow::Break(inversion.usable(roots)?));
            }
            self.asked.clone()
        };
        Ok(ControlFlow::Continue(refits(streams, numbers)))
    }

    fn roots(&self, inversion: &Inversion) -> Vec<f64> {
        inversion.roots(&self.null, &self.guesses.pivots).iter().map(|root| self.outward * root).collect()
    }

    fn learn(&mut self, inversion: &Inversion, pivots: Vec<Pivot>) {
        self.asked.iter().for_each(|&b| self.is_exact[b as usize] = true);
        if self.guesses.pivots.is_empty() {
            return self.guesses.pivots = pivots;
        }
        let before = self.roots(inversion);
        self.asked.iter().zip(pivots).for_each(|(&b, pivot)| self.guesses.pivots[b as usize] = pivot);
        // A root magnifies the errors of small ratios, which say nothing of the tail.
        let (after, least) = (self.roots(inversion), 0.4 * (self.outward * self.null.root).max(1.0));
        let errors =
            self.asked.iter().map(|&b| (after[b as usize].max(least) - before[b as usize].max(least)).abs());
        self.guesses.error = errors.fold(self.guesses.error, f64::max);
    }

    /// The replicates that must still be refitted. If some have no root, all must, as only that counts them.
    fn wanted(&self, inversion: &Inversion, roots: &[f64]) -> Vec<u64> {
        let (count, mut bar) = (roots.len(), f64::NEG_INFINITY);
        if count >= FEW && self.guesses.error < USELESS && roots.iter().all(|root| root.is_finite()) {
            let (mut sorted, rank) = (roots.to_vec(), inversion.rank(count).max(1));
            sorted.sort_unstable_by(f64::total_cmp);
            // Where three times as many are extreme as would reject, their number only steers the search.
            let observed = (self.outward * self.null.root).max(sorted[count.saturating_sub(3 * rank)]);
            let tail = sorted[count - rank].min(observed);
            bar = (tail - MARGIN[0] - MARGIN[1] * self.guesses.error)
                .min(sorted[count.saturating_sub(rank + PILOT)]);
        }
        let is_pilot = |b: usize| (b + self.guesses.tests) % (count / PILOT).max(1) == 0;
        let is_wanted =
            |&b: &usize| !self.is_exact[b] && (roots[b] >= bar || roots[b].is_nan() || is_pilot(b));
        (0..count).filter(is_wanted).map(|b| b as u64).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::choice::Method;
    use crate::engine::glmm::Criterion;
    use crate::engine::glmm::tests::models::generalised;
    use crate::engine::lmm::structured::tests::models::structured_model;
    use crate::model::family::Family;
    use crate::model::law::{Law, Link};
    use crate::resample::{EffectLaw, Recipe, TwoStage};
    use crate::run::inversion::null::Next;
    use crate::run::inversion::{Quantity, parameter};
    use crate::run::pipeline::{Resampling, Worker};
    use crate::statistic::pivot::Tail;
    use crate::testing::{awkward_model, cases, scaled_model, structure};

    fn tables(step: Step) -> Vec<Table> {
        match step {
            Step::Bootstrap { pipeline, replicates, output } => {
                pipeline.refit(&mut Worker::default(), 0..replicates, &output)
            }
            Step::Several(steps) => steps.into_iter().flat_map(tables).collect(),
            Step::Answer(_) => unreachable!(),
        }
    }

    /// The outward roots with every replicate refitted.
    fn all_roots(inversion: &Inversion, null: &Null, outward: f64) -> Found<Vec<f64>> {
        let tables = tables(refits(inversion.streams(null)?, (0..inversion.replicates).collect()));
        inversion.usable(
            inversion
                .roots(null, &inversion.pivots(null, &tables)?)
                .iter()
                .map(|root| outward * root)
                .collect(),
        )
    }

    #[test]
    fn a_screened_test_counts_what_a_whole_one_does() {
        let (mut tests, mut wrong, mut refitted) = (0, 0, 0);
        for seed in 0..cases(45) {
            let (blocks, crossed, nodes) = (structure([0, 1, 6, 2][seed / 3 % 4]), seed % 2 == 0, 1);
            let (fit, method) = match seed % 3 {
                0 => awkward_model(seed as u64),
                1 if seed % 5 == 0 => (structured_model(seed as u64), Method::Reml),
                1 => (scaled_model(1 + seed % 4, seed as u64, &blocks, crossed, 2, None), Method::Reml),
                _ => {
                    let method = Method::Laplace(Criterion { nodes, ..Criterion::default() });
                    let family = Family {
                        law: Law::Binomial,
                        link: Link::Logit,
                        submodels: Vec::new(),
                        multiplicities: Vec::new(),
                    };
                    let large = || scaled_model(6, seed as u64, &structure(0), false, 3, Some(family));
                    (
                        if seed % 4 == 0 {
                            large()
                        } else {
                            generalised(seed as u64, &blocks, crossed, seed / 5 % 4, false)
                        },
                        method,
                    )
                }
            };
            let Ok(target) = parameter(&fit.model, seed / 7 % fit.model.sizes().total()) else { continue };
            let quantity = Quantity::Held(target);
            let recipe = Recipe::TwoStage(TwoStage::parametric(EffectLaw::Normal));
            let (population, resampling) = (fit.into(), Resampling { recipe, strata: None });
            let inversion = Inversion {
                fits: vec![(population, method)],
                resampling,
                replicates: 199,
                tail: 0.025,
                seed: 1,
                is_sandwiched: false,
            };
            let Ok(mut path) = quantity.path(&inversion.fits) else { continue };
            let (outward, mut guesses) = ([1.0, -1.0][seed / 11 % 2], Guesses::default());
            for root in [1.96, 2.25, 1.8] {
                let Ok(Next::Test(null)) = path.solve(outward * root) else { break };
                let Ok(whole) = all_roots(&inversion, &null, outward) else { break };
                let (mut screen, mut finished) =
                    (Screen::new(&inversion, null, outward, guesses).unwrap(), Vec::new());
                let screened = loop {
                    match screen.next(&inversion, &finished).unwrap() {
                        ControlFlow::Continue(step) => finished = tables(step),
                        ControlFlow::Break(roots) => break roots,
                    }
                };
                let [ours, theirs] =
                    [screened, whole].map(|roots| Tail::new(outward * screen.null.root, &roots, false));
                let [ours, theirs] = [ours, theirs].map(|own| (own.extreme.min(15), own.usable));
                wrong += usize::from(ours != theirs);
                assert!(ours.0.abs_diff(theirs.0) <= 1, "{seed}: {ours:?}, {theirs:?}");
                (tests, refitted) =
                    (tests + 1, refitted + screen.is_exact.iter().filter(|&&own| own).count());
                guesses = screen.guesses;
            }
        }
        assert!(tests > 2 * cases(45) && 100 * wrong <= tests && refitted < 130 * tests);
    }
}
