//! Vectors of sixteen replicates side by side, so that one pass over a matrix serves them all.
//!
//! Every lane goes through the same operations whatever the others hold, so none depends on another.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

pub const LANES: usize = 16;

/// One number of each replicate.
pub type Batch = [f64; LANES];

pub const ZEROS: Batch = [0.0; LANES];

/// A vector of them, as a matrix with a row for each lane.
pub fn rows(x: &[Batch]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(x.as_flattened(), LANES, x.len())
}

pub fn rows_mut(x: &mut [Batch]) -> MatMut<'_, f64> {
    let count = x.len();
    MatMut::from_column_major_slice_mut(x.as_flattened_mut(), LANES, count)
}

/// `out += weight Aᵀ x`.
pub fn add_transposed(weight: f64, a: MatRef<'_, f64>, x: &[Batch], out: &mut [Batch]) {
    matmul(rows_mut(out), Accum::Add, rows(x), a, weight, Par::Seq);
}

#[inline(always)]
pub fn scaled(weight: f64, mut x: Batch) -> Batch {
    x.iter_mut().for_each(|value| *value *= weight);
    x
}

/// `out += weight x`.
#[inline(always)]
pub fn add(weight: f64, x: Batch, out: &mut Batch) {
    (0..LANES).for_each(|lane| out[lane] += weight * x[lane]);
}

/// `out += a b`, lane by lane.
#[inline(always)]
pub fn add_product(a: &Batch, b: &Batch, out: &mut Batch) {
    (0..LANES).for_each(|lane| out[lane] += a[lane] * b[lane]);
}

/// The inner product in each lane.
#[inline(always)]
pub fn dots(a: &[Batch], b: &[Batch]) -> Batch {
    let mut sums = ZEROS;
    a.iter().zip(b).for_each(|(a, b)| add_product(a, b, &mut sums));
    sums
}
