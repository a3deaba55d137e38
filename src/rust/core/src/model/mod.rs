//! What a model is: a mean, a covariance of the effects, a covariance of the errors, and a family.
//!
//! Each of the four owns a slice of one vector of [`parameters`], and knows how that is drawn from and reported.

pub mod constraint;
pub mod covariance;
pub mod description;
pub mod effects;
pub mod errors;
pub mod family;
pub mod law;
pub mod linear;
pub mod natural;
pub(crate) mod noise;
pub mod nonlinear;
pub mod parameters;
pub mod population;
pub mod predictor;
pub mod response;
pub mod transform;
