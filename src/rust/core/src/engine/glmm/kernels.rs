//! The part of each law's log-likelihood that depends on the linear predictor `η`, with its derivatives.
//!
//! They are written in the logarithm of the mean, unless they take `η` itself. `R` and `S` are those of
//! [`crate::numeric::gamma`].

use super::jet::{Jet, Positive, probabilities};
use crate::model::law::Link;
use crate::numeric::elementary::{exp, ln, ln_1p};
use crate::numeric::gamma::{rising, stirling};

#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// A count, a proportion or a measurement.
    pub y: f64,
    /// The number of trials, or the prior weight of a Poisson or scaled law.
    pub weight: f64,
    pub precision: f64,
    /// The cut points on either side of the response, or else the power.
    pub common: [f64; 2],
}

/// `y log μ − (k + y) log(1 + μ/k)`, for the size `k`.
#[inline(always)]
pub fn negative_binomial(mean: Positive, Row { y, precision: size, .. }: Row) -> Jet {
    let ratio = mean.value / size;
    let q = 1.0 / (1.0 + ratio);
    let (p, log, total) = (ratio * q, ln_1p(ratio, q), size + y);
    let (curvature, weight) = (total * p * q, size * p);
    Jet {
        main: [y * mean.log - total * log, y - total * p, -curvature, curvature * (p - q)],
        precision: [total * p - size * log, curvature - weight, curvature * (q - p) - weight * q],
        expected: [weight, weight * q, weight * p],
        ..Jet::default()
    }
}

/// `R(a, y) + y log μ − (a + y) log(1 + φ)`, for the size `a = μ / φ`.
#[inline(always)]
pub fn linear_negative_binomial(mean: Positive, Row { y, precision, .. }: Row) -> Jet {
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
pub fn scaled(scale: f64, main: [f64; 4], weights: [f64; 2]) -> Jet {
    let main = [scale * main[0], scale * main[1], scale * main[2], scale * main[3]];
    let expected = [scale * weights[0], scale * weights[1], scale * weights[0]];
    Jet { main, precision: [main[0], main[1], main[2]], expected, ..Jet::default() }
}

#[inline(always)]
pub fn poisson(mean: Positive, Row { y, weight, .. }: Row) -> Jet {
    let (count, own) = (weight * y, weight * mean.value);
    Jet {
        main: [count * mean.log - own, count - own, -own, -own],
        expected: [own, own, 0.0],
        ..Jet::default()
    }
}

#[inline(always)]
pub fn gamma(mean: Positive, Row { y, weight, precision, .. }: Row) -> Jet {
    let r = y / mean.value;
    scaled(weight * precision, [ln(r) + (1.0 - r), r - 1.0, -r, r], [1.0, 0.0])
}

#[inline(always)]
pub fn inverse_gaussian(mean: Positive, Row { y, weight, precision, .. }: Row) -> Jet {
    let r = if mean.value > 0.0 { y / mean.value } else { f64::NAN };
    let main = [-0.5 * (r - 1.0) * (r - 1.0), r * (r - 1.0), r * (1.0 - 2.0 * r), r * (4.0 * r - 1.0)];
    scaled(weight * precision / y, main, [r, -r])
}

/// One outcome's part of a beta law, whose shape is `a`, and where that outcome's `share` was observed:
/// `a log(share / μ) + ½ log μ − S(a)`.
pub fn beta_half(mean: Positive, share: f64, precision: f64) -> Jet {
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
pub fn beta_binomial_half(mean: Positive, count: f64, precision: f64) -> Jet {
    let r = rising(mean.value * precision, count);
    let main = [r[0] + count * mean.log, r[1] + count, r[2], r[3]];
    Jet { main, precision: [r[1], r[2], r[3]], ..Jet::default() }.through(mean.slopes)
}

#[inline(always)]
pub fn binomial(link: Link, eta: f64, Row { y, weight: w, .. }: Row) -> Jet {
    let [mean, rest] = probabilities(link, eta);
    let (a, b) = (mean.slopes, rest.slopes);
    let expected = [-w * a[0] * b[0], -w * (a[1] * b[0] + a[0] * b[1]), 0.0];
    let mixed = |mean: f64, rest: f64| w * (y * mean + (1.0 - y) * rest);
    let main = if link == Link::Logit {
        [mixed(mean.log, rest.log), w * (y - mean.value), -expected[0], -expected[1]]
    } else {
        [mixed(mean.log, rest.log), mixed(a[0], b[0]), mixed(a[1], b[1]), mixed(a[2], b[2])]
    };
    Jet { main, expected, ..Jet::default() }
}

/// `−log(1 − P)`, given the jet of `log P` for a zero. It turns a law of counts into the one without zeros.
#[inline(always)]
pub fn without_zeros(zero: Jet) -> Jet {
    let (log, mass) = (zero.main[0], exp(zero.main[0]));
    // The series keeps the digits where a zero is almost certain.
    let series = -log * (1.0 + log * (0.5 + log * (1.0 / 6.0 + log * (1.0 / 24.0 + log / 120.0))));
    let rest = if log > -4e-3 { series } else { 1.0 - mass };
    let (odds, bend) = (mass / rest, mass / (rest * rest));
    zero.inside([-ln(rest), odds, bend, bend * (1.0 + 2.0 * odds)])
}

/// `−½ log v − (d + v/2)² / 2v`, for `d = log(y / μ)` and the variance `v = log(1 + φ²/μ²)` of `log y`.
#[inline(always)]
pub fn lognormal(mean: Positive, Row { y, precision, .. }: Row) -> Jet {
    let (odds, d) = ((mean.value * precision).powi(-2), ln(y) - mean.log);
    let (q, linear) = (1.0 / (1.0 + odds), |main, precision| Jet { main, precision, ..Jet::default() });
    let (v, p) = (ln_1p(odds, q), odds * q);
    let variance = linear([0.0, -2.0, 0.0, 0.0], [-2.0, 0.0, 0.0]).inside([v, p, p * q, p * q * (q - p)]);
    let w = v.recip();
    let own = variance.inside([-0.5 * ln(v) - 0.125 * v, -0.5 * w - 0.125, 0.5 * w * w, -w * w * w]);
    // `−d² / 2v − d / 2`, by the rule for a product.
    let Jet { main: r, precision: s, .. } =
        variance.inside([w, -w * w, 2.0 * w * w * w, -6.0 * w * w * w * w]);
    let half = -0.5 * d * d;
    let main = [
        half * r[0] - 0.5 * d,
        half * r[1] + d * r[0] + 0.5,
        half * r[2] + 2.0 * d * r[1] - r[0],
        half * r[3] + 3.0 * (d * r[2] - r[1]),
    ];
    let square = linear(main, [half * s[0], half * s[1] + d * s[0], half * s[2] + 2.0 * d * s[1] - s[0]]);
    Jet { expected: [w, 0.0, 0.0], ..own.plus(square) }
}

/// `(y μ¹⁻ᵖ / (1 − p) − μ²⁻ᵖ / (2 − p)) / φ`. Its common value is the log odds of `p − 1`.
#[inline(always)]
pub fn tweedie(mean: Positive, Row { y, precision, common: [power, _], .. }: Row) -> Jet {
    let (low, high) = (1.0 - power, 2.0 - power);
    let unit = precision * exp(low * mean.log);
    let (a, b) = (y * unit, mean.value * unit);
    let main = [a / low - b / high, a - b, low * a - high * b, low * low * a - high * high * b];
    let direct = [a / (low * low) - b / (high * high), 0.0, b - a];
    let in_power = std::array::from_fn(|k| -low * high * (direct[k] - mean.log * main[k]));
    Jet {
        main,
        precision: [main[0], main[1], main[2]],
        expected: [b, 0.0, 0.0],
        common: [in_power, [0.0; 3]],
    }
}

/// The latent distribution function at a `cut`, less one if it `is_upper`, with three derivatives.
#[inline(always)]
fn tail(link: Link, eta: f64, cut: f64, is_upper: bool) -> [f64; 4] {
    let is_end = cut.is_infinite();
    let [below, above] = probabilities(link, if is_end { 0.0 } else { cut - eta });
    let (value, [a, b, c]) =
        if is_upper { (-above.value, above.slopes) } else { (below.value, below.slopes) };
    let value = if is_end { 0.0 } else { value };
    [value, value * a, value * (b + a * a), value * (c + a * (3.0 * b + a * a))]
}

/// The logarithm of the probability that a latent variable lies between two `cuts`.
#[inline(always)]
pub fn between(link: Link, eta: f64, cuts: [f64; 2]) -> Jet {
    // The smaller tail keeps its digits.
    let is_upper = cuts[0] + cuts[1] > 2.0 * eta;
    let (lower, upper) = (tail(link, eta, cuts[0], is_upper), tail(link, eta, cuts[1], is_upper));
    let mass = upper[0] - lower[0];
    let unit = mass.recip();
    let (a, b, c) = (-lower[1] * unit, -lower[2] * unit, -lower[3] * unit);
    let (d, e, f) = (upper[1] * unit, upper[2] * unit, upper[3] * unit);
    let ratio =
        Jet { main: [1.0, -a - d, b + e, -c - f], common: [[a, -b, c], [d, -e, f]], ..Jet::default() };
    ratio.inside([ln(mass), 1.0, -1.0, 2.0])
}
