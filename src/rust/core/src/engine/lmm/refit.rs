//! One refit of a linear model: load the replicate, minimise, and report in the user's coordinates.

use super::basis::Basis;
use super::criterion::Criterion;
use super::held::Held;
use super::moments::Moments;
use super::report::Reporter;
use super::structure::{Size, Structure};
use crate::data::replicate::{Replicate, Selection};
use crate::engine::contract::{Detail, Engine, Estimates};
use crate::engine::scaling::entry_slopes;
use crate::error::{Failure, Tried};
use crate::model::parameters::{Part, Sizes};
use crate::numeric::linalg::dense;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::newton::{Newton, Objective, Outcome, has_run_away};
use crate::numeric::rng::Stream;
use crate::numeric::tolerance;
use std::sync::Arc;

/// The squared ratio of a variance to its standard error, times two, below which one search is not enough.
const WEAK: f64 = 3.0;

#[derive(Clone)]
pub(super) struct Linear<S> {
    basis: Arc<Basis>,
    pub criterion: Criterion<S>,
    newton: Newton,
    /// The search that takes its place under a constraint.
    held: Option<Held>,
    reporter: Reporter,
    /// The covariance entries of the best search so far, and of the one under way.
    best: Vec<f64>,
    trial: Vec<f64>,
    scratch: Vec<f64>,
}

impl<S: Structure> Linear<S> {
    pub fn new(structure: S, basis: Arc<Basis>, held: Option<Held>) -> Self {
        let (p, k, patterns) = (basis.model.p(), basis.model.k(), &basis.model.effects.patterns);
        Self {
            criterion: Criterion {
                structure,
                size: Size::default(),
                moments: Moments::new(k),
                restricted: if basis.reml { p } else { 0 },
                log_det_basis: basis.log_det(),
                log_det: 0.0,
                evaluations: 0,
            },
            newton: Newton::new(&basis.model.effects.block_sizes()),
            held,
            reporter: Reporter::new(&basis),
            best: vec![0.0; k],
            trial: vec![0.0; k],
            scratch: vec![0.0; patterns.iter().map(|pattern| pattern.q * pattern.q).max().unwrap_or(0)],
            basis,
        }
    }

    /// Whether the loaded rows determine every fixed effect.
    fn is_estimable(&mut self) -> bool {
        self.trial.fill(0.0);
        let solved = self.criterion.evaluate(&self.trial, None) != Err(Failure::NotEstimable);
        solved && self.criterion.structure.root().least_pivot() > tolerance::SQUARED
    }

    /// Whether the data determine some variance so weakly that the criterion may have another minimum.
    ///
    /// A variance squared, times its information, is about the number of clusters times the square of their
    /// reliability.
    fn is_weak(&mut self) -> bool {
        let (k, information) = (self.best.len(), &self.newton.slopes.information);
        self.basis.model.effects.patterns.iter().any(|pattern| {
            let factor = &mut self.scratch[..pattern.q * pattern.q];
            pattern.unpack(&self.best, factor);
            dense::semidefinite_cholesky(factor, pattern.q);
            let mut variances = pattern.indexed().filter(|(_, (a, b))| a == b);
            variances.any(|(i, (a, _))| factor[a * (pattern.q + 1)].powi(4) * information[i * (k + 1)] < WEAK)
        })
    }

    /// Leaves the minimum in `best`, with the structure solved there.
    fn minimise(&mut self, thorough: bool) -> Tried<Outcome> {
        let outcome = match &mut self.held {
            Some(held) => held.minimise(&mut self.criterion, thorough, &mut self.best)?,
            None => self.minimise_freely()?,
        };
        if !outcome.current {
            self.criterion.evaluate(&self.best, None)?;
        }
        Ok(outcome)
    }

    /// With few and unequal clusters there can be one minimum on the boundary and another inside, so a weak
    /// answer is checked by searching again from the identity.
    fn minimise_freely(&mut self) -> Tried<Outcome> {
        self.best.copy_from_slice(&self.basis.start);
        let mut outcome = self.newton.minimise(&mut self.criterion, &mut self.best)?;
        if !outcome.converged || self.is_weak() {
            for (i, (a, b)) in self.basis.model.effects.patterns.iter().flat_map(|pattern| pattern.indexed())
            {
                self.trial[i] = f64::from(a == b);
            }
            let known = (S::IS_COSTLY && outcome.converged).then_some((&self.best[..], outcome.value));
            match self.newton.minimise_elsewhere(&mut self.criterion, &mut self.trial, known) {
                Ok(other) if other.value < outcome.value - 1e-7 => {
                    self.best.copy_from_slice(&self.trial);
                    outcome = other;
                }
                _ => outcome.current = false,
            }
        }
        Ok(outcome)
    }

    fn report(&mut self, outcome: Outcome, out: &mut Estimates) {
        let (basis, root) = (&*self.basis, self.criterion.structure.root());
        out.criterion = outcome.value;
        out.converged = outcome.converged && !has_run_away(&basis.start, &self.best);
        out.evaluations = self.criterion.evaluations;
        let profiled = (root.squares / self.criterion.degrees()).sqrt();
        let sigma = self.held.as_ref().and_then(Held::sigma).unwrap_or(profiled);
        self.reporter.report(basis, root, &self.best, sigma, out);
    }

    fn report_detail(&mut self, replicate: &Replicate, out: &mut Estimates) -> Tried {
        self.criterion.structure.set_detailed(true);
        let evaluated = self.criterion.evaluate(&self.best, Some(&mut self.newton.slopes));
        self.criterion.structure.set_detailed(false);
        evaluated?;
        let (basis, structure) = (&*self.basis, &self.criterion.structure);
        let scores = |k: usize| Matrix::from_columns(basis.z[k].width(), structure.scores(k, replicate));
        out.detail = Detail {
            log_det_random: self.criterion.log_det,
            log_det_fixed: self.criterion.log_det_fixed(),
            variance_vcov: self.variance_vcov().filter(|_| self.held.is_none()).unwrap_or_default(),
            ..self.reporter.detail(basis, out.parameters[Part::Errors][0], out.parameters.theta(), scores)
        };
        Ok(())
    }

    /// See [`Detail::variance_vcov`]. Given `Σ`, `log σ` has variance `1 / (2 df)` about a mean that moves
    /// with `Σ`.
    fn variance_vcov(&self) -> Option<Matrix> {
        let (k, squares) = (self.best.len(), self.criterion.structure.root().squares);
        let half = Matrix::new(k, k, self.newton.slopes.hessian.clone()).inverse()?;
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
    fn refit(&mut self, replicate: &Replicate, _: &mut Stream, detail: bool, out: &mut Estimates) -> Tried {
        self.criterion.size = self.criterion.structure.load(replicate);
        self.criterion.evaluations = 0;
        let outcome = self.minimise(detail);
        let doubtful =
            outcome.is_err() || self.criterion.structure.root().least_pivot() <= tolerance::SQUARED;
        if doubtful && replicate.selection != Selection::All {
            if !self.is_estimable() {
                return Err(Failure::NotEstimable);
            }
            self.criterion.evaluate(&self.best, None)?;
        }
        self.report(outcome?, out);
        if detail { self.report_detail(replicate, out) } else { Ok(()) }
    }

    fn criterion_at_start(&mut self) -> Tried<f64> {
        self.criterion.size = self.criterion.structure.load(&Replicate::default());
        self.criterion.evaluate(&self.basis.start, None)
    }

    fn sizes(&self) -> Sizes {
        self.basis.model.sizes()
    }
}
