//! The structural model `f`, and how `β` and the random effects make its parameters.

use super::censoring::Limits;
use super::formula::Formula;
use crate::error::{Result, require};
use crate::model::covariance::Covariance;
use crate::model::description::Mean;
use crate::model::transform::Transform;
use crate::numeric::matrix::Matrix;
use std::iter::StepBy;
use std::ops::Range;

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

/// Independent effects that are drawn anew on each of a subject's occasions.
///
/// Those are numbered within the subject, and each number is a *slot*. The formula has a parameter without coefficients
/// for each such effect in each slot, and these are the last of the random ones, slot by slot. `θ` has only the first
/// slot.
#[derive(Clone, Debug, Default)]
pub struct Occasions {
    /// The parameter to which each effect is added.
    pub parents: Vec<usize>,
    pub slots: usize,
    /// The slot of each row of the data.
    pub of_rows: Vec<u32>,
}

#[derive(Clone, Debug)]
pub struct Structural {
    pub formula: Formula,
    pub coefficients: Vec<Coefficient>,
    /// The parameter of each random effect.
    pub random: Vec<usize>,
    pub occasions: Occasions,
    pub held: Held,
    pub limits: Limits,
}

impl Structural {
    /// The length of `φ`.
    pub fn parameters(&self) -> usize {
        self.with_coefficients() + self.occasions.parents.len() * self.occasions.slots
    }

    /// How many of its first entries have coefficients.
    pub fn with_coefficients(&self) -> usize {
        self.coefficients.iter().map(|coefficient| coefficient.parameter + 1).max().unwrap_or(0)
    }

    /// How many of the first effects are the subject's own.
    pub fn own_effects(&self) -> usize {
        self.random.len().saturating_sub(self.occasions.parents.len() * self.occasions.slots)
    }

    /// The effects of occasions that have the variance of effect `a`; or else just that one.
    pub fn copies(&self, a: usize) -> StepBy<Range<usize>> {
        let (own, count) = (self.own_effects(), self.occasions.parents.len());
        if a < own {
            (a..a + 1).step_by(1)
        } else {
            (own + (a - own) % count..self.random.len()).step_by(count)
        }
    }

    /// From all the `effects` of each subject: its own, and those of each of its slots.
    pub fn split(&self, effects: &Matrix) -> Vec<Matrix> {
        let (own, count) = (self.own_effects(), self.occasions.parents.len());
        let part =
            |rows: Range<usize>| effects.columns().flat_map(|all| &all[rows.clone()]).copied().collect();
        let occasions = (count > 0).then(|| Matrix::from_columns(count, part(own..effects.height())));
        [Matrix::from_columns(own, part(0..own))].into_iter().chain(occasions).collect()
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

    fn effects(&self, _: usize) -> usize {
        self.random.len()
    }

    fn check(&self, rows: usize, effects: &Covariance) -> Result<()> {
        let (Occasions { parents, slots, of_rows }, own) = (&self.occasions, self.own_effects());
        let is_apart = |a: usize| effects.patterns[0].blocks.contains(&(a..a + 1));
        let sized = effects.patterns.iter().map(|pattern| pattern.q).eq([own + parents.len()])
            && own > 0
            && (own..own + parents.len()).all(is_apart)
            && parents.iter().all(|&j| j < self.with_coefficients() && of_rows.len() == rows)
            && of_rows.iter().all(|&slot| (slot as usize) < *slots)
            && self.coefficients.iter().all(|c| c.values.len() == rows)
            && [&self.limits.lower, &self.limits.upper, &self.limits.floor, &self.limits.ceiling]
                .iter()
                .all(|limits| [0, rows].contains(&limits.len()))
            && self.held.effects.iter().all(|&a| a < self.random.len())
            && self.random.iter().all(|&j| j < self.parameters());
        require(sized, "the parts of the nonlinear model differ in size")
    }
}
