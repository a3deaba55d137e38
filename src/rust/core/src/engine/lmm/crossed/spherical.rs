//! The effects of some factors as spherical ones `u`, with `b = Λ u`, and their derivatives.
//!
//! Their matrix is `C = Λᵀ F Λ + I`, with the inverse `Ω`. In these coordinates `ZᵀPZ` is `I − Ω`, and the derivative
//! of `Σ` in one entry is `Ẽ = Λ⁻¹ E Λ⁻ᵀ`. Columns go by factor, then cluster, then effect.

use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::kernel::{for_order, order};
use crate::model::covariance::Pattern;
use crate::model::description::Model;
use crate::model::linear::Predictor;
use crate::numeric::linalg::dense::mirror_lower;
use crate::numeric::linalg::eigen::diagonalise;
use crate::numeric::linalg::lanes::axpy;
use crate::numeric::matrix::Matrix;
use multiversion::multiversion;

#[derive(Clone)]
pub struct Part {
    pub pattern: Pattern,
    pub clusters: usize,
    first: usize,
    /// See [`least_variance`].
    floor: f64,
    /// `Λ`: the eigenvectors of `Σ`, each times the root of its eigenvalue. And `Λ⁻¹`.
    pub lambda: Matrix,
    inverse: Matrix,
}

/// What the eigenvalues of `Σ` are lifted to, for a factor with so many `clusters`. It keeps `Λ` invertible, and moves
/// the criterion by about 1e-9 a cluster.
pub fn least_variance(model: &Model<Predictor>, clusters: usize) -> f64 {
    1e-9 * clusters as f64 / model.rows() as f64
}

/// Multiplies each run of `q` in `values` by `matrix`, or by its transpose.
#[inline(always)]
fn transform_runs<const Q: usize>(matrix: &Matrix, transpose: bool, values: &mut [f64]) {
    let q = order::<Q>(matrix.height());
    let (matrix, (down, across)) = (&matrix[..q * q], if transpose { (q, 1) } else { (1, q) });
    let (mut stack, mut heap) = ([0.0; Q], vec![0.0; if Q == 0 { q } else { 0 }]);
    let old = if Q == 0 { &mut heap[..] } else { &mut stack[..] };
    for run in values.chunks_exact_mut(q) {
        old.copy_from_slice(run);
        (0..q).for_each(|i| run[i] = (0..q).map(|j| matrix[i * down + j * across] * old[j]).sum());
    }
}

impl Part {
    /// The column of effect `a` of a cluster.
    #[inline(always)]
    pub fn column(&self, cluster: usize, a: usize) -> usize {
        self.first + cluster * self.pattern.q + a
    }

    fn columns(&self) -> std::ops::Range<usize> {
        self.first..self.column(self.clusters, 0)
    }

    fn set(&mut self, x: &[f64]) {
        let (q, sigma) = (self.pattern.q, &mut self.inverse);
        self.pattern.unpack(x, sigma);
        diagonalise(sigma, q, &mut self.lambda);
        let roots: Vec<f64> = sigma.diagonal().map(|value| value.max(self.floor).sqrt()).collect();
        for (j, root) in roots.into_iter().enumerate() {
            (0..q).for_each(|i| self.inverse.set(j, i, self.lambda.at(i, j) / root));
            self.lambda.column_mut(j).iter_mut().for_each(|entry| *entry *= root);
        }
    }

    /// `Ẽ` for the entry `(a, b)` of `Σ`.
    fn direction(&self, (a, b): (usize, usize)) -> Matrix {
        let (q, at) = (self.pattern.q, |i: usize, j: usize| self.inverse.at(i, j));
        Matrix::from_fn(q, q, |c, d| at(c, a) * at(d, b) + if a == b { 0.0 } else { at(c, b) * at(d, a) })
    }

    /// Multiplies its part of `vector` by `matrix`, or by its transpose, cluster by cluster.
    #[inline(always)]
    fn transform(&self, matrix: &Matrix, transpose: bool, vector: &mut [f64]) {
        for_order!(self.pattern.q, transform_runs(matrix, transpose, &mut vector[self.columns()]))
    }
}

#[derive(Clone)]
pub struct Spherical {
    pub parts: Vec<Part>,
    /// The number of their columns.
    pub width: usize,
}

impl Spherical {
    /// For the first `count` factors of `model`.
    pub fn new(model: &Model<Predictor>, count: usize) -> Self {
        let (mut width, mut parts) = (0, Vec::new());
        for (factor, pattern) in model.groups.factors.iter().zip(&model.effects.patterns).take(count) {
            let (clusters, lambda) = (factor.clusters, Matrix::zeros(pattern.q, pattern.q));
            let (floor, inverse) = (least_variance(model, clusters), lambda.clone());
            parts.push(Part { pattern: pattern.clone(), clusters, first: width, floor, lambda, inverse });
            width += clusters * pattern.q;
        }
        Self { parts, width }
    }

    /// The number of their covariance entries.
    pub fn parameters(&self) -> usize {
        self.parts.last().map_or(0, |last| last.pattern.parameters.end)
    }

    pub fn set(&mut self, x: &[f64]) {
        self.parts.iter_mut().for_each(|part| part.set(x));
    }

    /// Adds `Zᵀ values` to `out`.
    pub fn gather(&self, basis: &Basis, values: &[f64], out: &mut [f64]) {
        for ((part, z), factor) in self.parts.iter().zip(&basis.z).zip(&basis.model.groups.factors) {
            for (a, z) in z.columns().enumerate() {
                for ((z, value), &cluster) in z.iter().zip(values).zip(&factor.index) {
                    out[part.column(cluster as usize, a)] += z * value;
                }
            }
        }
    }

    /// Multiplies `vector` by `Λᵀ`, or else by `Λ`. Any further entries stay.
    #[inline(always)]
    pub fn transform(&self, transpose: bool, vector: &mut [f64]) {
        self.parts.iter().for_each(|part| part.transform(&part.lambda, transpose, vector));
    }

    /// Replaces the lower triangle of a symmetric `A`, of this `order`, by that of `Λᵀ A Λ`, or else of `Λ A Λᵀ`.
    pub fn congruence(&self, transpose: bool, matrix: &mut [f64], order: usize) {
        congruence(self, transpose, matrix, order)
    }

    /// Adds the traces. `omega` takes a factor, a cluster and two of its effects.
    #[inline(always)]
    pub fn add_traces(&self, omega: impl Fn(usize, usize, usize, usize) -> f64, traces: &mut [f64]) {
        for (k, part) in self.parts.iter().enumerate() {
            let q = part.pattern.q;
            let mut kept = Matrix::zeros(q, q);
            for (a, b) in (0..q).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                kept.set(a, b, (0..part.clusters).map(|j| f64::from(a == b) - omega(k, j, a, b)).sum());
            }
            mirror_lower(&mut kept, q, q);
            let kept = part.inverse.transposed().times(&kept).times(&part.inverse);
            part.pattern
                .indexed()
                .for_each(|(i, (a, b))| traces[i] += kept.at(a, b) * if a == b { 1.0 } else { 2.0 });
        }
    }

    /// Writes `Ẽ u` for each covariance entry to a column of `out`, where `gamma` is minus `u`.
    pub fn moves(&self, gamma: &[f64], out: &mut Matrix) {
        for part in &self.parts {
            for (i, entry) in part.pattern.indexed() {
                let column = out.column_mut(i);
                column.fill(0.0);
                column[part.columns()].copy_from_slice(&gamma[part.columns()]);
                part.transform(&part.direction(entry).scaled(-1.0), false, column);
            }
        }
    }

    /// The scores of one factor, where `gamma` is minus `u`.
    pub fn scores(&self, factor: usize, gamma: &[f64]) -> Vec<f64> {
        let (part, mut scores) = (&self.parts[factor], gamma.to_vec());
        part.transform(&part.inverse.clone().scaled(-1.0), true, &mut scores);
        scores[part.columns()].to_vec()
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn congruence(own: &Spherical, transpose: bool, matrix: &mut [f64], order: usize) {
    if own.parts.iter().all(|part| part.pattern.q == 1) {
        let mut scales = vec![1.0; order];
        own.transform(false, &mut scales);
        for (c, column) in matrix.chunks_exact_mut(order).enumerate() {
            column[c..].iter_mut().zip(&scales[c..]).for_each(|(value, other)| *value *= scales[c] * other);
        }
        return;
    }
    // The columns of a cluster are mixed from its own rows down, and then the rows of each.
    let mut old = Vec::new();
    for (k, part) in own.parts.iter().enumerate() {
        let q = part.pattern.q;
        for top in part.columns().step_by(q) {
            let (columns, height) = (&mut matrix[top * order..][..q * order], order - top);
            (0..q).for_each(|a| {
                (0..a).for_each(|b| columns[a * order + top + b] = columns[b * order + top + a])
            });
            old.clear();
            columns.chunks_exact(order).for_each(|column| old.extend_from_slice(&column[top..]));
            for (a, column) in columns.chunks_exact_mut(order).enumerate() {
                column[top..].fill(0.0);
                for (b, old) in old.chunks_exact(height).enumerate() {
                    let weight = if transpose { part.lambda.at(b, a) } else { part.lambda.at(a, b) };
                    axpy(weight, old, &mut column[top..]);
                }
                for_order!(q, transform_runs(&part.lambda, transpose, &mut column[top..part.columns().end]));
                own.parts[k + 1..].iter().for_each(|later| later.transform(&later.lambda, transpose, column));
            }
        }
    }
}
