//! How the responses of a nonlinear model lie around their predictions `f`.
//!
//! Each row belongs to an *endpoint*, such as a concentration or an effect. A normal one has the variance `a² + b² f²`.
//! The *noise* lists `a²` and `b²` for each endpoint, and the parameters are the roots of those that it has.

use crate::error::{Result, require};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorModel {
    Constant,
    Proportional,
    Combined,
    /// The variance is that of the logarithm of the response.
    Exponential,
    /// `f` is a probability, and the response a share of as many trials as the row's weight.
    Binomial,
    Poisson,
    /// `f` is the row's log-likelihood.
    Given,
}

impl ErrorModel {
    /// Which of `a` and `b` it has.
    pub fn parts(self) -> Range<usize> {
        match self {
            Self::Constant | Self::Exponential => 0..1,
            Self::Proportional => 1..2,
            Self::Combined => 0..2,
            Self::Binomial | Self::Poisson | Self::Given => 0..0,
        }
    }

    pub fn is_normal(self) -> bool {
        !self.parts().is_empty()
    }
}

#[derive(Clone, Debug)]
pub struct Endpoints {
    pub models: Vec<ErrorModel>,
    /// That of each row. Empty if there is only one.
    pub of_rows: Vec<u32>,
    /// The place of each parameter in the noise.
    pub parts: Vec<usize>,
}

impl Endpoints {
    pub fn new(models: Vec<ErrorModel>, of_rows: Vec<u32>) -> Result<Self> {
        let is_known = !models.is_empty() && of_rows.iter().all(|&own| (own as usize) < models.len());
        require(is_known, "a row has an unknown endpoint")?;
        let parts =
            models.iter().enumerate().flat_map(|(e, own)| own.parts().map(move |j| 2 * e + j)).collect();
        Ok(Self { models, of_rows, parts })
    }

    #[inline(always)]
    pub fn of(&self, row: usize) -> usize {
        self.of_rows.get(row).map_or(0, |&own| own as usize)
    }

    pub fn are_normal(&self) -> bool {
        self.models.iter().all(|own| own.is_normal())
    }

    /// The noise, from the `parameters`.
    pub fn noise(&self, parameters: &[f64]) -> Vec<f64> {
        let mut noise = vec![0.0; 2 * self.models.len()];
        self.parts.iter().zip(parameters).for_each(|(&j, sd)| noise[j] = sd * sd);
        noise
    }

    /// The place among the parameters of entry `j` of the noise.
    pub fn parameter(&self, j: usize) -> usize {
        self.parts.partition_point(|&other| other < j)
    }
}
