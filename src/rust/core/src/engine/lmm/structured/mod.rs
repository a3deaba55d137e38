//! The engine for linear models whose effects or errors have a structure.
//!
//! [`coordinates`] maps free variables to the numbers that the covariance of the data is made of. A
//! [`reduction::Reduction`] gives the criterion's parts at those numbers, and its gradient in them. The search is BFGS.

mod blocks;
mod coordinates;
mod effects;
mod errors;
mod kernel;
mod layout;
mod objective;
mod patterns;
mod reduction;
mod refit;
mod search;
mod variables;
mod whitening;

use super::basis::Basis;
use super::crossed::elimination;
use crate::engine::contract::Engine;
use crate::error::Result;
use crate::model::parameters::Parameters;
use crate::model::target::Constraint;
use std::sync::Arc;

/// To start from `parameters`. For `tilted`, see [`crate::engine::choice::Method::TiltedReml`].
pub(super) fn engine(
    basis: Arc<Basis>,
    parameters: &Parameters,
    tilted: bool,
    constraint: Option<Constraint>,
) -> Result<Box<dyn Engine>> {
    let structure = basis.model.errors.structure_or_plain(basis.model.rows());
    let coordinates = coordinates::Coordinates::new(&basis, &structure, parameters, constraint);
    Ok(if basis.model.groups.hierarchy.is_some() {
        let blocks = blocks::Blocks::new(basis.clone(), structure, coordinates.places.clone());
        Box::new(refit::Structured::new(
            objective::Objective::new(&basis, coordinates, blocks, tilted),
            basis,
        ))
    } else {
        let crossed = reduction::Independent::new(elimination(&basis)?, &basis);
        Box::new(refit::Structured::new(
            objective::Objective::new(&basis, coordinates, crossed, tilted),
            basis,
        ))
    })
}

#[cfg(test)]
mod tests;
