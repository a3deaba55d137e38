//! The one map from the free variables of a search to a model's covariances, with any constraint built in.
//!
//! It is written once, as expressions on a tape, which gives its first and second derivatives. A held parameter is
//! simply no variable. A plane is solved for one variance where that is always possible, and otherwise each point is
//! projected onto it.

mod blocks;
mod effects;
mod errors;
mod linear;
mod search;
mod variables;

pub use effects::{Effects, solvable};
pub use linear::{LinearMap, Places};
pub use search::VariableMap;
pub use variables::{CLEAR, Kind, Variable, Variables};

#[cfg(test)]
mod tests;
