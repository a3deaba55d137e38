//! The random effects at given fixed effects, by Newton's method.

use super::panel::Panel;
use super::projection::Projection;
use crate::numeric::linalg::dense::{apply, cholesky, multiply, solve};
use crate::numeric::linalg::lanes::{axpy, dot};

/// The second derivative `K` of half the objective, block-diagonal plus `λ₂² U Uᵀ`, factorised for Woodbury's
/// identity.
pub struct Curvature {
    q: usize,
    blocks: Vec<f64>,
    /// The block-diagonal part solved against each column of `λ₂ U`, and the factor of the capacitance
    /// matrix.
    solved: Vec<Vec<f64>>,
    capacitance: Vec<f64>,
}

impl Curvature {
    fn solve_blocks(&self, x: &mut [f64]) {
        let blocks = self.blocks.chunks_exact(self.q * self.q);
        blocks.zip(x.chunks_exact_mut(self.q)).for_each(|(block, x)| solve(block, self.q, x));
    }

    /// `x = K⁻¹ x`.
    pub fn solve(&self, x: &mut [f64]) {
        let mut along: Vec<f64> = self.solved.iter().map(|column| dot(column, x)).collect();
        solve(&self.capacitance, self.solved.len(), &mut along);
        self.solve_blocks(x);
        self.solved.iter().zip(along).for_each(|(column, along)| axpy(-along, column, x));
    }
}

/// The objective at one point.
pub struct Point {
    pub b: Vec<f64>,
    pub means: Vec<f64>,
    /// `Zᵢᵀ(yᵢ − μᵢ)`, subject by subject.
    scores: Vec<f64>,
    projected: Vec<f64>,
    value: f64,
}

pub struct Linearised {
    pub curvature: Curvature,
    gradient: Vec<f64>,
    /// The derivative of the gradient in each fixed effect.
    pub cross: Vec<Vec<f64>>,
}

pub struct Effects<'a> {
    pub panel: &'a Panel,
    pub projection: &'a Projection,
    /// `λ₁` and `λ₂`.
    pub penalties: (f64, f64),
}

impl Effects<'_> {
    fn point(&self, beta: &[f64], b: Vec<f64>) -> Point {
        let (panel, (first, second)) = (self.panel, self.penalties);
        let (mut means, mut scores) = (Vec::with_capacity(panel.y.len()), vec![0.0; b.len()]);
        for (i, (b, score)) in b.chunks_exact(panel.q()).zip(scores.chunks_exact_mut(panel.q())).enumerate() {
            for row in panel.rows_of(i) {
                means.push(panel.mean(row, beta, b));
                axpy(panel.y[row] - means[row], panel.z_row(row), score);
            }
        }
        let projected = self.projection.project(&b);
        let value = dot(&scores, &scores)
            + first * first * dot(&b, &b)
            + second * second * dot(&projected, &projected);
        Point { b, means, scores, projected, value }
    }

    /// A subject's block is the exact one where that is safely positive definite and `exact` is set, and
    /// otherwise the Gauss–Newton one.
    fn linearise(&self, point: &Point, exact: bool) -> Option<Linearised> {
        let (panel, p, q) = (self.panel, self.panel.p(), self.panel.q());
        let (first, second) = (self.penalties.0.powi(2), self.penalties.1.powi(2));
        let (mut blocks, mut gradient) = (vec![0.0; point.b.len() * q], vec![0.0; point.b.len()]);
        let mut cross = vec![gradient.clone(); p];
        // The products of Z with [Z X], weighted by the variance, and by its slope along the score.
        let (mut plain, mut bent, mut trial) =
            (vec![0.0; q * (q + p)], vec![0.0; q * (q + p)], vec![0.0; q * q]);
        for (i, block) in blocks.chunks_exact_mut(q * q).enumerate() {
            let (own, score) = (i * q..(i + 1) * q, &point.scores[i * q..][..q]);
            plain.fill(0.0);
            bent.fill(0.0);
            for row in panel.rows_of(i) {
                let (z, (variance, slope)) = (panel.z_row(row), panel.variance(point.means[row]));
                let bend = if exact && panel.logistic { slope * dot(z, score) } else { 0.0 };
                for (c, &value) in z.iter().chain(panel.x_row(row)).enumerate() {
                    axpy(variance * value, z, &mut plain[c * q..]);
                    if bend != 0.0 {
                        axpy(bend * value, z, &mut bent[c * q..]);
                    }
                }
            }
            multiply(&plain, &plain, q, q, block);
            axpy(second, &self.projection.blind[i * q * q..], block);
            (0..q).for_each(|a| block[a * (q + 1)] += first);
            (0..q * q).for_each(|at| trial[at] = block[at] - bent[at]);
            if cholesky(&mut trial, q, q) {
                block.copy_from_slice(&trial);
            } else if cholesky(block, q, q) {
                bent.fill(0.0);
            } else {
                return None;
            }
            for (j, column) in cross.iter_mut().enumerate() {
                apply(&plain, &plain[(q + j) * q..][..q], &mut column[own.clone()]);
                axpy(-1.0, &bent[(q + j) * q..], &mut column[own.clone()]);
            }
            apply(&plain, score, &mut gradient[own.clone()]);
            own.for_each(|at| {
                gradient[at] = first * point.b[at] + second * point.projected[at] - gradient[at]
            });
        }
        let (shared, lambda) = (&self.projection.shared, self.penalties.1);
        let mut curvature = Curvature { q, blocks, solved: Vec::new(), capacitance: Vec::new() };
        for (j, column) in shared.iter().enumerate() {
            let mut solved: Vec<f64> = column.iter().map(|v| lambda * v).collect();
            curvature.solve_blocks(&mut solved);
            curvature
                .capacitance
                .extend(shared.iter().enumerate().map(|(i, u)| f64::from(i == j) + lambda * dot(u, &solved)));
            curvature.solved.push(solved);
        }
        cholesky(&mut curvature.capacitance, shared.len(), shared.len()).then_some(Linearised {
            curvature,
            gradient,
            cross,
        })
    }

    /// The minimum that is reached from `start`, and the derivatives there.
    pub fn minimise(&self, beta: &[f64], start: Vec<f64>) -> Option<(Point, Linearised)> {
        let mut point = self.point(beta, start);
        let mut near = false;
        for _ in 0..500 {
            let linearised = self.linearise(&point, near)?;
            let mut step = linearised.gradient.clone();
            linearised.curvature.solve(&mut step);
            let fall = dot(&step, &linearised.gradient);
            let moved = |length: f64| {
                self.point(beta, point.b.iter().zip(&step).map(|(b, s)| b - length * s).collect())
            };
            let mut next = moved(1.0);
            if !self.panel.logistic || (near && fall <= 1e-13 * point.value) {
                return next.value.is_finite().then_some((next, linearised));
            }
            let mut length = 1.0;
            while length > 1e-10
                && (next.value.is_nan() || next.value > point.value * (1.0 + 1e-14) - 0.2 * length * fall)
            {
                length *= 0.5;
                next = moved(length);
            }
            near = fall < 1e-3 * point.value;
            point = next;
        }
        None
    }
}
