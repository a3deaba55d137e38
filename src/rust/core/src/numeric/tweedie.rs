//! The series in the density of a Tweedie law (Dunn and Smyth 2005).
//!
//! It is `W = Σ zʲ / (j! Γ(jα))` over `j ≥ 1`, where `α = (2 − p) / (p − 1)` and `z = (y / (p − 1))ᵅ / ((2 − p) φ¹⁺ᵅ)`.
//! Its terms rise to one peak, and are summed outward from there.

use super::gamma::stirling;
use std::f64::consts::TAU;

/// A term below this share of the largest ends the sum.
const NEGLIGIBLE: f64 = 1e-14;
/// Beyond this, the terms of a wide peak are smooth in `j`, and a few evenly spaced ones give the sum to rounding.
const MANY: f64 = 150.0;

/// The series for one power.
#[derive(Clone, Default)]
pub struct Series {
    power: f64,
    alpha: f64,
    /// From `j = 1` on: `log(j! Γ(jα))`, and `j ψ(jα)`.
    table: Vec<[f64; 2]>,
}

impl Series {
    pub fn set_power(&mut self, power: f64) {
        (self.power, self.alpha) = (power, (2.0 - power) / (power - 1.0));
        self.table.clear();
    }

    fn divisor(&self, j: f64) -> [f64; 2] {
        let (x, log) = (j * self.alpha, (j * self.alpha).ln());
        let [rest, slope, ..] = stirling(x);
        let gamma = (x - 0.5) * log - x + 0.5 * TAU.ln() + rest;
        [libm::lgamma(j + 1.0) + gamma, (x * log - 0.5 + slope) / self.alpha]
    }

    /// The same for a whole `j`, which is kept if it is small.
    fn whole_divisor(&mut self, j: f64) -> [f64; 2] {
        while (self.table.len() as f64) < j.min(3.0 * MANY) {
            self.table.push(self.divisor(self.table.len() as f64 + 1.0));
        }
        self.table.get(j as usize - 1).copied().unwrap_or_else(|| self.divisor(j))
    }

    /// `log W`, and its derivatives in `log(1/φ)` and in the log odds of `p − 1`. They are zero at `y = 0`.
    pub fn sum(&mut self, y: f64, precision: f64) -> [f64; 3] {
        let (alpha, low, high) = (self.alpha, self.power - 1.0, 2.0 - self.power);
        let (scaled, unit) = ((y * precision / low).ln(), (precision / high).ln());
        let (log_z, peak) = (alpha * scaled + unit, y.powf(high) * precision / high);
        if y == 0.0 || !(peak < 1e12 && log_z.is_finite()) {
            return [if y == 0.0 { 0.0 } else { f64::NAN }; 3];
        }
        let stride = if peak > MANY { (0.6 * (peak / (1.0 + alpha)).sqrt()).floor().max(1.0) } else { 1.0 };
        let first = peak.round().max(1.0);
        let (mut top, mut sums) = (first * log_z - self.whole_divisor(first)[0], [0.0; 3]);
        for (mut j, step) in [(first, stride), (first - stride, -stride)] {
            while j >= 1.0 {
                let [divisor, digamma] = self.whole_divisor(j);
                let mut term = (j * log_z - divisor - top).exp();
                // A narrow peak may lie beside the rounded one, and far above it.
                if term > 1e100 {
                    (top, sums, term) = (j * log_z - divisor, [0.0; 3], 1.0);
                }
                sums = [sums[0] + term, sums[1] + j * term, sums[2] + digamma * term];
                j = if term > NEGLIGIBLE * sums[0] { j + step } else { 0.0 };
            }
        }
        let (count, digamma) = (sums[1] / sums[0], sums[2] / sums[0]);
        let in_power = count * (low - alpha * high) + alpha * (digamma - count * scaled);
        [top + (stride * sums[0]).ln(), (1.0 + alpha) * count, in_power]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::special::logistic;
    use crate::testing::assert_close;

    #[test]
    fn it_equals_the_plain_sum_and_its_differences() {
        let plain = |y: f64, log_precision: f64, odds: f64| {
            let p = 1.0 + logistic(odds);
            let alpha = (2.0 - p) / (p - 1.0);
            let log_z = alpha * (y / (p - 1.0)).ln() - (2.0 - p).ln() + (1.0 + alpha) * log_precision;
            let log_term = |j: f64| j * log_z - libm::lgamma(j + 1.0) - libm::lgamma(j * alpha);
            let logs: Vec<f64> = (1..20_000).map(|j| log_term(f64::from(j))).collect();
            let top = logs.iter().copied().fold(f64::MIN, f64::max);
            top + logs.iter().map(|log| (log - top).exp()).sum::<f64>().ln()
        };
        let mut series = Series::default();
        for (y, log, odds) in
            [(1e-9, 0.0, 0.0), (2.0, -1.0, 1.5), (7.3, 0.2, -4.0), (300.0, 3.0, 0.3), (5.0, 1.0, 5.0)]
        {
            series.set_power(1.0 + logistic(odds));
            let slope = |a: f64, b: f64| (plain(y, log + a, odds + b) - plain(y, log - a, odds - b)) / 2e-5;
            assert_close(
                &series.sum(y, f64::exp(log)),
                &[plain(y, log, odds), slope(1e-5, 0.0), slope(0.0, 1e-5)],
                1e-7,
            );
        }
    }
}
