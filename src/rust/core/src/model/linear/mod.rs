//! Linear and generalised linear models.

mod conditional;
mod contrast;
mod fit;
mod mean;

pub use conditional::{Uncertainty, conditional};
pub use contrast::{hold_last, with_last};
pub use fit::Fit;
pub use mean::Predictor;
