//! One row's likelihood as a function of its linear predictor `η`.

use crate::error::{Error, Result};
use crate::model::family::{Family, Law, Link};
use crate::numeric::special::{normal_cdf, normal_density};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Likelihood {
    Logit,
    Probit,
    Cloglog,
    Poisson,
}

/// A row's log-likelihood `ℓ` and what follows from it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms {
    /// `−2ℓ`, apart from [`Likelihood::constant`].
    pub deviance: f64,
    /// `ℓ′`.
    pub score: f64,
    /// `−ℓ″`.
    pub curvature: f64,
    /// The expected curvature `W`.
    pub weight: f64,
    /// `W′`.
    pub weight_slope: f64,
}

/// For a binomial link, from `log μ` and `log(1 − μ)`, the sizes `a` and `b` of their derivatives, and
/// `μ″ / μ′`.
#[inline(always)]
fn binomial(y: f64, w: f64, (log_mean, log_rest): (f64, f64), (a, b): (f64, f64), bend: f64) -> Terms {
    Terms {
        deviance: -2.0 * w * (y * log_mean + (1.0 - y) * log_rest),
        score: w * (y * a - (1.0 - y) * b),
        curvature: w * (y * a * (a - bend) + (1.0 - y) * b * (b + bend)),
        weight: w * a * b,
        weight_slope: w * a * b * (2.0 * bend - a + b),
    }
}

impl Likelihood {
    pub fn of(family: Option<Family>) -> Result<Self> {
        const OTHER: &str =
            "its family is not binomial with a logit, probit or cloglog link, or Poisson with a log link";
        match family.map(|family| (family.law, family.link)) {
            Some((Law::Binomial, Link::Logit)) => Ok(Self::Logit),
            Some((Law::Binomial, Link::Probit)) => Ok(Self::Probit),
            Some((Law::Binomial, Link::Cloglog)) => Ok(Self::Cloglog),
            Some((Law::Poisson, Link::Log)) => Ok(Self::Poisson),
            _ => Err(Error::Unsupported(OTHER.to_owned())),
        }
    }

    /// Whether the curvature equals its expectation.
    pub fn is_canonical(self) -> bool {
        matches!(self, Self::Logit | Self::Poisson)
    }

    /// At response `y`, a count or a proportion, with prior weight `w`.
    #[inline(always)]
    pub fn terms(self, eta: f64, y: f64, w: f64) -> Terms {
        match self {
            Self::Logit => {
                let odds = (-eta.abs()).exp();
                let large = 1.0 / (1.0 + odds);
                let (mean, weight) = (if eta > 0.0 { large } else { odds * large }, w * odds * large * large);
                let deviance = 2.0 * w * (eta.max(0.0) - y * eta - large.ln());
                let weight_slope = weight * (1.0 - 2.0 * mean);
                Terms { deviance, score: w * (y - mean), curvature: weight, weight, weight_slope }
            }
            Self::Poisson => {
                let weight = w * eta.exp();
                let deviance = 2.0 * (weight - w * y * eta);
                Terms { deviance, score: w * y - weight, curvature: weight, weight, weight_slope: weight }
            }
            // The bounds on η are where a tail probability is about to underflow.
            Self::Probit => {
                let eta = eta.clamp(-37.0, 37.0);
                let (tail, density) = (normal_cdf(-eta.abs()), normal_density(eta));
                let (mean, rest) = if eta > 0.0 { (1.0 - tail, tail) } else { (tail, 1.0 - tail) };
                binomial(y, w, (mean.ln(), rest.ln()), (density / mean, density / rest), -eta)
            }
            Self::Cloglog => {
                let hazard = eta.clamp(-700.0, 100.0).exp();
                let mean = -(-hazard).exp_m1();
                binomial(y, w, (mean.ln(), -hazard), (hazard * (-hazard).exp() / mean, hazard), 1.0 - hazard)
            }
        }
    }

    /// The part of `−2ℓ` that does not depend on `η`.
    pub fn constant(self, y: f64, w: f64) -> f64 {
        let log_factorial = |count: f64| if count > 1.0 { libm::lgamma(count + 1.0) } else { 0.0 };
        match self {
            Self::Poisson => 2.0 * w * log_factorial(y),
            _ if y == 0.0 || y == 1.0 => 0.0,
            _ => {
                let (trials, successes) = (w.round(), (w * y).round());
                2.0 * (log_factorial(successes) + log_factorial(trials - successes) - log_factorial(trials))
            }
        }
    }
}
