//! One row's log-likelihood, as the sum of three parts: a kernel, which depends on the linear predictor `η`; a level,
//! which depends only on the precision; and a constant. The precision is the inverse of the dispersion.

use super::jet::{Jet, is_power, positive_mean, probabilities, real_mean};
use super::kernels::*;
use crate::error::{Error, Result};
use crate::model::family::Family;
use crate::model::law::{Law, Link};
use crate::numeric::gamma::{rising, stirling};
use crate::numeric::tweedie::Series;
use std::f64::consts::TAU;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Likelihood {
    pub law: Law,
    pub link: Link,
}

/// A count from a proportion, without the rounding of their product.
fn count(share: f64, trials: f64) -> f64 {
    let product = share * trials;
    if (product - product.round()).abs() < 1e-9 * trials { product.round() } else { product }
}

impl Likelihood {
    pub fn of(family: Option<&Family>) -> Result<Self> {
        let Some(&Family { law, link, .. }) = family.filter(|family| family.law != Law::Unknown) else {
            return Err(Error::Unsupported("it does not know its family".to_owned()));
        };
        let (suits, links) = if law.has_trials() || matches!(law, Law::Beta | Law::OrderedBeta | Law::Ordinal)
        {
            (
                matches!(link, Link::Logit | Link::Probit | Link::Cloglog | Link::Loglog),
                "logit, probit or cloglog",
            )
        } else {
            (is_power(link), "log, identity, inverse, sqrt or 1/mu^2")
        };
        let reason = || Error::Unsupported(format!("its family has another link than {links}"));
        suits.then_some(Self { law, link }).ok_or_else(reason)
    }

    /// Whether the curvature equals its expectation.
    pub fn is_canonical(self) -> bool {
        matches!((self.law, self.link), (Law::Binomial, Link::Logit) | (Law::Poisson, Link::Log))
    }

    /// Whether the curvature is never negative.
    pub fn is_concave(self) -> bool {
        matches!(
            (self.law, self.link),
            (Law::Binomial | Law::Ordinal, _)
                | (
                    Law::Poisson | Law::TruncatedPoisson | Law::NegativeBinomial | Law::Gamma | Law::Tweedie,
                    Link::Log
                )
        )
    }

    /// Whether its kernel has [`Jet::expected`]. lme4 has no other laws.
    pub fn has_expectation(self) -> bool {
        self.law.is_scaled() || matches!(self.law, Law::Binomial | Law::Poisson | Law::NegativeBinomial)
    }

    #[inline(always)]
    pub fn kernel(self, eta: f64, row: Row) -> Jet {
        let Row { y, weight, precision, common } = row;
        macro_rules! in_log_mean {
            ($kernel:ident $(, $wrapper:ident)?) => {{
                let mean = positive_mean(self.link, eta);
                let jet = $kernel(mean, row)$(.plus($wrapper($kernel(mean, Row { y: 0.0, ..row }))))?;
                if self.link == Link::Log { jet } else { jet.through(mean.slopes) }
            }};
        }
        match self.law {
            Law::Binomial => binomial(self.link, eta, row),
            Law::Ordinal if self.link == Link::Loglog => {
                let mirrored =
                    between(Link::Cloglog, -eta, [-common[1], -common[0]]).through([-1.0, 0.0, 0.0]);
                Jet { common: [1, 0].map(|j| mirrored.common[j].map(|slope| -slope)), ..mirrored }
            }
            Law::Ordinal => between(self.link, eta, common),
            Law::OrderedBeta if y == 0.0 || y == 1.0 => between(Link::Logit, eta, common),
            Law::Beta | Law::OrderedBeta => {
                let [mean, rest] = probabilities(self.link, eta);
                let share = beta_half(mean, y, precision).plus(beta_half(rest, 1.0 - y, precision));
                if self.law == Law::Beta { share } else { share.plus(between(Link::Logit, eta, common)) }
            }
            Law::BetaBinomial => {
                let ([mean, rest], successes) = (probabilities(self.link, eta), count(y, weight));
                let failures = beta_binomial_half(rest, weight - successes, precision);
                beta_binomial_half(mean, successes, precision).plus(failures)
            }
            Law::Gaussian => {
                let (mean, slopes) = real_mean(self.link, eta);
                let error = y - mean;
                scaled(weight * precision, [-0.5 * error * error, error, -1.0, 0.0], [1.0, 0.0])
                    .through(slopes)
            }
            Law::Poisson => in_log_mean!(poisson),
            Law::NegativeBinomial => in_log_mean!(negative_binomial),
            Law::LinearNegativeBinomial => in_log_mean!(linear_negative_binomial),
            Law::TruncatedPoisson => in_log_mean!(poisson, without_zeros),
            Law::TruncatedNegativeBinomial => in_log_mean!(negative_binomial, without_zeros),
            Law::TruncatedLinearNegativeBinomial => in_log_mean!(linear_negative_binomial, without_zeros),
            Law::Lognormal => in_log_mean!(lognormal),
            Law::Tweedie => in_log_mean!(tweedie),
            Law::Gamma => in_log_mean!(gamma),
            Law::InverseGaussian => in_log_mean!(inverse_gaussian),
            Law::Unknown => unreachable!("it has no likelihood"),
        }
    }

    /// What a row's level depends on, beside the precision.
    pub fn level_argument(self, y: f64, weight: f64) -> f64 {
        match self.law.whole() {
            Law::NegativeBinomial | Law::Tweedie => y,
            Law::OrderedBeta => f64::from(y > 0.0 && y < 1.0),
            _ => weight,
        }
    }

    /// The level, and its derivatives in the logarithm of the precision and in the first common value. Only a Tweedie
    /// law uses the `series`.
    pub fn level(self, argument: f64, precision: f64, series: &mut Series) -> [f64; 3] {
        let normal = |precision: f64| 0.5 * (precision / TAU).ln();
        let (known, sign, other) = match self.law.whole() {
            Law::Tweedie => return series.sum(argument, precision),
            Law::OrderedBeta if argument == 0.0 => return [0.0; 3],
            Law::NegativeBinomial => ([0.0; 2], 1.0, rising(precision, argument)),
            Law::BetaBinomial => ([0.0; 2], -1.0, rising(precision, argument)),
            Law::Gamma => ([normal(argument * precision), 0.5], -1.0, stirling(argument * precision)),
            Law::Beta | Law::OrderedBeta => ([normal(precision), 0.5], 1.0, stirling(precision)),
            Law::Gaussian | Law::InverseGaussian => return [normal(argument * precision), 0.5, 0.0],
            Law::Binomial
            | Law::Poisson
            | Law::LinearNegativeBinomial
            | Law::Lognormal
            | Law::Ordinal
            | Law::TruncatedPoisson
            | Law::TruncatedNegativeBinomial
            | Law::TruncatedLinearNegativeBinomial
            | Law::Unknown => return [0.0; 3],
        };
        [known[0] + sign * other[0], known[1] + sign * other[1], 0.0]
    }

    /// Minus twice the constant. It is zero at `y = 0`, as the mixture with added zeros needs.
    #[inline(always)]
    pub fn constant(self, y: f64, weight: f64) -> f64 {
        let log_factorial =
            |count: f64| if count == 0.0 || count == 1.0 { 0.0 } else { libm::lgamma(count + 1.0) };
        match self.law {
            _ if y == 0.0 => 0.0,
            Law::Poisson | Law::TruncatedPoisson => 2.0 * weight * log_factorial(y),
            Law::NegativeBinomial
            | Law::LinearNegativeBinomial
            | Law::TruncatedNegativeBinomial
            | Law::TruncatedLinearNegativeBinomial => 2.0 * log_factorial(y),
            Law::Binomial | Law::BetaBinomial if y != 1.0 => {
                let (trials, successes) = (weight.round(), (weight * y).round());
                2.0 * (log_factorial(successes) + log_factorial(trials - successes) - log_factorial(trials))
            }
            Law::Gamma | Law::Tweedie => 2.0 * y.ln(),
            Law::Lognormal => 2.0 * y.ln() + TAU.ln(),
            Law::InverseGaussian => 3.0 * y.ln(),
            Law::Beta | Law::OrderedBeta if y < 1.0 => 2.0 * (y * (1.0 - y)).ln(),
            Law::Binomial
            | Law::BetaBinomial
            | Law::Beta
            | Law::OrderedBeta
            | Law::Ordinal
            | Law::Gaussian
            | Law::Unknown => 0.0,
        }
    }
}
