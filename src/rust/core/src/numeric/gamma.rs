//! Logarithms of gamma functions, without the large terms that cancel when an argument grows.
//!
//! Each function returns its value, and then its first three derivatives in the logarithm of its first argument.

/// From here on, [`SERIES`] is exact to the last digit.
const ASYMPTOTIC: f64 = 10.0;
/// Stirling's series: the coefficients of `1/x`, `1/x³` and so on (Abramowitz and Stegun, formula 6.1.40).
const SERIES: [f64; 7] =
    [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0, -691.0 / 360_360.0, 1.0 / 156.0];

/// From `f`, `x f′`, `x² f″` and `x³ f‴`.
fn in_logarithm([value, first, second, third]: [f64; 4]) -> [f64; 4] {
    [value, first, first + second, first + 3.0 * second + third]
}

/// `S`, `x S′`, `x² S″` and `x³ S‴`, for the `S` of [`stirling`]. A small `x` is moved up by `Γ(x + 1) = x Γ(x)`.
fn remainder(x: f64) -> [f64; 4] {
    let steps = (ASYMPTOTIC - x).clamp(0.0, ASYMPTOTIC).ceil();
    let large = x + steps;
    let (mut sums, mut power, shrink) = ([0.0; 4], large.recip(), large.powi(-2));
    for (k, coefficient) in SERIES.into_iter().enumerate() {
        let (term, order) = (coefficient * power, (2 * k + 1) as f64);
        sums[0] += term;
        sums[1] -= term * order;
        sums[2] += term * order * (order + 1.0);
        sums[3] -= term * order * (order + 1.0) * (order + 2.0);
        power *= shrink;
    }
    if steps == 0.0 {
        return sums;
    }
    let (mut product, mut ratios) = (1.0, [1.0; 3]);
    for j in 1..steps as usize {
        let ratio = x / (x + j as f64);
        product *= x + j as f64;
        ratios = [ratios[0] + ratio, ratios[1] + ratio * ratio, ratios[2] + ratio * ratio * ratio];
    }
    let (r, log_x, log_large) = (x / large, x.ln(), large.ln());
    [
        sums[0] + (large - 0.5) * log_large - steps - (x + 0.5) * log_x - product.ln(),
        r * (sums[1] - 0.5) + x * (log_large - log_x) + 0.5 - ratios[0],
        r * r * (sums[2] + 0.5) + x * (r - 1.0) - 0.5 + ratios[1],
        r * r * r * (sums[3] - 1.0) + x * (1.0 - r * r) + 1.0 - 2.0 * ratios[2],
    ]
}

/// `S(x) = log Γ(x) − (x − ½) log x + x − ½ log 2π`, which vanishes as `x` grows.
pub fn stirling(x: f64) -> [f64; 4] {
    in_logarithm(remainder(x))
}

/// `R(a, y) = log Γ(a + y) − log Γ(a) − y log a`, which vanishes as `a` grows. For a whole `y` it is `Σ log(1 + j/a)`
/// over `j < y`.
pub fn rising(a: f64, y: f64) -> [f64; 4] {
    if y == 0.0 || y == 1.0 {
        return [0.0; 4];
    }
    if y <= 16.0 && y.fract() == 0.0 && a > 1e-12 {
        let (mut product, mut out) = (1.0, [0.0; 4]);
        for j in 1..y as usize {
            let (j, inverse) = (j as f64, (a + j as f64).recip());
            let (p, q) = (j * inverse, a * inverse);
            product *= q;
            out = [0.0, out[1] - p, out[2] + p * q, out[3] + p * q * (p - q)];
        }
        out[0] = -product.ln();
        return out;
    }
    let (p, q, log) = (y / (a + y), a / (a + y), (y / a).ln_1p());
    let (low, high) = (remainder(a), remainder(a + y));
    in_logarithm([
        (a + y - 0.5) * log - y + high[0] - low[0],
        a * log - y + 0.5 * p + q * high[1] - low[1],
        y * p + 0.5 * (q * q - 1.0) + q * q * high[2] - low[2],
        1.0 - q * q * q - y * p * (2.0 + q) + q * q * q * high[3] - low[3],
    ])
}

#[cfg(test)]
mod tests {
    use super::{rising, stirling};
    use crate::testing::{assert_close, seeded};
    use proptest::prelude::*;

    fn check_slopes(f: impl Fn(f64) -> [f64; 4], x: f64) {
        let (above, below) = (f(x * 1e-5f64.exp()), f(x / 1e-5f64.exp()));
        assert_close(&f(x)[1..], &[0, 1, 2].map(|k| (above[k] - below[k]) / 2e-5), 1e-7);
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn remainders_match_the_gamma_function(log in -40.0..6.0f64, halves in 0..120u32) {
            let (x, y) = (log.exp(), 0.5 * f64::from(halves));
            let leading = (x - 0.5) * log - x + 0.5 * std::f64::consts::TAU.ln();
            assert_close(&[stirling(x)[0]], &[libm::lgamma(x) - leading], 1e-11);
            assert_close(&[rising(x, y)[0]], &[libm::lgamma(x + y) - libm::lgamma(x) - y * log], 1e-11);
            check_slopes(stirling, x);
            check_slopes(|a| rising(a, y), x);
        }

        #[test]
        fn a_large_first_argument_loses_no_digits(log in 10.0..40.0f64, y in 0..200u32) {
            let terms = || (0..y).map(|j| f64::from(j) / log.exp());
            let expected = [terms().map(f64::ln_1p).sum(), terms().map(|t| -t / (1.0 + t)).sum()];
            assert_close(&rising(log.exp(), f64::from(y))[..2], &expected, 1e-12);
        }
    }
}
