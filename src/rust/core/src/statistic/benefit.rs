//! Individual treatment benefits and the BQQ statistic (Wang 2019, chapter IV).
//!
//! A subject's benefit is `Φ(z)`, with `z = ±(target − prediction) / σ`. Under normal effects `z` is normal
//! with mean `μ` and standard deviation `γ`. Everything here stays on that probit scale, where benefits near
//! 0 or 1 keep their order.

use super::contract::Statistic;
use crate::data::replicate::Replicate;
use crate::engine::contract::{Depth, Estimates};
use crate::model::covariance::Pattern;
use crate::model::parameters::{Part, Sizes};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::special::{normal_cdf, normal_density, normal_quantile};

/// The subjects of a model with one grouping factor, at one time.
pub struct Scenario {
    /// `Xᵀ` and `Zᵀ`, with a column for each subject.
    pub x: Matrix,
    pub z: Matrix,
    /// The target less each subject's offset.
    pub target: Vec<f64>,
    /// One if the response should fall below the target, and minus one if it should rise above.
    pub sign: f64,
    pub pattern: Pattern,
}

#[derive(Clone, Copy, Debug)]
pub struct Probit {
    pub z: f64,
    pub mu: f64,
    pub gamma: f64,
}

/// `deviation / sd`. Predictions shrink faster than their standard deviation, so the limit at zero is zero.
fn standardised(deviation: f64, sd: f64) -> f64 {
    if sd > 0.0 { deviation / sd } else { 0.0 }
}

impl Scenario {
    pub fn probits(&self, estimates: &Estimates) -> Vec<Probit> {
        let (beta, lambda) = (estimates.parameters.beta(), self.pattern.lower(estimates.parameters.theta()));
        let scale = self.sign / estimates.parameters[Part::Errors][0];
        let subjects = self.z.columns().zip(estimates.detail.modes[0].columns());
        let probit = |(i, (z, b)): (usize, (&[f64], &[f64]))| {
            let mu = scale * (self.target[i] - dot(beta, self.x.column(i)));
            let variance: f64 = lambda.columns().map(|column| dot(z, column).powi(2)).sum();
            Probit { z: mu - scale * dot(z, b), mu, gamma: variance.sqrt() }
        };
        subjects.enumerate().map(probit).collect()
    }
}

/// The mean and standard deviation of the equal mixture of some subjects' laws.
pub fn mixture_moments(laws: &[Probit]) -> (f64, f64) {
    let (n, first) = (laws.len() as f64, laws[0].mu);
    let mean = first + laws.iter().map(|law| law.mu - first).sum::<f64>() / n;
    (mean, (laws.iter().map(|law| (law.mu - mean).powi(2) + law.gamma.powi(2)).sum::<f64>() / n).sqrt())
}

/// The `p`-quantile of that mixture, by Newton's method inside the bracket of the subjects' own quantiles.
pub fn mixture_quantile(laws: &[Probit], p: f64) -> f64 {
    let standard = normal_quantile(p);
    let own = laws.iter().map(|law| law.mu + law.gamma * standard);
    let (mut low, mut high) = own.fold((f64::INFINITY, f64::NEG_INFINITY), |(a, b), v| (a.min(v), b.max(v)));
    let (mean, sd) = mixture_moments(laws);
    let mut x = (mean + sd * standard).max(low).min(high);
    for _ in 0..200 {
        if high - low <= 1e-12 * sd {
            break;
        }
        let (mut excess, mut slope) = (-p * laws.len() as f64, 0.0);
        for law in laws {
            let (at, gamma) = (x - law.mu, law.gamma.max(1e-14 * sd));
            excess += normal_cdf(at / gamma);
            slope += normal_density(at / gamma) / gamma;
        }
        *(if excess < 0.0 { &mut low } else { &mut high }) = x;
        let next = x - excess / slope;
        if (next - x).abs() <= 1e-12 * sd && excess.abs() < 1e-6 {
            return next;
        }
        x = if low < next && next < high { next } else { 0.5 * (low + high) };
    }
    x
}

/// The Cramér–von Mises statistics of a fit, and what the envelope of its plot is made from.
pub struct Bqq {
    pub scenario: Scenario,
    /// The subjects of each group.
    pub groups: Vec<Vec<u32>>,
    /// Benefits this close to 0 or 1 are left out of the statistics.
    pub trim: f64,
}

impl Statistic for Bqq {
    fn width(&self, _: Sizes) -> usize {
        1 + 2 * self.groups.len() + self.scenario.target.len()
    }

    fn depth(&self) -> Depth {
        Depth::Whole
    }

    /// The overall statistic; each group's statistic and count; and then, group by group, the sorted probits,
    /// standardised by the moments of the group's law.
    fn append(&self, _: &Replicate, estimates: &Estimates, out: &mut Vec<f64>) {
        let (probits, limit, start) =
            (self.scenario.probits(estimates), -normal_quantile(self.trim), out.len());
        out.resize(start + 1 + 2 * self.groups.len(), 0.0);
        let (mut total, mut count) = (0.0, 0.0);
        for (g, members) in self.groups.iter().enumerate() {
            let mut own: Vec<Probit> = members.iter().map(|&i| probits[i as usize]).collect();
            let kept = own.iter().filter(|probit| probit.z.abs() <= limit);
            let mut u: Vec<f64> =
                kept.map(|probit| normal_cdf(standardised(probit.z - probit.mu, probit.gamma))).collect();
            u.sort_unstable_by(f64::total_cmp);
            let n = u.len() as f64;
            let squares: f64 = u.iter().enumerate().map(|(k, u)| (u - (k as f64 + 0.5) / n).powi(2)).sum();
            let statistic = 1.0 / (12.0 * n * n) + squares / n;
            out[start + 1 + 2 * g..][..2].copy_from_slice(&[statistic, n]);
            total += if n > 0.0 { n * statistic } else { 0.0 };
            count += n;
            let (mean, sd) = mixture_moments(&own);
            own.sort_unstable_by(|a, b| a.z.total_cmp(&b.z));
            out.extend(own.iter().map(|probit| standardised(probit.z - mean, sd)));
        }
        out[start] = total / count;
    }
}
