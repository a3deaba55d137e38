//! Linear and generalised linear models.

mod conditional;
mod fit;
mod mean;

pub use conditional::conditional;
pub use fit::Fit;
pub use mean::Predictor;
