//! The engine for generalised models.
//!
//! It minimises the Laplace approximation in the form that a fitter has given it: see [`Criterion`]. Gradients are
//! exact, by differentiating through the conditional mode.

mod criterion;
mod curvature;
mod data;
mod detail;
mod jet;
mod kernels;
mod laplace;
mod likelihood;
mod mode;
mod moments;
mod objective;
mod posterior;
mod predictors;
mod products;
mod quadrature;
mod refit;
mod rows;
mod scores;
mod starts;
mod submodel;
mod terms;

pub use criterion::{Criterion, Moments};
pub use data::{predictor_unit, working_rows};
pub use posterior::posterior_means;

use crate::error::{Error, Result};
use crate::model::constraint::Constraint;
use crate::model::linear::Fit;
use std::sync::Arc;

pub(super) fn engine(fit: &Fit, criterion: Criterion, constraint: &Constraint) -> Result<refit::Generalised> {
    let basis = data::Basis::new(fit, criterion, constraint)?;
    let obstacle = if criterion.nodes > 1 && fit.model.k() > 1 {
        "it uses quadrature with more than one random effect"
    } else if criterion.nodes > 1 && criterion.moments.is_some() {
        "it uses quadrature, and takes its dispersion from its deviance"
    } else if constraint.plane().is_some() && !criterion.is_likelihood() {
        "its search does not move every parameter, so it cannot be held on a plane"
    } else {
        return Ok(refit::Generalised::new(Arc::new(basis), constraint));
    };
    Err(Error::Unsupported(obstacle.to_owned()))
}

#[cfg(test)]
pub(crate) mod tests;
