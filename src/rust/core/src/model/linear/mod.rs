//! Linear and generalised linear models.

mod conditional;
mod contrast;
mod fit;

pub use super::predictor::Predictor;
pub use conditional::{Uncertainty, conditional};
pub use contrast::{hold_last, with_last};
pub use fit::Fit;
