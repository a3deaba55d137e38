//! What is computed from a refit, and from the replicates of a bootstrap.

pub mod alonso;
pub mod benefit;
pub mod checks;
pub mod contract;
pub mod estimates;
pub mod interval;
pub mod pivot;
pub mod quantile;
pub mod reported;
