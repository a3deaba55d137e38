//! The engine for binomial and Poisson models.
//!
//! It minimises lme4's criteria: the Laplace approximation, with the expected weights in its determinant;
//! the same with `β` taken from the joint mode (`nAGQ = 0`); and adaptive quadrature for one scalar effect.
//! Gradients are exact, by differentiating through the conditional mode.

mod charted;
mod data;
mod laplace;
mod likelihood;
mod mode;
mod posterior;
mod refit;

pub use posterior::posterior_means;

use super::contract::Engine;
use crate::error::{Error, Result};
use crate::model::linear::Fit;
use crate::model::target::Constraint;
use std::sync::Arc;

pub(super) fn engine(fit: &Fit, nodes: usize, constraint: Option<Constraint>) -> Result<Box<dyn Engine>> {
    let basis = data::Basis::new(fit)?;
    if nodes > 1 && fit.model.k() > 1 {
        return Err(Error::Unsupported("it uses quadrature with more than one random effect".to_owned()));
    }
    Ok(Box::new(refit::Generalised::new(Arc::new(basis), nodes, constraint)))
}

#[cfg(test)]
mod tests;
