//! Refits that share their work, for replicates that change only the response.
//!
//! The determinants do not depend on the response, so a [`grid`] interpolates them. The sum of squares does. It is
//! found for a whole batch by a few products with the [`Fitted`] model's factorisation, in a growing [`subspace`]. The
//! usual search then runs on the [`reduced`] criterion. A replicate that leaves the grid, or is slow to settle, goes to
//! the exact engine.

mod grid;
mod reduced;
mod subspace;

use super::basis::Basis;
use super::criterion::Criterion;
use super::fitted::Fitted;
use super::refit::Linear;
use super::report::modes;
use super::search::Search;
use super::structure::{Size, Structure};
use crate::data::replicate::Replicate;
use crate::engine::contract::{Depth, Detail, Engine, Estimates, Slot};
use crate::error::Tried;
use crate::model::parameters::{Part, Sizes};
use crate::numeric::linalg::batch::{Batch, LANES};
use crate::numeric::optimize::newton::Objective;
use crate::numeric::rng::Stream;
use grid::Grid;
use reduced::Reduced;
use std::sync::{Arc, OnceLock};
use subspace::Subspace;

/// The most covariance entries that a grid is tried for.
const ENTRIES: usize = 6;
/// Below these sizes an exact refit is as fast: the fixed effects of a nested model, and its effects times the square
/// of that; and the effects of a crossed one.
const NESTED: (usize, usize) = (12, 50_000);
const CROSSED: usize = 150;
/// The most directions that a subspace gains after its first.
const ROUNDS: usize = 16;
/// What the subspace may lack of the criterion.
const TOLERANCE: f64 = 1e-10;
/// A direction can grow where `K` is blind, as along a cluster's effect less those of its parts. Beyond this squared
/// length its rounding would hide that tolerance.
const LONGEST: f64 = 1e4;
/// The least share of its square that the fitted model must leave of a response, or too few digits remain.
const LEAST_LEFT: f64 = 1e-6;

/// The faster engine for the model of this `exact` one. That depends on the model alone.
pub fn best_of<S: Structure>(exact: Linear<S>) -> Box<dyn Engine> {
    let (model, p) = (&exact.basis.model, exact.basis.model.p());
    let effects: usize =
        model.groups.factors.iter().zip(&model.mean.z).map(|(own, z)| own.clusters * z.width()).sum();
    let is_costly = match model.groups.hierarchy {
        Some(_) => p >= NESTED.0 && effects * p * p >= NESTED.1,
        None => effects >= CROSSED,
    };
    if is_costly && model.k() <= ENTRIES { Box::new(Shared::new(exact)) } else { Box::new(exact) }
}

/// What all threads share. It is made for the first batch, so a single fit does not pay for it.
struct Prepared {
    grid: Arc<Grid>,
    fitted: Fitted,
    size: Size,
}

/// How far one replicate has come.
#[derive(Clone, Default)]
struct Lane {
    /// The covariance entries, and `σ`. Empty if the replicate is left to the exact engine.
    x: Vec<f64>,
    sigma: f64,
    /// Whether its last search stayed in the box and converged.
    is_clean: bool,
}

#[derive(Clone)]
pub struct Shared<S> {
    exact: Linear<S>,
    prepared: Arc<OnceLock<Option<Prepared>>>,
    reduced: Option<(Criterion<Reduced>, Search)>,
    subspace: Subspace,
    lanes: [Lane; LANES],
}

impl<S: Structure> Shared<S> {
    pub fn new(exact: Linear<S>) -> Self {
        Self {
            exact,
            prepared: Arc::default(),
            reduced: None,
            subspace: Subspace::default(),
            lanes: Default::default(),
        }
    }

    fn prepare(exact: &mut Linear<S>) -> Option<Prepared> {
        let grid = Arc::new(Grid::new(exact)?);
        let fitted = Fitted::new(&exact.basis, &grid.centre, &exact.reporter.x_inverse)?;
        Some(Prepared { grid, fitted, size: exact.criterion.size })
    }

    /// Searches one lane's reduced criterion from its last point. False if the lane is given up.
    fn search(&mut self, prepared: &Prepared, lane: usize, out: &mut Estimates) -> bool {
        let (criterion, search) = self.reduced.get_or_insert_with(|| {
            let (criterion, mut search) = (
                Criterion::new(Reduced::new(prepared.grid.clone()), &self.exact.basis),
                self.exact.search.clone(),
            );
            search.far = prepared.grid.far();
            (Criterion { size: prepared.size, ..criterion }, search)
        });
        let own = &mut self.lanes[lane];
        criterion.structure.load(&self.subspace, lane);
        search.start.copy_from_slice(&own.x);
        let Ok(outcome) = search.minimise(criterion, false) else {
            own.x.clear();
            return false;
        };
        own.x.copy_from_slice(&search.best);
        (own.sigma, own.is_clean) = (search.sigma, outcome.converged && criterion.structure.strays == 0);
        (out.criterion, out.evaluations) = (outcome.value, out.evaluations + 1);
        self.subspace
            .weights
            .iter_mut()
            .zip(&criterion.structure.weights)
            .for_each(|(out, &own)| out[lane] = own);
        for ((change, entry), x) in self.subspace.changes.iter_mut().zip(&prepared.fitted.entries).zip(&own.x)
        {
            change[lane] = (x - entry.centre) * entry.scale;
        }
        true
    }

    /// Searches, and grows the subspace, until each lane has settled or is given up.
    fn settle(&mut self, prepared: &Prepared, first: usize, batch: &mut [Slot]) {
        let mut open = [false; LANES];
        self.subspace.load(&prepared.fitted, &self.exact.basis, first, batch);
        for (slot, lane) in batch.iter_mut().zip(first..) {
            let responses = &self.subspace.responses;
            open[lane] = responses.squares[lane] > LEAST_LEFT * responses.total[lane];
            self.lanes[lane].x = if open[lane] { self.exact.search.start.clone() } else { Vec::new() };
            slot.estimates.evaluations = 0;
        }
        for _ in 0..ROUNDS {
            for (slot, lane) in batch.iter_mut().zip(first..) {
                open[lane] = open[lane] && self.search(prepared, lane, &mut slot.estimates);
            }
            let mut remains = |gaps: Batch, open: &mut [bool; LANES]| {
                for ((open, own), gap) in
                    open.iter_mut().zip(&mut self.lanes).zip(gaps).filter(|own| *own.0.0)
                {
                    let gap = gap / own.sigma.powi(2);
                    own.is_clean &= (-TOLERANCE..LONGEST).contains(&gap);
                    *open = (TOLERANCE..LONGEST).contains(&gap);
                }
                open.contains(&true)
            };
            if !remains(self.subspace.aim(&prepared.fitted, open), &mut open)
                || !remains(self.subspace.grow(&prepared.fitted), &mut open)
            {
                break;
            }
        }
        self.lanes
            .iter_mut()
            .zip(open)
            .filter(|(own, open)| *open || !own.is_clean)
            .for_each(|own| own.0.x.clear());
    }

    /// Writes the estimates of a lane that has settled.
    fn report(
        &mut self,
        prepared: &Prepared,
        lane: usize,
        beta: &[Batch],
        depth: Depth,
        slot: &mut Slot,
    ) -> Tried {
        let (Lane { x, sigma, .. }, exact, out) = (&self.lanes[lane], &mut self.exact, &mut slot.estimates);
        if depth > Depth::Modes {
            exact.load(&slot.replicate);
            exact.criterion.evaluate(x, None)?;
            (exact.search.best, exact.search.sigma) = (x.clone(), *sigma);
            exact.report(&slot.replicate, depth, out)?;
        }
        let basis: &Basis = &exact.basis;
        exact.reporter.report_variances(basis, x, *sigma, out);
        let moved = basis.beta.iter().zip(beta).map(|(fitted, own)| fitted + own[lane]);
        out.parameters[Part::Mean].iter_mut().zip(moved).for_each(|(out, beta)| *out = beta);
        out.converged = true;
        out.se.clear();
        if let Some((criterion, _)) = self.reduced.as_mut().filter(|_| depth > Depth::Parameters) {
            out.se.extend(criterion.structure.unit_errors(x).map(|error| sigma * error));
        }
        out.se.resize(beta.len(), f64::NAN);
        if depth >= Depth::Modes {
            let scores = |factor: usize| prepared.fitted.scores(factor, &self.subspace.scores, lane);
            let Detail { modes, spherical, .. } = modes(basis, out.parameters.theta(), scores);
            (out.detail.modes, out.detail.spherical) = (modes, spherical);
        }
        Ok(())
    }
}

impl<S: Structure> Engine for Shared<S> {
    fn refit(&mut self, replicate: &Replicate, rng: &mut Stream, depth: Depth, out: &mut Estimates) -> Tried {
        self.exact.refit(replicate, rng, depth, out)
    }

    fn lanes(&self) -> usize {
        LANES
    }

    fn refit_batch(&mut self, first: usize, batch: &mut [Slot], depth: Depth) {
        let is_new = |slot: &Slot| slot.replicate.is_new_response();
        let cell = self.prepared.clone();
        let prepared = batch.iter().all(is_new).then(|| cell.get_or_init(|| Self::prepare(&mut self.exact)));
        let Some(Some(prepared)) = prepared else { return self.exact.refit_batch(first, batch, depth) };
        self.settle(prepared, first, batch);
        let beta = self.subspace.beta(&prepared.fitted);
        for (slot, lane) in batch.iter_mut().zip(first..) {
            if self.lanes[lane].x.is_empty() {
                slot.refit_alone(&mut self.exact, depth);
            } else {
                slot.outcome = self.report(prepared, lane, &beta, depth, slot);
            }
        }
    }

    /// Without a grid, the exact engine is better off rough.
    fn rough(&self, slack: f64) -> Option<Box<dyn Engine>> {
        let prepared = || self.prepared.get_or_init(|| Self::prepare(&mut self.exact.clone()));
        (slack.is_infinite() || prepared().is_none()).then(|| self.exact.rough(slack))?
    }

    fn criterion_at_start(&mut self) -> Tried<f64> {
        self.exact.criterion_at_start()
    }

    fn sizes(&self) -> Sizes {
        self.exact.sizes()
    }
}

#[cfg(test)]
mod tests;
