//! Response distributions and links of generalised models.

use crate::rng::{Stream, normal};
use crate::special::{logistic, normal_cdf};
use rand::RngExt;
use rand_distr::{Binomial, Gamma, InverseGaussian, Poisson};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Identity,
    Log,
    Logit,
    Probit,
    Cloglog,
    Cauchit,
    Inverse,
    Sqrt,
    InverseSquare,
    /// One that the user wrote, under which nothing can be drawn.
    Unknown,
}

impl Link {
    /// The mean at linear predictor `eta`.
    pub fn mean(self, eta: f64) -> f64 {
        match self {
            Self::Identity => eta,
            Self::Log => eta.exp(),
            Self::Logit => logistic(eta),
            Self::Probit => normal_cdf(eta),
            Self::Cloglog => -(-eta.exp()).exp_m1(),
            Self::Cauchit => 0.5 + eta.atan() / std::f64::consts::PI,
            Self::Inverse => eta.recip(),
            Self::Sqrt => eta * eta,
            Self::InverseSquare => eta.sqrt().recip(),
            Self::Unknown => f64::NAN,
        }
    }
}

/// A distribution with its parameter other than the mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Law {
    Binomial,
    Poisson,
    NegativeBinomial {
        size: f64,
    },
    Gamma {
        dispersion: f64,
    },
    InverseGaussian {
        dispersion: f64,
    },
    Gaussian {
        dispersion: f64,
    },
    /// One that the user wrote, under which nothing can be drawn.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Family {
    pub law: Law,
    pub link: Link,
}

fn poisson(mean: f64, rng: &mut Stream) -> Option<f64> {
    if mean == 0.0 { Some(0.0) } else { Some(rng.sample(Poisson::new(mean).ok()?)) }
}

fn gamma(mean: f64, shape: f64, rng: &mut Stream) -> Option<f64> {
    Some(rng.sample(Gamma::new(shape, mean / shape).ok()?))
}

impl Family {
    /// A response at linear predictor `eta`; `None` if the mean is outside the family's range.
    ///
    /// A binomial response is a proportion of `weight` trials. Where there is a dispersion, `weight`
    /// divides it. Counts do not depend on it.
    pub fn draw(self, eta: f64, weight: f64, rng: &mut Stream) -> Option<f64> {
        let mean = self.link.mean(eta);
        match self.law {
            Law::Binomial if weight == 0.0 => Some(0.0),
            Law::Binomial if weight == 1.0 => {
                (0.0..=1.0).contains(&mean).then(|| f64::from(rng.random::<f64>() < mean))
            }
            Law::Binomial => {
                Some(rng.sample(Binomial::new(weight.round() as u64, mean).ok()?) as f64 / weight)
            }
            Law::Poisson => poisson(mean, rng),
            Law::NegativeBinomial { size } => poisson(gamma(mean, size, rng)?, rng),
            Law::Gamma { dispersion } => gamma(mean, weight / dispersion, rng),
            Law::InverseGaussian { dispersion } => {
                Some(rng.sample(InverseGaussian::new(mean, weight / dispersion).ok()?))
            }
            Law::Gaussian { dispersion } => Some(mean + (dispersion / weight).sqrt() * normal(rng)),
            Law::Unknown => None,
        }
    }
}
