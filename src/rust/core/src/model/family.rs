//! The family of a generalised model: a row's likelihood, given its mean and the values of its submodels.
//!
//! A *submodel* is a linear predictor of something other than the mean. A single further parameter, such as a `σ` or a
//! size, is a submodel with one constant column. The family's slice of the parameters has theirs in turn.

use super::law::{Law, Link};
use super::predictor::{Predictor, select};
use super::response::{Response, Shape};
use crate::error::{Result, require};
use crate::numeric::matrix::Matrix;
use crate::numeric::special::logistic;
use crate::numeric::tape::Expression;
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
    /// The cut points of a law, or the log odds of its power less one. Its predictor has a row for each of those, and
    /// not for each row of the data.
    Common,
}

impl Role {
    /// Every role, with its name in R.
    pub const NAMED: [(&str, Self); 3] =
        [("dispersion", Self::Dispersion), ("zeros", Self::Zeros), ("common", Self::Common)];

    /// The values between which it changes the likelihood by much.
    ///
    /// At a dispersion of zero a negative binomial law is a Poisson one, and a beta-binomial law a binomial one.
    pub fn moderate_range(self, law: Law, response: &[f64], weights: &[f64]) -> [f64; 2] {
        let level = |values: &[f64]| (values.iter().sum::<f64>() / values.len() as f64).max(0.1).ln();
        match (self, law.whole()) {
            (Self::Common, Law::Ordinal) => [f64::NEG_INFINITY, f64::INFINITY],
            (Self::Common, Law::Tweedie) => [MODERATE, -MODERATE],
            (Self::Common, _) => [2.0 * MODERATE, -2.0 * MODERATE],
            (Self::Zeros, _) => [MODERATE, -MODERATE],
            (Self::Dispersion, Law::NegativeBinomial) => [MODERATE - level(response), f64::INFINITY],
            (Self::Dispersion, Law::LinearNegativeBinomial) => [MODERATE, f64::INFINITY],
            (Self::Dispersion, Law::BetaBinomial) => [MODERATE - level(weights), f64::INFINITY],
            (Self::Dispersion, _) => [f64::NEG_INFINITY, f64::INFINITY],
        }
    }
}

/// How the parameters of a submodel follow from its coefficients.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    Plain,
    /// They are their exponentials, as a `σ` or a size is.
    Logged,
    /// They exceed this number by their logistic function.
    Logistic(f64),
}

impl Scale {
    pub fn coefficient(self, parameter: f64) -> f64 {
        match self {
            Self::Plain => parameter,
            Self::Logged => parameter.ln(),
            // One that has been rounded to an end stays finite.
            Self::Logistic(least) => {
                ((parameter - least) / (least + 1.0 - parameter)).ln().clamp(-700.0, 36.0)
            }
        }
    }

    pub fn parameter(self, coefficient: Expression) -> Expression {
        match self {
            Self::Plain => coefficient,
            Self::Logged => coefficient.exp(),
            Self::Logistic(least) => ((-coefficient).exp() + 1.0).recip() + least,
        }
    }

    /// The derivative of a `parameter` in its coefficient.
    pub fn slope(self, parameter: f64) -> f64 {
        match self {
            Self::Plain => 1.0,
            Self::Logged => parameter,
            Self::Logistic(least) => (parameter - least) * (least + 1.0 - parameter),
        }
    }

    /// The least and the greatest parameter.
    pub fn range(self) -> [f64; 2] {
        match self {
            Self::Plain => [f64::NEG_INFINITY, f64::INFINITY],
            Self::Logged => [0.0, f64::INFINITY],
            Self::Logistic(least) => [least, least + 1.0],
        }
    }
}

#[derive(Clone, Debug)]
pub struct Submodel {
    pub role: Role,
    /// One that is known has no columns. Only that of the zeros may have random effects: it then has a column for each
    /// of the model's, which is zero for those of the mean, as theirs is for its own.
    pub predictor: Predictor,
    pub scale: Scale,
}

impl Submodel {
    pub fn coefficients(&self, parameters: &[f64]) -> Vec<f64> {
        parameters.iter().map(|&own| self.scale.coefficient(own)).collect()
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
    /// Checks that it suits so many `rows`, and factors with so many `effects`.
    pub fn check(&self, rows: usize, effects: &[usize]) -> Result<()> {
        for Submodel { role, predictor, .. } in &self.submodels {
            let effects = if *role == Role::Zeros && !predictor.z.is_empty() { effects } else { &[] };
            predictor.check(
                if *role == Role::Common { predictor.offset.len() } else { rows },
                effects.iter().copied(),
            )?;
        }
        let common = self.find(Role::Common).map_or(0, |own| own.0.predictor.offset.len());
        let suits = match self.law {
            Law::Ordinal => common > 0,
            Law::OrderedBeta => common == 2,
            law => common == usize::from(law == Law::Tweedie),
        };
        require(suits, "the family lacks its cut points or its power")?;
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

    /// The columns of the random effects of its zeros; none if those have none.
    pub fn zero_effects(&self) -> &[Matrix] {
        self.find(Role::Zeros).map_or(&[], |own| &own.0.predictor.z)
    }

    pub fn response(&self, parameters: &[f64]) -> Response {
        Response {
            law: self.law,
            link: self.link,
            common: self.law.padded(&self.values(Role::Common, parameters)),
        }
    }

    /// What each row's response is drawn with, where the zeros' effects are zero.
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
        let of_rows = |own: &Submodel| match own.role {
            Role::Common => own.clone(),
            _ => Submodel { predictor: own.predictor.select_rows(rows), ..*own },
        };
        let submodels = self.submodels.iter().map(of_rows).collect();
        Self { submodels, multiplicities: select(&self.multiplicities, rows), ..*self }
    }
}
