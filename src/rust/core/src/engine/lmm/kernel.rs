//! The algebra of one innermost cluster, or of four at once.
//!
//! The cluster's `Z = Q R`, and `W = Qᵀ C` for the other columns `C`. With `M = I + R Σ Rᵀ`, the cluster adds
//! `log |M|` to `log |V|` and `Wᵀ M⁻¹ W` to the cross-products of what `Q` leaves of `C`. Nothing is
//! subtracted, so a large `Σ` costs no digits. `K = Rᵀ M⁻¹ R` and `N = Rᵀ M⁻¹ W` give the derivatives.
//!
//! Small matrices are stored by rows. Everything is inlined, so that a constant `q` unrolls the loops.

use super::moments::Moments;
use crate::model::covariance::Pattern;
use crate::numeric::linalg::lanes::Real;

/// What an elimination passes outward: matrices of order `r`, of which the lower triangle is used.
#[derive(Clone)]
pub struct Accumulator {
    pub r: usize,
    /// Whether all innermost clusters have one parent.
    pub is_alone: bool,
    /// The cross-products `F` of the columns that are not yet eliminated.
    pub matrix: Vec<f64>,
    /// `Fᵢ`, the derivative of `F` in each covariance parameter.
    pub tangents: Vec<Vec<f64>>,
    /// `γ` and `Ω` of [`super::root::Root`], which the inward pass extends to the columns it opens.
    pub gamma: Vec<f64>,
    pub omega: Vec<f64>,
}

/// The place of entry `(a, b)` of a symmetric matrix in its packed triangle.
#[inline(always)]
pub fn packed(a: usize, b: usize) -> usize {
    let (high, low) = (a.max(b), a.min(b));
    high * (high + 1) / 2 + low
}

/// The factorisation `M = L D Lᵀ` of one cluster.
pub struct Cluster<'a, T> {
    q: usize,
    /// `L` below the diagonal, `D⁻¹` on it, and `D Lᵀ` above.
    m: &'a mut [T],
    /// `L⁻¹ R`.
    reduced: &'a mut [T],
    pub k: &'a mut [T],
    pub determinant: T,
}

impl<'a, T: Real> Cluster<'a, T> {
    /// `scratch` has room for three matrices of order `q`.
    #[inline(always)]
    pub fn new(q: usize, r: &[T], sigma: &[f64], scratch: &'a mut [T]) -> Self {
        let (r, sigma) = (&r[..q * q], &sigma[..q * q]);
        let (m, scratch) = scratch.split_at_mut(q * q);
        let (reduced, k) = scratch[..2 * q * q].split_at_mut(q * q);
        for a in 0..q {
            for b in 0..q {
                k[a * q + b] = sum(a..q, |c| r[a * q + c] * T::splat(sigma[c * q + b]));
            }
        }
        let mut determinant = T::splat(1.0);
        for a in 0..q {
            for b in 0..=a {
                let mut entry = sum(b..q, |c| k[a * q + c] * r[b * q + c]);
                for c in 0..b {
                    entry -= m[c * q + a] * m[b * q + c];
                }
                if b < a {
                    m[b * q + a] = entry;
                    m[a * q + b] = entry * m[b * q + b];
                } else {
                    entry += T::splat(1.0);
                    determinant = determinant * entry;
                    m[a * q + a] = T::splat(1.0) / entry;
                }
            }
            for b in 0..q {
                let mut entry = r[a * q + b];
                for c in 0..a {
                    entry -= m[a * q + c] * reduced[c * q + b];
                }
                reduced[a * q + b] = entry;
            }
        }
        for a in 0..q {
            for b in 0..=a {
                k[a * q + b] = sum(0..q, |c| reduced[c * q + a] * m[c * q + c] * reduced[c * q + b]);
                k[b * q + a] = k[a * q + b];
            }
        }
        Self { q, m, reduced, k, determinant }
    }

    /// For one column `w` of `W`, writes `L⁻¹ w`, then `D⁻¹ L⁻¹ w`, then its column of `N`.
    #[inline(always)]
    pub fn column(&self, w: &[T], out: &mut [T]) {
        let q = self.q;
        let (w, out) = (&w[..q], &mut out[..3 * q]);
        for a in 0..q {
            let mut entry = w[a];
            for c in 0..a {
                entry -= self.m[a * q + c] * out[c];
            }
            out[a] = entry;
            out[q + a] = entry * self.m[a * q + a];
        }
        for a in 0..q {
            out[2 * q + a] = sum(0..q, |c| self.reduced[c * q + a] * out[q + c]);
        }
    }
}

/// A sum over a range that is not empty.
#[inline(always)]
pub fn sum<T: Real>(range: std::ops::Range<usize>, term: impl Fn(usize) -> T) -> T {
    let mut total = term(range.start);
    for at in range.start + 1..range.end {
        total += term(at);
    }
    total
}

/// The cluster's share of the cross-product of two outputs of [`Cluster::column`].
#[inline(always)]
pub fn cross_product<T: Real>(q: usize, left: &[T], right: &[T]) -> T {
    sum(0..q, |a| left[q + a] * right[a])
}

/// Minus the derivative of a cross-product in entry `(a, b)` of `Σ`, from two columns of `N`.
#[inline(always)]
pub fn tangent<T: Real>(a: usize, b: usize, left: &[T], right: &[T]) -> T {
    if a == b { left[a] * right[a] } else { left[a] * right[b] + left[b] * right[a] }
}

/// Sums over the clusters of one factor, from which its [`Moments`] follow.
#[derive(Clone)]
pub struct Sums<T>(Vec<T>);

impl<T: Real> Sums<T> {
    pub fn new(q: usize) -> Self {
        let s = q * (q + 1) / 2;
        Self(vec![T::ZERO; 2 * s * (s + 1)])
    }

    /// Adds a cluster, given `K`, `T = N Ω Nᵀ` and its score `a = N γ`.
    #[inline(always)]
    pub fn add(&mut self, q: usize, k: &[T], t: &[T], score: &[T]) {
        let s = q * (q + 1) / 2;
        let sums = &mut self.0[..2 * s * (s + 1)];
        for c in 0..q {
            for d in 0..=c {
                let sums = &mut sums[2 * (s + 1) * packed(c, d)..][..2 * (s + 1)];
                let (kept, outer) = (k[c * q + d] - t[c * q + d], score[c] * score[d]);
                let twice = kept - t[c * q + d];
                sums[2 * s] += kept;
                sums[2 * s + 1] += outer;
                for a in 0..q {
                    for b in 0..=a {
                        sums[2 * packed(a, b)] += k[a * q + b] * twice;
                        sums[2 * packed(a, b) + 1] += k[a * q + b] * outer;
                    }
                }
            }
        }
    }

    /// Moves the sums into `moments`.
    pub fn drain(&mut self, pattern: &Pattern, moments: &mut Moments) {
        let s = pattern.q * (pattern.q + 1) / 2;
        let get = |outer: usize, inner: usize| {
            let at = 2 * (s + 1) * outer + 2 * inner;
            (self.0[at].total(), self.0[at + 1].total())
        };
        // A diagonal entry has one place in the matrix and any other has two.
        let half = |a: usize, b: usize| if a == b { 0.5 } else { 1.0 };
        for (i, (a, b)) in pattern.indexed() {
            let (trace, score) = get(packed(a, b), s);
            moments.trace[i] += 2.0 * half(a, b) * trace;
            moments.score[i] += 2.0 * half(a, b) * score;
            for (j, (c, d)) in pattern.indexed().take_while(|&(j, _)| j <= i) {
                let (mut information, mut quadratic) = (0.0, 0.0);
                for (a, b, c, d) in [(a, b, c, d), (b, a, c, d), (a, b, d, c), (b, a, d, c)] {
                    let (first, second) = get(packed(d, a), packed(b, c));
                    information += first;
                    quadratic += second;
                }
                let weight = half(a, b) * half(c, d);
                moments.add(i, j, weight * information, weight * quadratic);
            }
        }
        self.0.fill(T::ZERO);
    }
}

/// Writes a cluster's score `N γ` and the lower triangle of `N Ω Nᵀ`.
///
/// Column `c` of `N` is `n[c * step..][..q]`. `omega(c, d)` is zero from `counted` on, and `gamma(c)` is
/// given for `columns` columns.
#[inline(always)]
pub fn contract<T: Real>(
    (q, columns, counted): (usize, usize, usize),
    (n, step): (&[T], usize),
    gamma: impl Fn(usize) -> f64,
    omega: impl Fn(usize, usize) -> f64,
    score: &mut [T],
    t: &mut [T],
) {
    let (score, t) = (&mut score[..q], &mut t[..q * q]);
    t.fill(T::ZERO);
    for c in 0..counted {
        // The score's place holds column c of N Ω, with the upper triangle of Ω folded onto the lower.
        let own = &n[c * step..][..q];
        for a in 0..q {
            score[a] = own[a] * T::splat(0.5 * omega(c, c));
        }
        for d in c + 1..counted {
            let (other, weight) = (&n[d * step..][..q], T::splat(omega(c, d)));
            for a in 0..q {
                score[a] += other[a] * weight;
            }
        }
        for a in 0..q {
            for b in 0..=a {
                t[a * q + b] += own[a] * score[b] + own[b] * score[a];
            }
        }
    }
    score.fill(T::ZERO);
    for c in 0..columns {
        let (own, weight) = (&n[c * step..][..q], T::splat(gamma(c)));
        for a in 0..q {
            score[a] += own[a] * weight;
        }
    }
}

/// Calls `$function::<Q>` with `Q` equal to `$q` if that is `$small`, or up to four. Otherwise it is zero, for "any".
macro_rules! for_order {
    ($q:expr, $function:ident $arguments:tt) => {
        for_order!($q, $function $arguments, 1 2 3 4)
    };
    ($q:expr, $function:ident $arguments:tt, $($small:literal)*) => {
        match $q {
            $($small => $function::<$small> $arguments,)*
            _ => $function::<0> $arguments,
        }
    };
}
pub(super) use for_order;

/// The order that a function called by [`for_order`] works at.
#[inline(always)]
pub fn order<const Q: usize>(q: usize) -> usize {
    if Q == 0 { q } else { Q }
}

/// Room for five matrices: on the stack, and so in registers, where the order is a constant.
#[inline(always)]
pub fn room<'a, T, const Q: usize>(stack: &'a mut [[[T; Q]; Q]; 5], heap: &'a mut [T]) -> &'a mut [T] {
    if Q == 0 { heap } else { stack.as_flattened_mut().as_flattened_mut() }
}
