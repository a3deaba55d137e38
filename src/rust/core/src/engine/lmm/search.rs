//! The search for the lowest minimum of a linear criterion, free or held.

use super::basis::Basis;
use super::criterion::Criterion;
use super::held::Held;
use super::structure::Parts;
use super::tied::{Precision, Tied};
use crate::error::Tried;
use crate::model::constraint::Constraint;
use crate::model::linear::Fit;
use crate::model::parameters::Part;
use crate::numeric::linalg::dense::semidefinite_cholesky;
use crate::numeric::optimize::newton::{Newton, Objective, Outcome};
use std::sync::Arc;

/// The squared ratio of a variance to its standard error, times two, below which one search is not enough.
const WEAK: f64 = 3.0;

#[derive(Clone)]
pub struct Search {
    basis: Arc<Basis>,
    pub newton: Newton,
    /// Under a constraint: a search that can meet any, and what lets `newton` meet this one.
    held: Option<Held>,
    precision: Option<Precision>,
    /// The covariance entries that searches start from, and those that a second one does.
    pub start: Vec<f64>,
    pub far: Vec<f64>,
    /// Those of the best search so far, with `σ` there, and those of the one under way.
    pub best: Vec<f64>,
    pub sigma: f64,
    trial: Vec<f64>,
    scratch: Vec<f64>,
}

impl Search {
    /// For the `fit` that `basis` was made from.
    pub fn new(basis: &Arc<Basis>, fit: &Fit, constraint: &Constraint) -> Self {
        let (effects, mut start) = (&basis.model.effects, basis.start.clone());
        let precision = Precision::new(basis, constraint);
        precision.iter().for_each(|own| own.settle(&mut start, fit.parameters[Part::Errors][0].powi(-2)));
        Self {
            basis: basis.clone(),
            newton: Newton::new(&effects.block_sizes()),
            held: (!constraint.is_none()).then(|| Held::new(basis.map(fit, constraint), start.len())),
            precision,
            far: effects
                .patterns
                .iter()
                .flat_map(|own| &own.entries)
                .map(|(a, b)| f64::from(a == b))
                .collect(),
            best: start.clone(),
            sigma: f64::NAN,
            trial: start.clone(),
            start,
            scratch: vec![0.0; effects.patterns.iter().map(|own| own.q * own.q).max().unwrap_or(0)],
        }
    }

    pub fn is_held(&self) -> bool {
        self.held.is_some()
    }

    /// See [`crate::engine::contract::Engine::rough`].
    pub fn loosen(&mut self, slack: f64) {
        self.newton.slack = slack;
        self.held.iter_mut().for_each(|held| held.slack = slack);
    }

    /// Leaves the minimum in `best` and `sigma`, with the criterion solved there. A `thorough` search of a held fit
    /// starts from more points.
    pub fn minimise<S: Parts>(&mut self, criterion: &mut Criterion<S>, thorough: bool) -> Tried<Outcome> {
        let on_cone = (!self.is_held() || self.precision.is_some()).then(|| self.minimise_on_cone(criterion));
        let mut sigma = self.precision.as_ref().map(|own| own.at(&self.best).sqrt().recip());
        let outcome = match (on_cone, &mut self.held) {
            (Some(outcome), None) => outcome?,
            (Some(Ok(outcome)), Some(_)) if outcome.converged && !thorough => outcome,
            (first, held) => {
                let held = held.as_mut().expect("a free fit is on the cone");
                let other = held.minimise(criterion, thorough, &mut self.trial);
                match first.and_then(Result::ok).filter(|first| first.converged) {
                    Some(first) if !other.is_ok_and(|other| other.value < first.value - 1e-7) => {
                        Outcome { current: false, ..first }
                    }
                    _ => {
                        self.best.copy_from_slice(&self.trial);
                        sigma = held.sigma();
                        other?
                    }
                }
            }
        };
        if !outcome.current {
            criterion.evaluate(&self.best, None)?;
        }
        self.sigma = sigma.unwrap_or_else(|| (criterion.structure.squares() / criterion.degrees()).sqrt());
        Ok(outcome)
    }

    /// With few and unequal clusters there can be one minimum on the boundary and another inside, so a weak
    /// answer is checked by searching again.
    fn minimise_on_cone<S: Parts>(&mut self, criterion: &mut Criterion<S>) -> Tried<Outcome> {
        self.best.copy_from_slice(&self.start);
        let objective = &mut Tied(self.precision.as_ref(), criterion);
        let mut outcome = self.newton.minimise(objective, &mut self.best)?;
        if !outcome.converged || (self.newton.slack == 0.0 && self.is_weak(criterion)) {
            let reversed = self.precision.as_ref().and_then(|own| own.reversed(&self.best));
            self.trial.copy_from_slice(&self.far);
            self.precision.iter().for_each(|own| own.settle(&mut self.trial, own.at(&self.best)));
            self.try_elsewhere(criterion, &mut outcome);
            if let Some(reversed) = reversed {
                self.trial = reversed;
                self.try_elsewhere(criterion, &mut outcome);
            }
        }
        Ok(outcome)
    }

    /// Searches from `trial`, and keeps the better of that end and `best`, whose `outcome` is given.
    fn try_elsewhere<S: Parts>(&mut self, criterion: &mut Criterion<S>, outcome: &mut Outcome) {
        let known = outcome.converged.then_some((&self.best[..], outcome.value));
        match self.newton.minimise_elsewhere(
            &mut Tied(self.precision.as_ref(), criterion),
            &mut self.trial,
            known,
        ) {
            Ok(other) if other.value < outcome.value - 1e-7 => {
                self.best.copy_from_slice(&self.trial);
                *outcome = other;
            }
            _ => outcome.current = false,
        }
    }

    /// Whether the data determine some variance so weakly that the criterion may have another minimum.
    ///
    /// A variance squared, times its information, is about the number of clusters times the square of their
    /// reliability.
    fn is_weak<S: Parts>(&mut self, criterion: &Criterion<S>) -> bool {
        self.basis.model.effects.patterns.iter().any(|pattern| {
            let factor = &mut self.scratch[..pattern.q * pattern.q];
            pattern.unpack(&self.best, factor);
            semidefinite_cholesky(factor, pattern.q);
            let mut variances = pattern.indexed().filter(|(_, (a, b))| a == b);
            variances.any(|(i, (a, _))| factor[a * (pattern.q + 1)].powi(4) * criterion.information(i) < WEAK)
        })
    }
}
