//! The engine for linear models whose effects or errors have a structure.
//!
//! [`crate::engine::map`] gives the numbers that the covariance of the data is made of. A
//! [`reduction::Reduction`] gives the criterion's parts at those numbers, and its gradient in them. The search is BFGS.

mod blocks;
mod kernel;
mod layout;
mod objective;
mod patterns;
mod reduction;
mod refit;
mod search;
mod whitening;

use super::basis::Basis;
use super::crossed::elimination;
use crate::engine::contract::Engine;
use crate::error::Result;
use crate::model::constraint::Constraint;
use crate::model::linear::Fit;
use objective::Objective;
use refit::Structured;
use std::sync::Arc;

/// For `tilted`, see [`crate::engine::choice::Method::TiltedReml`].
pub(super) fn engine(
    basis: Arc<Basis>,
    fit: &Fit,
    tilted: bool,
    constraint: &Constraint,
) -> Result<Box<dyn Engine>> {
    let (map, structure) =
        (basis.map(fit, constraint), basis.model.errors.structure_or_plain(basis.model.rows()));
    Ok(if basis.model.groups.hierarchy.is_some() {
        let blocks = blocks::Blocks::new(basis.clone(), structure, map.places.clone());
        Box::new(Structured::new(Objective::new(&basis, map, constraint, blocks, tilted), basis))
    } else {
        let crossed = reduction::Independent::new(elimination(&basis)?, &basis);
        Box::new(Structured::new(Objective::new(&basis, map, constraint, crossed, tilted), basis))
    })
}

#[cfg(test)]
pub(crate) mod tests;
