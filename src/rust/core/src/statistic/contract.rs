//! The contract of a statistic: estimates go in, a row of numbers comes out.

use crate::data::replicate::Replicate;
use crate::engine::contract::{Depth, Estimates};
use crate::model::parameters::Sizes;

/// A function of a refit that is computed without leaving Rust.
pub trait Statistic: Send + Sync {
    /// How many values it has, for an engine with parameters of these sizes.
    fn width(&self, sizes: Sizes) -> usize;

    /// How much of a refit it reads.
    fn depth(&self) -> Depth {
        Depth::Parameters
    }

    /// Appends exactly that many values.
    fn append(&self, replicate: &Replicate, estimates: &Estimates, out: &mut Vec<f64>);
}
