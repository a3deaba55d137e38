//! Crossed factors, by a blocked Cholesky factorisation.
//!
//! The factor with most clusters is block-diagonal and is eliminated cluster by cluster. The others join
//! `X` in the dense [`Root`], as spherical effects `u` with `b = Λ u`.

mod border;

use super::basis::Basis;
use super::kernel::{Cluster, Sums, contract, cross_product, for_order, order, room, tangent};
use super::moments::Moments;
use super::root::Root;
use super::structure::{Size, Structure};
use crate::data::groups::Hierarchy;
use crate::data::replicate::{Replicate, Rows};
use crate::error::{Error, Failure, Result};
use crate::numeric::linalg::lanes::{LogProduct, axpy, dot};
use crate::numeric::linalg::qr::orthonormalise;
use crate::numeric::matrix::Matrix;
use crate::numeric::tolerance;
use border::Border;
use std::sync::Arc;

/// The most columns that the dense part may have. Each of its matrices then takes 200 MB.
const WIDEST: usize = 5000;

/// One cluster of the eliminated factor.
struct Leaf {
    rows: Vec<u32>,
    /// `Q` by columns and `R` by rows, with `Z = Q R`.
    basis: Vec<f64>,
    triangle: Vec<f64>,
    /// The columns of the root that the cluster touches, ascending, so that `y` is last.
    columns: Vec<u32>,
    /// `W`, without its column for `y`.
    along: Vec<f64>,
}

/// What does not depend on the response. All threads share it.
struct Data {
    basis: Arc<Basis>,
    leaves: Vec<Leaf>,
    /// The lower triangle of the cross-products of what the leaves leave of the root's columns.
    within: Vec<f64>,
    size: Size,
}

#[derive(Clone)]
pub struct Crossed {
    data: Arc<Data>,
    border: Border,
    root: Root,
    /// The remainder of the response, its products with the root's columns, and each leaf's `Qᵀy`.
    y: Vec<f64>,
    y_within: Vec<f64>,
    y_along: Vec<f64>,
    sigma: Vec<f64>,
    sums: Sums<f64>,
    /// The leaves' scores, cluster by cluster.
    scores: Vec<f64>,
    columns: Vec<f64>,
    scratch: Vec<f64>,
}

/// The root's columns that are not zero in one row, ascending, with their values.
fn entries<'a>(basis: &'a Basis, border: &'a Border, row: usize) -> impl Iterator<Item = (usize, f64)> + 'a {
    let n = basis.model.rows();
    let random = border.factors.iter().enumerate().flat_map(move |(k, factor)| {
        let first = factor.column(basis.model.groups.factors[k].index[row] as usize, 0);
        (0..factor.pattern.q).map(move |a| (first + a, basis.z[k][a * n + row]))
    });
    random.chain((0..basis.model.p()).map(move |j| (border.width + j, basis.x[j * n + row])))
}

impl Leaf {
    /// Reduces the given rows, and adds what is left of them to `within`.
    fn new(basis: &Basis, border: &Border, rows: &[u32], within: &mut [f64]) -> Self {
        let (n, last) = (basis.model.rows(), border.factors.len());
        let (q, stride) = (basis.model.effects.patterns[last].q, border.width + basis.model.p() + 1);
        let z = basis.z[last].chunks_exact(n);
        let mut own: Vec<f64> = z.flat_map(|column| rows.iter().map(|&row| column[row as usize])).collect();
        let mut triangle = vec![0.0; q * q];
        orthonormalise(&mut own, q, tolerance::CLUSTER, &mut triangle);
        let touched = rows.iter().flat_map(|&row| entries(basis, border, row as usize));
        let mut columns: Vec<u32> = touched.map(|(column, _)| column as u32).collect();
        columns.sort_unstable();
        columns.dedup();
        let mut along = vec![0.0; columns.len() * q];
        for (i, &row) in rows.iter().enumerate() {
            let entries: Vec<(usize, f64)> = entries(basis, border, row as usize).collect();
            for (at, &(c, value)) in entries.iter().enumerate() {
                let local = columns.partition_point(|&other| (other as usize) < c);
                (0..q).for_each(|a| along[local * q + a] += own[a * rows.len() + i] * value);
                entries[at..].iter().for_each(|&(d, other)| within[c * stride + d] += value * other);
            }
        }
        for (at, (&c, left)) in columns.iter().zip(along.chunks_exact(q)).enumerate() {
            for (&d, right) in columns.iter().zip(along.chunks_exact(q)).skip(at) {
                within[c as usize * stride + d as usize] -= dot(left, right);
            }
        }
        columns.push(stride as u32 - 1);
        Self { rows: rows.to_vec(), basis: own, triangle, columns, along }
    }

    /// Writes the output of [`Cluster::column`] for each column.
    #[inline(always)]
    fn reduce(&self, q: usize, cluster: &Cluster<f64>, y_along: &[f64], out: &mut [f64]) {
        let columns = self.along.chunks_exact(q).chain([y_along]);
        columns.zip(out.chunks_exact_mut(3 * q)).for_each(|(w, out)| cluster.column(w, out));
    }
}

impl Crossed {
    pub fn new(basis: &Arc<Basis>) -> Result<Self> {
        let model = &basis.model;
        let border = Border::new(model);
        let (last, n) = (border.factors.len(), border.width + model.p());
        if n > WIDEST {
            return Err(Error::Unsupported(format!(
                "its crossed factors, without the largest, have {} effects, and the engine holds {WIDEST}",
                border.width
            )));
        }
        let (tree, pattern) = (Hierarchy::new(&model.groups.factors[last..]), &model.effects.patterns[last]);
        let mut within = vec![0.0; (n + 1) * (n + 1)];
        let clusters = 0..tree.innermost().clusters();
        let leaves: Vec<Leaf> =
            clusters.map(|j| Leaf::new(basis, &border, tree.rows_of(0, j), &mut within)).collect();
        let size = Size { rows: model.rows(), log_weight: basis.log_weight(0..model.rows()) };
        let q = pattern.q;
        Ok(Self {
            root: Root::new(border.width, model.p(), basis.reml, pattern.entries.len()),
            border,
            y: vec![0.0; model.rows()],
            y_within: vec![0.0; n + 1],
            y_along: vec![0.0; leaves.len() * q],
            sigma: vec![0.0; q * q],
            sums: Sums::new(q),
            scores: vec![0.0; leaves.len() * q],
            columns: vec![0.0; 3 * q * (n + 1)],
            scratch: vec![0.0; 5 * q * q],
            data: Arc::new(Data { basis: basis.clone(), leaves, within, size }),
        })
    }
}

/// Adds the leaves to the root's matrices, and returns their share of `log |V|`.
fn outward<const Q: usize>(crossed: &mut Crossed, derivatives: bool) -> f64 {
    let pattern = &crossed.data.basis.model.effects.patterns[crossed.border.factors.len()];
    let (q, stride) = (order::<Q>(pattern.q), crossed.root.n + 1);
    let mut stack = [[[0.0; Q]; Q]; 5];
    let scratch = room(&mut stack, &mut crossed.scratch);
    let mut log_det = LogProduct::default();
    for (leaf, y_along) in crossed.data.leaves.iter().zip(crossed.y_along.chunks_exact(q)) {
        let cluster = Cluster::new(q, &leaf.triangle, &crossed.sigma, scratch);
        log_det.push_one(cluster.determinant);
        leaf.reduce(q, &cluster, y_along, &mut crossed.columns);
        for (at, (&c, left)) in leaf.columns.iter().zip(crossed.columns.chunks_exact(3 * q)).enumerate() {
            let later = || leaf.columns[at..].iter().zip(crossed.columns[3 * q * at..].chunks_exact(3 * q));
            let target = &mut crossed.root.matrix[c as usize * stride..][..stride];
            later().for_each(|(&d, right)| target[d as usize] += cross_product(q, left, right));
            for (matrix, &(a, b)) in
                crossed.root.tangents.iter_mut().zip(&pattern.entries).filter(|_| derivatives)
            {
                let (a, b) = if q == 1 { (0, 0) } else { (a, b) };
                let target = &mut matrix[c as usize * stride..][..stride];
                later().for_each(|(&d, right)| {
                    target[d as usize] -= tangent(a, b, &left[2 * q..], &right[2 * q..])
                });
            }
        }
    }
    log_det.value()
}

/// Adds the leaves to `sums` and keeps their scores. The root's `Ω` must be in terms of `b`.
fn inward<const Q: usize>(crossed: &mut Crossed) {
    let q = order::<Q>(crossed.data.basis.model.effects.patterns[crossed.border.factors.len()].q);
    let (root, gamma) = (&crossed.root, &crossed.border.gamma);
    let mut stack = [[[0.0; Q]; Q]; 5];
    let (scratch, rest) = room(&mut stack, &mut crossed.scratch).split_at_mut(3 * q * q);
    let (t, score) = rest.split_at_mut(q * q);
    let leaves = crossed.data.leaves.iter().zip(crossed.y_along.chunks_exact(q));
    for ((leaf, y_along), kept) in leaves.zip(crossed.scores.chunks_exact_mut(q)) {
        let cluster = Cluster::new(q, &leaf.triangle, &crossed.sigma, scratch);
        leaf.reduce(q, &cluster, y_along, &mut crossed.columns);
        let column = |c: usize| leaf.columns[c] as usize;
        let sizes = (q, leaf.columns.len(), leaf.columns.partition_point(|&c| (c as usize) < root.counted));
        let omega = |c: usize, d: usize| root.omega[column(c) * (root.n + 1) + column(d)];
        contract(sizes, (&crossed.columns[2 * q..], 3 * q), |c| gamma[column(c)], omega, score, t);
        crossed.sums.add(q, cluster.k, t, score);
        kept.copy_from_slice(&score[..q]);
    }
}

impl Structure for Crossed {
    fn load(&mut self, replicate: &Replicate) -> Size {
        assert!(replicate.rows().is_none(), "rows cannot be drawn from crossed factors");
        let basis = &*self.data.basis;
        let (n, q) = (basis.model.rows(), self.y_along.len() / self.data.leaves.len());
        basis.centre(replicate, Rows::From(0), 0, &mut self.y);
        for (leaf, along) in self.data.leaves.iter().zip(self.y_along.chunks_exact_mut(q)) {
            for (column, along) in leaf.basis.chunks_exact(leaf.rows.len()).zip(along) {
                *along = column.iter().zip(&leaf.rows).map(|(q, &row)| q * self.y[row as usize]).sum();
                column.iter().zip(&leaf.rows).for_each(|(q, &row)| self.y[row as usize] -= q * *along);
            }
        }
        self.y_within.fill(0.0);
        for ((factor, z), grouping) in
            self.border.factors.iter().zip(&basis.z).zip(&basis.model.groups.factors)
        {
            for (a, z) in z.chunks_exact(n).enumerate() {
                for ((z, y), &cluster) in z.iter().zip(&self.y).zip(&grouping.index) {
                    self.y_within[factor.column(cluster as usize, a)] += z * y;
                }
            }
        }
        let dense = basis.x.chunks_exact(n).chain([&self.y[..]]);
        self.y_within[self.border.width..].iter_mut().zip(dense).for_each(|(out, x)| *out = dot(x, &self.y));
        self.data.size
    }

    fn eliminate(&mut self, x: &[f64], moments: Option<&mut Moments>) -> std::result::Result<f64, Failure> {
        let model = self.data.basis.model.clone();
        let (pattern, stride) = (&model.effects.patterns[self.border.factors.len()], self.root.n + 1);
        let derivatives = moments.is_some();
        pattern.unpack(x, &mut self.sigma);
        self.root.matrix.copy_from_slice(&self.data.within);
        (0..stride).for_each(|c| self.root.matrix[c * stride + stride - 1] = self.y_within[c]);
        if derivatives {
            self.root.tangents.iter_mut().for_each(|tangent| tangent.fill(0.0));
        }
        let log_det = for_order!(pattern.q, outward(self, derivatives));
        self.border.penalise(x, derivatives, &mut self.root);
        self.root.solve()?;
        if let Some(moments) = moments {
            self.root.differentiate(pattern.parameters.start, moments);
            self.border.differentiate(pattern.parameters.start, &mut self.root, moments);
            for_order!(pattern.q, inward(self));
            self.sums.drain(pattern, moments);
        }
        Ok(log_det + self.root.log_det_random())
    }

    fn root(&self) -> &Root {
        &self.root
    }

    fn keep_scores(&mut self, _keep: bool) {}

    fn scores(&self, factor: usize, _replicate: &Replicate) -> Vec<f64> {
        let Some(factor) = self.border.factors.get(factor) else { return self.scores.clone() };
        let q = factor.pattern.q;
        let to_score = Matrix::new(q, q, factor.inverse.clone()).transposed();
        let mut scores = vec![0.0; factor.clusters * q];
        for (cluster, score) in scores.chunks_exact_mut(q).enumerate() {
            (0..q).for_each(|a| axpy(-self.root.gamma[factor.column(cluster, a)], to_score.column(a), score));
        }
        scores
    }
}
