//! The criterion as a function of the free variables, with `β` profiled out, and `s` too unless something ties it.

use super::reduction::Reduction;
use crate::data::replicate::Replicate;
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::root::HeldContrast;
use crate::engine::lmm::structure::Size;
use crate::engine::map::LinearMap;
use crate::error::{Failure, Tried};
use crate::model::constraint::Constraint;
use crate::numeric::optimize::bfgs::Smooth;
use std::f64::consts::TAU;

#[derive(Clone)]
pub struct Objective<R> {
    pub linear: LinearMap,
    pub is_held: bool,
    pub reduction: R,
    size: Size,
    /// The number of fixed effects under REML, else zero.
    restricted: usize,
    /// See [`crate::engine::choice::Method::TiltedReml`].
    tilted: bool,
    /// `log |XᵀWX|`, which the orthonormal basis leaves out.
    log_det_basis: f64,
    /// `log |V|` at the last point.
    pub log_det: f64,
    /// Beyond this [`Reduction::stiffness`] the criterion has no value, so that a search does not follow rounding
    /// errors.
    pub stiffest: f64,
    slopes: Vec<f64>,
    pub evaluations: usize,
}

impl<R: Reduction> Objective<R> {
    pub fn new(
        basis: &Basis,
        linear: LinearMap,
        constraint: &Constraint,
        mut reduction: R,
        tilted: bool,
    ) -> Self {
        let weights =
            linear.places.contrast.and(constraint.plane()).map(|plane| basis.direction(plane.0.beta()));
        reduction.root_mut().held = weights.map(|weights| HeldContrast { weights, value: 0.0, slope: 0.0 });
        Self {
            slopes: linear.map.program.values.clone(),
            linear,
            is_held: !constraint.is_none(),
            reduction,
            size: Size::default(),
            restricted: if basis.reml { basis.model.p() } else { 0 },
            tilted,
            log_det_basis: basis.log_det(),
            log_det: 0.0,
            stiffest: f64::INFINITY,
            evaluations: 0,
        }
    }

    /// See [`Reduction::load`].
    pub fn load(&mut self, replicate: &Replicate, whole: bool) -> Tried {
        let longest;
        (self.size, longest) = self.reduction.load(replicate, whole)?;
        self.linear.allow(longest);
        Ok(())
    }

    pub fn degrees(&self) -> f64 {
        self.size.rows as f64 - self.restricted as f64
    }

    /// The map's values at the last point.
    pub fn values(&self) -> &[f64] {
        &self.linear.map.program.values
    }

    /// `1/s²` at the last point.
    pub fn precision(&self) -> f64 {
        let profiled = || self.degrees() / self.reduction.root().squares;
        self.linear.places.precision.map_or_else(profiled, |at| self.values()[at])
    }

    /// `log |XᵀV⁻¹X|` at the last point.
    pub fn log_det_fixed(&self) -> f64 {
        self.reduction.root().log_det_fixed() + self.log_det_basis
    }

    fn tilt(&self) -> f64 {
        if self.tilted { self.restricted as f64 } else { 0.0 }
    }

    /// The criterion at `x`, without its gradient.
    pub fn value(&mut self, x: &[f64]) -> Tried<f64> {
        self.evaluations += 1;
        let values = self.linear.map.run(x);
        if let (Some(at), Some(held)) = (self.linear.places.contrast, &mut self.reduction.root_mut().held) {
            held.value = -values[at];
        }
        self.log_det = self.reduction.solve(values)?;
        let (precision, fixed) =
            (self.precision(), if self.restricted > 0 { self.log_det_fixed() } else { 0.0 });
        let squares = precision * self.reduction.root().squares;
        let of_squares = squares - if self.tilted { self.tilt() * squares.ln() } else { 0.0 };
        let value = self.log_det - self.size.log_weight
            + fixed
            + of_squares
            + self.degrees() * (TAU / precision).ln();
        if value.is_finite() && self.reduction.stiffness() <= self.stiffest {
            Ok(value)
        } else {
            Err(Failure::NotFinite)
        }
    }

    /// What the fitter prints in place of the criterion's `value` at the last point.
    pub fn printed(&self, value: f64) -> f64 {
        let log_variance = -self.precision().ln() - 2.0 * self.values()[self.linear.places.level];
        let squares = self.precision() * self.reduction.root().squares;
        if self.tilted { value + squares.sqrt() - 2.0 - 2.0 * self.tilt() * log_variance } else { value }
    }

    /// The gradient of the log-determinants plus `weight` times the sum of squares, just after [`Self::value`].
    fn differentiate(&mut self, weight: f64) -> Tried {
        let values = &self.linear.map.program.values;
        self.slopes.fill(0.0);
        if weight < 0.0 {
            // It is linear in the weight.
            self.reduction.differentiate(values, -weight, &mut self.slopes);
            self.slopes.iter_mut().for_each(|slope| *slope *= -0.5);
            self.reduction.solve(values)?;
        }
        self.reduction.differentiate(values, weight.max(0.0), &mut self.slopes);
        self.slopes.iter_mut().filter(|_| weight < 0.0).for_each(|slope| *slope *= 2.0);
        Ok(())
    }

    /// The gradient of `log s` at `x`.
    pub fn log_unit_gradient(&mut self, x: &[f64]) -> Tried<Vec<f64>> {
        let mut gradients = [x.to_vec(), x.to_vec()];
        for (gradient, weight) in gradients.iter_mut().zip([0.0, 0.5]) {
            self.value(x)?;
            if let Some(at) = self.linear.places.precision {
                self.slopes.fill(0.0);
                self.slopes[at] = -weight / self.precision();
            } else {
                self.differentiate(weight / self.reduction.root().squares)?;
            }
            self.linear.map.program.pull_back(&self.slopes, gradient);
        }
        Ok(gradients[1].iter().zip(&gradients[0]).map(|(with, without)| with - without).collect())
    }
}

impl<R: Reduction> Smooth for Objective<R> {
    fn retract(&self, x: &mut [f64]) {
        self.linear.map.retract(x)
    }

    fn normal(&self) -> &[f64] {
        self.linear.map.normal()
    }

    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> Tried<f64> {
        let value = self.value(x)?;
        let (precision, squares) = (self.precision(), self.reduction.root().squares);
        self.differentiate(precision - self.tilt() / squares)?;
        if let Some(at) = self.linear.places.precision {
            self.slopes[at] = squares - (self.degrees() + self.tilt()) / precision;
        }
        if let (Some(at), Some(held)) = (self.linear.places.contrast, &self.reduction.root().held) {
            self.slopes[at] = -held.slope * (precision - self.tilt() / squares);
        }
        self.linear.map.pull_back(&self.slopes, gradient);
        if gradient.iter().all(|slope| slope.is_finite()) { Ok(value) } else { Err(Failure::NotFinite) }
    }
}
