//! Minimisers. They know nothing of models.

pub mod bfgs;
mod cone;
pub mod newton;
pub mod unconstrained;
