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
}

impl Limits {
    /// 1 if a response `y` in this row stands for any below it, and −1 for any above.
    pub fn side(&self, row: usize, y: f64) -> Option<f64> {
        let (&lower, &upper) = self.lower.get(row).zip(self.upper.get(row))?;
        if y <= lower { Some(1.0) } else { (y >= upper).then_some(-1.0) }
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
pub struct Tail {
    pub z: f64,
}

impl Tail {
    /// For a `residual` of the limit on one `side`, whose error has this `variance`. Without variance, a prediction is
    /// beyond the limit for certain or not at all.
    pub fn new(side: f64, residual: f64, variance: f64) -> Self {
        let z = side * residual / variance.sqrt();
        Self { z: if z > FAR { FAR } else { z } }
    }

    /// How far its mean lies below `z`, far out in the tail.
    fn far_gap(self) -> f64 {
        let square = self.z.powi(-2);
        -(1.0 - square * (2.0 - square * (10.0 - 74.0 * square))) / self.z
    }

    /// `ln Φ(z)`.
    pub fn log_probability(self) -> f64 {
        match self.z {
            z if z > 8.5 => 0.0,
            z if z < -FAR => -0.5 * (z * z + TAU.ln()) - (self.far_gap() - z).ln(),
            z => normal_cdf(z).ln(),
        }
    }

    /// The first derivative of that, which is minus the mean; and minus the second, which is one less the variance.
    pub fn derivatives(self) -> (f64, f64) {
        if self.z < -FAR {
            let ratio = self.far_gap() - self.z;
            return (ratio, ratio * self.far_gap());
        }
        let ratio = normal_density(self.z) / normal_cdf(self.z);
        (ratio, ratio * (ratio + self.z))
    }

    pub fn mean_square(self) -> f64 {
        1.0 - self.z * self.derivatives().0
    }

    pub fn draw(self, rng: &mut Stream) -> f64 {
        let share: f64 = rng.sample(Open01);
        if self.z < -FAR { self.z - share.ln() / self.z } else { normal_quantile(share * normal_cdf(self.z)) }
    }
}

#[cfg(test)]
mod tests {
    use super::Tail;
    use crate::numeric::rng::stream;

    #[test]
    fn a_tail_has_its_derivatives_and_its_moments() {
        for z in [-200.0, -30.0, -8.0, -1.0, 0.0, 2.5] {
            let (at, h, rng) = (|z: f64| Tail { z }, 1e-3, &mut stream(1, 0));
            let (ratio, curvature) = at(z).derivatives();
            let slope = (at(z + h).log_probability() - at(z - h).log_probability()) / (2.0 * h);
            let bend = (at(z - h).derivatives().0 - at(z + h).derivatives().0) / (2.0 * h);
            assert!((slope - ratio).abs() < 1e-6 && (bend - curvature).abs() < 1e-6, "at {z}");
            let draws: Vec<f64> = (0..40_000).map(|_| at(z).draw(rng)).collect();
            let moment = |power: i32| draws.iter().map(|e| e.powi(power)).sum::<f64>() / 4e4;
            assert!(draws.iter().all(|&e| e <= z));
            assert!((moment(1) + ratio).abs() < 0.02 * (1.0 - curvature).sqrt(), "at {z}");
            assert!((moment(2) / at(z).mean_square() - 1.0).abs() < 0.03, "at {z}");
        }
    }
}
