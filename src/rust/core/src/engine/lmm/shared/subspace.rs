//! The residuals of a batch, in subspaces that grow until they hold them.
//!
//! At any `Σ`, the sum of squares is the largest `2 rᵀy − rᵀV r` among residuals `r` at right angles to `X`. Here `r`
//! is a sum of `P₀y` and some `P₀G c`, whose *scores* `Gᵀr` are the same sum of `GᵀP₀y` and the *images* `K c`. Their
//! products give that largest value within the subspace at every `Σ`. With `Δ = Σ₀^-½ Σ Σ₀^-½ − I`, what it lacks is
//! about `ρᵀKρ`, for `ρ = Σ γ c + Δ Gᵀr` with the weights `γ` of the sum. So `ρ` is the next direction.

use crate::engine::contract::Slot;
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::fitted::{Entry, Fitted, Responses};
use crate::numeric::linalg::batch::{Batch, LANES, ZEROS, add_product, dots, scaled};
use multiversion::multiversion;

#[derive(Clone, Default)]
pub struct Subspace {
    pub responses: Responses,
    /// How many vectors it has. The first is `P₀y`, which has no direction.
    pub size: usize,
    directions: Vec<Vec<Batch>>,
    images: Vec<Vec<Batch>>,
    /// For each vector and each up to it: their product through `V₀`, and then through each entry's part of `V`.
    pub products: Vec<Batch>,
    /// Each lane's `γ`, and the entries of its `Δ`.
    pub weights: Vec<Batch>,
    pub changes: Vec<Batch>,
    /// The scores at those.
    pub scores: Vec<Batch>,
}

/// Adds `weight` times one entry's part of `Δ`, times `x`, to `out`.
#[inline(always)]
fn add_change(entry: &Entry, weight: &Batch, x: &[Batch], out: &mut [Batch]) {
    for &[a, b] in &entry.pairs {
        add_product(weight, &x[b as usize], &mut out[a as usize]);
        if a != b {
            add_product(weight, &x[a as usize], &mut out[b as usize]);
        }
    }
}

/// The product of two vectors of scores through that part.
#[inline(always)]
fn product(entry: &Entry, x: &[Batch], y: &[Batch]) -> Batch {
    let mut sums = ZEROS;
    for &[a, b] in &entry.pairs {
        add_product(&x[a as usize], &y[b as usize], &mut sums);
        if a != b {
            add_product(&x[b as usize], &y[a as usize], &mut sums);
        }
    }
    scaled(entry.scale, sums)
}

/// `out` becomes the sum of some `vectors` with their `weights`.
#[inline(always)]
fn combine(vectors: &[Vec<Batch>], weights: &[Batch], out: &mut [Batch]) {
    for (at, out) in out.iter_mut().enumerate() {
        let mut sum = ZEROS;
        vectors.iter().zip(weights).for_each(|(vector, weight)| add_product(weight, &vector[at], &mut sum));
        *out = sum;
    }
}

impl Subspace {
    /// Begins with one direction for each entry, which makes it exact to second order at `Σ₀`.
    pub fn load(&mut self, fitted: &Fitted, basis: &Basis, first: usize, batch: &[Slot]) {
        (self.size, self.changes) = (0, vec![ZEROS; fitted.entries.len()]);
        self.products.clear();
        self.weights.clear();
        self.make_room(0);
        fitted.load(basis, first, batch, &mut self.responses, &mut self.images[0]);
        self.scores.resize(self.images[0].len(), ZEROS);
        add_last(self, fitted);
        for entry in &fitted.entries {
            self.make_room(self.scores.len());
            self.directions[self.size].fill(ZEROS);
            add_change(entry, &[1.0; LANES], &self.images[0], &mut self.directions[self.size]);
            self.grow(fitted);
        }
    }

    fn make_room(&mut self, length: usize) {
        if self.directions.len() == self.size {
            self.directions.push(vec![ZEROS; length]);
            self.images.push(Vec::new());
        }
    }

    /// Sets `scores`, and makes `ρ` the next direction in the lanes that are `open`. Returns `ρᵀρ`, which is at least
    /// `ρᵀKρ`.
    pub fn aim(&mut self, fitted: &Fitted, open: [bool; LANES]) -> Batch {
        self.make_room(self.scores.len());
        aim(self, fitted, open)
    }

    /// Takes in the next direction, and returns its `ρᵀKρ`.
    pub fn grow(&mut self, fitted: &Fitted) -> Batch {
        fitted.apply(&self.directions[self.size], &mut self.images[self.size]);
        add_last(self, fitted);
        self.products[self.products.len() - 1 - fitted.entries.len()]
    }

    /// After [`Self::aim`]: see [`Fitted::beta`].
    pub fn beta(&mut self, fitted: &Fitted) -> Vec<Batch> {
        self.make_room(self.scores.len());
        let moves = &mut self.directions[self.size];
        moves.fill(ZEROS);
        fitted
            .entries
            .iter()
            .zip(&self.changes)
            .for_each(|(entry, change)| add_change(entry, change, &self.scores, moves));
        fitted.beta(&self.responses, moves)
    }
}

/// Adds the products of the vector that has just got its image.
#[multiversion(targets("x86_64+avx2"))]
fn add_last(own: &mut Subspace, fitted: &Fitted) {
    let last = own.size;
    for image in &own.images[..=last] {
        own.products.push(if last == 0 { own.responses.squares } else { dots(&own.directions[last], image) });
        for entry in &fitted.entries {
            own.products.push(product(entry, image, &own.images[last]));
        }
    }
    own.weights.push(ZEROS);
    own.size += 1;
}

#[multiversion(targets("x86_64+avx2"))]
fn aim(own: &mut Subspace, fitted: &Fitted, open: [bool; LANES]) -> Batch {
    let (earlier, next) = own.directions.split_at_mut(own.size);
    combine(&own.images[..own.size], &own.weights, &mut own.scores);
    combine(&earlier[1..], &own.weights[1..], &mut next[0]);
    for (entry, change) in fitted.entries.iter().zip(&own.changes) {
        add_change(entry, change, &own.scores, &mut next[0]);
    }
    for values in &mut next[0] {
        (0..LANES).for_each(|lane| values[lane] = if open[lane] { values[lane] } else { 0.0 });
    }
    dots(&next[0], &next[0])
}
