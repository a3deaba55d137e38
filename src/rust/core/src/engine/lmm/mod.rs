//! The linear engine.
//!
//! With `V = W⁻¹ + Z Σ Zᵀ`, and `β` and `σ` profiled out, the criterion depends on the data only through
//! `log |V|` and `[X y]ᵀ V⁻¹ [X y]`. A [`structure::Structure`] reduces the rows of a replicate to cross-products once,
//! and then gets those two, and their first and second derivatives in `Σ`, without touching the rows.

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
mod root;
mod structure;

use super::contract::Engine;
use crate::error::Result;
use crate::model::linear::Fit;
use crate::model::target::Constraint;
use std::sync::Arc;

pub fn engine(fit: &Fit, reml: bool, constraint: Option<Constraint>) -> Result<Box<dyn Engine>> {
    let basis = Arc::new(basis::Basis::new(fit, reml)?);
    let held =
        constraint.map(|constraint| held::Held::new(&basis, fit.model.unit(&fit.parameters), constraint));
    Ok(match &fit.model.groups.hierarchy {
        Some(hierarchy) => Box::new(refit::Linear::new(nested::Nested::new(&basis, hierarchy), basis, held)),
        None => Box::new(refit::Linear::new(crossed::Crossed::new(&basis)?, basis, held)),
    })
}

#[cfg(test)]
mod tests;
