//! What the methods have in common.

/// The right side of `y′ = f(t, y)`.
pub trait Field<const L: usize> {
    /// `t` is at this `node` of a step, which is a place in its method's `NODES`.
    fn slopes(&mut self, node: usize, t: &[f64; L], y: &[[f64; L]], out: &mut [[f64; L]]);

    /// Whether `f` is free of `t`.
    fn is_autonomous(&self) -> bool;
}

/// A step from `y` at `t`, of length `h`. A state's `floor` is a size below which it hardly matters, and its `peak`
/// the largest that it has had.
#[derive(Clone, Copy)]
pub struct Stride<'a, const L: usize> {
    pub t: &'a [f64; L],
    pub h: &'a [f64; L],
    pub y: &'a [[f64; L]],
    pub floor: &'a [[f64; L]],
    pub peak: &'a [[f64; L]],
}

impl<const L: usize> Stride<'_, L> {
    #[inline(always)]
    pub fn time_at(&self, share: f64) -> [f64; L] {
        each(|l| self.t[l] + share * self.h[l])
    }
}

/// The outcome of a step, with an entry for each state.
pub struct Attempt<const L: usize> {
    pub end: Vec<[f64; L]>,
    pub error: Vec<[f64; L]>,
}

impl<const L: usize> Attempt<L> {
    pub fn new(states: usize) -> Self {
        Self { end: vec![[0.0; L]; states], error: vec![[0.0; L]; states] }
    }

    /// The largest error, as a multiple of what `tolerance` allows. It is infinite where something is not finite.
    #[inline(always)]
    pub fn excess(&self, stride: Stride<L>, tolerance: f64) -> [f64; L] {
        let mut worst = [0.0; L];
        for ((end, error), (y, floor)) in
            self.end.iter().zip(&self.error).zip(stride.y.iter().zip(stride.floor))
        {
            for l in 0..L {
                let size = 0.5 * (y[l].abs() + end[l].abs()) + floor[l];
                let excess = error[l].abs() / (tolerance * size);
                let excess = if (excess + size).is_finite() { excess } else { f64::INFINITY };
                worst[l] = if excess > worst[l] { excess } else { worst[l] };
            }
        }
        worst
    }
}

/// What to multiply a step by, after one whose `excess` grows as its length to the power `order`.
#[inline(always)]
pub fn growth(excess: f64, order: f64) -> f64 {
    use crate::numeric::elementary::{exp, ln};
    (0.9 * exp(-ln(excess) / order)).clamp(0.1, 6.0)
}

/// The same to within 4%, at a fraction of the cost: the bits of a number are nearly its logarithm.
#[inline(always)]
pub fn rough_growth(excess: f64, order: f64) -> f64 {
    const WHOLE: f64 = (1u64 << 52) as f64;
    const ONE: f64 = (1f64.to_bits() >> 12) as f64;
    let log = f64::from_bits(WHOLE.to_bits() | (excess.to_bits() >> 12)) - (WHOLE + ONE);
    let growth = 0.87 * f64::from_bits((WHOLE + ONE - log * order.recip()).to_bits() << 12);
    let growth = if growth > 0.1 { growth } else { 0.1 };
    if growth < 6.0 { growth } else { 6.0 }
}

/// A value for each lane. Unlike `from_fn`, it is always inlined, and so vectorised for the caller's processor.
#[inline(always)]
pub fn each<const L: usize>(value: impl Fn(usize) -> f64) -> [f64; L] {
    let mut out = [0.0; L];
    for l in 0..L {
        out[l] = value(l);
    }
    out
}

/// `a` if a `flag` is positive, and otherwise `b`. A mask keeps the compiler from turning this into a branch.
#[inline(always)]
pub fn choose(flag: f64, a: f64, b: f64) -> f64 {
    let mask = u64::from(flag > 0.0).wrapping_neg();
    f64::from_bits(a.to_bits() & mask | b.to_bits() & !mask)
}

/// `Σ weights[j] stages[j]`, for one state. The stages of a state are neighbours.
#[inline(always)]
pub fn blend<const L: usize>(weights: &[f64], stages: &[[f64; L]]) -> [f64; L] {
    let mut sum = [0.0; L];
    for (weight, stage) in weights.iter().zip(stages) {
        (0..L).for_each(|l| sum[l] += weight * stage[l]);
    }
    sum
}
