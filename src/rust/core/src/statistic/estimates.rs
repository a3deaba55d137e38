//! The estimates as they are, from which R makes everything else.

use super::contract::Statistic;
use crate::data::replicate::Replicate;
use crate::engine::contract::Estimates;
use crate::model::parameters::{Part, Sizes};

/// The [`Raw::NUMBERS`], the [`Raw::FLAGS`], the parameters, and the standard errors of `β`.
pub struct Raw;

impl Raw {
    pub const NUMBERS: [&str; 2] = ["criterion", "evaluations"];
    pub const FLAGS: [&str; 3] = ["singular", "converged", "separated"];
    /// Where the parameters begin.
    pub const HEAD: usize = Self::NUMBERS.len() + Self::FLAGS.len();
}

impl Statistic for Raw {
    fn width(&self, sizes: Sizes) -> usize {
        Self::HEAD + sizes.total() + sizes.range(Part::Mean).len()
    }

    fn append(&self, _: &Replicate, estimates: &Estimates, out: &mut Vec<f64>) {
        out.extend([estimates.criterion, estimates.evaluations as f64]);
        out.extend([estimates.singular, estimates.converged, estimates.separated].map(f64::from));
        out.extend_from_slice(estimates.parameters.all());
        out.extend_from_slice(&estimates.se);
    }
}
