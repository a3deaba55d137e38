//! The modes of linear compartments around a central one.
//!
//! In the amounts over the roots of the volumes, the matrix of such a system is symmetric. So it has orthogonal modes,
//! each of which decays at its own rate, even where rates coincide. Jacobi rotations find them. Their number is fixed,
//! so that four systems go side by side.

use crate::numeric::linalg::lanes::{Lanes, Real};
use std::array::from_fn;

/// For one, two and three compartments, the sweeps after which nothing is left off the diagonal.
const SWEEPS: [usize; 3] = [0, 1, 4];

#[derive(Clone, Copy)]
pub struct Modes<const N: usize> {
    pub rates: [Lanes; N],
    /// For each compartment its part in each mode, and the root of its volume over that of the central one.
    pub parts: [[Lanes; N]; N],
    pub scales: [Lanes; N],
}

/// The tangent of the rotation that clears `cross`, given `half` the difference of the two diagonal entries.
#[inline(always)]
pub fn tangent(half: f64, cross: f64) -> f64 {
    cross / (half + ((half * half + cross * cross).sqrt() + f64::MIN_POSITIVE).copysign(half))
}

impl<const N: usize> Modes<N> {
    /// The central compartment is first. The rates are NaN if a volume or a clearance is negative.
    #[inline(always)]
    pub fn new(volumes: [Lanes; N], clearances: [Lanes; N]) -> Self {
        let one = Lanes::splat(1.0);
        let (inverses, clearances) = (volumes.map(|v| one / v.or_nan()), clearances.map(Lanes::or_nan));
        let scales = from_fn(|c| if c == 0 { one } else { (volumes[c] * inverses[0]).map(f64::sqrt) });
        let mut a = [[Lanes::ZERO; N]; N];
        let mut parts: [[Lanes; N]; N] = from_fn(|c| from_fn(|j| Lanes::splat(f64::from(c == j))));
        a[0][0] = clearances[0] * inverses[0];
        for c in 1..N {
            a[0][0] += clearances[c] * inverses[0];
            a[c][c] = clearances[c] * inverses[c];
            a[0][c] = Lanes::ZERO - a[c][c] * scales[c];
            a[c][0] = a[0][c];
        }
        for _ in 0..SWEEPS[N - 1] {
            for j in 0..N {
                for k in j + 1..N {
                    let tangent = (Lanes::splat(0.5) * (a[k][k] - a[j][j])).zip(a[j][k], tangent);
                    let cosine = one / (one + tangent * tangent).map(f64::sqrt);
                    let rotated =
                        |x: Lanes, y: Lanes| (cosine * (x - tangent * y), cosine * (y + tangent * x));
                    for i in 0..N {
                        (parts[i][j], parts[i][k]) = rotated(parts[i][j], parts[i][k]);
                        if i != j && i != k {
                            (a[i][j], a[i][k]) = rotated(a[i][j], a[i][k]);
                            (a[j][i], a[k][i]) = (a[i][j], a[i][k]);
                        }
                    }
                    (a[j][j], a[k][k]) = (a[j][j] - tangent * a[j][k], a[k][k] + tangent * a[j][k]);
                    (a[j][k], a[k][j]) = (Lanes::ZERO, Lanes::ZERO);
                }
            }
        }
        Self { rates: from_fn(|j| a[j][j].map(f64::abs)), parts, scales }
    }

    /// The modes of some amounts, or of some rates of infusion.
    #[inline(always)]
    pub fn of(&self, amounts: [Lanes; N]) -> [Lanes; N] {
        let scaled: [Lanes; N] = from_fn(|c| if c == 0 { amounts[0] } else { amounts[c] / self.scales[c] });
        from_fn(|j| (1..N).fold(self.parts[0][j] * scaled[0], |sum, c| sum + self.parts[c][j] * scaled[c]))
    }

    /// What a compartment holds when the modes are at `z`.
    #[inline(always)]
    pub fn amount(&self, compartment: usize, z: [Lanes; N]) -> Lanes {
        let parts = &self.parts[compartment];
        self.scales[compartment] * (1..N).fold(parts[0] * z[0], |sum, j| sum + parts[j] * z[j])
    }
}

#[cfg(test)]
mod tests {
    use super::Modes;
    use crate::numeric::linalg::lanes::{Lanes, Real};
    use crate::testing::seeded;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(5000))]

        /// Whole powers of ten make rates coincide often.
        #[test]
        fn the_modes_give_the_flows(powers in prop::array::uniform6(-3..3i32), skew in prop::array::uniform6(0..3i32)) {
            let value = |k: usize| 10f64.powi(powers[k]) * [1.0, 1.0 + 1e-9, 2.7][skew[k] as usize];
            let (v, q) = ([0, 1, 2].map(value), [3, 4, 5].map(value));
            let modes = Modes::new(v.map(Lanes::splat), q.map(Lanes::splat));
            let z = modes.of(v.map(Lanes::splat));
            let outflow = |c: usize| modes.amount(c, [0, 1, 2].map(|j| z[j] * modes.rates[j])).0[0];
            // At one concentration throughout, only the clearance flows.
            let fastest = modes.rates.iter().fold(0.0, |most, rate| rate.0[0].max(most));
            let slack = |c: usize| 1e-14 * fastest * (v[c] * v.iter().sum::<f64>()).sqrt();
            prop_assert!((0..3).all(|c| (outflow(c) - [q[0], 0.0, 0.0][c]).abs() < slack(c)));
        }
    }
}
