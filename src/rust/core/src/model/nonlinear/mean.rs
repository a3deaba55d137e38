//! The structural model `f`, and how `β` and the random effects make its parameters.

use super::censoring::Limits;
use super::formula::Formula;
use crate::error::{Result, require};
use crate::model::covariance::Covariance;
use crate::model::description::Mean;
use crate::model::transform::Transform;

/// One entry of `β`. The first ones are the parameters' own intercepts, in order.
#[derive(Clone, Debug)]
pub struct Coefficient {
    pub parameter: usize,
    /// Its column of `C`, with a value for each row of the data.
    pub values: Vec<f64>,
    /// From the scale on which it is reported.
    pub transform: Transform,
    pub held: bool,
}

/// The standard deviations that are not estimated.
#[derive(Clone, Debug, Default)]
pub struct Held {
    /// Places among the random effects.
    pub effects: Vec<usize>,
    /// Places among the parameters of the errors.
    pub errors: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct Structural {
    pub formula: Formula,
    pub coefficients: Vec<Coefficient>,
    /// The parameter of each random effect.
    pub random: Vec<usize>,
    pub held: Held,
    pub limits: Limits,
}

impl Structural {
    /// The length of `φ`.
    pub fn parameters(&self) -> usize {
        self.coefficients.iter().map(|coefficient| coefficient.parameter + 1).max().unwrap_or(0)
    }

    /// `β` on the transformed scale, from the natural one on which it is kept and reported.
    pub fn transformed(&self, beta: &[f64]) -> Vec<f64> {
        self.coefficients.iter().zip(beta).map(|(c, &beta)| c.transform.forward(beta)).collect()
    }
}

impl Mean for Structural {
    fn size(&self) -> usize {
        self.coefficients.len()
    }

    fn transform(&self, j: usize) -> Transform {
        self.coefficients[j].transform
    }

    fn check(&self, rows: usize, effects: &Covariance) -> Result<()> {
        let sized = effects.patterns.iter().map(|pattern| pattern.q).eq([self.random.len()])
            && self.coefficients.iter().all(|c| c.values.len() == rows)
            && [&self.limits.lower, &self.limits.upper]
                .iter()
                .all(|limits| [0, rows].contains(&limits.len()))
            && self.held.effects.iter().all(|&a| a < self.random.len())
            && self.random.iter().all(|&j| j < self.parameters());
        require(sized, "the parts of the nonlinear model differ in size")
    }
}
