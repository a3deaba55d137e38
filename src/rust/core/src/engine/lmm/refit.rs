//! One refit of a linear model: load the replicate, minimise, and report in the user's coordinates.

use super::basis::Basis;
use super::criterion::Criterion;
use super::report::{Reporter, modes};
use super::search::Search;
use super::structure::Structure;
use super::unmoved::Unmoved;
use crate::data::replicate::{Replicate, Selection};
use crate::engine::contract::{Depth, Detail, Engine, Estimates};
use crate::engine::scaling::entry_slopes;
use crate::error::{Failure, Tried};
use crate::model::parameters::{Part, Sizes};
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::newton::{Objective, has_run_away};
use crate::numeric::rng::Stream;
use crate::numeric::tolerance;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct Linear<S> {
    pub basis: Arc<Basis>,
    pub criterion: Criterion<S>,
    pub search: Search,
    pub reporter: Reporter,
}

impl<S: Structure> Linear<S> {
    pub fn new(structure: S, basis: Arc<Basis>, search: Search) -> Self {
        Self { criterion: Criterion::new(structure, &basis), search, reporter: Reporter::new(&basis), basis }
    }

    pub fn load(&mut self, replicate: &Replicate) {
        self.criterion.size = self.criterion.structure.load(replicate);
        self.criterion.evaluations = 0;
    }

    /// Whether the loaded rows determine every fixed effect.
    fn is_estimable(&mut self) -> bool {
        let solved =
            self.criterion.evaluate(&vec![0.0; self.basis.start.len()], None) != Err(Failure::NotEstimable);
        solved && self.criterion.structure.root().least_pivot() > tolerance::SQUARED
    }

    /// Writes all that is wanted of the loaded `replicate` at the search's best point, where it must be solved.
    pub fn report(&mut self, replicate: &Replicate, depth: Depth, out: &mut Estimates) -> Tried {
        let is_held = self.search.is_held();
        let (basis, Search { best, sigma, newton, .. }) = (&*self.basis, &mut self.search);
        self.reporter.report(basis, self.criterion.structure.root(), best, *sigma, depth, out);
        if depth < Depth::Modes {
            return Ok(());
        }
        let has_vcov = depth == Depth::Whole && !is_held;
        self.criterion.structure.set_depth(if has_vcov { depth } else { Depth::Modes });
        let evaluated = self.criterion.evaluate(best, Some(&mut newton.slopes));
        self.criterion.structure.set_depth(Depth::Parameters);
        evaluated?;
        let structure = &self.criterion.structure;
        let scores = |k: usize| Matrix::from_columns(basis.z[k].width(), structure.scores(k, replicate));
        if depth == Depth::Modes {
            out.detail = modes(basis, out.parameters.theta(), scores);
            return Ok(());
        }
        out.detail = Detail {
            log_det_random: self.criterion.log_det,
            log_det_fixed: self.criterion.log_det_fixed(),
            variance_vcov: has_vcov.then(|| self.variance_vcov()).flatten().unwrap_or_default(),
            ..self.reporter.detail(basis, out.parameters[Part::Errors][0], out.parameters.theta(), scores)
        };
        Ok(())
    }

    /// See [`Detail::variance_vcov`]. Given `Σ`, `log σ` has variance `1 / (2 df)` about a mean that moves
    /// with `Σ`.
    fn variance_vcov(&self) -> Option<Matrix> {
        let (k, squares) = (self.basis.start.len(), self.criterion.structure.root().squares);
        let half = Matrix::new(k, k, self.search.newton.slopes.hessian.clone()).inverse()?;
        let mut rows = entry_slopes(&self.basis.model.effects, &self.basis.scalings);
        rows.push(
            self.criterion.moments.score.iter().map(|score| -0.5 * score / squares).enumerate().collect(),
        );
        let mut out = half.sandwiched(&rows).scaled(2.0);
        out.column_mut(k)[k] += 0.5 / self.criterion.degrees();
        Some(out)
    }
}

impl<S: Structure> Engine for Linear<S> {
    fn refit(&mut self, replicate: &Replicate, _: &mut Stream, depth: Depth, out: &mut Estimates) -> Tried {
        self.load(replicate);
        let outcome = self.search.minimise(&mut self.criterion, depth == Depth::Whole);
        let doubtful =
            outcome.is_err() || self.criterion.structure.root().least_pivot() <= tolerance::SQUARED;
        if doubtful && replicate.selection != Selection::All {
            if !self.is_estimable() {
                return Err(Failure::NotEstimable);
            }
            self.criterion.evaluate(&self.search.best, None)?;
        }
        let outcome = outcome?;
        (out.criterion, out.evaluations) = (outcome.value, self.criterion.evaluations);
        out.converged = outcome.converged && !has_run_away(&self.basis.start, &self.search.best);
        self.report(replicate, depth, out)
    }

    fn rough(&self, slack: f64) -> Option<Box<dyn Engine>> {
        if slack.is_infinite() {
            return Some(Box::new(Unmoved::new(&self.basis, &self.reporter)?));
        }
        let mut own = self.clone();
        own.search.loosen(slack);
        Some(Box::new(own))
    }

    fn criterion_at_start(&mut self) -> Tried<f64> {
        self.load(&Replicate::default());
        self.criterion.evaluate(&self.basis.start, None)
    }

    fn sizes(&self) -> Sizes {
        self.basis.model.sizes()
    }
}
