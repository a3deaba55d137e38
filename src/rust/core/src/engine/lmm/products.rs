//! The cross-products of a data set with nested factors.
//!
//! The `r` columns besides the innermost `Z` are the `Z` of the outer levels from the inside out, then `X`,
//! then `y`. Each innermost cluster splits them into a part `W` along its own `Z` and a remainder.

use super::basis::Basis;
use crate::data::groups::Hierarchy;
use crate::data::replicate::STRETCH;
use crate::numeric::cache::stretch;
use crate::numeric::linalg::dense::{WIDE, add_cross_products};
use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH, axpy, dot};
use crate::numeric::tolerance;
use faer::MatRef;
use multiversion::multiversion;
use std::ops::Range;

/// The cross-products of `X` are summed over this many rows at a time, so that each column is read from memory once.
const TILE: usize = 512;

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The number of effects of an innermost cluster.
    pub q: usize,
    /// The number of columns of outer levels.
    pub upper: usize,
    pub r: usize,
}

impl Shape {
    /// The length of a batch: `R`, and then `W` by columns.
    pub fn stride(self) -> usize {
        self.q * (self.q + self.r)
    }

    /// The number of columns of `[X y]`.
    pub fn dense(self) -> usize {
        self.r - self.upper
    }
}

/// The rows of a data set in depth-first order: the columns of each cluster's `Q`, then the remainders of
/// all other columns but `y`.
#[derive(Clone, Default)]
pub struct Remainders {
    rows: usize,
    columns: Vec<f64>,
    /// The columns of `X` whose remainder is more than rounding error. An intercept's seldom is.
    varying: Vec<usize>,
}

impl Remainders {
    #[inline(always)]
    fn column(&self, c: usize, span: Range<usize>) -> &[f64] {
        stretch(&self.columns[c * self.rows..][..self.rows], span.start, span.len())
    }
}

/// The innermost clusters of each parent. With one grouping factor, all clusters have one parent.
pub fn families(tree: &Hierarchy) -> impl Iterator<Item = Range<usize>> + '_ {
    let parents = tree.levels.len().checked_sub(2).map(|depth| &tree.levels[depth]);
    let all = 0..tree.innermost().clusters();
    (0..parents.map_or(1, |level| level.clusters()))
        .map(move |j| parents.map_or(all.clone(), |l| l.children(j)))
}

#[derive(Clone)]
pub struct Products {
    pub shape: Shape,
    /// The clusters, `WIDTH` to a batch. Each parent begins a batch, and unused lanes are zero.
    batches: Vec<Lanes>,
    /// The first batch of each parent.
    first_batch: Vec<u32>,
    /// The lane of each cluster, counted through all batches.
    pub lane: Vec<u32>,
    /// For each parent, the first `upper` columns of the cross-products of the remainders.
    outer: Vec<f64>,
    /// Those of the remainders of `[X y]`, over all rows.
    pub within: Vec<f64>,
}

impl Products {
    pub fn new(shape: Shape) -> Self {
        let within = vec![0.0; shape.dense().pow(2)];
        Self {
            shape,
            batches: Vec::new(),
            first_batch: Vec::new(),
            lane: Vec::new(),
            outer: Vec::new(),
            within,
        }
    }

    pub fn batches_of(&self, parent: usize) -> &[Lanes] {
        let at = |parent: usize| self.first_batch[parent] as usize * self.shape.stride();
        &self.batches[at(parent)..at(parent + 1)]
    }

    pub fn outer_of(&self, parent: usize) -> &[f64] {
        let size = self.shape.upper * self.shape.r;
        &self.outer[parent * size..][..size]
    }

    /// Makes zeroed room for the clusters of `tree`.
    fn lay_out(&mut self, tree: &Hierarchy) {
        self.lane.clear();
        self.first_batch.clear();
        let mut batches = 0;
        for family in families(tree) {
            self.first_batch.push(batches as u32);
            self.lane.extend((0..family.len()).map(|j| (batches * WIDTH + j) as u32));
            batches += family.len().div_ceil(WIDTH);
        }
        self.outer.clear();
        self.outer.resize(self.first_batch.len() * self.shape.upper * self.shape.r, 0.0);
        self.first_batch.push(batches as u32);
        self.batches.clear();
        self.batches.resize(batches * self.shape.stride(), Lanes::ZERO);
        self.within.fill(0.0);
    }

    /// The batch of a cluster and its lane there.
    #[inline(always)]
    fn place(&mut self, cluster: usize) -> (&mut [Lanes], usize) {
        let (lane, stride) = (self.lane[cluster] as usize, self.shape.stride());
        (&mut self.batches[lane / WIDTH * stride..][..stride], lane % WIDTH)
    }

    /// Copies the products of the whole clusters that `tree` lists from those of the data, all but `within`.
    pub fn gather(&mut self, data: &Products, tree: &Hierarchy) {
        self.lay_out(tree);
        let stride = self.shape.stride();
        for (cluster, &source) in tree.innermost().source.iter().enumerate() {
            let from = data.lane[source as usize] as usize;
            let (batch, lane) = self.place(cluster);
            for (to, value) in batch.iter_mut().zip(&data.batches[from / WIDTH * stride..]) {
                to.0[lane] = value.0[from % WIDTH];
            }
        }
        if let Some(depth) = tree.levels.len().checked_sub(2) {
            let parents = self.outer.chunks_exact_mut(self.shape.upper * self.shape.r);
            parents
                .zip(&tree.levels[depth].source)
                .for_each(|(to, &j)| to.copy_from_slice(data.outer_of(j as usize)));
        }
    }
}

/// Computes all products but those with `y` from the rows that `tree` lists.
#[multiversion(targets("x86_64+avx2"))]
pub fn reduce_design(basis: &Basis, tree: &Hierarchy, remainders: &mut Remainders, out: &mut Products) {
    out.lay_out(tree);
    let Shape { q, upper, r } = out.shape;
    let (n, level) = (tree.rows.len(), tree.innermost());
    remainders.rows = n;
    remainders.columns.clear();
    for column in basis.z.iter().rev().chain([&basis.x]).flat_map(|m| m.chunks_exact(basis.model.rows())) {
        remainders.columns.extend(tree.rows.iter().map(|&row| column[row as usize]));
    }
    for cluster in 0..level.clusters() {
        let span = level.children(cluster);
        let (batch, lane) = out.place(cluster);
        for a in 0..q {
            let (own, later) = remainders.columns[a * n..].split_at_mut(n);
            let own = &mut own[span.clone()];
            let (left, taken) =
                (dot(own, own), (0..a).map(|b| batch[b * q + a].0[lane].powi(2)).sum::<f64>());
            if left <= tolerance::CLUSTER.powi(2) * taken {
                own.fill(0.0);
                continue;
            }
            batch[a * q + a].0[lane] = left.sqrt();
            let scale = left.sqrt().recip();
            own.iter_mut().for_each(|v| *v *= scale);
            for (c, column) in (a + 1..).zip(later.chunks_exact_mut(n)) {
                let along = dot(own, &column[span.clone()]);
                axpy(-along, own, &mut column[span.clone()]);
                batch[if c < q { a * q + c } else { c * q + a }].0[lane] = along;
            }
        }
    }
    for (parent, family) in families(tree).enumerate() {
        let span = level.starts[family.start] as usize..level.starts[family.end] as usize;
        for c in 0..upper {
            for d in c..r - 1 {
                let (left, right) =
                    (remainders.column(q + c, span.clone()), remainders.column(q + d, span.clone()));
                out.outer[(parent * upper + c) * r + d] = dot(left, right);
            }
        }
    }
    add_within(out.shape, remainders, 0..n, &mut out.within);
    let dense = out.shape.dense();
    remainders.varying.clear();
    remainders
        .varying
        .extend((0..dense - 1).filter(|c| out.within[c * (dense + 1)] > (0.1 * tolerance::ROUNDING).powi(2)));
}

/// Adds to `within` the cross-products of the remainders of `X` over `span`.
#[inline(always)]
pub fn add_within(shape: Shape, remainders: &Remainders, span: Range<usize>, within: &mut [f64]) {
    let (p, first) = (shape.dense() - 1, shape.q + shape.upper);
    if p >= WIDE {
        let all = MatRef::from_column_major_slice(
            &remainders.columns[first * remainders.rows..],
            remainders.rows,
            p,
        );
        let x = all.subrows(span.start, span.len());
        return add_cross_products(1.0, x, x, within, p + 1);
    }
    for start in span.clone().step_by(TILE) {
        let column = |c: usize| remainders.column(first + c, start..span.end.min(start + TILE));
        for c in 0..p {
            for d in c..p {
                within[c * (p + 1) + d] += dot(column(c), column(d));
            }
        }
    }
}

/// Adds to `within` the cross-products of `y`, the remainder of the response over `span`.
#[inline(always)]
pub fn add_within_response(
    shape: Shape,
    remainders: &Remainders,
    span: Range<usize>,
    y: &[f64],
    within: &mut [f64],
) {
    let p = shape.dense() - 1;
    for &c in &remainders.varying {
        within[c * (p + 1) + p] += dot(y, remainders.column(shape.q + shape.upper + c, span.clone()));
    }
    within[p * (p + 1) + p] += dot(y, y);
}

/// Computes the products with the response of the rows of `tree`, a stretch of clusters at a time.
///
/// `fetch` writes the response from some position on, `keep` gets its remainder, and `y` is scratch.
/// `remainders` belongs to `data` if that is given, and then `tree` lists whole clusters of it.
#[multiversion(targets("x86_64+avx2"))]
pub fn reduce_response(
    remainders: &Remainders,
    data: Option<&Hierarchy>,
    tree: &Hierarchy,
    fetch: impl Fn(usize, &mut [f64]),
    mut keep: Option<&mut Vec<f64>>,
    y: &mut Vec<f64>,
    out: &mut Products,
) {
    let Shape { q, upper, r } = out.shape;
    let (level, dense) = (tree.innermost(), out.shape.dense());
    let start = |cluster: usize| level.starts[cluster] as usize;
    let stored = |cluster: usize| match data {
        Some(data) => data.innermost().starts[level.source[cluster] as usize] as usize,
        None => start(cluster),
    };
    (0..dense).for_each(|c| out.within[c * dense + dense - 1] = 0.0);
    for (parent, mut family) in families(tree).enumerate() {
        let outer = |c: usize| (parent * upper + c) * r + r - 1;
        (0..upper).for_each(|c| out.outer[outer(c)] = 0.0);
        while let Some(first) = family.next() {
            // Clusters that were drawn one by one are not stored together.
            if data.is_none() || upper > 0 {
                let ends = &level.starts[family.start + 1..=family.end];
                let near = &ends[..ends.len().min(STRETCH)];
                family.start += near.partition_point(|&end| end as usize <= start(first) + STRETCH);
            }
            let (origin, length) = (start(first), start(family.start) - start(first));
            if y.len() < length {
                y.resize(length, 0.0);
            }
            let (y, span) = (&mut y[..length], stored(first)..stored(first) + length);
            fetch(origin, y);
            for a in 0..q {
                let column = remainders.column(a, span.clone());
                for cluster in first..family.start {
                    let rows = start(cluster) - origin..start(cluster + 1) - origin;
                    let (own, y) = (&column[rows.clone()], &mut y[rows]);
                    let along = dot(own, y);
                    axpy(-along, own, y);
                    let (batch, lane) = out.place(cluster);
                    batch[q * (q + r - 1) + a].0[lane] = along;
                }
            }
            (0..upper).for_each(|c| out.outer[outer(c)] += dot(remainders.column(q + c, span.clone()), y));
            add_within_response(out.shape, remainders, span, y, &mut out.within);
            keep.iter_mut().for_each(|kept| kept.extend_from_slice(y));
        }
    }
}
