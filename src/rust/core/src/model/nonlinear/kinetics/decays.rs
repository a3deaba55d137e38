//! The exponentials of a batch of rows that lie abreast. They are found at once, and then the rows are taken.

use super::abreast::{Change, Row};
use crate::numeric::elementary::{exp, mean_between};
use crate::numeric::linalg::lanes::{Lanes, WIDTH};
use multiversion::multiversion;
use std::ops::Range;

/// The most rows that are prepared at once.
pub const BATCH: usize = 16;

/// For one rate and each lane of each row of a batch: `λt`, `e^(−λt)`, and the two means.
#[derive(Clone, Copy)]
pub struct Decays {
    exponent: [[f64; WIDTH]; BATCH],
    pub kept: [[f64; WIDTH]; BATCH],
    pub infused: [[f64; WIDTH]; BATCH],
    pub absorbed: [[f64; WIDTH]; BATCH],
}

impl Decays {
    pub const ZERO: Self = {
        let zeros = [[0.0; WIDTH]; BATCH];
        Self { exponent: zeros, kept: zeros, infused: zeros, absorbed: zeros }
    };
}

/// Prepares the `rows` of a batch. As a function of its own, it keeps its loops whole, and those vectorise.
#[multiversion(targets("x86_64+avx2"))]
pub fn prepare(own: &mut Decays, rows: &[Row], rate: &Lanes, infusions: bool, depot: Option<&Decays>) {
    own.exponent.iter_mut().zip(rows).for_each(|(exponent, row)| *exponent = (*rate * row.span).0);
    let exponent = own.exponent[..rows.len()].as_flattened();
    let kept = &mut own.kept.as_flattened_mut()[..exponent.len()];
    kept.iter_mut().zip(exponent).for_each(|(kept, x)| *kept = exp(-x));
    if infusions {
        for (i, out) in own.infused.as_flattened_mut()[..exponent.len()].iter_mut().enumerate() {
            *out = mean_between(exponent[i], 1.0, kept[i]);
        }
    }
    if let Some(depot) = depot {
        let [other, left] = [&depot.exponent, &depot.kept].map(|all| &all.as_flattened()[..exponent.len()]);
        for (i, out) in own.absorbed.as_flattened_mut()[..exponent.len()].iter_mut().enumerate() {
            *out = mean_of_two([exponent[i], other[i]], [kept[i], left[i]]);
        }
    }
}

/// The mean of an exponential between two values, which are `e` to minus the `exponents`.
#[inline(always)]
pub fn mean_of_two(exponents: [f64; 2], [a, b]: [f64; 2]) -> f64 {
    let (high, low) = if a > b { (a, b) } else { (b, a) };
    mean_between((exponents[0] - exponents[1]).abs(), high, low)
}

/// A team of four units on its way through its rows.
pub trait Walk {
    /// Finds the decays over a batch of `rows`.
    fn prepare(&mut self, rows: &[Row]);

    /// Takes `rows`, which are those from `first` on in the batch, and from `at` on among all.
    fn walk(&mut self, rows: &[Row], first: usize, at: usize);

    /// Makes the `changes` that follow one row.
    fn change(&mut self, changes: &[(usize, usize, Change)]);

    /// Goes through its `own` rows among `all`, and takes its `changes` off the list.
    #[inline(always)]
    fn finish(&mut self, own: Range<usize>, all: &[Row], changes: &mut &[(usize, usize, Change)]) {
        let (mut at, mut prepared) = (own.start, 0..0);
        while at < own.end {
            if at >= prepared.end {
                // What follows new constants would have to be prepared again.
                let limit = own.end.min(at + BATCH);
                let mut near = changes.iter().take_while(|change| change.0 < limit);
                prepared =
                    at..near.find(|c| matches!(c.2, Change::Take(_))).map_or(limit, |change| change.0 + 1);
                self.prepare(&all[prepared.clone()]);
            }
            let end = changes.first().map_or(prepared.end, |change| prepared.end.min(change.0 + 1));
            self.walk(&all[at..end], at - prepared.start, at);
            let due;
            (due, *changes) = changes.split_at(changes.iter().take_while(|change| change.0 < end).count());
            if !due.is_empty() {
                self.change(due);
            }
            at = end;
        }
    }
}
