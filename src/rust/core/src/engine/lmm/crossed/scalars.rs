//! Leaves of one effect each that touch few columns of the root, as the pupils of a few schools do.
//!
//! `L Lᵀ` is then a number, whose reciprocal is the cluster's *share*, and `BᵀB` is that times `WᵀW`. So the products
//! in `WᵀW` are formed once. [`super::leaves`] has the notation.

use crate::numeric::linalg::lanes::LogProduct;

/// The most products that are kept. Beyond that they leave the cache, and are faster made anew.
const MOST_PRODUCTS: usize = 1 << 20;

/// A sparse vector for each cluster.
#[derive(Default)]
struct Lists {
    ends: Vec<usize>,
    places: Vec<u32>,
    values: Vec<f64>,
}

impl Lists {
    fn push(&mut self, entries: impl Iterator<Item = (u32, f64)>) {
        for (place, value) in entries {
            self.places.push(place);
            self.values.push(value);
        }
        self.ends.push(self.places.len());
    }

    #[inline(always)]
    fn each(&self) -> impl Iterator<Item = (&[u32], &[f64])> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        self.ends.iter().zip(starts).map(|(&end, start)| (&self.places[start..end], &self.values[start..end]))
    }
}

/// The sum of `values` times the entries of `vector` at their `places`, in two chains.
#[inline(always)]
pub fn gathered_dot(places: &[u32], values: &[f64], vector: &[f64]) -> f64 {
    let (pairs, mut sums) = (places.chunks_exact(2), [0.0; 2]);
    if let [last] = pairs.remainder() {
        sums[0] = values[places.len() - 1] * vector[*last as usize];
    }
    for (at, values) in pairs.zip(values.chunks_exact(2)) {
        sums = [sums[0] + values[0] * vector[at[0] as usize], sums[1] + values[1] * vector[at[1] as usize]];
    }
    sums[0] + sums[1]
}

#[inline(always)]
fn scatter(weight: f64, (places, values): (&[u32], &[f64]), out: &mut [f64]) {
    places.iter().zip(values).for_each(|(&at, value)| out[at as usize] += weight * value);
}

pub struct Scalars {
    /// The order of the root.
    stride: usize,
    /// `R`; and without `y`, `W` and the lower triangle of `WᵀW`.
    lengths: Vec<f64>,
    along: Lists,
    products: Lists,
}

impl Scalars {
    /// From each cluster's columns and `W`, which end with those of `y`. `None` if they are too many.
    pub fn new<'a>(
        rows: impl Iterator<Item = (&'a [u32], &'a [f64])>,
        lengths: &[f64],
        stride: usize,
    ) -> Option<Self> {
        let mut new =
            Self { stride, lengths: lengths.to_vec(), along: Lists::default(), products: Lists::default() };
        for (columns, row) in rows {
            let entries = |from: usize| {
                columns[from..columns.len() - 1].iter().copied().zip(row[from..].iter().copied())
            };
            let with_later =
                |(at, (c, left))| entries(at).map(move |(d, right)| (c * stride as u32 + d, left * right));
            new.along.push(entries(0));
            new.products.push(entries(0).enumerate().flat_map(with_later));
            (new.products.places.len() <= MOST_PRODUCTS).then_some(())?;
        }
        Some(new)
    }

    /// Sets the `shares` at a `variance`, adds `BᵀB` to `matrix`, and returns the sum of `log L Lᵀ`.
    pub fn outward(&self, variance: f64, y_along: &[f64], shares: &mut [f64], matrix: &mut [f64]) -> f64 {
        shares.iter_mut().zip(&self.lengths).for_each(|(share, r)| *share = 1.0 / (1.0 + variance * r * r));
        let (mut log_det, mut with_y, mut squares) = (LogProduct::default(), vec![0.0; self.stride], 0.0);
        for (((products, along), &share), y) in
            self.products.each().zip(self.along.each()).zip(&*shares).zip(y_along)
        {
            scatter(share, products, matrix);
            scatter(share * y, along, &mut with_y);
            squares += share * y * y;
        }
        with_y[self.stride - 1] = squares;
        matrix
            .chunks_exact_mut(self.stride)
            .zip(with_y)
            .for_each(|(column, sum)| column[self.stride - 1] += sum);
        self.lengths.iter().for_each(|r| log_det.push_one(1.0 + variance * r * r));
        log_det.value()
    }

    /// The trace, given the lower triangle of `omega`. Its diagonal is halved, as twice the triangle counts that twice.
    pub fn trace(&self, shares: &[f64], omega: &mut [f64]) -> f64 {
        omega.iter_mut().step_by(self.stride + 1).for_each(|entry| *entry *= 0.5);
        let mut trace = 0.0;
        for (((places, values), share), r) in self.products.each().zip(shares).zip(&self.lengths) {
            trace += share * r * r * (1.0 - 2.0 * share * gathered_dot(places, values, omega));
        }
        trace
    }

    /// See [`super::leaves::Leaves::moves`].
    pub fn moves(
        &self,
        gamma: &[f64],
        [y_along, shares]: [&[f64]; 2],
        scores: &mut [f64],
        moved: &mut [f64],
        pulled: &mut [f64],
    ) {
        for (j, along) in self.along.each().enumerate() {
            let gain = shares[j] * self.lengths[j];
            scores[j] = gain * (y_along[j] + gathered_dot(along.0, along.1, gamma));
            scatter(-gain * scores[j], along, pulled);
        }
        for (((moved, score), share), r) in moved.iter_mut().zip(&*scores).zip(shares).zip(&self.lengths) {
            *moved = share.sqrt() * r * score;
        }
    }
}
