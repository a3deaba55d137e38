use super::elementary::{exp, ln, mean_decay};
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
