//! The parts of one lane's criterion: the determinants from the grid, and the sum of squares within the subspace.
//!
//! That sum is never above the true one, and meets it where the subspace holds the residual. So a point that is the
//! lowest of this criterion, and whose residual is held, is the lowest of the true one too.

use super::grid::Grid;
use super::subspace::Subspace;
use crate::engine::lmm::moments::Moments;
use crate::engine::lmm::structure::Parts;
use crate::error::{Failure, Tried};
use crate::numeric::interpolant::Factors;
use crate::numeric::linalg::dense::{apply, cholesky, solve_lower, solve_lower_transposed};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::optimize::newton::Slopes;
use crate::numeric::tape::Program;
use std::sync::Arc;

/// After this many points outside the box, a search is given up.
const STRAYS: usize = 8;
/// How far beyond a face of the box a point may lie, so that a variance can be zero.
const MARGIN: f64 = 1e-4;

#[derive(Clone)]
pub struct Reduced {
    grid: Arc<Grid>,
    coordinates: Program,
    factors: Factors,
    /// The derivatives of the determinants in the coordinates.
    slopes: Slopes,
    /// The lane's products, as matrices of order `size`.
    size: usize,
    products: Vec<f64>,
    factor: Vec<f64>,
    shifts: Vec<f64>,
    /// At the last point: `γ`, and the sum of squares.
    pub weights: Vec<f64>,
    squares: f64,
    /// How many points were outside the box.
    pub strays: usize,
}

impl Reduced {
    pub fn new(grid: Arc<Grid>) -> Self {
        let [products, factor, shifts, weights] = Default::default();
        let (coordinates, slopes, factors) =
            (grid.coordinates(), Slopes::new(grid.centre.len()), Factors::new());
        Self {
            grid,
            coordinates,
            factors,
            slopes,
            size: 0,
            products,
            factor,
            shifts,
            weights,
            squares: 0.0,
            strays: 0,
        }
    }

    pub fn load(&mut self, subspace: &Subspace, lane: usize) {
        let (t, k) = (subspace.size, self.grid.centre.len());
        (self.size, self.strays) = (t, 0);
        self.products.resize((k + 1) * t * t, 0.0);
        self.factor.resize(t * t, 0.0);
        self.shifts.resize(k * t, 0.0);
        self.weights.resize(t, 0.0);
        let pairs = (0..t).flat_map(|a| (0..=a).map(move |b| (a, b)));
        for ((a, b), own) in pairs.zip(subspace.products.chunks_exact(k + 1)) {
            for (matrix, own) in self.products.chunks_exact_mut(t * t).zip(own) {
                (matrix[a * t + b], matrix[b * t + a]) = (own[lane], own[lane]);
            }
        }
    }

    /// The standard errors at the entries `x`, in units of `σ`.
    pub fn unit_errors(&mut self, x: &[f64]) -> impl Iterator<Item = f64> {
        let mut values = vec![0.0; 1 + self.grid.errors.len()];
        self.coordinates.run(x);
        self.grid.interpolant.locate(&self.coordinates.values, &mut self.factors);
        self.grid.interpolant.add_values(1.0, &self.factors, &mut values);
        values.into_iter().skip(1).zip(&self.grid.errors).map(|(ratio, fitted)| ratio * fitted)
    }

    /// Sets `weights` and `squares`. They are found as changes from their values at `Σ₀`, which loses no digits.
    fn solve_within(&mut self, x: &[f64]) -> Tried {
        let (t, (plain, parts)) = (self.size, self.products.split_at(self.size * self.size));
        self.factor.fill(0.0);
        for ((part, x), centre) in parts.chunks_exact(t * t).zip(x).zip(&self.grid.centre) {
            axpy(x - centre, part, &mut self.factor);
        }
        self.weights.iter_mut().zip(&self.factor).for_each(|(out, change)| *out = -change);
        self.squares = plain[0] + self.weights[0];
        axpy(1.0, plain, &mut self.factor);
        if !cholesky(&mut self.factor, t, t) {
            return Err(Failure::NotFinite);
        }
        solve_lower(&self.factor, t, &mut self.weights);
        self.squares += dot(&self.weights, &self.weights);
        solve_lower_transposed(&self.factor, t, &mut self.weights);
        self.weights[0] += 1.0;
        Ok(())
    }
}

impl Parts for Reduced {
    fn solve(&mut self, x: &[f64], moments: Option<&mut Moments>) -> Tried<f64> {
        self.coordinates.run(x);
        if self.strays > STRAYS || !self.coordinates.values.iter().all(|own| own.abs() <= 1.0 + MARGIN) {
            self.strays += 1;
            return Err(Failure::OutOfRange);
        }
        self.solve_within(x)?;
        let (t, interpolant, mut log_det) = (self.size, &self.grid.interpolant, [0.0]);
        interpolant.locate(&self.coordinates.values, &mut self.factors);
        interpolant.add_values(1.0, &self.factors, &mut log_det);
        if let Some(moments) = moments {
            interpolant.differentiate(&self.factors, &mut self.slopes);
            self.coordinates.pull_back(&self.slopes.gradient, &mut moments.trace);
            self.coordinates.pull_back_twice(&self.slopes.hessian, &mut moments.information);
            moments.information.iter_mut().for_each(|bend| *bend = -*bend);
            for (i, part) in self.products.chunks_exact(t * t).skip(1).enumerate() {
                let shift = &mut self.shifts[i * t..][..t];
                apply(part, &self.weights, shift);
                moments.score[i] = dot(shift, &self.weights);
                solve_lower(&self.factor, t, shift);
                (0..=i).for_each(|j| {
                    moments.add(i, j, 0.0, dot(&self.shifts[i * t..][..t], &self.shifts[j * t..]))
                });
            }
        }
        Ok(log_det[0])
    }

    fn squares(&self) -> f64 {
        self.squares
    }

    fn log_det_fixed(&self) -> f64 {
        0.0
    }
}
