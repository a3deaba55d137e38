//! The factor with most clusters, which is eliminated cluster by cluster.
//!
//! A cluster's `Z = Q R`, and `W = Qᵀ C` for the columns `C` of the root that it touches. With `L Lᵀ = I + R Σ Rᵀ`, it
//! adds `BᵀB` to the cross-products of what `Q` leaves of `C`, where `B = L⁻¹ W`. Its scores are `Gᵀ B γ`, where
//! `G = L⁻¹ R`. If clusters touch much of the root, each is given all its columns, and their products are those of one
//! matrix.

use super::scalars::{Scalars, gathered_dot};
use super::spherical::Spherical;
use crate::data::groups::{Factor, Hierarchy};
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::kernel::{for_order, order};
use crate::model::covariance::Pattern;
use crate::numeric::linalg::dense::{add_outer_square, mirror_lower, multiply_wide};
use crate::numeric::linalg::lanes::{LogProduct, axpy, dot};
use crate::numeric::linalg::qr::orthonormalise;
use crate::numeric::matrix::Matrix;
use crate::numeric::order::sort_by;
use crate::numeric::tolerance;
use multiversion::multiversion;
use std::sync::Arc;

/// About how much faster a product of matrices does its arithmetic than a scattered sum.
const DENSE_PACE: usize = 10;

/// What does not depend on the response. All threads share it.
struct Data {
    pattern: Pattern,
    /// The clusters in the order in which they are kept, and the place of each of the model's in that.
    tree: Hierarchy,
    ranks: Vec<u32>,
    /// For each cluster, `Q` by columns and `R` by rows.
    bases: Vec<f64>,
    triangles: Vec<f64>,
    /// Where each cluster's columns of the root begin. They ascend, so that `y` is last.
    starts: Vec<usize>,
    columns: Vec<u32>,
    /// `W` by rows, with zeros for `y`.
    along: Vec<f64>,
    /// The lower triangle of the cross-products of what the clusters leave of the root's columns.
    within: Matrix,
    is_dense: bool,
    /// A faster form, where it applies.
    scalars: Option<Scalars>,
}

#[derive(Clone)]
pub struct Leaves {
    data: Arc<Data>,
    /// For each cluster: `Qᵀy`, `B` by rows, `G` by rows, and the scores.
    y_along: Vec<f64>,
    reduced: Vec<f64>,
    gains: Vec<f64>,
    scores: Vec<f64>,
    /// `B Ω`, where they are dense.
    spread: Vec<f64>,
    /// `(L Lᵀ)⁻¹`, where they are [`Scalars`].
    shares: Vec<f64>,
}

/// The root's columns that are not zero in one row, ascending, with their values.
fn entries<'a>(
    basis: &'a Basis,
    border: &'a Spherical,
    row: usize,
) -> impl Iterator<Item = (usize, f64)> + 'a {
    let random = border.parts.iter().enumerate().flat_map(move |(k, part)| {
        let first = part.column(basis.model.groups.factors[k].index[row] as usize, 0);
        (0..part.pattern.q).map(move |a| (first + a, basis.z[k].at(row, a)))
    });
    random.chain((0..basis.model.p()).map(move |j| (border.width + j, basis.x.at(row, j))))
}

impl Data {
    /// Reduces the rows of the next cluster, which touch `columns`, and adds what is left of them to `within`.
    fn push(&mut self, basis: &Basis, border: &Spherical, mut columns: Vec<u32>) {
        let (rows, z) = (self.tree.rows_of(0, self.starts.len() - 1), &basis.z[border.parts.len()]);
        let (q, stride, within) = (self.pattern.q, self.within.order(), &mut self.within);
        let mut own: Vec<f64> = z.columns().flat_map(|z| rows.iter().map(|&row| z[row as usize])).collect();
        let mut triangle = vec![0.0; q * q];
        orthonormalise(&mut own, q, tolerance::CLUSTER, &mut triangle);
        columns.push(stride as u32 - 1);
        let mut along = Matrix::zeros(columns.len(), q);
        for (i, &row) in rows.iter().enumerate() {
            let entries: Vec<(usize, f64)> = entries(basis, border, row as usize).collect();
            for (at, &(c, value)) in entries.iter().enumerate() {
                let local = columns.partition_point(|&other| (other as usize) < c);
                (0..q).for_each(|a| along.column_mut(a)[local] += own[a * rows.len() + i] * value);
                entries[at..].iter().for_each(|&(d, other)| within[c * stride + d] += value * other);
            }
        }
        along.columns().for_each(|row| scatter(-1.0, &columns, row, within, stride));
        self.bases.extend(own);
        self.triangles.extend(triangle);
        self.along.extend_from_slice(&along);
        self.columns.extend(columns);
        self.starts.push(self.columns.len());
    }

    /// Each cluster's columns, and where its `W` and its `B` lie.
    #[inline(always)]
    fn spans(&self, q: usize) -> impl Iterator<Item = (&[u32], std::ops::Range<usize>)> {
        self.starts.windows(2).map(move |ends| (&self.columns[ends[0]..ends[1]], q * ends[0]..q * ends[1]))
    }
}

/// Adds `weight` times the outer square of a sparse `row` to the lower triangle of `matrix`.
#[inline(always)]
fn scatter(weight: f64, columns: &[u32], row: &[f64], matrix: &mut [f64], stride: usize) {
    for (at, (&c, left)) in columns.iter().zip(row).enumerate() {
        let (target, left) = (&mut matrix[c as usize * stride..][..stride], weight * left);
        columns[at..].iter().zip(&row[at..]).for_each(|(&d, right)| target[d as usize] += left * right);
    }
}

/// The product of a sparse `row` with `vector`.
#[inline(always)]
fn sparse_dot(columns: &[u32], row: &[f64], vector: &[f64]) -> f64 {
    if row.len() == vector.len() { dot(row, vector) } else { gathered_dot(columns, row, vector) }
}

impl Leaves {
    /// For the factor that follows those of `border`.
    pub fn new(basis: &Basis, border: &Spherical) -> Self {
        let (model, last) = (&basis.model, border.parts.len());
        let (factor, pattern) = (&model.groups.factors[last], model.effects.patterns[last].clone());
        let (q, clusters, n) = (pattern.q, factor.clusters, border.width + model.p());
        let mut touched: Vec<Vec<u32>> = vec![Vec::new(); clusters];
        for (row, &cluster) in factor.index.iter().enumerate() {
            let random = entries(basis, border, row)
                .map(|(column, _)| column as u32)
                .take_while(|&c| c < border.width as u32);
            touched[cluster as usize].extend(random);
        }
        for columns in &mut touched {
            columns.sort_unstable();
            columns.dedup();
            columns.extend(border.width as u32..n as u32);
        }
        // Clusters of one width go together, which makes the lengths of the short loops predictable.
        let (mut sorted, mut ranks): (Vec<usize>, _) = ((0..clusters).collect(), vec![0; clusters]);
        sort_by(&mut sorted, |&cluster| touched[cluster].len());
        sorted.iter().zip(0..).for_each(|(&cluster, rank)| ranks[cluster] = rank);
        sort_by(&mut touched, Vec::len);
        let index = factor.index.iter().map(|&cluster| ranks[cluster as usize]).collect();
        let tree = Hierarchy::new(&[Factor { index, clusters }]);
        let is_dense =
            DENSE_PACE * touched.iter().map(|own| own.len().pow(2)).sum::<usize>() > clusters * n * n;
        let (within, empty) = (Matrix::zeros(n + 1, n + 1), Vec::new);
        let mut data = Data {
            pattern,
            tree,
            ranks,
            bases: empty(),
            triangles: empty(),
            starts: vec![0],
            columns: Vec::new(),
            along: empty(),
            within,
            is_dense,
            scalars: None,
        };
        for columns in touched {
            data.push(basis, border, if is_dense { (0..n as u32).collect() } else { columns });
        }
        if q == 1 && !is_dense {
            let rows = data.spans(1).map(|(columns, span)| (columns, &data.along[span]));
            data.scalars = Scalars::new(rows, &data.triangles, n + 1);
        }
        Self {
            y_along: vec![0.0; clusters * q],
            reduced: data.along.clone(),
            gains: data.triangles.clone(),
            scores: vec![0.0; clusters * q],
            spread: if is_dense { data.along.clone() } else { Vec::new() },
            shares: vec![0.0; clusters],
            data: Arc::new(data),
        }
    }

    /// In the model's order of clusters.
    pub fn scores(&self) -> Vec<f64> {
        let q = self.data.pattern.q;
        self.data.ranks.iter().flat_map(|&rank| &self.scores[rank as usize * q..][..q]).copied().collect()
    }

    /// Takes from `y` what each cluster's own columns explain of it.
    pub fn project(&mut self, y: &mut [f64]) {
        let (tree, q) = (&self.data.tree, self.data.pattern.q);
        for (ends, along) in tree.levels[0].starts.windows(2).zip(self.y_along.chunks_exact_mut(q)) {
            let (first, end) = (ends[0] as usize, ends[1] as usize);
            let (rows, basis) = (&tree.rows[first..end], &self.data.bases[q * first..q * end]);
            for (column, along) in basis.chunks_exact(rows.len()).zip(along) {
                *along = column.iter().zip(rows).map(|(q, &row)| q * y[row as usize]).sum();
                column.iter().zip(rows).for_each(|(q, &row)| y[row as usize] -= q * *along);
            }
        }
    }

    /// Writes the lower triangle of the root's `matrix` at the covariance entries `x`, given the products `y_within` of
    /// what is left of `y`. Returns the clusters' share of `log |V|`.
    pub fn outward(&mut self, x: &[f64], y_within: &[f64], matrix: &mut [f64]) -> f64 {
        let stride = y_within.len();
        for (c, (out, within)) in matrix.chunks_exact_mut(stride).zip(self.data.within.columns()).enumerate()
        {
            out[c..].copy_from_slice(&within[c..]);
            out[stride - 1] = y_within[c];
        }
        if let Some(scalars) = &self.data.scalars {
            let variance = x[self.data.pattern.parameters.start];
            return scalars.outward(variance, &self.y_along, &mut self.shares, matrix);
        }
        let log_det = for_order!(self.data.pattern.q, reduce(self, x, matrix));
        if self.data.is_dense {
            add_outer_square(1.0, &self.reduced, stride, matrix);
        }
        log_det
    }

    /// Adds the traces, given the lower triangle of the root's `omega` in terms of `b`.
    pub fn add_traces(&mut self, omega: &mut [f64], traces: &mut [f64]) {
        let stride = self.data.within.order();
        if let Some(scalars) = &self.data.scalars {
            return traces[self.data.pattern.parameters.start] += scalars.trace(&self.shares, omega);
        }
        if self.data.is_dense {
            mirror_lower(omega, stride, stride);
            multiply_wide(omega, &self.reduced, stride, &mut self.spread);
        }
        let kept = for_order!(self.data.pattern.q, kept_sum(self, omega));
        for (i, (a, b)) in self.data.pattern.indexed() {
            traces[i] += kept.at(a, b) * if a == b { 1.0 } else { 2.0 };
        }
    }

    /// Sets the scores at the root's `gamma`, in terms of `b`. For each covariance entry, writes `G E` times the scores
    /// to a column of `moved`, and adds `−Bᵀ` times that to one of `pulled`. Returns the scores' sums of products.
    pub fn moves(&mut self, gamma: &[f64], moved: &mut Matrix, pulled: &mut [f64]) -> Matrix {
        if let Some(scalars) = &self.data.scalars {
            scalars.moves(gamma, [&self.y_along, &self.shares], &mut self.scores, moved, pulled);
            return Matrix::filled(1, 1, dot(&self.scores, &self.scores));
        }
        for_order!(self.data.pattern.q, moves(self, gamma, moved, pulled))
    }
}

/// Sets `B` and `G`, and adds `BᵀB` to `matrix` unless the clusters are dense. Returns the sum of `log |L Lᵀ|`.
#[multiversion(targets("x86_64+avx2"))]
fn reduce<const Q: usize>(own: &mut Leaves, x: &[f64], matrix: &mut [f64]) -> f64 {
    let (data, mut log_det) = (&*own.data, LogProduct::default());
    let (q, stride) = (order::<Q>(data.pattern.q), data.within.order());
    let (mut sigma, mut left, mut l) = (vec![0.0; q * q], vec![0.0; q], vec![0.0; q * q]);
    data.pattern.unpack(x, &mut sigma);
    let small = data.triangles.chunks_exact(q * q).zip(own.gains.chunks_exact_mut(q * q));
    for (((columns, span), (r, gain)), y) in data.spans(q).zip(small).zip(own.y_along.chunks_exact(q)) {
        let (w, reduced, width) = (&data.along[span.clone()], &mut own.reduced[span], columns.len());
        for a in 0..q {
            (0..q).for_each(|b| left[b] = (a..q).map(|c| r[a * q + c] * sigma[c * q + b]).sum());
            // `l` has `L` by rows, with the reciprocals of its diagonal.
            for b in 0..=a {
                let entry: f64 = (b..q).map(|c| left[c] * r[b * q + c]).sum();
                let entry = entry - (0..b).map(|c| l[a * q + c] * l[b * q + c]).sum::<f64>();
                if b < a {
                    l[a * q + b] = entry * l[b * q + b];
                } else {
                    log_det.push_one(1.0 + entry);
                    l[a * q + a] = (1.0 + entry).sqrt().recip();
                }
            }
            let (scale, (done, row)) = (l[a * q + a], reduced[..(a + 1) * width].split_at_mut(a * width));
            row.iter_mut().zip(&w[a * width..]).for_each(|(out, w)| *out = scale * w);
            row[width - 1] = scale * y[a];
            (0..a).for_each(|c| axpy(-scale * l[a * q + c], &done[c * width..][..width], row));
            for b in 0..q {
                gain[a * q + b] =
                    scale * (r[a * q + b] - (0..a).map(|c| l[a * q + c] * gain[c * q + b]).sum::<f64>());
            }
            if !data.is_dense {
                scatter(1.0, columns, row, matrix, stride);
            }
        }
    }
    log_det.value()
}

/// The sum over clusters of `Gᵀ (I − B Ω Bᵀ) G`.
#[multiversion(targets("x86_64+avx2"))]
fn kept_sum<const Q: usize>(own: &Leaves, omega: &[f64]) -> Matrix {
    let (q, stride) = (order::<Q>(own.data.pattern.q), own.data.within.order());
    let (mut total, mut inner) = (Matrix::zeros(q, q), vec![0.0; q * q]);
    for ((columns, span), gain) in own.data.spans(q).zip(own.gains.chunks_exact(q * q)) {
        let (reduced, width) = (&own.reduced[span.clone()], columns.len());
        let row = |a: usize| &reduced[a * width..][..width];
        // `inner` and its transpose add up to `B Ω Bᵀ`.
        inner.fill(0.0);
        for b in 0..q {
            if own.data.is_dense {
                let spread = &own.spread[span.start + b * width..][..width];
                (b..q).for_each(|a| inner[a * q + b] = dot(row(a), spread) * if a == b { 0.5 } else { 1.0 });
                continue;
            }
            for (at, &c) in columns.iter().enumerate() {
                let column = &omega[c as usize * stride..][..stride];
                let below =
                    columns[at + 1..].iter().zip(&row(b)[at + 1..]).map(|(&d, v)| v * column[d as usize]);
                let folded = below.sum::<f64>() + 0.5 * column[c as usize] * row(b)[at];
                (0..q).for_each(|a| inner[a * q + b] += row(a)[at] * folded);
            }
        }
        for a in 0..q {
            for d in 0..q {
                let kept = |b: usize| f64::from(a == b) - inner[a * q + b] - inner[b * q + a];
                let right: f64 = (0..q).map(|b| kept(b) * gain[b * q + d]).sum();
                (0..q).for_each(|c| total[d * q + c] += gain[a * q + c] * right);
            }
        }
    }
    total
}

#[multiversion(targets("x86_64+avx2"))]
fn moves<const Q: usize>(own: &mut Leaves, gamma: &[f64], moved: &mut Matrix, pulled: &mut [f64]) -> Matrix {
    let (data, stride) = (&*own.data, gamma.len());
    let (q, height) = (order::<Q>(data.pattern.q), moved.height());
    let mut squares = Matrix::zeros(q, q);
    let small = own.gains.chunks_exact(q * q).zip(own.scores.chunks_exact_mut(q));
    for (j, ((columns, span), (gain, score))) in data.spans(q).zip(small).enumerate() {
        let (reduced, width) = (&own.reduced[span], columns.len());
        let row = |c: usize| &reduced[c * width..][..width];
        score.fill(0.0);
        for c in 0..q {
            let residual = sparse_dot(columns, row(c), gamma);
            (0..q).for_each(|a| score[a] += gain[c * q + a] * residual);
        }
        (0..q * q).for_each(|at| squares[at] += score[at / q] * score[at % q]);
        for ((i, &(a, b)), pulled) in
            data.pattern.entries.iter().enumerate().zip(pulled.chunks_exact_mut(stride))
        {
            for c in 0..q {
                let step = gain[c * q + a] * score[b] + if a == b { 0.0 } else { gain[c * q + b] * score[a] };
                moved[i * height + j * q + c] = step;
                if data.is_dense {
                    axpy(-step, row(c), pulled);
                } else {
                    columns.iter().zip(row(c)).for_each(|(&d, value)| pulled[d as usize] -= step * value);
                }
            }
        }
    }
    squares
}
