//! Newton's method without constraints, for a criterion that need not be convex.
//!
//! Where the Hessian is not positive definite, its eigenvalues are replaced by their sizes, and the step also follows
//! the direction of most negative curvature. So the search leaves a saddle even where the gradient is exactly zero, as
//! it is in a Cholesky factor with a zero column.

use super::newton::{Objective, Outcome, Slopes};
use crate::error::{Failure, Tried};
use crate::numeric::linalg::dense::{cholesky, solve};
use crate::numeric::linalg::eigen::diagonalise;
use crate::numeric::linalg::lanes::{axpy, dot};

/// The predicted fall of the criterion below which the search has converged.
const TOLERANCE: f64 = 1e-9;
/// Below this predicted fall, one more Newton step reaches `TOLERANCE` and needs no derivatives.
const LAST_STEP: f64 = 3e-5;
/// The share of the largest curvature below which one counts as flat.
const FLAT: f64 = 1e-11;
/// The least step along a negative curvature. The variables are of about unit size.
const PROBE: f64 = 0.3;

#[derive(Clone)]
pub struct Unconstrained {
    /// The derivatives at the answer, or one short step before it.
    pub slopes: Slopes,
    trial_slopes: Slopes,
    step: Vec<f64>,
    trial: Vec<f64>,
    matrix: Vec<f64>,
    vectors: Vec<f64>,
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |size: f64, value| size.max(value.abs()))
}

impl Unconstrained {
    pub fn new(k: usize) -> Self {
        let (vector, matrix) = (vec![0.0; k], vec![0.0; k * k]);
        let (slopes, trial_slopes) = (Slopes::new(k), Slopes::new(k));
        Self { slopes, trial_slopes, step: vector.clone(), trial: vector, vectors: matrix.clone(), matrix }
    }

    /// Sets `step`. Returns whether the Hessian is positive definite, and else the negative curvature along the step.
    fn choose_step(&mut self) -> (bool, f64) {
        let (Slopes { gradient, hessian, .. }, k) = (&self.slopes, self.step.len());
        let flat = FLAT * largest(hessian).max(1.0);
        self.matrix.copy_from_slice(hessian);
        (0..k).for_each(|j| self.matrix[j * (k + 1)] += flat);
        if cholesky(&mut self.matrix, k, k) {
            self.step.iter_mut().zip(gradient).for_each(|(step, slope)| *step = -slope);
            solve(&self.matrix, k, &mut self.step);
            return (true, 0.0);
        }
        self.matrix.copy_from_slice(hessian);
        diagonalise(&mut self.matrix, k, &mut self.vectors);
        let curvature = |j: usize| self.matrix[j * (k + 1)];
        let lowest = (0..k).fold(0, |lowest, j| if curvature(j) < curvature(lowest) { j } else { lowest });
        let mut bend = 0.0;
        self.step.fill(0.0);
        for (j, vector) in self.vectors.chunks_exact(k).enumerate() {
            let mut along = -dot(vector, gradient) / curvature(j).abs().max(flat);
            if j == lowest {
                along = along.abs().max(PROBE).copysign(along);
            }
            bend += curvature(j).min(0.0) * along * along;
            axpy(along, vector, &mut self.step);
        }
        (false, bend)
    }

    /// Moves `x` downhill to a minimum, or until the criterion can fall by less than `slack`.
    pub fn minimise(&mut self, objective: &mut impl Objective, x: &mut [f64], slack: f64) -> Tried<Outcome> {
        let mut value = objective.evaluate(x, Some(&mut self.slopes))?;
        'search: for _ in 0..300 {
            let (convex, bend) = self.choose_step();
            let slope = dot(&self.step, &self.slopes.gradient);
            let fall = -0.5 * (slope + bend);
            if !fall.is_finite() {
                return Err(Failure::NotFinite);
            }
            if fall < TOLERANCE.max(slack) {
                return Ok(Outcome { value, converged: true, current: true });
            }
            let mut length = ((1.0 + largest(x)) / largest(&self.step)).min(1.0);
            let moved = |length: f64, trial: &mut [f64]| {
                (0..x.len()).for_each(|i| trial[i] = x[i] + length * self.step[i])
            };
            if convex && fall < LAST_STEP {
                moved(length, &mut self.trial);
                let last = objective.evaluate(&self.trial, None).unwrap_or(f64::INFINITY);
                if (value - last - fall).abs() < 0.02 * fall + TOLERANCE {
                    x.copy_from_slice(&self.trial);
                    return Ok(Outcome { value: last, converged: true, current: true });
                }
            }
            let promised = |length: f64| -length * (slope + 0.5 * length * bend);
            while promised(length) > 0.1 * TOLERANCE {
                moved(length, &mut self.trial);
                let next =
                    objective.evaluate(&self.trial, Some(&mut self.trial_slopes)).unwrap_or(f64::INFINITY);
                if next < value - 1e-3 * promised(length) {
                    x.copy_from_slice(&self.trial);
                    std::mem::swap(&mut self.slopes, &mut self.trial_slopes);
                    value = next;
                    continue 'search;
                }
                length *= 0.35;
            }
            // Rounding hides a fall this small.
            return Ok(Outcome { value, converged: -slope < 10.0 * LAST_STEP, current: false });
        }
        Ok(Outcome { value, converged: false, current: true })
    }
}
