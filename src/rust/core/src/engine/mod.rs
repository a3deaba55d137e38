//! The engines, which refit a model to replicates and know nothing of schemes.

mod chart;
pub mod choice;
pub mod contract;
pub mod glmm;
mod information;
mod lmm;
pub mod saem;
mod scaling;
