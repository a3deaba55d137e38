//! The quantity that an interval is for. The tests and the searches know it only as a [`Target`].

use super::null::End;
use crate::engine::contract::Estimates;
use crate::error::{Result, require};
use crate::model::constraint::Constraint;
use crate::model::description::Model;
use crate::model::linear::{Fit, Predictor, hold_last, with_last};
use crate::model::parameters::{Parameters, Part};
use crate::numeric::linalg::lanes::dot;
use std::sync::Arc;

/// What a search needs to know of the free fit.
pub struct Extent {
    /// About a standard error.
    pub step: f64,
    /// The lower end and the upper one.
    pub ends: [End; 2],
    /// See [`super::null::Path::on_boundary`].
    pub on_boundary: bool,
}

impl Extent {
    /// From the `bounds` of the range, and the `reach` towards each.
    pub fn new(step: f64, bounds: [f64; 2], reach: [f64; 2], on_boundary: bool) -> Self {
        Self { step, ends: [0, 1].map(|side| End { bound: bounds[side], reach: reach[side] }), on_boundary }
    }
}

pub trait Target: Send + Sync {
    /// Whether it depends on the fixed effects alone. Then it is the last of them in the [`Self::free`] fit.
    fn is_fixed(&self) -> bool {
        false
    }

    /// The least and the greatest value that it can have.
    fn range(&self, model: &Model<Predictor>) -> [f64; 2];

    /// An equivalent fit, to which the methods below apply.
    fn free(&self, fit: &Arc<Fit>) -> Result<Arc<Fit>> {
        Ok(fit.clone())
    }

    /// NaN for a correlation with an effect that does not vary.
    fn value(&self, model: &Model<Predictor>, parameters: &Parameters) -> f64;

    /// Its gradient in the natural coordinates at a `point` of them, but for a factor. `None` if it has no part in the
    /// variances.
    fn normal(&self, _: &Model<Predictor>, _point: &Parameters) -> Option<Parameters> {
        None
    }

    /// `estimates` are the detailed ones of the `free` fit.
    fn extent(&self, free: &Fit, estimates: &Estimates) -> Extent;

    /// The fit to start from, and the constraint on it, that give it a `value`.
    fn held(&self, free: &Arc<Fit>, estimates: &Estimates, value: f64) -> Result<(Arc<Fit>, Constraint)>;
}

/// A linear combination of the fixed effects. Its held fit lacks a column, which has moved into the offset. So
/// residuals and leverages under the null are those of the smaller model.
pub struct Contrast(Vec<f64>);

impl Contrast {
    pub fn new(model: &Model<Predictor>, weights: Vec<f64>) -> Result<Self> {
        let usable = weights.len() == model.p()
            && dot(&weights, &weights).is_finite()
            && weights.iter().any(|&w| w != 0.0);
        require(usable, "a contrast has a finite weight for each fixed effect, and not only zeros")?;
        Ok(Self(weights))
    }
}

impl Target for Contrast {
    fn is_fixed(&self) -> bool {
        true
    }

    fn range(&self, _: &Model<Predictor>) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    fn free(&self, fit: &Arc<Fit>) -> Result<Arc<Fit>> {
        with_last(fit, &self.0).map(Arc::new)
    }

    fn value(&self, _: &Model<Predictor>, parameters: &Parameters) -> f64 {
        parameters.beta().last().copied().unwrap_or(f64::NAN)
    }

    fn extent(&self, free: &Fit, estimates: &Estimates) -> Extent {
        // A coefficient that has run off to infinity has no useful standard error. It moves a predictor by one instead.
        let last = free.model.p() - 1;
        let (estimate, se) = (free.parameters.beta()[last], estimates.se[last]);
        let unit = free.model.mean.x.column(last).iter().fold(0.0, |size: f64, x| size.max(x.abs())).recip();
        let runaway = estimates.separated && (se.is_nan() || se > 30.0 * unit);
        let step = if runaway { unit } else { se };
        let far = if free.model.family.is_none() { 1e3 * step } else { 50.0 * step + 2.0 * estimate.abs() };
        Extent::new(step, self.range(&free.model), [estimate - far, estimate + far], runaway)
    }

    fn held(&self, free: &Arc<Fit>, estimates: &Estimates, value: f64) -> Result<(Arc<Fit>, Constraint)> {
        // The others start from their regression on it.
        let (last, beta, vcov) = (free.model.p() - 1, free.parameters.beta(), &estimates.detail.vcov);
        let runaway = self.extent(free, estimates).on_boundary;
        let slope = |j: usize| {
            Some(vcov.at(j, last) / vcov.at(last, last)).filter(|slope| slope.is_finite() && !runaway)
        };
        let others: Vec<f64> =
            (0..last).map(|j| beta[j] + slope(j).unwrap_or(0.0) * (value - beta[last])).collect();
        Ok((Arc::new(hold_last(free, value, &others)?), Constraint::None))
    }
}

/// A factor's share of the total variance, where each factor has just one effect.
pub struct Icc(usize);

impl Icc {
    pub fn new(model: &Model<Predictor>, factor: usize) -> Result<Self> {
        require(
            model.errors.structure().is_none_or(|own| own.spreads.is_empty()),
            "an ICC needs one error variance",
        )?;
        let scalar = model.k() == model.effects.patterns.len() && model.family.is_none();
        require(scalar && factor < model.k(), "an ICC needs a linear model with one effect for each factor")?;
        Ok(Self(factor))
    }

    /// The weights of the sum that is zero where it has this `value`.
    fn plane(&self, model: &Model<Predictor>, value: f64) -> Parameters {
        let mut weights = model.sizes().zeros();
        weights[Part::Effects].fill(-value);
        (weights[Part::Effects][self.0], weights[Part::Errors][0]) = (1.0 - value, -value);
        weights
    }
}

impl Target for Icc {
    fn range(&self, _: &Model<Predictor>) -> [f64; 2] {
        [0.0, 1.0]
    }

    fn value(&self, _: &Model<Predictor>, parameters: &Parameters) -> f64 {
        parameters.theta()[self.0].powi(2) / (1.0 + dot(parameters.theta(), parameters.theta()))
    }

    fn extent(&self, free: &Fit, estimates: &Estimates) -> Extent {
        let rest = 1.0 - self.value(&free.model, &free.parameters);
        Extent::new(0.1, [0.0, 1.0], [0.0, 1.0 - 1e-4 * rest], estimates.singular)
    }

    fn held(&self, free: &Arc<Fit>, _: &Estimates, value: f64) -> Result<(Arc<Fit>, Constraint)> {
        Ok((free.clone(), Constraint::Plane { weights: self.plane(&free.model, value), value: 0.0 }))
    }

    fn normal(&self, model: &Model<Predictor>, point: &Parameters) -> Option<Parameters> {
        let total = point.theta().iter().sum::<f64>() + point[Part::Errors][0];
        Some(self.plane(model, point.theta()[self.0] / total))
    }
}
