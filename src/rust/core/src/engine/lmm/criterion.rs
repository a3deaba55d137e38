//! The profiled criterion and its derivatives, from the parts that a structure computes.

use super::moments::Moments;
use super::structure::{Size, Structure};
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

impl<S: Structure> Criterion<S> {
    /// What the penalised sum of squares is divided by to give `σ²`.
    pub fn degrees(&self) -> f64 {
        self.size.rows as f64 - self.restricted as f64
    }

    /// `log |XᵀV⁻¹X|` at the last evaluation.
    pub fn log_det_fixed(&self) -> f64 {
        self.structure.root().log_det_fixed() + self.log_det_basis
    }
}

impl<S: Structure> Objective for Criterion<S> {
    fn evaluate(&mut self, x: &[f64], slopes: Option<&mut Slopes>) -> Tried<f64> {
        self.evaluations += 1;
        self.moments.clear();
        self.log_det = self.structure.eliminate(x, slopes.is_some().then_some(&mut self.moments))?;
        let (degrees, squares) = (self.degrees(), self.structure.root().squares);
        let fixed = if self.restricted > 0 { self.log_det_fixed() } else { 0.0 };
        let value =
            self.log_det - self.size.log_weight + fixed + degrees * (1.0 + (TAU * squares / degrees).ln());
        if let Some(slopes) = slopes {
            let Moments { k, trace, score, information, quadratic } = &self.moments;
            for i in 0..*k {
                slopes.gradient[i] = trace[i] - degrees * score[i] / squares;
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
