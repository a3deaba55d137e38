//! The random effects inside the dense root, and their derivatives.
//!
//! The root's matrix is `C = Λᵀ F Λ + I`. In these coordinates `ZᵀPZ` is `K = I − Ω`, and the derivative of
//! `Σ` in one entry is `Ẽ = Λ⁻¹ E Λ⁻ᵀ`.

use crate::engine::lmm::moments::Moments;
use crate::engine::lmm::root::Root;
use crate::model::covariance::Pattern;
use crate::model::description::Model;
use crate::model::linear::Predictor;
use crate::numeric::linalg::dense::{mirror_lower, solve_lower};
use crate::numeric::linalg::eigen::diagonalise;
use crate::numeric::linalg::lanes::dot;

#[derive(Clone)]
pub struct DenseFactor {
    pub pattern: Pattern,
    pub clusters: usize,
    first: usize,
    /// The least eigenvalue of `Σ`. It keeps `Λ` invertible and moves the criterion by about 1e-9 a cluster.
    floor: f64,
    /// `Λ`: the eigenvectors of `Σ`, each times the root of its eigenvalue.
    lambda: Vec<f64>,
    /// `Λ⁻¹`.
    pub inverse: Vec<f64>,
}

impl DenseFactor {
    /// The root's column for effect `a` of a cluster.
    #[inline(always)]
    pub fn column(&self, cluster: usize, a: usize) -> usize {
        self.first + cluster * self.pattern.q + a
    }

    fn set(&mut self, x: &[f64], scratch: &mut [f64]) {
        let q = self.pattern.q;
        self.pattern.unpack(x, scratch);
        diagonalise(scratch, q, &mut self.lambda);
        for j in 0..q {
            let root = scratch[j * (q + 1)].max(self.floor).sqrt();
            for i in 0..q {
                self.inverse[i * q + j] = self.lambda[j * q + i] / root;
                self.lambda[j * q + i] *= root;
            }
        }
    }

    /// Entry `(c, d)` of `Ẽ` for the entry `(a, b)` of `Σ`.
    #[inline(always)]
    fn direction(&self, (a, b): (usize, usize), c: usize, d: usize) -> f64 {
        let at = |i: usize, j: usize| self.inverse[j * self.pattern.q + i];
        if a == b { at(c, a) * at(d, a) } else { at(c, a) * at(d, b) + at(c, b) * at(d, a) }
    }

    /// The sum of `Ẽ` times `value`, entry by entry.
    fn weigh(&self, entry: (usize, usize), value: impl Fn(usize, usize) -> f64) -> f64 {
        let q = self.pattern.q;
        (0..q).map(|c| (0..q).map(|d| self.direction(entry, c, d) * value(c, d)).sum::<f64>()).sum()
    }

    /// Multiplies this factor's part of `vector` by `Λᵀ`, or else by `Λ`, cluster by cluster.
    #[inline(always)]
    fn transform(&self, transpose: bool, vector: &mut [f64], scratch: &mut [f64]) {
        let q = self.pattern.q;
        let own = &mut vector[self.first..][..self.clusters * q];
        if q == 1 {
            return own.iter_mut().for_each(|v| *v *= self.lambda[0]);
        }
        let (down, across) = if transpose { (q, 1) } else { (1, q) };
        for block in own.chunks_exact_mut(q) {
            scratch[..q].copy_from_slice(block);
            for (i, out) in block.iter_mut().enumerate() {
                *out = (0..q).map(|j| self.lambda[i * down + j * across] * scratch[j]).sum();
            }
        }
    }
}

#[derive(Clone)]
pub struct Border {
    pub factors: Vec<DenseFactor>,
    /// The number of their columns.
    pub width: usize,
    /// The root's `γ` in terms of `b`.
    pub gamma: Vec<f64>,
    /// For each parameter `Ẽ u`, and `L⁻¹ Ẽ u`.
    moved: Vec<Vec<f64>>,
    shifts: Vec<Vec<f64>>,
    scales: Vec<f64>,
    scratch: Vec<f64>,
}

impl Border {
    /// For all factors of `model` but the last.
    pub fn new(model: &Model<Predictor>) -> Self {
        let (mut width, mut factors) = (0, Vec::new());
        for (grouping, pattern) in
            model.groups.factors.iter().zip(&model.effects.patterns[..model.effects.patterns.len() - 1])
        {
            let (clusters, matrix) = (grouping.clusters, vec![0.0; pattern.q * pattern.q]);
            let floor = 1e-9 * clusters as f64 / model.rows() as f64;
            let pattern = pattern.clone();
            factors.push(DenseFactor {
                clusters,
                first: width,
                floor,
                lambda: matrix.clone(),
                inverse: matrix,
                pattern,
            });
            width += clusters * model.effects.patterns[factors.len() - 1].q;
        }
        let (n, parameters) = (width + model.p(), model.effects.patterns[factors.len()].parameters.start);
        let q = factors.iter().map(|factor| factor.pattern.q).max().unwrap_or(0);
        let vectors = vec![vec![0.0; n]; parameters];
        let (gamma, scales, scratch) = (vec![0.0; n + 1], vec![1.0; n + 1], vec![0.0; q.pow(4)]);
        Self { factors, width, gamma, moved: vectors.clone(), shifts: vectors, scales, scratch }
    }

    /// Replaces the lower triangle of a symmetric `A` by that of `Λᵀ A Λ`, or else of `Λ A Λᵀ`.
    fn congruence(&mut self, transpose: bool, matrix: &mut [f64]) {
        let stride = self.gamma.len();
        if self.factors.iter().all(|factor| factor.pattern.q == 1) {
            for (c, column) in matrix.chunks_exact_mut(stride).enumerate() {
                let scale = self.scales[c];
                column[c..]
                    .iter_mut()
                    .zip(&self.scales[c..])
                    .for_each(|(value, other)| *value *= scale * other);
            }
            return;
        }
        mirror_lower(matrix, stride, stride);
        for _ in 0..2 {
            for column in matrix.chunks_exact_mut(stride) {
                self.factors.iter().for_each(|factor| factor.transform(transpose, column, &mut self.scratch));
            }
            (0..stride).for_each(|c| (0..c).for_each(|d| matrix.swap(c * stride + d, d * stride + c)));
        }
    }

    /// Turns the root's `F` into `C`, and its tangents likewise.
    pub fn penalise(&mut self, x: &[f64], derivatives: bool, root: &mut Root) {
        for factor in &mut self.factors {
            factor.set(x, &mut self.scratch);
            self.scales[factor.first..factor.column(factor.clusters, 0)].fill(factor.lambda[0]);
        }
        self.congruence(true, &mut root.matrix);
        (0..self.width).for_each(|c| root.matrix[c * (root.n + 2)] += 1.0);
        if derivatives {
            root.tangents.iter_mut().for_each(|tangent| self.congruence(true, tangent));
        }
    }

    /// Adds all moments that involve a parameter of the border, and then puts `γ` and `Ω` in terms of `b`.
    /// The eliminated parameters are numbered from `first`.
    pub fn differentiate(&mut self, first: usize, root: &mut Root, moments: &mut Moments) {
        let stride = root.n + 1;
        let kept = |c: usize, d: usize| f64::from(c == d) - root.omega[c * stride + d];
        for (k, factor) in self.factors.iter().enumerate() {
            let (q, clusters) = (factor.pattern.q, || 0..factor.clusters);
            for (i, entry) in factor.pattern.indexed() {
                let diagonal =
                    |a, b| clusters().map(|j| kept(factor.column(j, a), factor.column(j, b))).sum();
                moments.trace[i] += factor.weigh(entry, diagonal);
                for j in clusters() {
                    for a in 0..q {
                        let terms =
                            (0..q).map(|b| factor.direction(entry, a, b) * root.gamma[factor.column(j, b)]);
                        self.moved[i][factor.column(j, a)] = -terms.sum::<f64>();
                    }
                }
                moments.score[i] -= dot(&self.moved[i], &root.gamma);
                self.shifts[i].copy_from_slice(&self.moved[i]);
                solve_lower(&root.matrix, stride, &mut self.shifts[i]);
                for j in 0..=i {
                    let quadratic =
                        dot(&self.moved[i], &self.moved[j]) - dot(&self.shifts[i], &self.shifts[j]);
                    moments.add(i, j, 0.0, quadratic);
                }
                for (j, (product, shift)) in root.products.iter().zip(&root.shifts).enumerate() {
                    let inner = |c: usize, d: usize| {
                        dot(&product[c * stride..][..root.counted], &root.omega[d * stride..])
                    };
                    let diagonal =
                        |a, b| clusters().map(|j| inner(factor.column(j, a), factor.column(j, b))).sum();
                    moments.add(i, first + j, -factor.weigh(entry, diagonal), -dot(&self.shifts[i], shift));
                }
            }
            for other in &self.factors[..=k] {
                add_information(factor, other, kept, &mut self.scratch, moments);
            }
        }
        self.gamma.copy_from_slice(&root.gamma);
        self.factors.iter().for_each(|factor| factor.transform(false, &mut self.gamma, &mut self.scratch));
        self.congruence(false, &mut root.omega);
    }
}

/// Adds `tr(Ẽᵢ K Ẽⱼ K)` for the parameters `i` of `factor` and `j ≤ i` of `other`.
fn add_information(
    factor: &DenseFactor,
    other: &DenseFactor,
    kept: impl Fn(usize, usize) -> f64,
    tensor: &mut [f64],
    moments: &mut Moments,
) {
    let (q, s) = (factor.pattern.q, other.pattern.q);
    let place = |a: usize, c: usize, b: usize, d: usize| ((a * q + c) * s + b) * s + d;
    for (a, c) in (0..q * q).map(|at| (at / q, at % q)) {
        for (b, d) in (0..s * s).map(|at| (at / s, at % s)) {
            let of_cluster = |j: usize| {
                let (left, right) = (factor.column(j, a), factor.column(j, c));
                (0..other.clusters)
                    .map(|l| kept(left, other.column(l, b)) * kept(right, other.column(l, d)))
                    .sum::<f64>()
            };
            tensor[place(a, c, b, d)] = (0..factor.clusters).map(of_cluster).sum();
        }
    }
    for (i, ours) in factor.pattern.indexed() {
        for (j, theirs) in other.pattern.indexed().filter(|&(j, _)| j <= i) {
            let information =
                factor.weigh(ours, |a, c| other.weigh(theirs, |b, d| tensor[place(a, c, b, d)]));
            moments.add(i, j, information, 0.0);
        }
    }
}
