//! The BFGS method, from a given guess of the inverse Hessian.

use crate::error::Tried;
use crate::numeric::linalg::dense::apply;
use crate::numeric::linalg::eigen;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;

pub trait Smooth {
    /// The criterion at `x`. Writes its gradient.
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> Tried<f64>;

    /// The same for a criterion with a search inside it, which may stop when it has less than `slack` left to gain.
    /// Also returns what it has left, or zero if it has run to its end.
    fn approximate(&mut self, x: &[f64], _slack: f64, gradient: &mut [f64]) -> Tried<(f64, f64)> {
        Ok((self.evaluate(x, gradient)?, 0.0))
    }

    /// For a criterion that lives on a surface: moves the `x` that was last evaluated onto that.
    fn retract(&self, _x: &mut [f64]) {}

    /// The unit normal of that surface there; empty if there is none.
    fn normal(&self) -> &[f64] {
        &[]
    }
}

/// An evaluation's slack, as a share of the slope along the step that leads to it. The first has a slope of one.
const SLACK: f64 = 1e-2;
/// An evaluation is repeated if it has left more than this share of the slope along the next step.
const TRUSTED: f64 = 0.3;

/// The Hessian by central differences of the gradient, with a step for each variable.
pub fn hessian(objective: &mut impl Smooth, x: &[f64], steps: &[f64]) -> Tried<Matrix> {
    let k = x.len();
    let (mut out, mut point, mut gradient) = (Matrix::zeros(k, k), x.to_vec(), vec![0.0; k]);
    for j in 0..k {
        for step in [steps[j], -steps[j]] {
            point[j] = x[j] + step;
            objective.evaluate(&point, &mut gradient)?;
            for i in 0..k {
                out[j * k + i] += 0.25 * gradient[i] / step;
                out[i * k + j] += 0.25 * gradient[i] / step;
            }
        }
        point[j] = x[j];
    }
    // Nothing changes off a surface. Left flat, that direction would get the longest steps.
    let (normal, typical) = (objective.normal(), out.diagonal().map(f64::abs).sum::<f64>() / k as f64);
    out.columns_mut().zip(normal).for_each(|(column, entry)| axpy(typical * entry, normal, column));
    Ok(out)
}

/// The inverse of a symmetric matrix whose eigenvalues are replaced by their sizes, and by `least` at least.
pub fn positive_inverse(matrix: &Matrix, least: f64) -> Matrix {
    let (k, (values, vectors)) = (matrix.order(), eigen::sorted(matrix));
    Matrix::from_fn(k, k, |i, c| vectors.at(i, c) / values[c].abs().max(least).sqrt()).outer_square()
}

#[derive(Clone)]
pub struct Bfgs {
    /// The predicted fall of the criterion below which the search has converged.
    pub tolerance: f64,
    /// For a rough search: the predicted fall from which it takes its last step, on trust.
    pub slack: f64,
    guess: Matrix,
    inverse: Matrix,
    pub gradient: Vec<f64>,
    direction: Vec<f64>,
    trial: Vec<f64>,
    trial_gradient: Vec<f64>,
    moved: Vec<f64>,
}

impl Bfgs {
    pub fn new(guess: Matrix) -> Self {
        let zeros = vec![0.0; guess.order()];
        let [gradient, direction, trial, trial_gradient, moved] = [(); 5].map(|()| zeros.clone());
        let (tolerance, inverse) = (1e-9, guess.clone());
        Self { tolerance, slack: 0.0, guess, inverse, gradient, direction, trial, trial_gradient, moved }
    }

    /// Moves `x` downhill. Returns the criterion there, and whether the search converged.
    pub fn minimise(&mut self, objective: &mut impl Smooth, x: &mut [f64]) -> Tried<(f64, bool)> {
        self.minimise_until(objective, x, |_| false)
    }

    /// The inverse Hessian that each search starts from.
    pub fn guess(&self) -> &Matrix {
        &self.guess
    }

    /// The inverse Hessian, as the last search learnt it.
    pub fn inverse(&self) -> &Matrix {
        &self.inverse
    }

    /// The same, but it gives up at a point that `is_known`.
    pub fn minimise_until(
        &mut self,
        objective: &mut impl Smooth,
        x: &mut [f64],
        is_known: impl Fn(&[f64]) -> bool,
    ) -> Tried<(f64, bool)> {
        self.inverse.copy_from_slice(&self.guess);
        let (mut value, mut left) = objective.approximate(x, SLACK, &mut self.gradient)?;
        objective.retract(x);
        let mut fresh = true;
        for _ in 0..200 + 10 * x.len() {
            apply(&self.inverse, &self.gradient, &mut self.direction);
            let slope = dot(&self.direction, &self.gradient);
            if left > TRUSTED * slope.abs() {
                (value, left) = objective.approximate(x, SLACK * slope.abs(), &mut self.gradient)?;
                continue;
            }
            if slope.abs() < 2.0 * self.tolerance {
                return Ok((value, true));
            }
            if slope.abs() < 2.0 * self.slack {
                axpy(-1.0, &self.direction, x);
                return Ok((value - 0.5 * slope, true));
            }
            if is_known(x) {
                break;
            }
            match self.search(objective, x, value, slope) {
                Some(lower) => {
                    self.update(x);
                    ((value, left), fresh) = (lower, false);
                }
                None if left > 0.0 => (value, left) = (objective.evaluate(x, &mut self.gradient)?, 0.0),
                // Rounding hides a fall this small.
                None if fresh || slope.abs() < 1e-6 => return Ok((value, slope.abs() < 1e-5)),
                None => {
                    self.inverse.copy_from_slice(&self.guess);
                    fresh = true;
                }
            }
        }
        Ok((value, false))
    }

    /// Looks along `−direction` for a point that meets the weak Wolfe conditions, or at least is lower, and
    /// leaves it in `trial`. Returns its evaluation.
    fn search(
        &mut self,
        objective: &mut impl Smooth,
        x: &[f64],
        value: f64,
        slope: f64,
    ) -> Option<(f64, f64)> {
        let largest = |v: &[f64]| v.iter().fold(0.0, |size: f64, v| size.max(v.abs()));
        let longest = (3.0 + largest(x)) / largest(&self.direction);
        let (mut length, mut shortened) = (longest.min(1.0), false);
        while slope * length > 0.01 * self.tolerance {
            (0..x.len()).for_each(|i| self.trial[i] = x[i] - length * self.direction[i]);
            let slack = SLACK * slope * length;
            let (next, left) = objective
                .approximate(&self.trial, slack, &mut self.trial_gradient)
                .unwrap_or((f64::INFINITY, 0.0));
            objective.retract(&mut self.trial);
            if next > value - 1e-4 * length * slope {
                let parabola = 0.5 * slope * length / (next - value + slope * length);
                length *= parabola.clamp(0.1, 0.5);
                shortened = true;
            } else if !shortened
                && length < longest
                && dot(&self.direction, &self.trial_gradient) > 0.9 * slope
            {
                length = longest.min(4.0 * length);
            } else {
                return Some((next, left));
            }
        }
        None
    }

    /// Moves to `trial` and learns from the change of gradient.
    fn update(&mut self, x: &mut [f64]) {
        let k = x.len();
        let (step, change) = (&mut self.direction, &mut self.gradient);
        for i in 0..k {
            step[i] = self.trial[i] - x[i];
            change[i] = self.trial_gradient[i] - change[i];
        }
        let curvature = dot(step, change);
        if curvature > 0.0 {
            apply(&self.inverse, change, &mut self.moved);
            let stretch = 1.0 + dot(&self.moved, change) / curvature;
            for (j, column) in self.inverse.chunks_exact_mut(k).enumerate() {
                axpy((stretch * step[j] - self.moved[j]) / curvature, step, column);
                axpy(-step[j] / curvature, &self.moved, column);
            }
        }
        x.copy_from_slice(&self.trial);
        self.gradient.copy_from_slice(&self.trial_gradient);
    }
}
