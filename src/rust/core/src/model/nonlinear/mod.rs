//! Nonlinear mixed models.
//!
//! Subject `i` has parameters `φᵢ = Cᵢβ + ηᵢ` on a transformed scale, with `ηᵢ` normal of covariance `Ω` for those that
//! have a random effect. A response is `f(φᵢ) + √v ε`, where `v` depends on `f`. `θ` lists the triangles of the
//! Cholesky factor of `Ω`. See [`Occasions`] for effects that change within a subject.

mod censoring;
mod fit;
mod formula;
mod kinetics;
mod mean;
mod michaelis;
mod op;
mod pk;
mod program;

pub use super::transform::Transform;
pub(crate) use censoring::Hidden;
pub use censoring::Limits;
pub use fit::Fit;
pub use formula::Formula;
pub(crate) use formula::Machine;
pub(crate) use kinetics::Precision;
pub use kinetics::{Equations, Kinetics, Sheet, System};
pub use mean::{Coefficient, Held, Occasions, Structural};
pub use op::Op;
pub use program::{Instruction, Program};
