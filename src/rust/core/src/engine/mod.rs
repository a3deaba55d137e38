//! The engines, which refit a model to replicates and know nothing of schemes.

pub mod choice;
pub mod contract;
pub mod glmm;
mod lmm;
pub mod saem;
mod scaling;
