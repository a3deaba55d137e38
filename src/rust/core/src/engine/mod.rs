//! The engines, which refit a model to replicates and know nothing of schemes.

pub mod choice;
pub mod contract;
pub mod glmm;
mod information;
pub(crate) mod lmm;
mod map;
pub mod saem;
pub mod sandwich;
mod scaling;
