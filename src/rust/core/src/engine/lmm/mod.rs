//! The linear engine.
//!
//! With `V = W⁻¹ + Z Σ Zᵀ`, and `β` and `σ` profiled out, the criterion depends on the data only through
//! `log |V|` and `[X y]ᵀ V⁻¹ [X y]`. A [`structure::Structure`] reduces the rows of a replicate to cross-products once,
//! and then gets those two, and their first and second derivatives in `Σ`, without touching the rows.
//!
//! That is for free blocks of effects and independent errors. Any other linear model goes to [`structured`].

mod basis;
mod criterion;
mod crossed;
mod held;
mod kernel;
mod leaves;
mod moments;
mod nested;
mod node;
mod products;
mod refit;
mod report;
mod root;
mod scores;
mod structure;
mod structured;

pub use scores::Scored;

use super::contract::Engine;
use crate::error::Result;
use crate::model::linear::Fit;
use crate::model::target::Constraint;
use std::sync::Arc;

/// For `tilted`, see [`super::choice::Method::TiltedReml`].
pub fn engine(
    fit: &Fit,
    reml: bool,
    tilted: bool,
    constraint: Option<Constraint>,
) -> Result<Box<dyn Engine>> {
    if fit.model.groups.hierarchy.is_some() {
        return of_design(fit, reml, tilted, constraint);
    }
    Ok(Box::new(crossed::Renewed::new(fit, Arc::new(move |fit| of_design(fit, reml, tilted, constraint)))?))
}

fn of_design(fit: &Fit, reml: bool, tilted: bool, constraint: Option<Constraint>) -> Result<Box<dyn Engine>> {
    let basis = Arc::new(basis::Basis::new(fit, reml)?);
    if fit.model.errors.structure().is_some() || fit.model.effects.has_ties() || fit.model.k() == 0 {
        return structured::engine(basis, &fit.parameters, tilted, constraint);
    }
    let held =
        constraint.map(|constraint| held::Held::new(&basis, fit.model.unit(&fit.parameters), constraint));
    Ok(match &fit.model.groups.hierarchy {
        Some(hierarchy) => Box::new(refit::Linear::new(nested::Nested::new(&basis, hierarchy), basis, held)),
        None => Box::new(refit::Linear::new(
            crossed::Informed::new(crossed::elimination(&basis)?, &basis),
            basis,
            held,
        )),
    })
}

#[cfg(test)]
mod tests;
