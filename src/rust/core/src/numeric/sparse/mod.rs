//! The sparse matrix `C = Gᵀ W G + I` of any set of grouping factors, where row `i` of `G = Z Λ` has one
//! entry for each effect of each cluster that the row belongs to.

mod cholesky;
mod layout;
mod pattern;
mod system;

pub use layout::{Grouping, Layout, interleaved};
pub use system::System;

#[cfg(test)]
mod tests;
