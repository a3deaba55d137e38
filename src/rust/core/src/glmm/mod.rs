//! The engine for binomial and Poisson models.
//!
//! It minimises lme4's criteria: the Laplace approximation, with the expected weights in its determinant;
//! the same with `β` taken from the joint mode (`nAGQ = 0`); and adaptive quadrature for one scalar effect.
//! Gradients are exact, by differentiating through the conditional mode.

mod data;
mod laplace;
mod likelihood;
mod mode;
mod posterior;
mod refit;

use likelihood::Likelihood;
pub use posterior::posterior_means;

use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::family::Family;
use crate::fit::Fit;
use std::sync::Arc;

const OTHER_FAMILY: &str =
    "its family is not binomial with a logit, probit or cloglog link, or Poisson with a log link";

pub fn engine(fit: &Fit, family: Family, nodes: usize) -> Result<Box<dyn Engine>> {
    let unsupported = |reason: &str| Error::Unsupported(reason.to_owned());
    let likelihood = Likelihood::of(family).ok_or_else(|| unsupported(OTHER_FAMILY))?;
    if nodes > 1 && (fit.design.patterns.len() > 1 || fit.design.patterns[0].q > 1) {
        return Err(unsupported("it uses quadrature with more than one random effect"));
    }
    Ok(Box::new(refit::Generalised::new(Arc::new(data::Basis::new(fit, likelihood)?), nodes)))
}

#[cfg(test)]
mod tests;
