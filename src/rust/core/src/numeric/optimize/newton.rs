//! Newton's method over covariance matrices.
//!
//! The variables are the entries of the matrices themselves, not of their Cholesky factors. The
//! gradient in a factor vanishes wherever one of its columns is zero, which makes false optima on the
//! boundary. Here each step solves a quadratic model over the positive semidefinite cone, so the
//! search stops only where the optimality conditions of the constrained problem hold.

use super::cone::Cone;
use crate::error::{Failure, Tried};
use crate::numeric::linalg::dense::cholesky;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::linalg::packed::{block_starts, diagonal, triangle};

/// The predicted fall of the criterion below which the search has converged.
const TOLERANCE: f64 = 1e-10;
/// Below this predicted fall, one more Newton step reaches `TOLERANCE` and needs no derivatives.
const LAST_STEP: f64 = 1e-5;
/// Above this predicted fall, the information is a better guide than the Hessian: for the first step, and for later
/// ones.
const FAR: [f64; 2] = [0.02, 0.5];
/// A step that aims this near a minimum, in units of the criterion, is bound for it.
const NEAR: f64 = 0.02;
/// When the model can fit the data exactly, the relative variances grow until rounding stops them. Growth by
/// `RUNAWAY` is taken for that if the search stalls, or passes `UNBOUNDED`.
const RUNAWAY: f64 = 1e4;
const UNBOUNDED: f64 = 1e9;

/// The derivatives of a criterion at one point.
#[derive(Clone)]
pub struct Slopes {
    pub gradient: Vec<f64>,
    pub hessian: Vec<f64>,
    /// The expected Hessian, which is positive semidefinite.
    pub information: Vec<f64>,
    /// Where the variables are ratios to a variance that is profiled out: how fast that falls with each, as a share.
    pub shrinkage: Vec<f64>,
}

impl Slopes {
    pub fn new(k: usize) -> Self {
        let (vector, matrix) = (vec![0.0; k], vec![0.0; k * k]);
        Self { gradient: vector.clone(), hessian: matrix.clone(), information: matrix, shrinkage: vector }
    }
}

pub trait Objective {
    /// The criterion at `x`, and its derivatives if they are asked for.
    fn evaluate(&mut self, x: &[f64], slopes: Option<&mut Slopes>) -> Tried<f64>;
}

#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub value: f64,
    pub converged: bool,
    /// Whether the objective was last evaluated at the answer.
    pub current: bool,
}

#[derive(Clone)]
pub struct Newton {
    blocks: Vec<(usize, usize)>,
    cone: Cone,
    /// The derivatives at the answer, or one short step before it.
    pub slopes: Slopes,
    /// For a rough search: it ends with a step whose fall is within this of the predicted one.
    pub slack: f64,
    trial_slopes: Slopes,
    target: Vec<f64>,
    /// A bolder target, which only a whole step can reach. Empty when there is none.
    leap: Vec<f64>,
    trial: Vec<f64>,
    factor: Vec<f64>,
}

/// The fall that a quadratic model predicts from `x` to `target`.
fn predicted_fall(x: &[f64], target: &[f64], gradient: &[f64], curvature: &[f64]) -> f64 {
    let k = x.len();
    let step = |i: usize| target[i] - x[i];
    let bend = |j: usize| (0..k).map(|i| curvature[j * k + i] * step(i)).sum::<f64>();
    -(0..k).map(|j| step(j) * (gradient[j] + 0.5 * bend(j))).sum::<f64>()
}

/// Whether a variance in `x` has grown so far from `start` that the criterion may have no minimum.
pub fn has_run_away(start: &[f64], x: &[f64]) -> bool {
    largest(x) > RUNAWAY * largest(start)
}

fn largest(x: &[f64]) -> f64 {
    x.iter().copied().fold(1.0, f64::max)
}

impl Newton {
    /// For matrices of the given orders, whose lower triangles are listed by columns.
    pub fn new(sizes: &[usize]) -> Self {
        let k = sizes.iter().map(|q| q * (q + 1) / 2).sum();
        Self {
            blocks: block_starts(sizes),
            cone: Cone::new(sizes),
            slopes: Slopes::new(k),
            slack: 0.0,
            trial_slopes: Slopes::new(k),
            target: vec![0.0; k],
            leap: Vec::with_capacity(k),
            trial: vec![0.0; k],
            factor: vec![0.0; k * k],
        }
    }

    /// Moves `x` downhill to a minimum.
    pub fn minimise(&mut self, objective: &mut impl Objective, x: &mut [f64]) -> Tried<Outcome> {
        self.minimise_elsewhere(objective, x, None)
    }

    /// The same, but it gives up once it is bound for a `known` minimum, which comes with its value.
    pub fn minimise_elsewhere(
        &mut self,
        objective: &mut impl Objective,
        x: &mut [f64],
        known: Option<(&[f64], f64)>,
    ) -> Tried<Outcome> {
        let runaway = RUNAWAY * largest(x);
        let mut value = objective.evaluate(x, Some(&mut self.slopes))?;
        for step in 0..200 {
            let (fall, exact) = self.choose_target(x, FAR[step.min(1)])?;
            if fall < TOLERANCE {
                return Ok(Outcome { value, converged: true, current: true });
            }
            if known.is_some_and(|(known, least)| value > least && self.gap(known) < NEAR) {
                return Ok(Outcome { value, converged: false, current: true });
            }
            if (exact && fall < LAST_STEP) || fall < 10.0 * self.slack {
                let last = objective.evaluate(&self.target, None).unwrap_or(f64::INFINITY);
                if (value - last - fall).abs() < (0.1 * fall + TOLERANCE).max(self.slack) {
                    x.copy_from_slice(&self.target);
                    return Ok(Outcome { value: last, converged: true, current: true });
                }
            }
            match self.try_leap(objective, x, value - fall).or_else(|| self.search(objective, x, value)) {
                Some(lower) => value = lower,
                None if fall >= LAST_STEP && largest(x) > runaway => return Err(Failure::PerfectFit),
                // Rounding hides a fall this small.
                None => return Ok(Outcome { value, converged: fall < LAST_STEP, current: false }),
            }
            if largest(x) > runaway.max(UNBOUNDED) {
                return Err(Failure::PerfectFit);
            }
        }
        Ok(Outcome { value, converged: false, current: true })
    }

    /// Half the squared distance of `target` from a `point`, by the information.
    fn gap(&self, point: &[f64]) -> f64 {
        let (k, step) = (point.len(), |i: usize| self.target[i] - point[i]);
        0.5 * (0..k * k).map(|at| step(at / k) * self.slopes.information[at] * step(at % k)).sum::<f64>()
    }

    /// Sets `target` and `leap`. Returns the predicted fall, and whether the Hessian predicted it.
    fn choose_target(&mut self, x: &[f64], far: f64) -> Tried<(f64, bool)> {
        self.regularise(x)?;
        self.leap.clear();
        let Slopes { gradient, hessian, information, shrinkage } = &self.slopes;
        if !self.cone.minimise(x, gradient, information, &mut self.target) {
            return Err(Failure::NotFinite);
        }
        let fall = predicted_fall(x, &self.target, gradient, information);
        // Scoring is linear in the variances, and not in their ratios. So corrected, one step solves a balanced design.
        let unit = 1.0 - (0..x.len()).map(|i| shrinkage[i] * (self.target[i] - x[i])).sum::<f64>();
        if fall >= far && unit != 1.0 && (0.5..2.0).contains(&unit) {
            self.factor.iter_mut().zip(information).for_each(|(out, own)| *out = unit * own);
            if self.cone.minimise(x, gradient, &self.factor, &mut self.trial) {
                std::mem::swap(&mut self.target, &mut self.trial);
            }
        }
        // Where the Hessian is not convex enough to use, a blend still follows a flat valley far better than
        // the information alone.
        for share in [0.0, 0.02, 0.1, 0.4].into_iter().filter(|_| (TOLERANCE..far).contains(&fall)) {
            let blend = &mut self.factor;
            (0..blend.len()).for_each(|at| blend[at] = (1.0 - share) * hessian[at] + share * information[at]);
            if !self.cone.minimise(x, gradient, blend, &mut self.trial) {
                continue;
            }
            let promised = predicted_fall(x, &self.trial, gradient, blend);
            if !(promised > 0.0 && promised < 1000.0 * fall) {
                continue;
            }
            let slope: f64 = (0..x.len()).map(|i| gradient[i] * (self.trial[i] - x[i])).sum();
            if slope < -0.5 * promised {
                std::mem::swap(&mut self.target, &mut self.trial);
                return Ok((promised, share == 0.0));
            }
            // In a valley that follows the cone's curved boundary, the straight line to a lower point starts
            // uphill, so no search along it gets there.
            if self.leap.is_empty() {
                self.leap.extend_from_slice(&self.trial);
            }
        }
        Ok((fall, false))
    }

    /// Adds the least ridge that makes the information positive definite, so that a parameter which
    /// the data do not determine stays where it is.
    fn regularise(&mut self, x: &[f64]) -> Tried {
        let k = x.len();
        let mut ridge = 1e-10;
        while ridge < 1e10 {
            for &(start, q) in &self.blocks {
                let size = |a: usize| 1.0 + x[start + diagonal(q, a)];
                for ((a, b), j) in triangle(q).zip(start..) {
                    let at = j * (k + 1);
                    let extra = ridge * (self.slopes.information[at].abs() + 10.0 / (size(a) * size(b)));
                    self.slopes.information[at] += extra;
                    self.slopes.hessian[at] += extra;
                }
            }
            self.factor.copy_from_slice(&self.slopes.information);
            if cholesky(&mut self.factor, k, k) {
                return Ok(());
            }
            ridge *= 100.0;
        }
        Err(Failure::NotFinite)
    }

    /// Moves `x` to `leap`, if there is one and the criterion there is below `bar`.
    fn try_leap(&mut self, objective: &mut impl Objective, x: &mut [f64], bar: f64) -> Option<f64> {
        if self.leap.is_empty() {
            return None;
        }
        let next =
            objective.evaluate(&self.leap, Some(&mut self.trial_slopes)).ok().filter(|&next| next < bar)?;
        x.copy_from_slice(&self.leap);
        std::mem::swap(&mut self.slopes, &mut self.trial_slopes);
        Some(next)
    }

    /// Backtracks from `target` toward `x`, which stays inside the convex cone, and moves `x`.
    fn search(&mut self, objective: &mut impl Objective, x: &mut [f64], value: f64) -> Option<f64> {
        (0..x.len()).for_each(|i| self.trial[i] = self.target[i] - x[i]);
        let slope = dot(&self.trial, &self.slopes.gradient);
        let mut length: f64 = 1.0;
        while -slope * length > 0.01 * TOLERANCE {
            (0..x.len()).for_each(|i| self.trial[i] = (1.0 - length) * x[i] + length * self.target[i]);
            let next = objective.evaluate(&self.trial, Some(&mut self.trial_slopes)).unwrap_or(f64::INFINITY);
            if next <= value + 0.05 * length * slope && next < value {
                x.copy_from_slice(&self.trial);
                std::mem::swap(&mut self.slopes, &mut self.trial_slopes);
                return Some(next);
            }
            let parabola = -0.5 * slope * length / (next - value - slope * length);
            length *= if next.is_finite() { parabola.clamp(0.1, 0.7) } else { 0.3 };
        }
        None
    }
}
