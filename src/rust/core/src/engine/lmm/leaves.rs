//! The two passes over the innermost clusters of one parent, four clusters to an instruction.

use super::kernel::{
    Accumulator, Cluster, Sums, contract, cross_product, for_order, order, packed, room, tangent,
};
use super::panels::{self, Panels};
use crate::model::covariance::Pattern;
use crate::numeric::linalg::lanes::{Lanes, LogProduct, Real, unrolls};
use multiversion::multiversion;

/// How many batches are factored before their cross-products are summed.
const TILE: usize = 16;

#[derive(Clone)]
pub struct Leaves {
    pub pattern: Pattern,
    /// `Σ`.
    pub sigma: Vec<f64>,
    pub sums: Sums<Lanes>,
    tile: Vec<Lanes>,
    scratch: Vec<Lanes>,
    panels: Panels,
}

impl Leaves {
    pub fn new(pattern: &Pattern, r: usize) -> Self {
        let q = pattern.q;
        Self {
            pattern: pattern.clone(),
            sigma: vec![0.0; q * q],
            sums: Sums::new(q),
            tile: vec![Lanes::ZERO; r * TILE * 3 * q],
            scratch: vec![Lanes::ZERO; 5 * q * q],
            panels: Panels::default(),
        }
    }
}

/// Adds the clusters in `batches` to `out` and to `log_det`.
#[multiversion(targets("x86_64+avx2"))]
pub fn outward(
    leaves: &mut Leaves,
    batches: &[Lanes],
    derivatives: bool,
    out: &mut Accumulator,
    log_det: &mut LogProduct,
) {
    let q = if unrolls!() { leaves.pattern.q } else { 0 };
    for_order!(q, outward_at(leaves, batches, derivatives, out, log_det))
}

#[inline(always)]
fn outward_at<const Q: usize>(
    leaves: &mut Leaves,
    batches: &[Lanes],
    derivatives: bool,
    out: &mut Accumulator,
    log_det: &mut LogProduct,
) {
    let (q, r) = (order::<Q>(leaves.pattern.q), out.r);
    let (stride, width) = (q * (q + r), 3 * q);
    let mut stack = [[[Lanes::ZERO; Q]; Q]; 5];
    let scratch = room(&mut stack, &mut leaves.scratch);
    if panels::is_worthwhile(r, batches.len() / stride) {
        for tile in batches.chunks(panels::HEIGHT * stride) {
            leaves.panels.resize(q, r, tile.len() / stride);
            for (at, batch) in tile.chunks_exact(stride).enumerate() {
                let cluster = Cluster::new(q, batch, &leaves.sigma, scratch);
                log_det.push(cluster.determinant);
                leaves.panels.set(q, at, &cluster, &batch[q * q..], &mut leaves.tile);
            }
            leaves.panels.add_to(&leaves.pattern, derivatives, out);
        }
        return;
    }
    for tile in batches.chunks(TILE * stride) {
        let mut used = 0;
        for batch in tile.chunks_exact(stride) {
            let cluster = Cluster::new(q, batch, &leaves.sigma, scratch);
            log_det.push(cluster.determinant);
            for c in 0..r {
                cluster
                    .column(&batch[q * (q + c)..][..q], &mut leaves.tile[c * TILE * width + used..][..width]);
            }
            used += width;
        }
        // In a function of this size, the compiler would not inline a `zip` of chunks.
        for c in 0..r {
            for d in c..r {
                let mut lefts = &leaves.tile[c * TILE * width..][..used];
                let mut rights = &leaves.tile[d * TILE * width..][..used];
                let mut total = Lanes::ZERO;
                let slopes = &mut scratch[..q * (q + 1) / 2];
                slopes.fill(Lanes::ZERO);
                while lefts.len() >= width {
                    let (left, right);
                    ((left, lefts), (right, rights)) = (lefts.split_at(width), rights.split_at(width));
                    total += cross_product(q, left, right);
                    if derivatives {
                        for a in 0..q {
                            for b in 0..=a {
                                slopes[packed(a, b)] += tangent(a, b, &left[2 * q..], &right[2 * q..]);
                            }
                        }
                    }
                }
                out.matrix[c * r + d] += total.total();
                if derivatives {
                    for (i, (a, b)) in leaves.pattern.indexed() {
                        out.tangents[i][c * r + d] -= slopes[packed(a, b)].total();
                    }
                }
            }
        }
    }
}

/// Adds the clusters in `batches` to `leaves.sums`, and appends their scores to `scores`. Only the first
/// `counted` columns have a part in `Ω`.
#[multiversion(targets("x86_64+avx2"))]
pub fn inward(
    leaves: &mut Leaves,
    batches: &[Lanes],
    outer: &Accumulator,
    counted: usize,
    scores: Option<&mut Vec<Lanes>>,
) {
    let q = if unrolls!() { leaves.pattern.q } else { 0 };
    for_order!(q, inward_at(leaves, batches, outer, counted, scores))
}

#[inline(always)]
fn inward_at<const Q: usize>(
    leaves: &mut Leaves,
    batches: &[Lanes],
    outer: &Accumulator,
    counted: usize,
    mut scores: Option<&mut Vec<Lanes>>,
) {
    let (q, r) = (order::<Q>(leaves.pattern.q), outer.r);
    let mut stack = [[[Lanes::ZERO; Q]; Q]; 5];
    let (scratch, rest) = room(&mut stack, &mut leaves.scratch).split_at_mut(3 * q * q);
    let (t, score) = rest.split_at_mut(q * q);
    let stride = q * (q + r);
    if panels::is_worthwhile(r, batches.len() / stride) {
        for tile in batches.chunks(panels::HEIGHT * stride) {
            // One tile is still there from the outward pass, unless other parents have come between.
            if !(outer.is_alone && tile.len() == batches.len()) {
                leaves.panels.resize(q, r, tile.len() / stride);
                for (at, batch) in tile.chunks_exact(stride).enumerate() {
                    let cluster = Cluster::new(q, batch, &leaves.sigma, scratch);
                    leaves.panels.set(q, at, &cluster, &batch[q * q..], &mut leaves.tile);
                }
            }
            leaves.panels.spread(outer, counted);
            for (at, batch) in tile.chunks_exact(stride).enumerate() {
                leaves.panels.contract(q, at, &outer.gamma, counted, score, t);
                leaves.sums.add(q, Cluster::new(q, batch, &leaves.sigma, scratch).k, t, score);
                scores.iter_mut().for_each(|scores| scores.extend_from_slice(&score[..q]));
            }
        }
        return;
    }
    for batch in batches.chunks_exact(stride) {
        let cluster = Cluster::new(q, batch, &leaves.sigma, scratch);
        for (w, column) in batch[q * q..].chunks_exact(q).zip(leaves.tile.chunks_exact_mut(3 * q)) {
            cluster.column(w, column);
        }
        let n = (&leaves.tile[2 * q..], 3 * q);
        contract((q, r, counted), n, |c| outer.gamma[c], |c, d| outer.omega[c * r + d], score, t);
        leaves.sums.add(q, cluster.k, t, score);
        scores.iter_mut().for_each(|scores| scores.extend_from_slice(&score[..q]));
    }
}
