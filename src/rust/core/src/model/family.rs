//! Response distributions and links of generalised models.

use crate::numeric::rng::{Stream, normal};
use crate::numeric::special::{logistic, normal_cdf};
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
    /// The links under which a response can be drawn, with their names in R.
    pub const NAMED: [(&str, Self); 9] = [
        ("identity", Self::Identity),
        ("log", Self::Log),
        ("logit", Self::Logit),
        ("probit", Self::Probit),
        ("cloglog", Self::Cloglog),
        ("cauchit", Self::Cauchit),
        ("inverse", Self::Inverse),
        ("sqrt", Self::Sqrt),
        ("1/mu^2", Self::InverseSquare),
    ];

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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Law {
    Binomial,
    Poisson,
    /// Its dispersion is the inverse of its size.
    NegativeBinomial,
    Gamma,
    InverseGaussian,
    Gaussian,
    /// One that the user wrote, under which nothing can be drawn.
    Unknown,
}

impl Law {
    /// The laws from which a response can be drawn, with their names in R.
    pub const NAMED: [(&str, Self); 6] = [
        ("binomial", Self::Binomial),
        ("poisson", Self::Poisson),
        ("negative binomial", Self::NegativeBinomial),
        ("Gamma", Self::Gamma),
        ("inverse.gaussian", Self::InverseGaussian),
        ("gaussian", Self::Gaussian),
    ];

    /// Whether its variance is a multiple of its dispersion, which a prior weight divides.
    pub fn is_scaled(self) -> bool {
        matches!(self, Self::Gamma | Self::InverseGaussian | Self::Gaussian)
    }

    /// Whether it is a law of counts that have no upper limit.
    pub fn is_count(self) -> bool {
        matches!(self, Self::Poisson | Self::NegativeBinomial)
    }

    pub fn has_dispersion(self) -> bool {
        self.is_scaled() || self == Self::NegativeBinomial
    }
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
    /// The number of parameters.
    pub fn size(self) -> usize {
        usize::from(self.law.has_dispersion())
    }

    /// A response at linear predictor `eta`; `None` if the mean is outside the family's range.
    ///
    /// A binomial response is a proportion of `weight` trials. Where there is a dispersion, `weight`
    /// divides it. Counts do not depend on it.
    pub fn draw(self, parameters: &[f64], eta: f64, weight: f64, rng: &mut Stream) -> Option<f64> {
        let (mean, dispersion) = (self.link.mean(eta), parameters.first().copied().unwrap_or(1.0));
        match self.law {
            Law::Binomial if weight == 0.0 => Some(0.0),
            Law::Binomial if weight == 1.0 => {
                (0.0..=1.0).contains(&mean).then(|| f64::from(rng.random::<f64>() < mean))
            }
            Law::Binomial => {
                Some(rng.sample(Binomial::new(weight.round() as u64, mean).ok()?) as f64 / weight)
            }
            Law::Poisson => poisson(mean, rng),
            Law::NegativeBinomial => poisson(gamma(mean, 1.0 / dispersion, rng)?, rng),
            Law::Gamma => gamma(mean, weight / dispersion, rng),
            Law::InverseGaussian => Some(rng.sample(InverseGaussian::new(mean, weight / dispersion).ok()?)),
            Law::Gaussian => Some(mean + (dispersion / weight).sqrt() * normal(rng)),
            Law::Unknown => None,
        }
    }
}
