//! The fits to the observed data on the tangent planes of a function.
//!
//! Where the root is a t statistic, they are the regression of all the estimates on the plane's. That is so for a
//! linear model's fixed effects, and for all of a nonlinear model. A variance is then studentised on its own scale,
//! where that gives an exact pivot in a balanced design, and stays finite at zero.

use super::function::Centre;
use super::null::{Found, Ingredients, Null, Trouble};
use super::profile::Profile;
use super::tangent::{Edge, Tangent};
use super::target::{Contrast, Extent, Target};
use crate::engine::choice::Method;
use crate::engine::contract::{Depth, Estimates};
use crate::error::Result;
use crate::model::constraint::Constraint;
use crate::model::description::Model;
use crate::model::linear::{Fit, Predictor};
use crate::model::parameters::{Parameters, Part};
use crate::model::population::Population;
use crate::numeric::linalg::lanes::{axpy, dot};
use std::sync::Arc;

/// How near an edge a plane is fitted, in standard errors.
const NEAR: f64 = 1e-3;

/// A weighted sum of the natural coordinates, as a target.
struct Plane {
    weights: Parameters,
    step: f64,
    reach: [f64; 2],
    /// The fit at the point where it touches the function.
    start: Arc<Fit>,
}

impl Target for Plane {
    fn range(&self, _: &Model<Predictor>) -> [f64; 2] {
        self.reach
    }

    fn value(&self, model: &Model<Predictor>, parameters: &Parameters) -> f64 {
        dot(self.weights.all(), model.natural(parameters).all())
    }

    fn normal(&self, _: &Model<Predictor>, _: &Parameters) -> Option<Parameters> {
        Some(self.weights.clone())
    }

    fn extent(&self, _: &Fit, _: &Estimates) -> Extent {
        Extent::new(self.step, self.reach, self.reach, false)
    }

    fn held(&self, _: &Arc<Fit>, _: &Estimates, value: f64) -> Result<(Arc<Fit>, Constraint)> {
        Ok((self.start.clone(), Constraint::Plane { weights: self.weights.clone(), value }))
    }
}

/// The point of a confidence region at which a plane's sum is greatest or least.
pub struct Extreme {
    pub point: Parameters,
    pub level: f64,
    /// Whether the sum can go no farther, although the root could.
    pub is_end: bool,
}

pub struct Region {
    pub centre: Arc<Centre>,
    pub method: Method,
    /// Whether the function depends on the fixed effects alone.
    pub is_fixed: bool,
}

impl Region {
    pub fn is_studentised(&self) -> bool {
        match &self.centre.population {
            Population::Linear(fit) => self.is_fixed && fit.model.family.is_none(),
            Population::Nonlinear(_) => true,
        }
    }

    /// The least and the greatest level at which a plane is fitted.
    fn reach(&self, tangent: &Tangent, edge: Option<&Edge>) -> [f64; 2] {
        let (own, step) = (tangent.level(&self.centre.point), tangent.size());
        let far = if self.is_fixed && !self.is_studentised() { 60.0 } else { 1e5 } * step;
        match edge {
            Some(edge) if edge.sign > 0.0 => [NEAR * step, own + far],
            Some(_) => [own - far, -NEAR * step],
            None => [own - far, own + far],
        }
    }

    fn profile(&self, fit: &Arc<Fit>, tangent: &Tangent, reach: [f64; 2]) -> Found<Profile> {
        let parameters = fit.model.at_natural(&tangent.point);
        let start =
            Arc::new(Fit::new(fit.model.clone(), fit.response.clone(), parameters, fit.modes.clone())?);
        let plane = Plane { weights: tangent.weights.clone(), step: tangent.size(), reach, start };
        Ok(Profile::at(fit.clone(), self.centre.estimates.clone(), self.method, Arc::new(plane)))
    }

    /// The standard error of a plane's sum.
    fn se(&self, tangent: &Tangent) -> Found<f64> {
        let variance = self.centre.vcov.quadratic(tangent.weights.all());
        if variance > 0.0 { Ok(variance.sqrt()) } else { Err(Trouble::Undetermined) }
    }

    /// The parameters that the regression on a plane's sum gives at `level`.
    fn regressed(&self, tangent: &Tangent, level: f64) -> Found<Parameters> {
        let Centre { population, point, vcov, .. } = &*self.centre;
        let (mut moved, length) = (point.clone(), (level - tangent.level(point)) / self.se(tangent)?.powi(2));
        for (column, weight) in vcov.columns().zip(tangent.weights.all()).filter(|own| *own.1 != 0.0) {
            axpy(length * weight, column, moved.all_mut());
        }
        // A model without any error cannot be fitted.
        moved[Part::Errors]
            .iter_mut()
            .zip(&point[Part::Errors])
            .filter(|_| !self.is_fixed)
            .for_each(|(own, fitted)| *own = own.max(1e-6 * fitted));
        Ok(population.at_natural(&moved))
    }

    /// That of the region within which roots are no larger than `root`, on the side on which they have its sign.
    pub fn extreme(&self, tangent: &Tangent, edge: Option<&Edge>, root: f64) -> Found<Extreme> {
        let (reach, population) = (self.reach(tangent, edge), &self.centre.population);
        let (level, parameters) = match population {
            Population::Linear(fit) if !self.is_studentised() => {
                let mut profile = self.profile(fit, tangent, reach)?;
                // Beyond a variance of zero, a plane may fail. The next tangent is then nearer to that edge.
                let null = profile.null_of(root).or_else(|trouble| match trouble {
                    Trouble::NotFitted => profile.farthest(root),
                    other => Err(other),
                })?;
                (null.value, null.population.parameters().clone())
            }
            _ => {
                let level =
                    (tangent.level(&self.centre.point) - root * self.se(tangent)?).clamp(reach[0], reach[1]);
                (level, self.regressed(tangent, level)?)
            }
        };
        Ok(Extreme { point: population.natural(&parameters), level, is_end: reach.contains(&level) })
    }

    /// The null that a plane's sum is `level`.
    pub fn null(&self, tangent: &Tangent, level: f64) -> Found<Null> {
        let Centre { population, estimates, point, .. } = &*self.centre;
        if let Population::Linear(fit) = population {
            if !self.is_studentised() {
                return self.profile(fit, tangent, self.reach(tangent, None))?.null_at(level);
            }
            let contrast = Contrast::new(&fit.model, tangent.weights.beta().to_vec())?;
            return Profile::new(fit, self.method, Arc::new(contrast))?.null_at(level);
        }
        let parameters = self.regressed(tangent, level)?;
        let held =
            population.with(population.response().to_vec(), parameters, estimates.detail.modes.clone())?;
        let (model, weights) = (population.clone(), tangent.weights.clone());
        let measure = move |Estimates { parameters, detail, .. }: &Estimates| {
            let vcov = model.natural_vcov(parameters, &detail.vcov, &detail.variance_vcov);
            [dot(weights.all(), model.natural(parameters).all()), vcov.quadratic(weights.all()).sqrt()]
        };
        Ok(Null {
            value: level,
            root: (tangent.level(point) - level) / self.se(tangent)?,
            level: tangent.level(&population.natural(held.parameters())),
            population: held.clone(),
            free: held,
            method: self.method,
            constraint: None,
            ingredients: Arc::new(Ingredients { measure: Box::new(measure), depth: Depth::Whole }),
            bends: Vec::new(),
            tangent: None,
            fit: 0,
            unit: self.se(tangent)?,
            later: Vec::new(),
        })
    }
}
