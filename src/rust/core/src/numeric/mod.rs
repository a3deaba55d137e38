//! Mathematics that knows nothing of mixed models.

pub(crate) mod ahead;
pub(crate) mod cache;
pub(crate) mod elementary;
pub(crate) mod gamma;
pub(crate) mod interpolant;
pub(crate) mod linalg;
pub mod matrix;
pub(crate) mod ode;
pub(crate) mod optimize;
pub(crate) mod order;
pub(crate) mod quadrature;
pub(crate) mod range;
pub mod rng;
pub(crate) mod sparse;
pub mod special;
pub mod tape;
pub(crate) mod tolerance;
pub mod tweedie;
