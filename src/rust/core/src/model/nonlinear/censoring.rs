//! Responses that are known only to lie beyond a limit (Beal 2001, method M3).

use crate::numeric::rng::Stream;
use crate::numeric::special::{normal_cdf, normal_density, normal_quantile};
use rand::RngExt;
use rand_distr::Open01;
use std::f64::consts::TAU;

/// For each row, the limits of what can be measured; empty if there are none. A response at a limit is censored.
#[derive(Clone, Debug, Default)]
pub struct Limits {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The other end of the interval in which a value lies that is censored at each; empty if it has none.
    pub floor: Vec<f64>,
    pub ceiling: Vec<f64>,
}

impl Limits {
    /// 1 if a response `y` in this row stands for any below it, and −1 for any above.
    pub fn side(&self, row: usize, y: f64) -> Option<f64> {
        let (&lower, &upper) = self.lower.get(row).zip(self.upper.get(row))?;
        if y <= lower { Some(1.0) } else { (y >= upper).then_some(-1.0) }
    }

    /// The other end for a response that is censored on this `side`, on the scale of the logarithm if `is_logged`.
    pub fn far_end(&self, row: usize, side: f64, is_logged: bool) -> f64 {
        let end = if side > 0.0 { &self.floor } else { &self.ceiling }
            .get(row)
            .map_or(-side * f64::INFINITY, |&own| own);
        if is_logged { end.max(0.0).ln() } else { end }
    }

    /// What would be recorded in this row of a true value `y`.
    pub fn censor(&self, row: usize, y: f64) -> f64 {
        self.side(row, y).map_or(y, |side| if side > 0.0 { self.lower[row] } else { self.upper[row] })
    }
}

/// Beyond this many standard deviations, the normal tail is taken from its asymptotic series.
const FAR: f64 = 30.0;

/// A standard normal variable, given that it is below `z`.
#[derive(Clone, Copy)]
struct Tail {
    z: f64,
}

impl Tail {
    /// Without variance, a prediction is beyond a limit for certain or not at all.
    fn new(z: f64) -> Self {
        Self { z: if z > FAR { FAR } else { z } }
    }

    /// How far its mean lies below `z`, far out in the tail.
    fn far_gap(self) -> f64 {
        let square = self.z.powi(-2);
        -(1.0 - square * (2.0 - square * (10.0 - 74.0 * square))) / self.z
    }

    /// `ln Φ(z)`.
    fn log_probability(self) -> f64 {
        match self.z {
            z if z > 8.5 => 0.0,
            z if z < -FAR => -0.5 * (z * z + TAU.ln()) - (self.far_gap() - z).ln(),
            z => normal_cdf(z).ln(),
        }
    }

    /// The first derivative of that, which is minus the mean; and minus the second, which is one less the variance.
    fn derivatives(self) -> (f64, f64) {
        if self.z < -FAR {
            let ratio = self.far_gap() - self.z;
            return (ratio, ratio * self.far_gap());
        }
        let ratio = normal_density(self.z) / normal_cdf(self.z);
        (ratio, ratio * (ratio + self.z))
    }

    fn mean_square(self) -> f64 {
        1.0 - self.z * self.derivatives().0
    }

    /// The value below which this `share` of it lies.
    fn quantile(self, share: f64) -> f64 {
        if self.z < -FAR { self.z - share.ln() / self.z } else { normal_quantile(share * normal_cdf(self.z)) }
    }
}

/// The standardised error of a censored row, given that it is censored. Times its `sign`, it lies in one tail, and
/// outside any farther one.
#[derive(Clone, Copy)]
pub struct Hidden {
    sign: f64,
    tail: Tail,
    /// With its share of the probability of the first.
    farther: Option<(Tail, f64)>,
}

impl Hidden {
    /// For the `residuals` of the limit on one `side` and of the far end, whose errors have this `variance`.
    #[inline(always)]
    pub fn new(side: f64, residuals: [f64; 2], variance: f64) -> Self {
        let [near, far] = residuals.map(|residual| side * residual / variance.sqrt());
        if far == f64::NEG_INFINITY || far.is_nan() {
            return Self { sign: side, tail: Tail::new(near), farther: None };
        }
        // Lower tails keep their digits.
        let (sign, tail, farther) = if far > 0.0 { (-side, -far, -near) } else { (side, near, far) };
        let (tail, farther) = (Tail::new(tail), Tail::new(farther));
        Self {
            sign,
            tail,
            farther: Some((farther, (farther.log_probability() - tail.log_probability()).exp())),
        }
    }

    /// The mean of something, from its mean in each tail.
    fn mean(self, of: impl Fn(Tail) -> f64) -> f64 {
        self.farther.map_or(of(self.tail), |(far, share)| (of(self.tail) - share * of(far)) / (1.0 - share))
    }

    pub fn log_probability(self) -> f64 {
        self.tail.log_probability() + self.farther.map_or(0.0, |(_, share)| (-share).ln_1p())
    }

    pub fn mean_square(self) -> f64 {
        self.mean(Tail::mean_square)
    }

    /// The share of the error's variance that the censoring removes.
    pub fn curvature(self) -> f64 {
        if self.farther.is_none() {
            return self.tail.derivatives().1;
        }
        (1.0 - self.mean_square() + self.mean(|tail| tail.derivatives().0).powi(2)).clamp(0.0, 1.0)
    }

    /// The derivative of the log of the probability in the prediction `f`, and the information about `f`. The
    /// `variance` has the part `b² f²`.
    pub fn score(self, f: f64, b_squared: f64, variance: f64) -> (f64, f64) {
        let slope = |tail: Tail| {
            let slope = -self.sign / variance.sqrt() - tail.z * b_squared * f / variance;
            if slope.abs() < 1e80 { slope } else { 0.0 }
        };
        let (own, (ratio, curvature)) = (slope(self.tail), self.tail.derivatives());
        match self.farther {
            None => (ratio * own, curvature * own * own),
            Some(_) => (self.mean(|tail| tail.derivatives().0 * slope(tail)), self.curvature() * own * own),
        }
    }

    pub fn draw(self, rng: &mut Stream) -> f64 {
        let (share, least): (f64, f64) = (rng.sample(Open01), self.farther.map_or(0.0, |far| far.1));
        self.sign * self.tail.quantile(least + share * (1.0 - least))
    }
}

#[cfg(test)]
mod tests {
    use super::{Hidden, Tail};
    use crate::numeric::rng::stream;

    #[test]
    fn a_tail_has_its_derivatives() {
        for z in [-200.0, -30.0, -8.0, -1.0, 0.0, 2.5] {
            let (at, h) = (|z: f64| Tail { z }, 1e-3);
            let (ratio, curvature) = at(z).derivatives();
            let slope = (at(z + h).log_probability() - at(z - h).log_probability()) / (2.0 * h);
            let bend = (at(z - h).derivatives().0 - at(z + h).derivatives().0) / (2.0 * h);
            assert!((slope - ratio).abs() < 1e-6 && (bend - curvature).abs() < 1e-6, "at {z}");
        }
    }

    #[test]
    fn a_censored_error_has_its_score_and_its_moments() {
        let cases = [-200.0, -30.0, -8.0, -1.0, 0.0, 2.5].map(|z| [z, f64::NEG_INFINITY]);
        let intervals = [[-40.0, -40.02], [-1.0, -2.0], [1.0, -0.5], [3.0, 2.0], [45.0, 40.0]];
        for (ends, side) in cases.into_iter().chain(intervals).flat_map(|ends| [(ends, 1.0), (ends, -1.0)]) {
            let variance = |f: f64| 0.75 + 0.25 * f * f;
            let at = |f: f64| Hidden::new(side, ends.map(|end| 1.0 + side * end - f), variance(f));
            let (own, h, rng) = (at(1.0), 1e-5, &mut stream(1, 0));
            let slope = (at(1.0 + h).log_probability() - at(1.0 - h).log_probability()) / (2.0 * h);
            assert!((own.score(1.0, 0.25, 1.0).0 - slope).abs() < 1e-6 * (1.0 + slope.abs()), "at {ends:?}");
            let draws: Vec<f64> = (0..40_000).map(|_| side * own.draw(rng)).collect();
            let moment = |power: i32| draws.iter().map(|e| e.powi(power)).sum::<f64>() / 4e4;
            assert!(draws.iter().all(|&e| ends[1] - 1e-4 <= e && e <= ends[0]), "at {ends:?}");
            assert!((1.0 - moment(2) + moment(1).powi(2) - own.curvature()).abs() < 0.02, "at {ends:?}");
            assert!((moment(2) / own.mean_square() - 1.0).abs() < 0.03, "at {ends:?}");
        }
    }
}
