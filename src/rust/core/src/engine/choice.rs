//! Which engine takes which model.

use super::contract::Engine;
use super::information::WithInformation;
use super::saem::{Saem, Schedule};
use super::{glmm, lmm};
use crate::error::{Error, Result, require};
use crate::model::constraint::Constraint;
use crate::model::effects::Conditional;
use crate::model::linear;
use crate::model::population::Population;
use crate::numeric::rng::Stream;
use std::sync::Arc;

/// How many draws of each subject stand for the conditional laws of a nonlinear model.
const POOLED: usize = 200;

/// The criterion that a refit minimises.
#[derive(Clone, Copy, Debug)]
pub enum Method {
    Ml,
    Reml,
    /// What nlme's `lme()` does for REML when `σ` is fixed. With `S` the weighted sum of squares, it minimises the REML
    /// criterion less `p log S`, and reports that plus `√S/σ − 2 − p log σ²`. These forms were found by regression on
    /// its fits.
    TiltedReml,
    Laplace(glmm::Criterion),
    /// The flag says whether a refit also estimates its likelihood.
    Saem(Schedule, bool),
}

impl Method {
    /// The one whose criterion is a likelihood, as a test needs.
    pub fn exact(self) -> Self {
        match self {
            Self::TiltedReml => Self::Reml,
            Self::Laplace(own) => Self::Laplace(glmm::Criterion { restricted: false, moments: None, ..own }),
            _ => self,
        }
    }

    /// The same, with every parameter in its search, as a fit on a plane needs.
    pub fn whole(self) -> Self {
        match self.exact() {
            Self::Laplace(own) => Self::Laplace(glmm::Criterion { nodes: own.nodes.max(1), ..own }),
            other => other,
        }
    }
}

/// The engine that refits `population` by `method`, starting from its estimates.
pub fn engine(population: &Population, method: Method) -> Result<Box<dyn Engine>> {
    held_engine(population, method, &Constraint::None)
}

/// The same, under a constraint. Its whole refits search from more points.
pub fn held_engine(
    population: &Population,
    method: Method,
    constraint: &Constraint,
) -> Result<Box<dyn Engine>> {
    if population.errors().has_given_correlations() {
        return Err(Error::Unsupported("its errors have correlations of no form that it knows".to_owned()));
    }
    match (population, method) {
        (Population::Linear(fit), Method::Ml | Method::Reml | Method::TiltedReml)
            if fit.model.family.is_none() =>
        {
            lmm::engine(fit, !matches!(method, Method::Ml), matches!(method, Method::TiltedReml), constraint)
        }
        (Population::Linear(fit), Method::Laplace(criterion)) => {
            Ok(Box::new(glmm::engine(fit, criterion, constraint)?))
        }
        (Population::Nonlinear(fit), Method::Saem(schedule, with_likelihood))
            if constraint.is_none() && !fit.model.effects.has_ties() =>
        {
            Ok(Saem::new(fit.clone()).engine(schedule, with_likelihood))
        }
        _ => Err(Error::Invalid("the method of fitting does not suit the model".to_owned())),
    }
}

/// The engine whose refits also give their [`super::contract::Information`].
pub fn information_engine(fit: Arc<linear::Fit>, method: Method) -> Result<Box<dyn Engine>> {
    let is_simple = fit.model.groups.factors.len() == 1 && fit.model.k() > 0;
    require(is_simple, "only a model with the effects of one factor has subjects with scores")?;
    match method {
        Method::Ml => {
            let subjects = lmm::Scored::new(fit.clone(), engine(&Population::Linear(fit.clone()), method)?)?;
            Ok(Box::new(WithInformation { subjects, fit }))
        }
        Method::Laplace(own) if own.is_likelihood() => {
            Ok(Box::new(WithInformation { subjects: glmm::engine(&fit, own, &Constraint::None)?, fit }))
        }
        _ => Err(Error::Invalid("only a fit by maximum likelihood has scores".to_owned())),
    }
}

/// The laws of a model's effects and errors given its data: exact for a linear model, and otherwise sampled.
pub fn conditional(population: &Population, rng: &mut Stream) -> Result<Conditional> {
    match population {
        Population::Linear(fit) => {
            require(fit.model.family.is_none(), "a generalised linear model has no conditional draws")?;
            linear::conditional(fit)
        }
        Population::Nonlinear(fit) => Saem::new(fit.clone()).conditional_draws(POOLED, rng),
    }
}
