//! `exp` and `ln` without branches or calls, so that loops over them vectorise. Both are within a few units
//! in the last place.

/// Adding this rounds a small number to an integer, which the low bits of the sum then hold.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// `ln 2`, split so that the first part times a small integer is exact.
const LN_2: (f64, f64) = (0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10);

/// `Σ terms[j] xʲ`, as two interleaved chains.
#[inline(always)]
fn polynomial<const N: usize>(x: f64, terms: [f64; N]) -> f64 {
    let (square, mut even, mut odd) = (x * x, terms[N - 2], terms[N - 1]);
    for j in (0..N / 2 - 1).rev() {
        even = even * square + terms[2 * j];
        odd = odd * square + terms[2 * j + 1];
    }
    even + x * odd
}

/// `1 / (j + first)!`.
const fn reciprocal_factorials<const N: usize>(first: usize) -> [f64; N] {
    let (mut terms, mut factorial, mut j) = ([0.0; N], 1.0, 0);
    while j < N + first {
        if j >= first {
            terms[j - first] = 1.0 / factorial;
        }
        j += 1;
        factorial *= j as f64;
    }
    terms
}

/// Zero below −708, and infinite above 709.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let shifted = x * std::f64::consts::LOG2_E + ROUNDER;
    let twos = shifted - ROUNDER;
    let rest = (x - twos * LN_2.0) - twos * LN_2.1;
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let value = power * polynomial(rest, const { reciprocal_factorials::<14>(0) });
    let value = if x < -708.0 { 0.0 } else { value };
    if x > 709.0 { f64::INFINITY } else { value }
}

#[inline(always)]
pub fn ln(x: f64) -> f64 {
    const TERMS: [f64; 10] = [
        1.0,
        1.0 / 3.0,
        0.2,
        1.0 / 7.0,
        1.0 / 9.0,
        1.0 / 11.0,
        1.0 / 13.0,
        1.0 / 15.0,
        1.0 / 17.0,
        1.0 / 19.0,
    ];
    let (lift, lifted) = if x < 1e-300 { (64.0, x * 18_446_744_073_709_551_616.0) } else { (0.0, x) };
    // Splits x into 2ᵏ m, with m between √½ and √2.
    let low = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    let bits = lifted.to_bits().wrapping_add(1f64.to_bits() - low);
    let twos = f64::from_bits(ROUNDER.to_bits() | (bits >> 52)) - (ROUNDER + 1023.0) - lift;
    let m = f64::from_bits((bits & ((1 << 52) - 1)) + low);
    let s = (m - 1.0) / (m + 1.0);
    let value = twos * LN_2.0 + (2.0 * s * polynomial(s * s, TERMS) + twos * LN_2.1);
    let special = if x == 0.0 { f64::NEG_INFINITY } else { f64::NAN };
    let value = if x > 0.0 { value } else { special };
    if x == f64::INFINITY { x } else { value }
}

/// `ln(1 + x)`, given also `1 / (1 + x)`. The second term restores what rounding takes from a small `x`.
#[inline(always)]
pub fn ln_1p(x: f64, inverse: f64) -> f64 {
    let sum = 1.0 + x;
    ln(sum) + (x - (sum - 1.0)) * inverse
}

/// `(1 − e⁻ˣ) / x`, which is one at zero.
#[inline(always)]
pub fn mean_decay(x: f64) -> f64 {
    mean_between(x, 1.0, exp(-x))
}

/// The mean of an exponential that falls from `high` to `low`, whose logarithms differ by `gap`.
#[inline(always)]
pub fn mean_between(gap: f64, high: f64, low: f64) -> f64 {
    let series = high * polynomial(-gap, const { reciprocal_factorials::<8>(1) });
    // A mask keeps the compiler from turning this into a branch.
    let near = u64::from(gap.abs() < 0.05).wrapping_neg();
    f64::from_bits(series.to_bits() & near | ((high - low) / gap).to_bits() & !near)
}

#[cfg(test)]
mod tests {
    use super::{exp, ln, ln_1p, mean_decay};
    use crate::testing::seeded;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(20000))]

        #[test]
        fn elementary_functions_match_the_standard_ones(x in -700.0..700.0f64, shrink in 0..12i32) {
            let close = |a: f64, b: f64, tolerance: f64| (a - b).abs() <= tolerance * b.abs();
            let x = x / 10f64.powi(shrink);
            prop_assert!(close(exp(x), x.exp(), 1e-15));
            prop_assert!(close(ln(x.exp()), x.exp().ln(), 1e-15));
            prop_assert!(close(ln_1p(x.exp(), 1.0 / (1.0 + x.exp())), x.exp().ln_1p(), 1e-14));
            prop_assert!(close(mean_decay(x), -(-x).exp_m1() / x, 1e-14));
        }
    }

    #[test]
    fn elementary_functions_keep_special_values() {
        assert_eq!([exp(f64::NEG_INFINITY), exp(0.0), exp(1e300)], [0.0, 1.0, f64::INFINITY]);
        assert_eq!([ln(0.0), ln(1.0), ln(f64::INFINITY)], [f64::NEG_INFINITY, 0.0, f64::INFINITY]);
        assert!([exp(f64::NAN), ln(f64::NAN), ln(-1.0)].iter().all(|v| v.is_nan()));
        assert!((ln(5e-320) - 5e-320f64.ln()).abs() < 1e-12);
    }
}
