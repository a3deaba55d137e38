//! The scale on which a model is linear in a fixed effect.

use crate::numeric::special::{logistic, normal_cdf, normal_density, normal_quantile};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transform {
    Identity,
    Log,
    Logit,
    Probit,
}

impl Transform {
    pub fn forward(self, natural: f64) -> f64 {
        match self {
            Self::Identity => natural,
            Self::Log => natural.ln(),
            Self::Logit => (natural / (1.0 - natural)).ln(),
            Self::Probit => normal_quantile(natural),
        }
    }

    /// The natural value, and its derivative.
    pub fn backward(self, value: f64) -> (f64, f64) {
        match self {
            Self::Identity => (value, 1.0),
            Self::Log => (value.exp(), value.exp()),
            Self::Logit => (logistic(value), logistic(value) * logistic(-value)),
            Self::Probit => (normal_cdf(value), normal_density(value)),
        }
    }
}
