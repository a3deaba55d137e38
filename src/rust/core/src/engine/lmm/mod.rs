//! The linear engine.
//!
//! With `V = W⁻¹ + Z Σ Zᵀ`, and `β` and `σ` profiled out, the criterion depends on the data only through
//! `log |V|` and `[X y]ᵀ V⁻¹ [X y]`. A [`structure::Structure`] reduces the rows of a replicate to cross-products once,
//! and then gets those two, and their first and second derivatives in `Σ`, without touching the rows.
//!
//! Where an evaluation is costly, replicates that keep the rows need no factorisation of their own: see [`shared`].
//!
//! That is for free blocks of effects and independent errors. Any other linear model goes to [`structured`], and so
//! does a fit that is projected onto a plane.

mod basis;
mod criterion;
mod crossed;
mod fitted;
mod held;
mod kernel;
mod leaves;
mod moments;
mod nested;
mod node;
mod panels;
mod products;
mod refit;
mod report;
mod root;
mod scores;
mod search;
mod shared;
mod structure;
pub(crate) mod structured;
mod tied;
mod unmoved;

pub use scores::Scored;

use super::contract::Engine;
use super::map::solvable;
use crate::error::Result;
use crate::model::constraint::Constraint;
use crate::model::linear::Fit;
use std::sync::Arc;

/// For `tilted`, see [`super::choice::Method::TiltedReml`].
pub fn engine(fit: &Fit, reml: bool, tilted: bool, constraint: &Constraint) -> Result<Box<dyn Engine>> {
    if fit.model.groups.hierarchy.is_some() {
        return of_design(fit, reml, tilted, constraint);
    }
    let constraint = constraint.clone();
    Ok(Box::new(crossed::Renewed::new(fit, Arc::new(move |fit| of_design(fit, reml, tilted, &constraint)))?))
}

fn of_design(fit: &Fit, reml: bool, tilted: bool, constraint: &Constraint) -> Result<Box<dyn Engine>> {
    let basis = Arc::new(basis::Basis::new(fit, reml)?);
    let is_projected = constraint.plane().is_some() && solvable(&fit.model.effects, constraint).is_none();
    if fit.model.errors.structure().is_some()
        || fit.model.effects.has_ties()
        || fit.model.k() == 0
        || is_projected
    {
        return structured::engine(basis, fit, tilted, constraint);
    }
    let search = search::Search::new(&basis, fit, constraint);
    Ok(match &fit.model.groups.hierarchy {
        Some(hierarchy) => {
            shared::best_of(refit::Linear::new(nested::Nested::new(&basis, hierarchy), basis, search))
        }
        None => {
            let structure = crossed::CarriedInformation::new(crossed::elimination(&basis)?, &basis);
            shared::best_of(refit::Linear::new(structure, basis, search))
        }
    })
}

#[cfg(test)]
mod tests;
