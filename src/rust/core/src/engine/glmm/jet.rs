//! The derivatives of a row's log-likelihood, and the links through which they pass to the linear predictor `η`.

use crate::model::law::Link;
use crate::numeric::elementary::{exp, ln, ln_1p};
use crate::numeric::special::{normal_cdf, normal_density};

/// A log-likelihood `ℓ` near one point. A prime is a derivative in its main argument.
#[derive(Clone, Copy, Debug, Default)]
pub struct Jet {
    /// `ℓ`, `ℓ′`, `ℓ″` and `ℓ‴`.
    pub main: [f64; 4],
    /// The derivatives of `ℓ`, `ℓ′` and `ℓ″` in the logarithm of the precision.
    pub precision: [f64; 3],
    /// The expectation `W` of `−ℓ″`, then `W′`, and the derivative of `W` in that logarithm.
    pub expected: [f64; 3],
    /// The derivatives of `ℓ`, `ℓ′` and `ℓ″` in the row's two common values.
    pub common: [[f64; 3]; 2],
}

impl Jet {
    /// The same in `η`, given the first three derivatives of the main argument in it.
    #[inline(always)]
    pub fn through(self, [a, b, c]: [f64; 3]) -> Self {
        let (Self { main: l, expected: w, .. }, side) =
            (self, |s: [f64; 3]| [s[0], s[1] * a, s[2] * a * a + s[1] * b]);
        Self {
            main: [l[0], l[1] * a, l[2] * a * a + l[1] * b, a * (l[3] * a * a + 3.0 * l[2] * b) + l[1] * c],
            precision: side(self.precision),
            common: [side(self.common[0]), side(self.common[1])],
            expected: [w[0] * a * a, a * (w[1] * a * a + 2.0 * w[0] * b), w[2] * a * a],
        }
    }

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self {
            main: std::array::from_fn(|k| self.main[k] + other.main[k]),
            precision: std::array::from_fn(|k| self.precision[k] + other.precision[k]),
            expected: std::array::from_fn(|k| self.expected[k] + other.expected[k]),
            common: [0, 1].map(|j| std::array::from_fn(|k| self.common[j][k] + other.common[j][k])),
        }
    }

    /// A function of it, given that function's value and first three derivatives there. It has no expectation.
    #[inline(always)]
    pub fn inside(self, [value, f, g, h]: [f64; 4]) -> Self {
        let [_, a, b, c] = self.main;
        let side = |s: [f64; 3]| {
            [f * s[0], g * a * s[0] + f * s[1], (h * a * a + g * b) * s[0] + 2.0 * g * a * s[1] + f * s[2]]
        };
        Self {
            main: [value, f * a, g * a * a + f * b, a * (h * a * a + 3.0 * g * b) + f * c],
            precision: side(self.precision),
            expected: [0.0; 3],
            common: [side(self.common[0]), side(self.common[1])],
        }
    }
}

/// A positive function of `η`.
#[derive(Clone, Copy)]
pub struct Positive {
    pub value: f64,
    pub log: f64,
    /// The first three derivatives of `log`.
    pub slopes: [f64; 3],
}

/// Whether the mean is `exp η` or a power of `η`.
pub fn is_power(link: Link) -> bool {
    matches!(link, Link::Log | Link::Identity | Link::Inverse | Link::Sqrt | Link::InverseSquare)
}

/// The mean under such a link. Its logarithm is NaN where it is not positive.
#[inline(always)]
pub fn positive_mean(link: Link, eta: f64) -> Positive {
    let power = match link {
        Link::Log => return Positive { value: exp(eta), log: eta, slopes: [1.0, 0.0, 0.0] },
        Link::Inverse => -1.0,
        Link::Sqrt => 2.0,
        Link::InverseSquare => -0.5,
        _ => 1.0,
    };
    let (value, inverse) = (link.mean(eta), eta.recip());
    Positive {
        value,
        log: ln(value),
        slopes: [inverse, -inverse * inverse, 2.0 * inverse.powi(3)].map(|v| power * v),
    }
}

/// The same mean, of any sign, with its own first three derivatives.
#[inline(always)]
pub fn real_mean(link: Link, eta: f64) -> (f64, [f64; 3]) {
    if link == Link::Identity {
        return (eta, [1.0, 0.0, 0.0]);
    }
    let Positive { value, slopes: [a, b, c], .. } = positive_mean(link, eta);
    (value, [a, b + a * a, c + a * (3.0 * b + a * a)].map(|v| value * v))
}

/// From its value, its logarithm and the slope of that. `bend` is `μ″ / μ′`, with its own slope.
#[inline(always)]
fn bent([value, log, first]: [f64; 3], bend: [f64; 2]) -> Positive {
    let second = first * (bend[0] - first);
    Positive { value, log, slopes: [first, second, second * (bend[0] - first) + first * (bend[1] - second)] }
}

/// A probability `μ`, and `1 − μ`, under the logit, probit or cloglog link. Both keep their digits in either tail.
#[inline(always)]
pub fn probabilities(link: Link, eta: f64) -> [Positive; 2] {
    // The bounds on `η` are where a tail probability is about to underflow.
    let (halves, bend) = match link {
        Link::Probit => {
            let eta = eta.clamp(-37.0, 37.0);
            let (tail, density) = (normal_cdf(-eta.abs()), normal_density(eta));
            let (mean, rest) = if eta > 0.0 { (1.0 - tail, tail) } else { (tail, 1.0 - tail) };
            ([[mean, mean.ln(), density / mean], [rest, rest.ln(), -density / rest]], [-eta, -1.0])
        }
        Link::Cloglog => {
            let hazard = eta.clamp(-700.0, 100.0).exp();
            let (mean, rest) = (-(-hazard).exp_m1(), (-hazard).exp());
            ([[mean, mean.ln(), hazard * rest / mean], [rest, -hazard, -hazard]], [1.0 - hazard, -hazard])
        }
        _ => {
            let odds = exp(-eta.abs());
            let large = 1.0 / (1.0 + odds);
            let (mean, rest) = if eta > 0.0 { (large, odds * large) } else { (odds * large, large) };
            let (log, above) = (-ln_1p(odds, large), if eta > 0.0 { eta } else { 0.0 });
            (
                [[mean, log + (eta - above), rest], [rest, log - above, -mean]],
                [rest - mean, -2.0 * mean * rest],
            )
        }
    };
    [bent(halves[0], bend), bent(halves[1], bend)]
}
