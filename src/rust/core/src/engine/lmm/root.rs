//! The dense system that is left when all block-diagonal effects have been eliminated.
//!
//! Its columns are any remaining random effects, then `X`, then `y`.

use super::moments::Moments;
use crate::error::{Failure, Tried};
use crate::numeric::linalg::dense::{
    self, cholesky, invert_from_cholesky, mirror_lower, solve_lower, solve_lower_transposed,
};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::tolerance;

/// A combination of the fixed effects' part of `γ` that is held at a `value`.
#[derive(Clone)]
pub struct HeldContrast {
    pub weights: Vec<f64>,
    pub value: f64,
    /// The derivative of the last sum of squares in that value.
    pub slope: f64,
}

#[derive(Clone)]
pub struct Root {
    /// The number of columns before `y`. Matrices have order `n + 1`.
    pub n: usize,
    /// The number of random effects among them.
    random: usize,
    /// The number of leading columns whose determinant is part of the criterion.
    pub counted: usize,
    /// The lower triangle of the cross-products `F`, and after `solve` its Cholesky factor.
    pub matrix: Vec<f64>,
    /// The lower triangle of `Fᵢ`, the derivative of `F`, for each parameter of an eliminated factor.
    pub tangents: Vec<Vec<f64>>,
    /// The penalised sum of squares.
    pub squares: f64,
    /// `γ`: minus the solution, and then one, so that the columns times `γ` are the residual.
    pub gamma: Vec<f64>,
    /// `Ω`: the inverse of the counted part of `F`, padded with zeros.
    pub omega: Vec<f64>,
    /// `Fᵢ Ω`.
    products: Vec<Vec<f64>>,
    transposed: Vec<f64>,
    /// `L⁻¹ Fᵢ γ`.
    pub shifts: Vec<Vec<f64>>,
    /// With this, only the first derivatives hold.
    pub held: Option<HeldContrast>,
}

impl Root {
    pub fn new(random: usize, p: usize, reml: bool, parameters: usize) -> Self {
        let n = random + p;
        let matrix = vec![0.0; (n + 1) * (n + 1)];
        Self {
            n,
            random,
            counted: if reml { n } else { random },
            tangents: vec![matrix.clone(); parameters],
            products: vec![matrix.clone(); parameters],
            transposed: if parameters > 0 { matrix.clone() } else { Vec::new() },
            shifts: vec![vec![0.0; n]; parameters],
            squares: 0.0,
            held: None,
            gamma: vec![1.0; n + 1],
            omega: matrix.clone(),
            matrix,
        }
    }

    pub fn solve(&mut self) -> Tried {
        let (n, stride) = (self.n, self.n + 1);
        let total = self.matrix[stride * stride - 1];
        if !total.is_finite() {
            return Err(Failure::NotFinite);
        }
        if !cholesky(&mut self.matrix, n, stride) {
            return Err(Failure::NotEstimable);
        }
        let solution = &mut self.gamma[..n];
        solution.iter_mut().enumerate().for_each(|(j, value)| *value = -self.matrix[j * stride + n]);
        solve_lower(&self.matrix, stride, solution);
        self.squares = total - dot(solution, solution);
        if let Some(held) = &mut self.held {
            let (mut along, fixed) = (held.weights.clone(), &mut solution[self.random..]);
            solve_lower(&self.matrix[self.random * (n + 2)..], stride, &mut along);
            let gap = held.value - dot(&along, fixed);
            held.slope = 2.0 * gap / dot(&along, &along);
            axpy(0.5 * held.slope, &along, fixed);
            self.squares += 0.5 * held.slope * gap;
        }
        solve_lower_transposed(&self.matrix, stride, solution);
        if self.squares > tolerance::ROUNDING * total { Ok(()) } else { Err(Failure::PerfectFit) }
    }

    fn pivots(&self, columns: std::ops::Range<usize>) -> impl Iterator<Item = f64> + '_ {
        columns.map(|j| self.matrix[j * (self.n + 2)])
    }

    pub fn log_det_random(&self) -> f64 {
        log_det(self.pivots(0..self.random))
    }

    pub fn log_det_fixed(&self) -> f64 {
        log_det(self.pivots(self.random..self.n))
    }

    /// The least squared pivot among the fixed effects.
    pub fn least_pivot(&self) -> f64 {
        self.pivots(self.random..self.n).fold(f64::INFINITY, f64::min).powi(2)
    }

    /// `γ` for the fixed effects.
    pub fn fixed_gamma(&self) -> &[f64] {
        &self.gamma[self.random..self.n]
    }

    /// Multiplies some `columns` by `L⁻¹`, for the Cholesky factor `L` of `XᵀV⁻¹X`.
    pub fn whiten_fixed(&self, columns: &mut [f64]) {
        let factor = &self.matrix[self.random * (self.n + 2)..];
        dense::solve_lower_columns(factor, self.n - self.random, self.n + 1, columns);
    }

    /// Sets `omega`, `products` and `shifts`, and adds the root's share of the second-order moments of
    /// the eliminated parameters, which are numbered from `first`.
    pub fn differentiate(&mut self, first: usize, moments: &mut Moments) {
        let (counted, stride) = (self.counted, self.n + 1);
        invert_from_cholesky(&self.matrix, counted, stride, &mut self.omega);
        for i in 0..self.tangents.len() {
            let tangent = &mut self.tangents[i];
            mirror_lower(tangent, stride, stride);
            for (shift, column) in self.shifts[i].iter_mut().zip(tangent.chunks_exact(stride)) {
                *shift = dot(column, &self.gamma);
            }
            solve_lower(&self.matrix, stride, &mut self.shifts[i]);
            dense::multiply(tangent, &self.omega, counted, stride, &mut self.products[i]);
            dense::transpose(&self.products[i], counted, stride, &mut self.transposed);
            for j in 0..=i {
                let information = dot(&self.transposed[..counted * stride], &self.products[j]);
                moments.add(first + i, first + j, information, -dot(&self.shifts[i], &self.shifts[j]));
            }
        }
    }
}

/// The log-determinant that the pivots of a Cholesky factor give.
#[inline]
pub fn log_det(pivots: impl Iterator<Item = f64>) -> f64 {
    let (log, product) = pivots.fold((0.0, 1.0), |(log, product): (f64, f64), pivot| {
        let product = product * pivot;
        if (1e-100..1e100).contains(&product) { (log, product) } else { (log + product.ln(), 1.0) }
    });
    2.0 * (log + product.ln())
}
