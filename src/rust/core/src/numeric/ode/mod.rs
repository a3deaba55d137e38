//! Single steps for ordinary differential equations, with estimates of their errors.
//!
//! `L` independent systems of one form are stepped side by side, each with its own time and length of step. That
//! vectorises, and shares the cost of interpreting the equations.

pub mod explicit;
pub mod step;
pub mod stiff;
#[cfg(test)]
mod tests;
