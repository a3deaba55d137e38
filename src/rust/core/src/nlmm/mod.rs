//! Nonlinear mixed models, fitted by SAEM (Kuhn and Lavielle 2005).
//!
//! Subject `i` has parameters `φᵢ = Cᵢβ + ηᵢ` on a transformed scale, with `ηᵢ` normal of covariance `Ω` for
//! those that have a random effect. A response is `f(φᵢ) + √v ε`, with `v = a² + b² f²`; under exponential
//! error that holds for the logarithms. `θ` lists the triangles of the Cholesky factor of `Ω`, and then `a`,
//! `b` or both.

mod average;
mod elementary;
mod flow;
mod importance;
mod information;
mod maximise;
mod michaelis;
mod model;
mod pk;
mod program;
mod saem;
mod sampler;
mod scoring;
mod search;
mod spec;
mod surface;
mod units;

pub use model::Model;
pub use program::{Instruction, Op, Program};
pub use spec::{Coefficient, ErrorModel, Schedule, Spec, Transform};

#[cfg(test)]
mod tests;
