//! Nonlinear mixed models.
//!
//! Subject `i` has parameters `φᵢ = Cᵢβ + ηᵢ` on a transformed scale, with `ηᵢ` normal of covariance `Ω` for those that
//! have a random effect. A response is `f(φᵢ) + √v ε`, where `v` depends on `f`. `θ` lists the triangles of the Cholesky
//! factor of `Ω`.

mod fit;
mod mean;
mod michaelis;
mod pk;
mod program;

pub use fit::Fit;
pub use mean::{Coefficient, Structural, Transform};
pub(crate) use program::Machine;
pub use program::{Instruction, Op, Program};
