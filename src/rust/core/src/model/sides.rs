//! The side predictors of a generalised model: of the logarithm of its dispersion, and of the log odds of an added
//! zero.
//!
//! The family's slice of the parameters has those of the first, and then those of the second.

use super::family::{Law, Shape};
use crate::error::{Result, require};
use crate::numeric::linalg::lanes::axpy;
use crate::numeric::matrix::Matrix;
use crate::numeric::special::logistic;
use std::ops::Range;

/// A predictor is moderate down to where it adds about 2% to a variance, or 2% of zeros.
const MODERATE: f64 = -4.0;
/// This far outside its moderate range, a predictor has run to its limit.
const BEYOND: f64 = 6.0;

/// `offset + X γ`. One that is known has no columns.
#[derive(Clone, Debug)]
pub struct Side {
    pub x: Matrix,
    pub offset: Vec<f64>,
    /// Whether the parameters are `exp γ`, as a `σ` or a size is.
    pub logged: bool,
}

impl Side {
    /// The entry of `γ` for a parameter.
    pub fn coefficient(&self, parameter: f64) -> f64 {
        if self.logged { parameter.ln() } else { parameter }
    }

    /// Its value in each row.
    pub fn predictor(&self, parameters: &[f64]) -> Vec<f64> {
        let mut out = self.offset.clone();
        self.x.columns().zip(parameters).for_each(|(x, &own)| axpy(self.coefficient(own), x, &mut out));
        out
    }
}

#[derive(Clone, Debug, Default)]
pub struct Sides {
    /// For the dispersion, and for the zeros.
    pub predictors: [Option<Side>; 2],
    /// How often each row counts in the likelihood. They do not change a draw. Empty if all are one.
    pub multiplicities: Vec<f64>,
}

/// For each predictor, the values between which it changes the likelihood by much.
///
/// At a dispersion of zero a negative binomial law is a Poisson one, and a beta-binomial law a binomial one.
pub fn moderate_ranges(law: Law, response: &[f64], weights: &[f64]) -> [[f64; 2]; 2] {
    let level = |values: &[f64]| (values.iter().sum::<f64>() / values.len() as f64).max(0.1).ln();
    let least = match law {
        Law::NegativeBinomial => MODERATE - level(response),
        Law::LinearNegativeBinomial => MODERATE,
        Law::BetaBinomial => MODERATE - level(weights),
        _ => f64::NEG_INFINITY,
    };
    [[least, f64::INFINITY], [MODERATE, -MODERATE]]
}

impl Sides {
    pub fn check(&self, law: Option<Law>, rows: usize) -> Result<()> {
        let suits = |side: &Side| {
            side.x.height() == rows && side.offset.len() == rows && side.x.iter().all(|v| v.is_finite())
        };
        let counted = self.multiplicities.iter().filter(|count| count.is_finite()).count();
        require(
            self.predictors.iter().flatten().all(suits)
                && (self.multiplicities.is_empty() || counted == rows),
            "the parts of the family do not suit the rows",
        )?;
        require(
            self.predictors[0].is_some() || !law.is_some_and(Law::has_dispersion),
            "the family lacks its dispersion",
        )
    }

    /// Where each predictor's parameters lie in the family's slice.
    pub fn spans(&self) -> [Range<usize>; 2] {
        let [first, second] =
            self.predictors.each_ref().map(|side| side.as_ref().map_or(0, |side| side.x.width()));
        [0..first, first..first + second]
    }

    pub fn size(&self) -> usize {
        self.spans()[1].end
    }

    /// The predictor that has the parameter at `place` in the slice, and its column there.
    pub fn owner(&self, place: usize) -> Option<(&Side, usize)> {
        let mut all = self.predictors.iter().zip(self.spans());
        let (side, span) = all.find(|(_, span)| span.contains(&place))?;
        Some((side.as_ref()?, place - span.start))
    }

    /// The values of both predictors; none for one that is absent.
    pub fn values(&self, parameters: &[f64]) -> [Vec<f64>; 2] {
        let spans = self.spans();
        [0, 1].map(|k| {
            self.predictors[k]
                .as_ref()
                .map_or(Vec::new(), |side| side.predictor(&parameters[spans[k].clone()]))
        })
    }

    /// What each row's response is drawn with.
    pub fn shapes(&self, parameters: &[f64], weights: &[f64]) -> Vec<Shape> {
        let [dispersions, odds] = self.values(parameters);
        let shape = |(row, &weight): (usize, &f64)| Shape {
            weight,
            dispersion: dispersions.get(row).map_or(1.0, |log| log.exp()),
            zeros: odds.get(row).map_or(0.0, |&odds| logistic(odds)),
        };
        weights.iter().enumerate().map(shape).collect()
    }

    /// Whether each predictor has been estimated at a limit in some row, given its [`moderate_ranges`].
    pub fn limits_reached(&self, parameters: &[f64], ranges: [[f64; 2]; 2]) -> [bool; 2] {
        let (values, spans) = (self.values(parameters), self.spans());
        let is_beyond = |k: usize, value: f64| value < ranges[k][0] - BEYOND || value > ranges[k][1] + BEYOND;
        [0, 1].map(|k| !spans[k].is_empty() && values[k].iter().any(|&value| is_beyond(k, value)))
    }
}
