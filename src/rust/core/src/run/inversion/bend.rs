//! From a replicate's root for a tangent plane to its root for the function itself.
//!
//! The observed root is a distance from the function's level set, and a replicate's is one from the plane. They differ
//! where that set bends within a standard error, as it does for a small R² with several covariates: the plane alone
//! would reject a true R² of zero in most data sets. So the set is taken as a paraboloid in the fixed effects. The
//! estimates along the plane are independent of the root to first order, and are drawn as normal deviates.

use crate::numeric::linalg::lanes::dot;
use crate::numeric::rng::{fill_normal, stream};

/// The signed distance of the point `(z, u)` from the set where `z + ½ Σ κ u²` is zero, for these `bends` `κ`.
fn distance(z: f64, u: &[f64], bends: &[f64]) -> f64 {
    // The nearest point is `(z − μ, u / (1 + μκ))`. The sum falls with `μ`, until some divisor is zero.
    let sum = |mu: f64, power: i32| -> f64 {
        u.iter().zip(bends).map(|(u, bend)| bend.powi(power) * (u / (1.0 + mu * bend)).powi(2)).sum()
    };
    let start = z + 0.5 * sum(0.0, 1);
    let (mut near, mut far) = (0.0, start);
    for _ in 0..40 {
        let mu = 0.5 * (near + far);
        let is_short =
            bends.iter().all(|bend| 1.0 + mu * bend > 0.0) && (z - mu + 0.5 * sum(mu, 1)) * start > 0.0;
        *(if is_short { &mut near } else { &mut far }) = mu;
    }
    near * (1.0 + sum(near, 2)).sqrt()
}

/// Changes the `roots` of all replicates, of which some may be NaN.
pub fn follow(roots: &mut [f64], bends: &[f64], seed: u64) {
    if bends.is_empty() {
        return;
    }
    let usable: Vec<f64> = roots.iter().copied().filter(|root| root.is_finite()).collect();
    let (spread, mut u) = ((dot(&usable, &usable) / usable.len() as f64).sqrt(), bends.to_vec());
    let rng = &mut stream(seed, u64::MAX - 1);
    for root in roots {
        fill_normal(rng, &mut u);
        u.iter_mut().for_each(|u| *u *= spread);
        *root = if root.is_finite() { distance(*root, &u, bends) } else { *root };
    }
}

#[cfg(test)]
mod tests {
    use super::distance;
    use crate::testing::seeded;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn the_distance_is_that_of_the_nearest_point_on_a_fine_grid(z in -3.0..3.0f64, u in -3.0..3.0f64, bend in -4.0..4.0f64) {
            let to = |x: f64| (x - u).hypot(z + 0.5 * bend * x * x);
            let least = (-70_000..70_000).map(|j| to(1e-4 * f64::from(j))).fold(f64::INFINITY, f64::min);
            prop_assert!((distance(z, &[u], &[bend]) - least.copysign(z + 0.5 * bend * u * u)).abs() < 2e-3);
        }
    }
}
