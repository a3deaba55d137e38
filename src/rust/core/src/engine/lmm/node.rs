//! Eliminating the effects of a cluster that holds other clusters.
//!
//! Split the accumulated cross-products `F` into the cluster's own columns `z` and the rest `r`. With
//! `U = (I + F_zz Σ)⁻¹`, `B = Σ U` and `P = B F_zr`, the cluster passes on `F_rr − F_rz P`. Its `K = U F_zz`
//! and `N = U F_zr` play the parts that they do in [`super::kernel`]. A parameter `i` of an inner factor
//! enters through `Fᵢ`, by way of `Hᵢ = Fᵢ,zr − Fᵢ,zz P`.

use super::kernel::Accumulator;
use super::kernel::{Sums, contract, for_order, order, sum, tangent};
use super::moments::Moments;
use crate::model::covariance::Pattern;
use crate::numeric::linalg::dense::invert_general;
use crate::numeric::linalg::lanes::dot;

/// The clusters of one level above the innermost.
#[derive(Clone)]
pub struct Nodes {
    pub pattern: Pattern,
    /// `Σ`.
    pub sigma: Vec<f64>,
    pub sums: Sums<f64>,
    /// The first of this level's columns.
    offset: usize,
    /// The number of columns after them.
    rest: usize,
    /// The number of parameters of inner factors.
    inner: usize,
    /// For each cluster `U`, `B`, `K`, `P`, `N`, and then `Fᵢ,zz` and `Hᵢ` for each inner parameter. The
    /// square matrices are stored by rows and the others by columns.
    saved: Vec<f64>,
    scratch: Vec<f64>,
}

impl Nodes {
    pub fn new(pattern: &Pattern, offset: usize, r: usize, k: usize) -> Self {
        let (q, inner) = (pattern.q, k - pattern.parameters.end);
        let rest = r - offset - q;
        let scratch = vec![0.0; (inner + 1) * (q * q + q * rest + q) + 3 * q * q];
        let (sigma, sums) = (vec![0.0; q * q], Sums::new(q));
        Self { pattern: pattern.clone(), sigma, sums, offset, rest, inner, saved: Vec::new(), scratch }
    }

    #[inline(always)]
    fn size(&self, q: usize) -> usize {
        (3 + self.inner) * q * q + (2 + self.inner) * q * self.rest
    }

    pub fn resize(&mut self, clusters: usize) {
        self.saved.resize(clusters * self.size(self.pattern.q), 0.0);
    }

    /// Eliminates one cluster from `out`, and returns its factor of `|V|`.
    pub fn outward(&mut self, cluster: usize, derivatives: bool, out: &mut Accumulator) -> f64 {
        for_order!(self.pattern.q, outward_at(self, cluster, derivatives, out), 1 2)
    }

    /// Extends `γ` and `Ω` to one cluster's columns, adds its moments and returns its score.
    pub fn inward(&mut self, cluster: usize, outer: &mut Accumulator, moments: &mut Moments) -> &[f64] {
        for_order!(self.pattern.q, inward_at(self, cluster, outer, moments), 1 2);
        &self.scratch[..self.pattern.q]
    }
}

/// Moves the columns `offset..offset + q` out of a lower triangle, and leaves zeros.
#[inline(always)]
fn take(matrix: &mut [f64], (q, offset, r): (usize, usize, usize), own: &mut [f64], cross: &mut [f64]) {
    for a in 0..q {
        let column = &mut matrix[(offset + a) * r + offset..(offset + a + 1) * r];
        for b in a..q {
            own[a * q + b] = std::mem::take(&mut column[b]);
            own[b * q + a] = own[a * q + b];
        }
        for (value, cross) in column[q..].iter_mut().zip(cross.chunks_exact_mut(q)) {
            cross[a] = std::mem::take(value);
        }
    }
}

/// Takes `term(left_c, right_d)` from entry `(c, d)` of the lower triangle that starts at `first`.
#[inline(always)]
fn downdate(
    matrix: &mut [f64],
    (q, first, r): (usize, usize, usize),
    (left, right): (&[f64], &[f64]),
    term: impl Fn(&[f64], &[f64]) -> f64,
) {
    for (c, left) in left.chunks_exact(q).enumerate() {
        let column = &mut matrix[(first + c) * (r + 1)..(first + c + 1) * r];
        column
            .iter_mut()
            .zip(right[c * q..].chunks_exact(q))
            .for_each(|(value, right)| *value -= term(left, right));
    }
}

/// `out = A C`, for a square `A` stored by rows and `C` stored by columns.
#[inline(always)]
fn times(q: usize, a: &[f64], columns: &[f64], out: &mut [f64]) {
    for (column, out) in columns.chunks_exact(q).zip(out.chunks_exact_mut(q)) {
        for i in 0..q {
            out[i] = sum(0..q, |j| a[i * q + j] * column[j]);
        }
    }
}

#[inline(always)]
fn outward_at<const Q: usize>(
    nodes: &mut Nodes,
    cluster: usize,
    derivatives: bool,
    out: &mut Accumulator,
) -> f64 {
    let q = order::<Q>(nodes.pattern.q);
    let (square, wide, size) = (q * q, q * nodes.rest, nodes.size(q));
    let (own_columns, rest_columns) = ((q, nodes.offset, out.r), (q, nodes.offset + q, out.r));
    let inner_product = |left: &[f64], right: &[f64]| sum(0..q, |a| left[a] * right[a]);
    let (u, saved) = nodes.saved[cluster * size..][..size].split_at_mut(square);
    let (b, saved) = saved.split_at_mut(square);
    let (k, saved) = saved.split_at_mut(square);
    let (p, saved) = saved.split_at_mut(wide);
    let (n, saved) = saved.split_at_mut(wide);
    let (own, scratch) = nodes.scratch.split_at_mut(square);
    let (cross, scratch) = scratch.split_at_mut(wide);
    let system = &mut scratch[..square];

    take(&mut out.matrix, own_columns, own, cross);
    times(q, &nodes.sigma, own, system);
    (0..q).for_each(|a| system[a * (q + 1)] += 1.0);
    let determinant = invert_general(system, q, u);
    times(q, u, own, k);
    for at in 0..square {
        b[at] = sum(0..q, |c| nodes.sigma[at / q * q + c] * u[c * q + at % q]);
    }
    times(q, b, cross, p);
    downdate(&mut out.matrix, rest_columns, (cross, p), inner_product);
    if derivatives {
        times(q, u, cross, n);
        let inner = out.tangents[nodes.pattern.parameters.end..].iter_mut();
        for (matrix, saved) in inner.zip(saved.chunks_exact_mut(square + wide)) {
            let (own, h) = saved.split_at_mut(square);
            take(matrix, own_columns, own, cross);
            times(q, own, p, h);
            h.iter_mut().zip(cross.iter()).for_each(|(h, cross)| *h = cross - *h);
            downdate(matrix, rest_columns, (p, h), inner_product);
            downdate(matrix, rest_columns, (cross, p), inner_product);
        }
        for (i, (a, b)) in nodes.pattern.indexed() {
            downdate(&mut out.tangents[i], rest_columns, (n, n), |left, right| tangent(a, b, left, right));
        }
    }
    determinant
}

#[inline(always)]
fn inward_at<const Q: usize>(
    nodes: &mut Nodes,
    cluster: usize,
    outer: &mut Accumulator,
    moments: &mut Moments,
) {
    let q = order::<Q>(nodes.pattern.q);
    let (rest, size, r, offset) = (nodes.rest, nodes.size(q), outer.r, nodes.offset);
    let (square, wide, first) = (q * q, q * rest, offset + q);
    let (u, saved) = nodes.saved[cluster * size..][..size].split_at(square);
    let (b, saved) = saved.split_at(square);
    let (k, saved) = saved.split_at(square);
    let (p, saved) = saved.split_at(wide);
    let (n, saved) = saved.split_at(wide);
    let (score, scratch) = nodes.scratch.split_at_mut(q);
    let (t, scratch) = scratch.split_at_mut(square);
    let (mixed, scratch) = scratch.split_at_mut(square);
    let (p_omega, scratch) = scratch.split_at_mut(wide);

    let gamma = &outer.gamma[first..];
    let omega = |c: usize| &outer.omega[(first + c) * r + first..][..rest];
    let weigh = |columns: &[f64], weights: &[f64], out: &mut [f64]| {
        for a in 0..q {
            out[a] = columns.chunks_exact(q).zip(weights).map(|(column, weight)| column[a] * weight).sum();
        }
    };
    contract((q, rest, rest - 1), (n, q), |c| gamma[c], |c, d| omega(c)[d], score, t);
    nodes.sums.add(q, k, t, score);

    // For each inner parameter: B Fᵢ,zz, then B Hᵢ Ω, then B Hᵢ γ.
    let step = square + wide + q;
    let inner = nodes.pattern.parameters.end;
    for (i, inner_saved) in saved.chunks_exact(square + wide).enumerate() {
        let (own, h) = inner_saved.split_at(square);
        let (h_omega, h_gamma) = (&mut *p_omega, &mut t[..q]);
        h_omega.chunks_exact_mut(q).enumerate().for_each(|(c, out)| weigh(h, omega(c), out));
        weigh(h, gamma, h_gamma);
        let kept = &mut scratch[i * step..][..step];
        times(q, b, own, &mut kept[..square]);
        times(q, b, h_omega, &mut kept[square..square + wide]);
        times(q, b, h_gamma, &mut kept[square + wide..]);
        for j in 0..=i {
            let (ours, theirs) = (&scratch[i * step..][..step], &scratch[j * step..][..step]);
            let trace = sum(0..square, |at| ours[at] * theirs[at % q * q + at / q]);
            let information = trace + 2.0 * dot(h, &theirs[square..]);
            moments.add(inner + i, inner + j, information, -dot(h_gamma, &theirs[square + wide..]));
        }
        // With this level's parameters: Fᵢ,zz Uᵀ − 2 Hᵢ Ω Nᵀ and Hᵢ γ, each to be multiplied by U.
        for at in 0..square {
            let (a, c) = (at / q, at % q);
            let inherited: f64 =
                h_omega.chunks_exact(q).zip(n.chunks_exact(q)).map(|(h, n)| h[a] * n[c]).sum();
            mixed[at] = sum(0..q, |d| own[a * q + d] * u[c * q + d]) - 2.0 * inherited;
        }
        let matrix = |a: usize, c: usize| sum(0..q, |d| u[a * q + d] * mixed[d * q + c]);
        let vector = |a: usize, c: usize| sum(0..q, |d| u[a * q + d] * h_gamma[d]) * score[c];
        for (j, (a, c)) in nodes.pattern.indexed() {
            let half = if a == c { -0.5 } else { -1.0 };
            moments.add(
                inner + i,
                j,
                half * (matrix(a, c) + matrix(c, a)),
                half * (vector(a, c) + vector(c, a)),
            );
        }
    }

    p_omega.chunks_exact_mut(q).enumerate().for_each(|(c, out)| weigh(p, omega(c), out));
    weigh(p, gamma, t);
    for a in 0..q {
        outer.gamma[offset + a] = -t[a];
        for c in 0..rest {
            outer.omega[(offset + a) * r + first + c] = -p_omega[c * q + a];
            outer.omega[(first + c) * r + offset + a] = -p_omega[c * q + a];
        }
        for c in 0..q {
            let inherited = sum(0..rest, |d| p_omega[d * q + a] * p[d * q + c]);
            outer.omega[(offset + a) * r + offset + c] = b[a * q + c] + inherited;
        }
    }
}
