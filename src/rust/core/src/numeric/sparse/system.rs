//! `C` for one set of weights: its factorisation `L Lᵀ`, and what follows from that.

use super::cholesky::{factorise, invert, solve_batch, solve_lower, solve_lower_transposed};
use super::layout::Layout;
use crate::numeric::linalg::batch::Batch;
use std::sync::Arc;

pub struct System {
    pub layout: Arc<Layout>,
    /// `L`, as the pattern stores it.
    factor: Vec<f64>,
    inverse: Vec<f64>,
    /// For each row of the head, its place in the column at hand.
    marks: Vec<u32>,
}

impl Clone for System {
    fn clone(&self) -> Self {
        Self::new(self.layout.clone())
    }
}

impl System {
    pub fn new(layout: Arc<Layout>) -> Self {
        let factor = vec![0.0; layout.pattern.size()];
        Self { inverse: Vec::new(), factor, marks: vec![0; layout.pattern.head], layout }
    }

    /// Factorises `C` for the given entries of `G` and diagonal of `W`. False unless it is positive definite.
    #[inline(always)]
    pub fn factorise(&mut self, width: usize, g: &[f64], weights: impl Iterator<Item = f64>) -> bool {
        let (layout, values) = (&*self.layout, &mut self.factor[..]);
        assemble(width, g, &layout.slots, weights, values);
        factorise(&layout.pattern, values, &mut self.marks)
    }

    /// The squares of the diagonal of `L`.
    pub fn pivots(&self) -> impl Iterator<Item = f64> + '_ {
        let pattern = &self.layout.pattern;
        let [own, _, corner] = pattern.parts(&self.factor);
        let head = (0..pattern.head).map(|j| own[pattern.rows.span(j).start].powi(-2));
        head.chain(corner.iter().step_by(pattern.tail + 1).map(|entry| entry * entry))
    }

    /// `x = C⁻¹ x`.
    pub fn solve(&self, x: &mut [f64]) {
        self.start_solve(x);
        self.finish_solve(x);
    }

    /// The same in each lane.
    pub fn solve_batch(&self, x: &mut [Batch]) {
        solve_batch(&self.layout.pattern, &self.factor, x);
    }

    /// `x = L⁻¹ x`.
    pub fn start_solve(&self, x: &mut [f64]) {
        solve_lower(&self.layout.pattern, &self.factor, x);
    }

    /// `x = L⁻ᵀ x`.
    pub fn finish_solve(&self, x: &mut [f64]) {
        solve_lower_transposed(&self.layout.pattern, &self.factor, x);
    }

    /// Computes the entries of `C⁻¹` on the pattern of `C`.
    pub fn invert(&mut self) {
        self.inverse.resize(self.factor.len(), 0.0);
        invert(&self.layout.pattern, &self.factor, &mut self.marks, &mut self.inverse);
    }

    /// After `invert`: the entry of `C⁻¹` for the entries `a` and `b` of a row of `G`.
    #[inline(always)]
    pub fn inverse_at(&self, width: usize, row: usize, a: usize, b: usize) -> f64 {
        let (high, low) = (a.max(b), a.min(b));
        self.inverse
            [self.layout.slots[row * (width * (width + 1) / 2) + high * (high + 1) / 2 + low] as usize]
    }

    /// After `invert`: for each row of `G`, a function that gives [`Self::inverse_at`].
    #[inline(always)]
    pub fn inverse_rows(&self, width: usize) -> impl Iterator<Item = impl Fn(usize, usize) -> f64> {
        let (inverse, slots) = (&self.inverse[..], self.layout.slots.chunks_exact(width * (width + 1) / 2));
        slots.map(move |slots| {
            move |a: usize, b: usize| inverse[slots[a.max(b) * (a.max(b) + 1) / 2 + a.min(b)] as usize]
        })
    }
}

#[inline(always)]
fn assemble(width: usize, g: &[f64], slots: &[u32], weights: impl Iterator<Item = f64>, values: &mut [f64]) {
    values.fill(0.0);
    for ((g, slots), weight) in
        g.chunks_exact(width).zip(slots.chunks_exact(width * (width + 1) / 2)).zip(weights)
    {
        for a in 0..width {
            for b in 0..a + 1 {
                values[slots[a * (a + 1) / 2 + b] as usize] += weight * g[a] * g[b];
            }
        }
    }
}
