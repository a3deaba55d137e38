//! Four numbers that move together, so that one kernel serves four clusters at once.
//!
//! The width is fixed and nothing is fused, so every processor adds in the same order.

use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

/// How many numbers a [`Lanes`] holds.
pub const WIDTH: usize = 4;

/// Within a function that has an AVX2 version: whether this version gets code for each small size. On x86 the other one
/// is seldom run, and such code for it would add 2% to the build.
macro_rules! unrolls {
    () => {
        !cfg!(target_arch = "x86_64") || multiversion::target::target_cfg_f!(target_feature = "avx2")
    };
}
pub(crate) use unrolls;

/// The arithmetic that kernels need; implemented by `f64` and [`Lanes`].
pub trait Real:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
    + SubAssign
{
    const ZERO: Self;
    fn splat(value: f64) -> Self;
    /// The sum over lanes.
    fn total(self) -> f64;
}

impl Real for f64 {
    const ZERO: Self = 0.0;
    #[inline(always)]
    fn splat(value: f64) -> Self {
        value
    }
    #[inline(always)]
    fn total(self) -> f64 {
        self
    }
}

#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
pub struct Lanes(pub [f64; WIDTH]);

impl Real for Lanes {
    const ZERO: Self = Lanes([0.0; WIDTH]);
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Lanes([value; WIDTH])
    }
    #[inline(always)]
    fn total(self) -> f64 {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }
}

impl Lanes {
    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        Lanes([value(0), value(1), value(2), value(3)])
    }

    #[inline(always)]
    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        let a = self.0;
        Lanes([function(a[0]), function(a[1]), function(a[2]), function(a[3])])
    }

    #[inline(always)]
    pub fn zip(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let (a, b) = (self.0, other.0);
        Lanes([function(a[0], b[0]), function(a[1], b[1]), function(a[2], b[2]), function(a[3], b[3])])
    }

    /// NaN where it is negative.
    #[inline(always)]
    pub fn or_nan(self) -> Self {
        self.map(|value| if value >= 0.0 { value } else { f64::NAN })
    }
}

macro_rules! lanewise {
    ($name:ident, $method:ident, $op:tt) => {
        impl $name for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let (a, b) = (self.0, other.0);
                Lanes([a[0] $op b[0], a[1] $op b[1], a[2] $op b[2], a[3] $op b[3]])
            }
        }
    };
}
lanewise!(Add, add, +);
lanewise!(Sub, sub, -);
lanewise!(Mul, mul, *);
lanewise!(Div, div, /);

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Lanes {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

/// The inner product over the length of `a`.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let b = &b[..a.len()];
    let load = |x: &[f64]| Lanes([x[0], x[1], x[2], x[3]]);
    let mut done = 0;
    let mut sum = 0.0;
    if a.len() >= 2 * WIDTH {
        let (mut even, mut odd) = (Lanes::ZERO, Lanes::ZERO);
        for (x, y) in a.chunks_exact(2 * WIDTH).zip(b.chunks_exact(2 * WIDTH)) {
            even += load(x) * load(y);
            odd += load(&x[WIDTH..]) * load(&y[WIDTH..]);
        }
        sum = (even + odd).total();
        done = a.len() - a.len() % (2 * WIDTH);
    }
    a[done..].iter().zip(&b[done..]).fold(sum, |sum, (x, y)| sum + x * y)
}

/// Writes the inner product of `y` with each of the `columns`, which lie end to end. Four at a time share the reading
/// of `y`, and keep more of a large matrix on its way from memory.
#[inline(always)]
pub fn dots(columns: &[f64], y: &[f64], out: &mut [f64]) {
    let (n, load) = (y.len(), |x: &[f64]| Lanes([x[0], x[1], x[2], x[3]]));
    let (whole, done) = (out.len() - out.len() % 4, n - n % WIDTH);
    for (first, out) in (0..).step_by(4).zip(out[..whole].chunks_exact_mut(4)) {
        let (column, mut sums) = (|j: usize| &columns[(first + j) * n..][..n], [Lanes::ZERO; 4]);
        let pair = |j: usize| column(j).chunks_exact(WIDTH).zip(column(j + 1).chunks_exact(WIDTH));
        for (((a, b), (c, d)), y) in pair(0).zip(pair(2)).zip(y.chunks_exact(WIDTH)) {
            let y = load(y);
            sums =
                [sums[0] + load(a) * y, sums[1] + load(b) * y, sums[2] + load(c) * y, sums[3] + load(d) * y];
        }
        for j in 0..4 {
            out[j] = sums[j].total() + dot(&y[done..], &column(j)[done..]);
        }
    }
    for j in whole..out.len() {
        out[j] = dot(y, &columns[j * n..]);
    }
}

/// `y += alpha x`.
#[inline(always)]
pub fn axpy(alpha: f64, x: &[f64], y: &mut [f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += alpha * x;
    }
}

/// The logarithm of a long product of numbers of at least one, with few calls of `ln`.
pub struct LogProduct {
    product: Lanes,
    log: f64,
}

impl Default for LogProduct {
    fn default() -> Self {
        Self { product: Lanes::splat(1.0), log: 0.0 }
    }
}

impl LogProduct {
    #[inline(always)]
    pub fn push(&mut self, factors: Lanes) {
        self.product = self.product * factors;
        if self.product.total() > 1e70 {
            self.log += self.product.0.iter().map(|v| v.ln()).sum::<f64>();
            self.product = Lanes::splat(1.0);
        }
    }

    #[inline(always)]
    pub fn push_one(&mut self, factor: f64) {
        self.push(Lanes([factor, 1.0, 1.0, 1.0]));
    }

    pub fn value(&self) -> f64 {
        self.log + self.product.0.iter().product::<f64>().ln()
    }
}
