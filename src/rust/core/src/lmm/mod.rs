//! The linear engine.
//!
//! With `V = W⁻¹ + Z Σ Zᵀ`, and `β` and `σ` profiled out, the criterion depends on the data only through
//! `log |V|` and `[X y]ᵀ V⁻¹ [X y]`. A [`Structure`] reduces the rows of a replicate to cross-products once,
//! and then gets those two, and their first and second derivatives in `Σ`, without touching the rows.

mod basis;
mod conditional;
mod criterion;
mod crossed;
mod kernel;
mod leaves;
mod nested;
mod node;
mod products;
mod refit;
mod root;

pub use basis::Scaling;
pub use conditional::conditional;

use crate::engine::Engine;
use crate::error::{Failure, Result};
use crate::fit::Fit;
use crate::replicate::Replicate;
use criterion::Moments;
use root::Root;
use std::sync::Arc;

/// The size of the data set that a structure holds.
#[derive(Clone, Copy, Debug, Default)]
struct Size {
    rows: usize,
    /// The sum of the logarithms of the prior weights.
    log_weight: f64,
}

/// One way of eliminating the random effects.
trait Structure: Clone + Send + Sync + 'static {
    fn load(&mut self, replicate: &Replicate) -> Size;

    /// Solves the [`Root`] at the covariance entries `x` and returns `log |V|`, apart from the weights.
    /// `moments`, which arrives as zeros, asks for derivatives too.
    fn eliminate(&mut self, x: &[f64], moments: Option<&mut Moments>) -> std::result::Result<f64, Failure>;

    fn root(&self) -> &Root;

    /// Asks `eliminate` to keep `Zᵀ V⁻¹ (y − Xβ)` whenever it takes derivatives.
    fn keep_scores(&mut self, keep: bool);

    /// Those scores for one factor, cluster by cluster, in the replicate's numbering of clusters.
    fn scores(&self, factor: usize, replicate: &Replicate) -> Vec<f64>;
}

pub fn engine(fit: &Fit) -> Result<Box<dyn Engine>> {
    let basis = Arc::new(basis::Basis::new(fit)?);
    Ok(match &fit.design.groups.hierarchy {
        Some(hierarchy) => Box::new(refit::Linear::new(nested::Nested::new(&basis, hierarchy), basis)),
        None => Box::new(refit::Linear::new(crossed::Crossed::new(&basis)?, basis)),
    })
}

#[cfg(test)]
mod tests;
