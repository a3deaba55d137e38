//! The profiled criterion and its derivatives, from the parts that a structure computes.

use super::basis::Basis;
use super::moments::Moments;
use super::structure::{Parts, Size};
use crate::error::{Failure, Tried};
use crate::numeric::optimize::newton::{Objective, Slopes};
use std::f64::consts::TAU;

#[derive(Clone)]
pub(super) struct Criterion<S> {
    pub structure: S,
    pub size: Size,
    pub moments: Moments,
    /// The number of fixed effects under REML, else zero.
    pub restricted: usize,
    /// `log |XᵀWX|`, which the orthonormal basis leaves out.
    pub log_det_basis: f64,
    /// `log |V|` at the last evaluation, apart from the weights.
    pub log_det: f64,
    pub evaluations: usize,
}

impl<S: Parts> Criterion<S> {
    /// Its `size` is for the caller to set.
    pub fn new(structure: S, basis: &Basis) -> Self {
        Self {
            structure,
            size: Size::default(),
            moments: Moments::new(basis.model.k()),
            restricted: if basis.reml { basis.model.p() } else { 0 },
            log_det_basis: basis.log_det(),
            log_det: 0.0,
            evaluations: 0,
        }
    }

    /// What the penalised sum of squares is divided by to give `σ²`.
    pub fn degrees(&self) -> f64 {
        self.size.rows as f64 - self.restricted as f64
    }

    /// `log |XᵀV⁻¹X|` at the last evaluation.
    pub fn log_det_fixed(&self) -> f64 {
        self.structure.log_det_fixed() + self.log_det_basis
    }

    /// The information about one entry at the last derivatives, with `σ` profiled out.
    pub fn information(&self, i: usize) -> f64 {
        self.moments.information[i * (self.moments.k + 1)] - self.moments.trace[i].powi(2) / self.degrees()
    }

    /// Half the squared distance between two points, by the information at the last derivatives.
    pub fn distance(&self, x: &[f64], y: &[f64]) -> f64 {
        let (Moments { k, information, .. }, step) = (&self.moments, |i: usize| x[i] - y[i]);
        let term = |i: usize, j: usize| step(i) * information[i.min(j) * k + i.max(j)] * step(j);
        0.5 * (0..k * k).map(|at| term(at / k, at % k)).sum::<f64>()
    }

    /// What the last evaluation gains if `1/σ²` is this `precision`, and not that of the mean square.
    pub fn cost_of(&self, precision: f64) -> f64 {
        let ratio = precision * self.structure.squares() / self.degrees();
        self.degrees() * (ratio - 1.0 - ratio.ln())
    }
}

impl<S: Parts> Objective for Criterion<S> {
    fn evaluate(&mut self, x: &[f64], slopes: Option<&mut Slopes>) -> Tried<f64> {
        self.evaluations += 1;
        slopes.iter().for_each(|_| self.moments.clear());
        self.log_det = self.structure.solve(x, slopes.is_some().then_some(&mut self.moments))?;
        let (degrees, squares) = (self.degrees(), self.structure.squares());
        let fixed = if self.restricted > 0 { self.log_det_fixed() } else { 0.0 };
        let value =
            self.log_det - self.size.log_weight + fixed + degrees * (1.0 + (TAU * squares / degrees).ln());
        if let Some(slopes) = slopes {
            let Moments { k, trace, score, information, quadratic } = &self.moments;
            for i in 0..*k {
                slopes.gradient[i] = trace[i] - degrees * score[i] / squares;
                slopes.shrinkage[i] = trace[i] / degrees;
                for j in 0..=i {
                    let (upper, lower) = (j * k + i, i * k + j);
                    let bend = 2.0 * quadratic[upper] / squares - (score[i] / squares) * (score[j] / squares);
                    slopes.hessian[upper] = degrees * bend - information[upper];
                    slopes.information[upper] = information[upper] - trace[i] * trace[j] / degrees;
                    slopes.hessian[lower] = slopes.hessian[upper];
                    slopes.information[lower] = slopes.information[upper];
                }
            }
        }
        if value.is_finite() { Ok(value) } else { Err(Failure::NotFinite) }
    }
}
