//! Response distributions and links of generalised models.

use crate::numeric::rng::{Stream, normal};
use crate::numeric::special::{logistic, normal_cdf};
use rand::RngExt;
use rand_distr::{Beta, Binomial, Gamma, InverseGaussian, Poisson};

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

/// With the variance of each at mean `μ` and dispersion `φ`, for a prior weight or a number of trials `w`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Law {
    /// `μ (1 − μ) / w`, for a proportion.
    Binomial,
    /// `μ`.
    Poisson,
    /// `μ + φ μ²`, so that `φ` is the inverse of its size.
    NegativeBinomial,
    /// `μ + φ μ`.
    LinearNegativeBinomial,
    /// `φ μ² / w`.
    Gamma,
    /// `φ μ³ / w`.
    InverseGaussian,
    /// `φ / w`.
    Gaussian,
    /// `μ (1 − μ) φ / (1 + φ)`, so that `φ` is the inverse of the sum of its shapes.
    Beta,
    /// A binomial proportion, whose probability has that beta law.
    BetaBinomial,
    /// Any other, under which nothing can be drawn.
    Unknown,
}

impl Law {
    /// The laws from which a response can be drawn, with their names in R.
    pub const NAMED: [(&str, Self); 9] = [
        ("binomial", Self::Binomial),
        ("poisson", Self::Poisson),
        ("negative binomial", Self::NegativeBinomial),
        ("nbinom1", Self::LinearNegativeBinomial),
        ("Gamma", Self::Gamma),
        ("inverse.gaussian", Self::InverseGaussian),
        ("gaussian", Self::Gaussian),
        ("beta", Self::Beta),
        ("betabinomial", Self::BetaBinomial),
    ];

    /// Whether its variance is a multiple of its dispersion, which a prior weight divides.
    pub fn is_scaled(self) -> bool {
        matches!(self, Self::Gamma | Self::InverseGaussian | Self::Gaussian)
    }

    /// Whether it is a law of counts that have no upper limit.
    pub fn is_count(self) -> bool {
        matches!(self, Self::Poisson | Self::NegativeBinomial | Self::LinearNegativeBinomial)
    }

    /// Whether its response is a proportion of some trials.
    pub fn has_trials(self) -> bool {
        matches!(self, Self::Binomial | Self::BetaBinomial)
    }

    /// Whether it gives no zeros, so that in a zero-inflated model each zero is an added one.
    pub fn is_positive(self) -> bool {
        matches!(self, Self::Gamma | Self::InverseGaussian | Self::Beta)
    }

    pub fn has_dispersion(self) -> bool {
        !matches!(self, Self::Binomial | Self::Poisson | Self::Unknown)
    }
}

/// What the law of one row's response depends on, beside its mean.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The `w` of [`Law`].
    pub weight: f64,
    pub dispersion: f64,
    /// The probability that a zero takes the place of the response.
    pub zeros: f64,
}

fn poisson(mean: f64, rng: &mut Stream) -> Option<f64> {
    if mean == 0.0 { Some(0.0) } else { Some(rng.sample(Poisson::new(mean).ok()?)) }
}

fn gamma(mean: f64, shape: f64, rng: &mut Stream) -> Option<f64> {
    if shape == f64::INFINITY { Some(mean) } else { Some(rng.sample(Gamma::new(shape, mean / shape).ok()?)) }
}

fn beta(mean: f64, dispersion: f64, rng: &mut Stream) -> Option<f64> {
    if mean == 0.0 || mean == 1.0 || dispersion == 0.0 {
        return Some(mean);
    }
    Some(rng.sample(Beta::new(mean / dispersion, (1.0 - mean) / dispersion).ok()?))
}

fn proportion(mean: f64, trials: f64, rng: &mut Stream) -> Option<f64> {
    match trials {
        0.0 => Some(0.0),
        1.0 => (0.0..=1.0).contains(&mean).then(|| f64::from(rng.random::<f64>() < mean)),
        _ => Some(rng.sample(Binomial::new(trials.round() as u64, mean).ok()?) as f64 / trials),
    }
}

/// What a row's response is like, added zeros included.
pub struct Expected {
    pub mean: f64,
    pub variance: f64,
    /// The probability that it is zero.
    pub zero: f64,
}

impl Law {
    pub fn expected(self, mean: f64, Shape { weight, dispersion, zeros }: Shape) -> Expected {
        let spread = mean * (1.0 - mean);
        // `log(1 + x) / x`, which is one at the Poisson limit.
        let fade = |x: f64| if x > 0.0 { x.ln_1p() / x } else { 1.0 };
        let (variance, zero) = match self {
            Law::Binomial => (spread / weight, (1.0 - mean).powf(weight)),
            Law::BetaBinomial => {
                let fails = |k: u32| 1.0 - mean / (1.0 + f64::from(k) * dispersion);
                let zero = (0..weight.round() as u32).map(fails).product();
                (spread * (1.0 + weight * dispersion) / (weight * (1.0 + dispersion)), zero)
            }
            Law::Poisson => (mean, (-mean).exp()),
            Law::NegativeBinomial => {
                (mean * (1.0 + dispersion * mean), (-mean * fade(dispersion * mean)).exp())
            }
            Law::LinearNegativeBinomial => (mean * (1.0 + dispersion), (-mean * fade(dispersion)).exp()),
            Law::Gamma => (dispersion * mean.powi(2) / weight, 0.0),
            Law::InverseGaussian => (dispersion * mean.powi(3) / weight, 0.0),
            Law::Gaussian => (dispersion / weight, 0.0),
            Law::Beta => (spread * dispersion / (1.0 + dispersion), 0.0),
            Law::Unknown => (f64::NAN, f64::NAN),
        };
        let kept = 1.0 - zeros;
        Expected {
            mean: kept * mean,
            variance: kept * (variance + zeros * mean * mean),
            zero: zeros + kept * zero,
        }
    }

    /// A response; `None` if the `mean` is outside the law's range.
    pub fn draw(
        self,
        mean: f64,
        Shape { weight, dispersion, zeros }: Shape,
        rng: &mut Stream,
    ) -> Option<f64> {
        if zeros > 0.0 && rng.random::<f64>() < zeros {
            return Some(0.0);
        }
        match self {
            Law::Binomial => proportion(mean, weight, rng),
            Law::BetaBinomial => proportion(beta(mean, dispersion, rng)?, weight, rng),
            Law::Poisson => poisson(mean, rng),
            Law::NegativeBinomial => poisson(gamma(mean, 1.0 / dispersion, rng)?, rng),
            Law::LinearNegativeBinomial => poisson(gamma(mean, mean / dispersion, rng)?, rng),
            Law::Gamma => gamma(mean, weight / dispersion, rng),
            Law::InverseGaussian => Some(rng.sample(InverseGaussian::new(mean, weight / dispersion).ok()?)),
            Law::Gaussian => Some(mean + (dispersion / weight).sqrt() * normal(rng)),
            // A draw that rounds to zero or one would have no likelihood.
            Law::Beta => {
                Some(beta(mean, dispersion, rng)?.clamp(f64::MIN_POSITIVE, 1.0 - 0.5 * f64::EPSILON))
            }
            Law::Unknown => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::rng::stream;

    #[test]
    fn draws_are_what_their_law_expects() {
        let (rng, count) = (&mut stream(1, 0), 100_000);
        for ((name, law), zeros) in Law::NAMED.into_iter().flat_map(|law| [(law, 0.0), (law, 0.2)]) {
            let shape = Shape { weight: 3.0, dispersion: 0.4, zeros };
            let Expected { mean, variance, zero } = law.expected(0.6, shape);
            let draws: Vec<f64> = (0..count).map(|_| law.draw(0.6, shape, rng).unwrap()).collect();
            let average =
                |of: &dyn Fn(f64) -> f64| draws.iter().map(|&y| of(y)).sum::<f64>() / f64::from(count);
            assert!((average(&|y| y) - mean).abs() < 0.012, "{name}");
            assert!((average(&|y| (y - mean).powi(2)) / variance - 1.0).abs() < 0.035, "{name}");
            assert!((average(&|y| f64::from(y == 0.0)) - zero).abs() < 0.006, "{name}");
        }
    }
}
