//! One row's log-likelihood, as the sum of three parts: a kernel, which depends on the linear predictor `η`; a level,
//! which depends only on the precision; and a constant. The precision is the inverse of the dispersion.
//!
//! Each law's derivatives are written in the logarithm of its mean, unless that may be negative. `R` and `S` are those
//! of [`crate::numeric::gamma`].

use super::jet::{Jet, Positive, is_power, positive_mean, probabilities, real_mean};
use crate::error::{Error, Result};
use crate::model::family::Family;
use crate::model::law::{Law, Link};
use crate::numeric::elementary::{ln, ln_1p};
use crate::numeric::gamma::{rising, stirling};
use std::f64::consts::TAU;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Likelihood {
    pub law: Law,
    pub link: Link,
}

#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// A count, a proportion or a measurement.
    pub y: f64,
    /// The number of trials, or the prior weight of a Poisson or scaled law.
    pub weight: f64,
    pub precision: f64,
}

/// `y log μ − (k + y) log(1 + μ/k)`, for the size `k`.
#[inline(always)]
fn negative_binomial(mean: Positive, Row { y, precision: size, .. }: Row) -> Jet {
    let ratio = mean.value / size;
    let q = 1.0 / (1.0 + ratio);
    let (p, log, total) = (ratio * q, ln_1p(ratio, q), size + y);
    let (curvature, weight) = (total * p * q, size * p);
    Jet {
        main: [y * mean.log - total * log, y - total * p, -curvature, curvature * (p - q)],
        precision: [total * p - size * log, curvature - weight, curvature * (q - p) - weight * q],
        expected: [weight, weight * q, weight * p],
    }
}

/// `R(a, y) + y log μ − (a + y) log(1 + φ)`, for the size `a = μ / φ`.
#[inline(always)]
fn linear_negative_binomial(mean: Positive, Row { y, precision, .. }: Row) -> Jet {
    let (size, p) = (mean.value * precision, 1.0 / (1.0 + precision));
    let (log, r) = (ln_1p(precision.recip(), precision * p), rising(size, y));
    let own = r.map(|r| r - size * log);
    Jet {
        main: [own[0] + y * (mean.log - log), own[1] + y, own[2], own[3]],
        precision: [own[1] + (size + y) * p, own[2] + size * p, own[3] + size * p],
        ..Jet::default()
    }
}

/// A kernel that is minus half a deviance, times a `scale` that has the precision as a factor. `weights` has `W` and
/// `W′`.
#[inline(always)]
fn scaled(scale: f64, main: [f64; 4], weights: [f64; 2]) -> Jet {
    let main = [scale * main[0], scale * main[1], scale * main[2], scale * main[3]];
    let expected = [scale * weights[0], scale * weights[1], scale * weights[0]];
    Jet { main, precision: [main[0], main[1], main[2]], expected }
}

#[inline(always)]
fn poisson(mean: Positive, Row { y, weight, .. }: Row) -> Jet {
    let (count, own) = (weight * y, weight * mean.value);
    Jet {
        main: [count * mean.log - own, count - own, -own, -own],
        precision: [0.0; 3],
        expected: [own, own, 0.0],
    }
}

#[inline(always)]
fn gamma(mean: Positive, Row { y, weight, precision }: Row) -> Jet {
    let r = y / mean.value;
    scaled(weight * precision, [ln(r) + (1.0 - r), r - 1.0, -r, r], [1.0, 0.0])
}

#[inline(always)]
fn inverse_gaussian(mean: Positive, Row { y, weight, precision }: Row) -> Jet {
    let r = if mean.value > 0.0 { y / mean.value } else { f64::NAN };
    let main = [-0.5 * (r - 1.0) * (r - 1.0), r * (r - 1.0), r * (1.0 - 2.0 * r), r * (4.0 * r - 1.0)];
    scaled(weight * precision / y, main, [r, -r])
}

/// One outcome's part of a beta law, whose shape is `a`, and where that outcome's `share` was observed:
/// `a log(share / μ) + ½ log μ − S(a)`.
fn beta_half(mean: Positive, share: f64, precision: f64) -> Jet {
    let (shape, gap) = (mean.value * precision, share.ln() - mean.log);
    let s = stirling(shape);
    let own = |order: f64, s: f64| shape * (gap - order) - s;
    Jet {
        main: [own(0.0, s[0]) + 0.5 * mean.log, own(1.0, s[1]) + 0.5, own(2.0, s[2]), own(3.0, s[3])],
        precision: [own(0.0, s[1]), own(1.0, s[2]), own(2.0, s[3])],
        ..Jet::default()
    }
    .through(mean.slopes)
}

/// One outcome's part of a beta-binomial law, whose shape is `a`: `R(a, count) + count log μ`.
fn beta_binomial_half(mean: Positive, count: f64, precision: f64) -> Jet {
    let r = rising(mean.value * precision, count);
    let main = [r[0] + count * mean.log, r[1] + count, r[2], r[3]];
    Jet { main, precision: [r[1], r[2], r[3]], ..Jet::default() }.through(mean.slopes)
}

#[inline(always)]
fn binomial(link: Link, eta: f64, Row { y, weight: w, .. }: Row) -> Jet {
    let [mean, rest] = probabilities(link, eta);
    let (a, b) = (mean.slopes, rest.slopes);
    let expected = [-w * a[0] * b[0], -w * (a[1] * b[0] + a[0] * b[1]), 0.0];
    let mixed = |mean: f64, rest: f64| w * (y * mean + (1.0 - y) * rest);
    let main = if link == Link::Logit {
        [mixed(mean.log, rest.log), w * (y - mean.value), -expected[0], -expected[1]]
    } else {
        [mixed(mean.log, rest.log), mixed(a[0], b[0]), mixed(a[1], b[1]), mixed(a[2], b[2])]
    };
    Jet { main, precision: [0.0; 3], expected }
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
        let (suits, links) = if law.has_trials() || law == Law::Beta {
            (matches!(link, Link::Logit | Link::Probit | Link::Cloglog), "logit, probit or cloglog")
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
            (Law::Binomial, _) | (Law::Poisson | Law::NegativeBinomial | Law::Gamma, Link::Log)
        )
    }

    /// Whether its kernel has [`Jet::expected`]. lme4 has no other laws.
    pub fn has_expectation(self) -> bool {
        self.law.is_scaled() || matches!(self.law, Law::Binomial | Law::Poisson | Law::NegativeBinomial)
    }

    #[inline(always)]
    pub fn kernel(self, eta: f64, row: Row) -> Jet {
        let Row { y, weight, precision } = row;
        macro_rules! in_log_mean {
            ($kernel:ident) => {{
                let mean = positive_mean(self.link, eta);
                let jet = $kernel(mean, row);
                if self.link == Link::Log { jet } else { jet.through(mean.slopes) }
            }};
        }
        match self.law {
            Law::Binomial => binomial(self.link, eta, row),
            Law::Beta => {
                let [mean, rest] = probabilities(self.link, eta);
                beta_half(mean, y, precision).plus(beta_half(rest, 1.0 - y, precision))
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
            Law::Gamma => in_log_mean!(gamma),
            Law::InverseGaussian => in_log_mean!(inverse_gaussian),
            Law::Unknown => unreachable!("it has no likelihood"),
        }
    }

    /// What a row's level depends on, beside the precision.
    pub fn level_argument(self, y: f64, weight: f64) -> f64 {
        if self.law == Law::NegativeBinomial { y } else { weight }
    }

    /// The level, and its derivative in the logarithm of the precision.
    pub fn level(self, argument: f64, precision: f64) -> [f64; 2] {
        let normal = |precision: f64| 0.5 * (precision / TAU).ln();
        let (known, sign, other) = match self.law {
            Law::NegativeBinomial => ([0.0; 2], 1.0, rising(precision, argument)),
            Law::BetaBinomial => ([0.0; 2], -1.0, rising(precision, argument)),
            Law::Gamma => ([normal(argument * precision), 0.5], -1.0, stirling(argument * precision)),
            Law::Beta => ([normal(precision), 0.5], 1.0, stirling(precision)),
            Law::Gaussian | Law::InverseGaussian => return [normal(argument * precision), 0.5],
            Law::Binomial | Law::Poisson | Law::LinearNegativeBinomial | Law::Unknown => return [0.0; 2],
        };
        [known[0] + sign * other[0], known[1] + sign * other[1]]
    }

    /// Minus twice the constant. It is zero at `y = 0`, as the mixture with added zeros needs.
    #[inline(always)]
    pub fn constant(self, y: f64, weight: f64) -> f64 {
        let log_factorial =
            |count: f64| if count == 0.0 || count == 1.0 { 0.0 } else { libm::lgamma(count + 1.0) };
        match self.law {
            _ if y == 0.0 => 0.0,
            Law::Poisson => 2.0 * weight * log_factorial(y),
            Law::NegativeBinomial | Law::LinearNegativeBinomial => 2.0 * log_factorial(y),
            Law::Binomial | Law::BetaBinomial if y != 1.0 => {
                let (trials, successes) = (weight.round(), (weight * y).round());
                2.0 * (log_factorial(successes) + log_factorial(trials - successes) - log_factorial(trials))
            }
            Law::Gamma => 2.0 * y.ln(),
            Law::InverseGaussian => 3.0 * y.ln(),
            Law::Beta => 2.0 * (y * (1.0 - y)).ln(),
            Law::Binomial | Law::BetaBinomial | Law::Gaussian | Law::Unknown => 0.0,
        }
    }
}
