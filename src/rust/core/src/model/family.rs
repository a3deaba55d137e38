//! The family of a generalised model: a row's likelihood, given its mean and the values of its submodels.
//!
//! A *submodel* is a linear predictor of something other than the mean. A single further parameter, such as a `σ` or a
//! size, is a submodel with one constant column. The family's slice of the parameters has theirs in turn.

use super::law::{Law, Link, Shape};
use super::predictor::{Predictor, select};
use crate::error::{Result, require};
use crate::numeric::special::logistic;
use std::ops::Range;

/// A submodel is moderate down to where it adds about 2% to a variance, or 2% of zeros.
const MODERATE: f64 = -4.0;
/// This far outside its moderate range, a submodel has run to its limit.
const BEYOND: f64 = 6.0;

/// What a submodel predicts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// The logarithm of the dispersion.
    Dispersion,
    /// The log odds that a zero takes the place of the response.
    Zeros,
}

impl Role {
    /// Every role, with its name in R.
    pub const NAMED: [(&str, Self); 2] = [("dispersion", Self::Dispersion), ("zeros", Self::Zeros)];

    /// The values between which it changes the likelihood by much.
    ///
    /// At a dispersion of zero a negative binomial law is a Poisson one, and a beta-binomial law a binomial one.
    pub fn moderate_range(self, law: Law, response: &[f64], weights: &[f64]) -> [f64; 2] {
        let level = |values: &[f64]| (values.iter().sum::<f64>() / values.len() as f64).max(0.1).ln();
        match (self, law) {
            (Self::Zeros, _) => [MODERATE, -MODERATE],
            (Self::Dispersion, Law::NegativeBinomial) => [MODERATE - level(response), f64::INFINITY],
            (Self::Dispersion, Law::LinearNegativeBinomial) => [MODERATE, f64::INFINITY],
            (Self::Dispersion, Law::BetaBinomial) => [MODERATE - level(weights), f64::INFINITY],
            (Self::Dispersion, _) => [f64::NEG_INFINITY, f64::INFINITY],
        }
    }
}

#[derive(Clone, Debug)]
pub struct Submodel {
    pub role: Role,
    /// One that is known has no columns.
    pub predictor: Predictor,
    /// Whether the parameters are the exponentials of its coefficients, as a `σ` or a size is.
    pub logged: bool,
}

impl Submodel {
    pub fn coefficients(&self, parameters: &[f64]) -> Vec<f64> {
        parameters.iter().map(|&own| if self.logged { own.ln() } else { own }).collect()
    }

    /// Its value in each row.
    pub fn values(&self, parameters: &[f64]) -> Vec<f64> {
        self.predictor.marginal(&self.coefficients(parameters))
    }
}

#[derive(Clone, Debug)]
pub struct Family {
    pub law: Law,
    pub link: Link,
    /// At most one of each role, in the order of the roles.
    pub submodels: Vec<Submodel>,
    /// How often each row counts in the likelihood. They do not change a draw. Empty if all are one.
    pub multiplicities: Vec<f64>,
}

impl Family {
    pub fn check(&self, rows: usize) -> Result<()> {
        self.submodels.iter().try_for_each(|own| own.predictor.check(rows, std::iter::empty()))?;
        let counted = self.multiplicities.iter().filter(|count| count.is_finite()).count();
        require(
            self.multiplicities.is_empty() || counted == rows,
            "the family's weights do not suit the rows",
        )?;
        require(
            self.find(Role::Dispersion).is_some() || !self.law.has_dispersion(),
            "the family lacks its dispersion",
        )
    }

    /// Each submodel, and where its parameters lie in the family's slice.
    pub fn each(&self) -> impl Iterator<Item = (&Submodel, Range<usize>)> {
        self.submodels.iter().scan(0, |end, own| {
            *end += own.predictor.x.width();
            Some((own, *end - own.predictor.x.width()..*end))
        })
    }

    pub fn find(&self, role: Role) -> Option<(&Submodel, Range<usize>)> {
        self.each().find(|own| own.0.role == role)
    }

    /// The submodel that has the parameter at `place` in the slice, and its column there.
    pub fn owner(&self, place: usize) -> (&Submodel, usize) {
        let (own, span) = self.each().find(|own| own.1.contains(&place)).expect("the parameter exists");
        (own, place - span.start)
    }

    pub fn size(&self) -> usize {
        self.each().last().map_or(0, |own| own.1.end)
    }

    /// A submodel's value in each row; none if the family lacks it.
    pub fn values(&self, role: Role, parameters: &[f64]) -> Vec<f64> {
        self.find(role).map_or(Vec::new(), |(own, span)| own.values(&parameters[span]))
    }

    /// What each row's response is drawn with.
    pub fn shapes(&self, parameters: &[f64], weights: &[f64]) -> Vec<Shape> {
        let [dispersions, odds] = [Role::Dispersion, Role::Zeros].map(|role| self.values(role, parameters));
        let shape = |(row, &weight): (usize, &f64)| Shape {
            weight,
            dispersion: dispersions.get(row).map_or(1.0, |log| log.exp()),
            zeros: odds.get(row).map_or(0.0, |&odds| logistic(odds)),
        };
        weights.iter().enumerate().map(shape).collect()
    }

    /// Whether a submodel has been estimated at a limit in some row, given its `moderate` range.
    pub fn is_at_limit(&self, role: Role, parameters: &[f64], moderate: [f64; 2]) -> bool {
        let is_beyond = |&value: &f64| value < moderate[0] - BEYOND || value > moderate[1] + BEYOND;
        self.find(role).is_some_and(|own| !own.1.is_empty())
            && self.values(role, parameters).iter().any(is_beyond)
    }

    pub fn select_rows(&self, rows: &[u32]) -> Self {
        let of_rows = |own: &Submodel| Submodel { predictor: own.predictor.select_rows(rows), ..*own };
        let submodels = self.submodels.iter().map(of_rows).collect();
        Self { submodels, multiplicities: select(&self.multiplicities, rows), ..*self }
    }
}
