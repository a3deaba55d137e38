//! One refit of a structured model: load the replicate, search, and report in the user's coordinates.

use super::objective::Objective;
use super::reduction::Reduction;
use super::search::Search;
use crate::data::replicate::{Replicate, Selection};
use crate::engine::contract::{Depth, Detail, Engine, Estimates};
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::report::Reporter;
use crate::engine::scaling::entry_slopes;
use crate::error::{Failure, Tried};
use crate::model::parameters::{Part, Sizes};
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::bfgs::{Smooth, hessian};
use crate::numeric::rng::Stream;
use crate::numeric::tolerance;
use std::sync::Arc;

#[derive(Clone)]
pub struct Structured<R> {
    basis: Arc<Basis>,
    objective: Objective<R>,
    search: Search,
    reporter: Reporter,
}

impl<R: Reduction> Structured<R> {
    pub fn new(mut objective: Objective<R>, basis: Arc<Basis>) -> Self {
        Self { search: Search::new(&mut objective), reporter: Reporter::new(&basis), objective, basis }
    }

    /// Leaves the objective solved at the minimum. Returns the criterion there, and whether the search converged.
    fn minimise(&mut self, replicate: &Replicate, thorough: bool) -> Tried<(f64, bool)> {
        self.objective.evaluations = 0;
        self.objective.load(replicate, false)?;
        let outcome = self.search.minimise(&mut self.objective, thorough);
        let doubtful =
            outcome.is_err() || self.objective.reduction.root().least_pivot() <= tolerance::SQUARED;
        if doubtful && replicate.selection != Selection::All {
            if !self.objective.reduction.is_estimable() {
                return Err(Failure::NotEstimable);
            }
            self.objective.value(&self.search.best)?;
        }
        if !outcome?.1 && self.objective.reduction.is_degenerate(self.objective.values()) {
            // Where the effects keep the likelihood bounded, it levels off, and only rounding has stopped the search.
            let mut gradient = self.search.best.clone();
            self.objective.evaluate(&self.search.best, &mut gradient)?;
            if gradient.iter().any(|slope| slope.abs() > 1.0) {
                return Err(Failure::NotDefinite);
            }
            self.objective.value(&self.search.best)?;
        }
        outcome
    }

    /// `s`, and `s/σ`.
    fn unit(&self) -> (f64, f64) {
        let level = self.objective.values()[self.objective.linear.places.level];
        (self.objective.precision().sqrt().recip(), level.exp())
    }

    fn report(&mut self, depth: Depth, out: &mut Estimates) {
        let (objective, (unit, ratio)) = (&self.objective, self.unit());
        self.reporter.report(&self.basis, objective.reduction.root(), objective.values(), unit, depth, out);
        out.parameters[Part::Effects].iter_mut().for_each(|entry| *entry *= ratio);
        let errors = &mut out.parameters[Part::Errors];
        errors[0] = objective.linear.held_sigma.unwrap_or(unit / ratio);
        errors[1..].copy_from_slice(&objective.values()[objective.linear.places.free.clone()]);
        out.evaluations = objective.evaluations;
    }

    fn detail(&mut self, replicate: &Replicate, depth: Depth, theta: &[f64]) -> Tried<Detail> {
        let (unit, ratio) = self.unit();
        let is_wanted = depth == Depth::Whole && !self.objective.is_held;
        let variance_vcov = is_wanted.then(|| self.variance_vcov(ratio)).flatten().unwrap_or_default();
        // Only the effects' modes need the clusters themselves.
        if !theta.is_empty() {
            self.objective.load(replicate, true)?;
        }
        self.objective.value(&self.search.best)?;
        let scores =
            |factor: usize| self.objective.reduction.scores(factor, replicate).scaled(ratio.powi(-2));
        Ok(Detail {
            log_det_random: self.objective.log_det,
            log_det_fixed: self.objective.log_det_fixed(),
            variance_vcov,
            ..self.reporter.detail(&self.basis, unit, theta, scores)
        })
    }

    /// See [`Detail::variance_vcov`]. Where `s` is profiled out, `log s` has the variance `1 / (2 df)` about a mean
    /// that moves with the variables.
    fn variance_vcov(&mut self, ratio: f64) -> Option<Matrix> {
        let x = &self.search.best;
        let half = hessian(&mut self.objective, x, &vec![1e-4; x.len()]).ok()?.inverse()?;
        let of_unit = self.objective.log_unit_gradient(x).ok()?;
        let (places, program) = (&self.objective.linear.places, &mut self.objective.linear.map.program);
        let values = program.values.clone();
        let mut gradient = |terms: &[(usize, f64)]| {
            let (mut slopes, mut gradient) = (vec![0.0; values.len()], x.clone());
            terms.iter().for_each(|&(at, slope)| slopes[at] = slope);
            program.pull_back(&slopes, &mut gradient);
            gradient.into_iter().enumerate().collect::<Vec<_>>()
        };
        let mut rows = Vec::new();
        for mut terms in entry_slopes(&self.basis.model.effects, &self.basis.scalings) {
            terms.iter_mut().for_each(|term| term.1 *= ratio * ratio);
            terms
                .push((places.level, 2.0 * terms.iter().map(|&(at, slope)| slope * values[at]).sum::<f64>()));
            rows.push(gradient(&terms));
        }
        let k = rows.len();
        rows.push(
            gradient(&[(places.level, -1.0)]).into_iter().map(|(j, slope)| (j, slope + of_unit[j])).collect(),
        );
        rows.extend(places.free.clone().map(|at| gradient(&[(at, 1.0)])));
        if self.objective.linear.held_sigma.is_some() {
            rows[k].clear();
        }
        let mut out = half.sandwiched(&rows).scaled(2.0);
        if self.objective.linear.places.precision.is_none() {
            out.column_mut(k)[k] += 0.5 / self.objective.degrees();
        }
        Some(out)
    }
}

impl<R: Reduction> Engine for Structured<R> {
    fn refit(&mut self, replicate: &Replicate, _: &mut Stream, depth: Depth, out: &mut Estimates) -> Tried {
        let (value, converged) = self.minimise(replicate, depth == Depth::Whole && self.objective.is_held)?;
        (out.criterion, out.converged) = (self.objective.printed(value), converged);
        self.report(depth, out);
        if depth >= Depth::Modes {
            out.detail = self.detail(replicate, depth, out.parameters.theta())?;
        }
        Ok(())
    }

    fn rough(&self, slack: f64) -> Option<Box<dyn Engine>> {
        let mut own = self.clone();
        own.search.loosen(slack);
        Some(Box::new(own))
    }

    fn criterion_at_start(&mut self) -> Tried<f64> {
        self.objective.load(&Replicate::default(), false)?;
        let fitted = self.objective.linear.map.fitted();
        let mut objective = self.objective.clone();
        objective.stiffest = f64::INFINITY;
        objective.value(&fitted).map(|value| objective.printed(value))
    }

    fn sizes(&self) -> Sizes {
        self.basis.model.sizes()
    }
}
