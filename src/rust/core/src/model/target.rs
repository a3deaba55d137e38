//! One quantity of a linear or generalised model, which an interval is for and a fit can be held at.

use super::description::Model;
use super::linear::Predictor;
use super::parameters::{Parameters, Part};
use crate::error::{Error, Result, require};
use crate::numeric::linalg::lanes::dot;

#[derive(Clone, Debug)]
pub enum Target {
    /// A linear combination of the fixed effects.
    Contrast(Vec<f64>),
    Variance(Variance),
}

/// A function of the covariances, or a parameter of the family. Effects are numbered within their factor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Variance {
    Sd {
        factor: usize,
        effect: usize,
    },
    Correlation {
        factor: usize,
        effects: [usize; 2],
    },
    Sigma,
    /// One of the errors' structure, by its place among all the coefficients of that.
    Coefficient {
        place: usize,
    },
    /// One of the dispersion or the zero-inflation, by its place in the family's slice.
    Family {
        place: usize,
    },
    /// The factor's share of the total variance, where each factor has just one effect.
    Icc {
        factor: usize,
    },
}

/// A function of the covariances, held at a value.
#[derive(Clone, Copy, Debug)]
pub struct Constraint {
    pub variance: Variance,
    pub value: f64,
}

impl Target {
    /// The parameter at `place` in the model's vector, as it is reported.
    pub fn parameter(model: &Model<Predictor>, place: usize) -> Result<Self> {
        let (sizes, p) = (model.sizes(), model.p());
        if place < p {
            return Ok(Self::Contrast((0..p).map(|j| f64::from(j == place)).collect()));
        }
        for (factor, pattern) in model.effects.patterns.iter().enumerate() {
            if let Some((_, (a, b))) = pattern.indexed().find(|&(i, _)| p + i == place) {
                let sd = Variance::Sd { factor, effect: a };
                return Ok(Self::Variance(if a == b {
                    sd
                } else {
                    Variance::Correlation { factor, effects: [b, a] }
                }));
            }
        }
        if sizes.range(Part::Family).contains(&place) {
            return Ok(Self::Variance(Variance::Family { place: place - sizes.range(Part::Family).start }));
        }
        let (errors, structure) = (sizes.range(Part::Errors), model.errors.structure());
        let variance = if place == errors.start && !errors.is_empty() {
            structure.is_none_or(|own| !own.holds_sigma).then_some(Variance::Sigma)
        } else {
            structure
                .and_then(|own| own.free().nth(place - errors.start - 1))
                .map(|place| Variance::Coefficient { place })
        };
        variance.map(Self::Variance).ok_or(Error::Invalid("no such parameter can be held".to_owned()))
    }

    pub fn icc(model: &Model<Predictor>, factor: usize) -> Result<Self> {
        require(
            model.errors.structure().is_none_or(|own| own.spreads.is_empty()),
            "an ICC needs one error variance",
        )?;
        let scalar = model.k() == model.effects.patterns.len() && model.family.is_none();
        require(scalar && factor < model.k(), "an ICC needs a linear model with one effect for each factor")?;
        Ok(Self::Variance(Variance::Icc { factor }))
    }

    pub fn contrast(model: &Model<Predictor>, weights: Vec<f64>) -> Result<Self> {
        let usable = weights.len() == model.p()
            && dot(&weights, &weights).is_finite()
            && weights.iter().any(|&w| w != 0.0);
        require(usable, "a contrast has a finite weight for each fixed effect, and not only zeros")?;
        Ok(Self::Contrast(weights))
    }
}

impl Variance {
    /// The least and the greatest value that it can have.
    pub fn range(self, model: &Model<Predictor>) -> [f64; 2] {
        match self {
            Self::Sd { .. } | Self::Sigma => [0.0, f64::INFINITY],
            Self::Correlation { factor, effects: [a, b] } => match model.effects.patterns[factor].tie_of(a) {
                Some(tie) => {
                    [if tie.exponent(a.abs_diff(b)) % 2 == 0 { 0.0 } else { tie.least_correlation() }, 1.0]
                }
                None => [-1.0, 1.0],
            },
            Self::Coefficient { place } => model.errors.structure_or_plain(0).domains()[place].ends,
            Self::Family { place } => {
                let logged = model.sides.owner(place).is_some_and(|(side, _)| side.logged);
                [if logged { 0.0 } else { f64::NEG_INFINITY }, f64::INFINITY]
            }
            Self::Icc { .. } => [0.0, 1.0],
        }
    }

    /// NaN for a correlation with an effect that does not vary.
    pub fn value(self, model: &Model<Predictor>, parameters: &Parameters) -> f64 {
        let (theta, unit) = (parameters.theta(), model.unit(parameters));
        let covariance = |factor: usize| model.effects.patterns[factor].lower(theta).outer_square();
        match self {
            Self::Sd { factor, effect } => unit * covariance(factor).at(effect, effect).sqrt(),
            Self::Correlation { factor, effects: [a, b] } => {
                let covariance = covariance(factor);
                (covariance.at(a, b) / (covariance.at(a, a) * covariance.at(b, b)).sqrt()).clamp(-1.0, 1.0)
            }
            Self::Sigma => unit,
            Self::Coefficient { place } => {
                let before =
                    model.errors.structure().map_or(0, |own| own.free().take_while(|&at| at < place).count());
                parameters[Part::Errors][1 + before]
            }
            Self::Family { place } => parameters[Part::Family][place],
            Self::Icc { factor } => theta[factor].powi(2) / (1.0 + dot(theta, theta)),
        }
    }
}
