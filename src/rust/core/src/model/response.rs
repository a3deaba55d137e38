//! The response of one row of a generalised model: its moments, and a draw of it.

use super::law::{Law, Link};
use crate::numeric::rng::{Stream, normal};
use crate::numeric::special::logistic;
use rand::RngExt;
use rand_distr::{Beta, Binomial, Gamma, InverseGaussian, Poisson};

/// What the law of one row's response depends on, beside its mean.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The `w` of [`Law`].
    pub weight: f64,
    pub dispersion: f64,
    /// The probability that a zero takes the place of the response.
    pub zeros: f64,
}

pub(super) fn poisson(mean: f64, rng: &mut Stream) -> Option<f64> {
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

pub(super) fn proportion(mean: f64, trials: f64, rng: &mut Stream) -> Option<f64> {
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

/// `log(1 + x) / x`, which is one at the Poisson limit.
fn fade(x: f64) -> f64 {
    if x > 0.0 { x.ln_1p() / x } else { 1.0 }
}

/// For a law of counts: its variance over its mean, less one. Minus the logarithm of the probability of a zero is the
/// mean times the [`fade`] of that.
fn excess(law: Law, mean: f64, dispersion: f64) -> f64 {
    match law.whole() {
        Law::NegativeBinomial => dispersion * mean,
        Law::LinearNegativeBinomial => dispersion,
        _ => 0.0,
    }
}

/// A count that is not zero. Where zeros are common it is found by inversion, and otherwise by rejection.
fn positive_count(mean: f64, excess: f64, rng: &mut Stream) -> Option<f64> {
    let hazard = mean * fade(excess);
    if !(hazard > 0.0 && hazard.is_finite()) {
        return (mean == 0.0).then_some(1.0);
    } else if hazard > 1.0 {
        let mut counts = std::iter::repeat_with(|| poisson(gamma(mean, mean / excess, rng)?, rng));
        return counts.find(|&count| count != Some(0.0))?;
    }
    let (mut left, mut mass) = (rng.random::<f64>(), hazard.exp_m1().recip());
    let is_reached = |count: &u32| {
        mass *= (mean + excess * f64::from(count - 1)) / ((1.0 + excess) * f64::from(*count));
        left -= mass;
        left <= 1e-12
    };
    (1..100_000_000).find(is_reached).map(f64::from)
}

/// The law of a response at any linear predictor.
#[derive(Clone, Debug)]
pub struct Response {
    pub law: Law,
    pub link: Link,
    /// See [`Law::padded`].
    pub common: Vec<f64>,
}

impl Response {
    /// The probability of each category of a law with cut points.
    fn categories(&self, eta: f64) -> impl Iterator<Item = f64> + '_ {
        let link = if self.law == Law::Ordinal { self.link } else { Link::Logit };
        self.common.windows(2).map(move |cuts| link.mean(cuts[1] - eta) - link.mean(cuts[0] - eta))
    }

    fn category(&self, eta: f64, rng: &mut Stream) -> usize {
        let mut left = rng.random::<f64>();
        let is_reached = |mass: f64| {
            left -= mass;
            left < 0.0
        };
        self.categories(eta).position(is_reached).unwrap_or(self.common.len() - 2)
    }

    pub fn expected(&self, eta: f64, Shape { weight, dispersion, zeros }: Shape) -> Expected {
        let mut mean = self.link.mean(eta);
        let spread = mean * (1.0 - mean);
        let (variance, zero) = match self.law {
            Law::Binomial => (spread / weight, (1.0 - mean).powf(weight)),
            Law::BetaBinomial => {
                let fails = |k: u32| 1.0 - mean / (1.0 + f64::from(k) * dispersion);
                let zero = (0..weight.round() as u32).map(fails).product();
                (spread * (1.0 + weight * dispersion) / (weight * (1.0 + dispersion)), zero)
            }
            Law::Poisson | Law::NegativeBinomial | Law::LinearNegativeBinomial => {
                let excess = excess(self.law, mean, dispersion);
                (mean * (1.0 + excess), (-mean * fade(excess)).exp())
            }
            Law::TruncatedPoisson | Law::TruncatedNegativeBinomial | Law::TruncatedLinearNegativeBinomial => {
                let (whole, excess) = (mean, excess(self.law, mean, dispersion));
                mean /= -(-whole * fade(excess)).exp_m1();
                (mean * (1.0 + excess + whole - mean), 0.0)
            }
            Law::Lognormal => (dispersion * dispersion, 0.0),
            Law::Tweedie => {
                let power = self.common[1];
                (
                    dispersion * mean.powf(power),
                    (-mean.powf(2.0 - power) / (dispersion * (2.0 - power))).exp(),
                )
            }
            Law::OrderedBeta => {
                let (zero, one) = (logistic(self.common[1] - eta), logistic(eta - self.common[2]));
                let square =
                    one + (1.0 - zero - one) * (mean * mean + spread * dispersion / (1.0 + dispersion));
                mean = one + (1.0 - zero - one) * mean;
                (square - mean * mean, zero)
            }
            Law::Ordinal => {
                let add = |[a, b]: [f64; 2], (mass, y): (f64, u32)| {
                    [a + mass * f64::from(y), b + mass * f64::from(y * y)]
                };
                let [first, second] = self.categories(eta).zip(1..).fold([0.0; 2], add);
                mean = first;
                (second - first * first, 0.0)
            }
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

    /// A response; `None` if its mean is outside the law's range.
    pub fn draw(
        &self,
        eta: f64,
        Shape { weight, dispersion, zeros }: Shape,
        rng: &mut Stream,
    ) -> Option<f64> {
        if zeros > 0.0 && rng.random::<f64>() < zeros {
            return Some(0.0);
        }
        let mean = self.link.mean(eta);
        // A draw that rounds to zero or one would have no likelihood.
        let share = |rng: &mut Stream| {
            Some(beta(mean, dispersion, rng)?.clamp(f64::MIN_POSITIVE, 1.0 - 0.5 * f64::EPSILON))
        };
        match self.law {
            Law::Binomial => proportion(mean, weight, rng),
            Law::BetaBinomial => proportion(beta(mean, dispersion, rng)?, weight, rng),
            Law::Poisson => poisson(mean, rng),
            Law::NegativeBinomial => poisson(gamma(mean, 1.0 / dispersion, rng)?, rng),
            Law::LinearNegativeBinomial => poisson(gamma(mean, mean / dispersion, rng)?, rng),
            Law::Gamma => gamma(mean, weight / dispersion, rng),
            Law::InverseGaussian => Some(rng.sample(InverseGaussian::new(mean, weight / dispersion).ok()?)),
            Law::Gaussian => Some(mean + (dispersion / weight).sqrt() * normal(rng)),
            Law::Beta => share(rng),
            Law::TruncatedPoisson | Law::TruncatedNegativeBinomial | Law::TruncatedLinearNegativeBinomial => {
                positive_count(mean, excess(self.law, mean, dispersion), rng)
            }
            Law::Lognormal => {
                let variance = (dispersion / mean).powi(2).ln_1p();
                (mean > 0.0).then(|| mean * (variance.sqrt() * normal(rng) - 0.5 * variance).exp())
            }
            Law::Tweedie => {
                let power = self.common[1];
                let rate = mean.powf(2.0 - power) / (dispersion * (2.0 - power));
                match poisson(rate, rng)? {
                    0.0 => Some(0.0),
                    count => Some(
                        gamma(count * mean / rate, count * (2.0 - power) / (power - 1.0), rng)?
                            .max(f64::MIN_POSITIVE),
                    ),
                }
            }
            Law::OrderedBeta => match self.category(eta, rng) {
                1 => share(rng),
                end => Some(0.5 * end as f64),
            },
            Law::Ordinal => Some(1.0 + self.category(eta, rng) as f64),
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
            let link = if law == Law::Ordinal { Link::Cloglog } else { Link::Identity };
            let own = Response { law, link, common: law.padded(&[-0.3, 1.0]) };
            let eta = if law.is_count() && zeros > 0.0 { 1.7 } else { 0.6 };
            let Expected { mean, variance, zero } = own.expected(eta, shape);
            let draws: Vec<f64> = (0..count).map(|_| own.draw(eta, shape, rng).unwrap()).collect();
            let average =
                |of: &dyn Fn(f64) -> f64| draws.iter().map(|&y| of(y)).sum::<f64>() / f64::from(count);
            assert!((average(&|y| y) - mean).abs() < 4.0 * (variance / f64::from(count)).sqrt(), "{name}");
            assert!((average(&|y| (y - mean).powi(2)) / variance - 1.0).abs() < 0.035, "{name}");
            assert!((average(&|y| f64::from(y == 0.0)) - zero).abs() < 0.006, "{name}");
        }
    }
}
