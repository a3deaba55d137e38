//! Random streams. Replicate `b` has its own, so no result depends on threads, chunks or workers.

use rand::{RngExt, SeedableRng};
use rand_distr::Distribution;

pub type Stream = rand_xoshiro::Xoshiro256PlusPlus;

/// The stream of replicate `index` under `seed`.
pub fn stream(seed: u64, index: u64) -> Stream {
    Stream::seed_from_u64(child_seed(seed, index))
}

/// A seed for the `index`-th task under `seed`, for loops within loops.
pub fn child_seed(seed: u64, index: u64) -> u64 {
    let scramble = |value: u64| rand_xoshiro::SplitMix64::seed_from_u64(value).random::<u64>();
    scramble(scramble(seed) ^ index)
}

/// A standard normal draw.
#[inline(always)]
pub fn normal(rng: &mut Stream) -> f64 {
    rng.sample(rand_distr::StandardNormal)
}

/// Fills `out` with the draws that [`normal`] would give.
pub fn fill_normal(rng: &mut Stream, out: &mut [f64]) {
    // Sampling through a reference gives this loop a sampler of its own, which is inlined, and a local copy
    // of the state then stays in registers.
    let mut local = rng.clone();
    out.iter_mut().for_each(|value| *value = rand_distr::StandardNormal.sample(&mut &mut local));
    *rng = local;
}

/// The same for standard exponential draws.
pub fn fill_exponential(rng: &mut Stream, out: &mut [f64]) {
    let mut local = rng.clone();
    out.iter_mut().for_each(|value| *value = rand_distr::Exp1.sample(&mut &mut local));
    *rng = local;
}

/// A uniform draw from `0..count`. The bias, below `count / 2⁶⁴`, is far under any Monte Carlo error.
#[inline(always)]
pub fn below(rng: &mut Stream, count: usize) -> usize {
    ((u128::from(rng.random::<u64>()) * count as u128) >> 64) as usize
}

/// A uniform draw from `items`.
#[inline(always)]
pub fn pick<T: Copy>(rng: &mut Stream, items: &[T]) -> T {
    items[below(rng, items.len())]
}
