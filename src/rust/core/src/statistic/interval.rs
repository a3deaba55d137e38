//! Intervals from the replicates of one bootstrap (Davison and Hinkley 1997, chapter 5).

use super::quantile::Definition;
use crate::numeric::special::{normal_cdf, normal_quantile};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interval {
    Normal,
    Basic,
    Percentile,
    Bca,
    Studentised,
}

impl Interval {
    /// With their names in R.
    pub const NAMED: [(&str, Self); 5] = [
        ("norm", Self::Normal),
        ("basic", Self::Basic),
        ("perc", Self::Percentile),
        ("bca", Self::Bca),
        ("stud", Self::Studentised),
    ];
}

/// What is known of one quantity. Values that are NaN are left out.
pub struct Sample<'a> {
    pub estimate: f64,
    pub replicates: &'a [f64],
    /// The standard errors of the estimate and of each replicate, for a studentised interval.
    pub se: f64,
    pub replicate_se: &'a [f64],
    /// See [`influence`]. For a BCa interval.
    pub influence: &'a [f64],
}

pub struct Limits {
    /// NaN where the interval does not exist.
    pub limits: [f64; 2],
    /// The least tail probability of the quantiles that were taken, and the number of values that they were taken of.
    pub tail: f64,
    pub count: usize,
}

/// The mean and standard deviation of the finite values, and their number.
pub fn moments(values: &[f64]) -> (f64, f64, usize) {
    let finite = || values.iter().filter(|value| value.is_finite());
    let (count, n) = (finite().count(), finite().count() as f64);
    let mean = finite().sum::<f64>() / n;
    (mean, (finite().map(|value| (value - mean).powi(2)).sum::<f64>() / (n - 1.0)).sqrt(), count)
}

/// Empirical influence values, from the `estimates` that each lack one cluster, and the `strata` of the clusters.
pub fn influence(estimates: &[f64], strata: &[u32]) -> Vec<f64> {
    // For each stratum the sum and number of its known estimates, and its size.
    let mut totals = vec![(0.0, 0.0, 0.0); strata.iter().max().map_or(0, |&last| last as usize + 1)];
    for (&value, &stratum) in estimates.iter().zip(strata) {
        let (sum, known, size) = &mut totals[stratum as usize];
        (*sum, *known) = if value.is_nan() { (*sum, *known) } else { (*sum + value, *known + 1.0) };
        *size += 1.0;
    }
    let of_cluster = |(value, &stratum): (&f64, &u32)| {
        let (sum, known, size) = totals[stratum as usize];
        (sum / known - value) * strata.len() as f64 * (1.0 - 1.0 / size)
    };
    estimates.iter().zip(strata).map(of_cluster).collect()
}

impl Sample<'_> {
    /// The probabilities whose quantiles are the BCa limits. NaN if the estimate is at the edge of its replicates.
    fn corrected(&self, known: &[f64], probabilities: [f64; 2]) -> [f64; 2] {
        let below = known.iter().filter(|&&value| value < self.estimate).count();
        let bias = normal_quantile(below as f64 / known.len() as f64);
        let power = |k: i32| self.influence.iter().filter(|l| l.is_finite()).map(|l| l.powi(k)).sum::<f64>();
        let acceleration = if power(2) > 0.0 { power(3) / (6.0 * power(2).powf(1.5)) } else { 0.0 };
        let deviates = probabilities.map(|p| bias + normal_quantile(p));
        let exists = bias.is_finite() && deviates.iter().all(|z| acceleration * z < 1.0);
        deviates.map(|z| if exists { normal_cdf(bias + z / (1.0 - acceleration * z)) } else { f64::NAN })
    }

    /// The interval that leaves out the probability `tail` on each side.
    pub fn limits(&self, interval: Interval, tail: f64, definition: Definition) -> Limits {
        let ratios =
            self.replicates.iter().zip(self.replicate_se).map(|(value, se)| (value - self.estimate) / se);
        let mut known =
            if interval == Interval::Studentised { ratios.collect() } else { self.replicates.to_vec() };
        known.retain(|value| !value.is_nan());
        let plain = [tail, 1.0 - tail];
        let probabilities = if interval == Interval::Bca { self.corrected(&known, plain) } else { plain };
        if interval == Interval::Normal {
            let (mean, sd, _) = moments(&known);
            let limits = plain.map(|p| 2.0 * self.estimate - mean + normal_quantile(p) * sd);
            return Limits { limits, tail: f64::NAN, count: known.len() };
        }
        let [low, high] = probabilities.map(|p| definition.quantile(&mut known, p));
        let limits = match interval {
            Interval::Basic => [high, low].map(|quantile| 2.0 * self.estimate - quantile),
            Interval::Studentised => [high, low].map(|quantile| self.estimate - self.se * quantile),
            _ => [low, high],
        };
        Limits { limits, tail: probabilities[0].min(1.0 - probabilities[1]), count: known.len() }
    }
}
