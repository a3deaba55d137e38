//! Normal laws, one for each unit, whose arithmetic runs along the units.

use super::surface::Arrays;
use crate::numeric::rng::{Stream, fill_normal};
use multiversion::multiversion;

/// A normal law for each unit, with the lower Cholesky factor `G` of its precision.
#[derive(Clone)]
pub struct Normals {
    pub centre: Arrays,
    /// Entry `(a, b)` is at `b * q + a`.
    pub factor: Arrays,
}

impl Normals {
    /// Laws without centres, from the lower triangles of their `q` by `q` precisions.
    pub fn from_precision(mut factor: Arrays, q: usize) -> Self {
        for b in 0..q {
            let (done, rest) = factor.split_at_mut(b * q);
            for (c, a) in (0..b).flat_map(|c| (b..q).map(move |a| (c, a))) {
                let terms = rest[a].iter_mut().zip(&done[c * q + a]).zip(&done[c * q + b]);
                terms.for_each(|((entry, left), right)| *entry -= left * right);
            }
            let (pivot, below) = rest[b..q].split_at_mut(1);
            pivot[0].iter_mut().for_each(|entry| *entry = entry.sqrt());
            for entries in below {
                entries.iter_mut().zip(&pivot[0]).for_each(|(entry, pivot)| *entry /= pivot);
            }
        }
        Self { centre: Vec::new(), factor }
    }

    /// `(GGᵀ)⁻¹x`.
    pub fn solve(&self, mut x: Arrays) -> Arrays {
        divide(self, &mut x);
        divide_by_transpose(self, &mut x);
        x
    }

    /// `out = |Gᵀ(x − centre)|² / 2`.
    pub fn energies(&self, x: &Arrays, scratch: &mut [f64], out: &mut [f64]) {
        normal_energies(self, x, scratch, out);
    }

    /// `x = origin + scale G⁻ᵀ x`, where the origin is the centre unless one is given.
    pub fn colour(&self, x: &mut Arrays, scale: f64, origin: Option<&Arrays>) {
        colour(self, x, scale, origin.unwrap_or(&self.centre));
    }

    pub fn set_factor(&mut self, unit: usize, factor: &[f64]) {
        self.factor.iter_mut().zip(factor).for_each(|(entry, &value)| entry[unit] = value);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn normal_energies(law: &Normals, x: &Arrays, scratch: &mut [f64], out: &mut [f64]) {
    let q = x.len();
    out.fill(0.0);
    for b in 0..q {
        scratch.fill(0.0);
        for a in b..q {
            let terms = scratch.iter_mut().zip(&law.factor[b * q + a]).zip(&x[a]).zip(&law.centre[a]);
            terms.for_each(|(((sum, g), x), centre)| *sum += g * (x - centre));
        }
        out.iter_mut().zip(&*scratch).for_each(|(out, z)| *out += 0.5 * z * z);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn divide(law: &Normals, x: &mut Arrays) {
    let q = x.len();
    for b in 0..q {
        let (own, later) = x[b..].split_at_mut(1);
        own[0].iter_mut().zip(&law.factor[b * (q + 1)]).for_each(|(x, g)| *x /= g);
        for (a, later) in (b + 1..).zip(later) {
            later.iter_mut().zip(&law.factor[b * q + a]).zip(&own[0]).for_each(|((x, g), own)| *x -= g * own);
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn divide_by_transpose(law: &Normals, x: &mut Arrays) {
    let q = x.len();
    for b in (0..q).rev() {
        let (own, later) = x[b..].split_at_mut(1);
        for (a, later) in (b + 1..).zip(later) {
            own[0]
                .iter_mut()
                .zip(&law.factor[b * q + a])
                .zip(&*later)
                .for_each(|((x, g), later)| *x -= g * later);
        }
        own[0].iter_mut().zip(&law.factor[b * (q + 1)]).for_each(|(x, g)| *x /= g);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn colour(law: &Normals, x: &mut Arrays, scale: f64, origin: &Arrays) {
    divide_by_transpose(law, x);
    for (x, origin) in x.iter_mut().zip(origin) {
        x.iter_mut().zip(origin).for_each(|(x, origin)| *x = origin + scale * *x);
    }
}

/// Fills `x` with standard normal draws, and `out` with half the sum of each unit's squares.
pub fn draw_standard(x: &mut Arrays, out: &mut [f64], rng: &mut Stream) {
    out.fill(0.0);
    for values in x {
        fill_normal(rng, values);
        out.iter_mut().zip(&*values).for_each(|(out, z)| *out += 0.5 * z * z);
    }
}
