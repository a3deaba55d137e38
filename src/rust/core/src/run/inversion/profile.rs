//! The observed data's side of the test: the fit with one quantity held at any value, and the root there.
//!
//! The root of a linear model's fixed effect is its t statistic, which needs one fit for a replicate in place of two.
//! Any other is the signed root of the likelihood ratio. It is positive for values below the estimate.

use super::null::{End, Found, Ingredients, Next, Null, Path, Trouble};
use super::target::{Extent, Target};
use crate::data::replicate::Replicate;
use crate::engine::choice::{Method, held_engine};
use crate::engine::contract::{Depth, Estimates};
use crate::engine::sandwich::Sum;
use crate::model::constraint::Constraint;
use crate::model::linear::Fit;
use crate::model::parameters::{Parameters, Part};
use crate::model::population::Population;
use crate::numeric::rng::stream;
use crate::statistic::pivot::signed_root;
use std::sync::Arc;

/// How closely [`Profile::solve`] meets a root.
const PRECISION: f64 = 1e-4;

pub struct Profile {
    method: Method,
    target: Arc<dyn Target>,
    /// At the engine's optimum.
    free: Arc<Fit>,
    estimates: Arc<Estimates>,
    /// Zero for a correlation that is undefined.
    estimate: f64,
    extent: Extent,
    /// The values that have been fitted, with the sizes of their roots.
    seen: Vec<(f64, f64)>,
    /// That of those fits.
    depth: Depth,
}

/// Fits the observed data, again from where it stopped if need be. Separation is no failure: the criterion has
/// converged.
pub fn fit_observed(
    mut fit: Arc<Fit>,
    method: Method,
    constraint: &Constraint,
    depth: Depth,
) -> Found<(Arc<Fit>, Estimates)> {
    for _ in 0..4 {
        let (mut engine, mut estimates) =
            (held_engine(&Population::Linear(fit.clone()), method, constraint)?, Estimates::default());
        engine
            .refit(&Replicate::default(), &mut stream(0, 0), depth, &mut estimates)
            .map_err(|_| Trouble::NotFitted)?;
        let (parameters, modes) = (estimates.parameters.clone(), estimates.detail.modes.clone());
        fit = Arc::new(Fit::new(fit.model.clone(), fit.response.clone(), parameters, modes)?);
        if estimates.converged || estimates.separated {
            return Ok((fit, estimates));
        }
    }
    Err(Trouble::NotFitted)
}

impl Profile {
    pub fn new(fit: &Arc<Fit>, method: Method, target: Arc<dyn Target>) -> Found<Self> {
        let (free, estimates) =
            fit_observed(target.free(fit)?, method.exact(), &Constraint::None, Depth::Whole)?;
        Ok(Self::at(free, Arc::new(estimates), method.exact(), target))
    }

    /// From the optimum of the target's `free` fit.
    pub fn at(free: Arc<Fit>, estimates: Arc<Estimates>, method: Method, target: Arc<dyn Target>) -> Self {
        let (value, extent) = (target.value(&free.model, &free.parameters), target.extent(&free, &estimates));
        let estimate = if value.is_nan() { 0.0 } else { value };
        // Where a fit is quick, a second one at the answer costs more than it saves.
        let depth = if free.model.k() > 3 { Depth::Modes } else { Depth::Whole };
        Self { method, target, free, estimates, estimate, extent, seen: Vec::new(), depth }
    }

    fn is_studentised(&self) -> bool {
        self.target.is_fixed() && self.free.model.family.is_none()
    }

    pub fn null_at(&self, value: f64) -> Found<Null> {
        self.null_by(value, Depth::Whole)
    }

    /// At less than the whole `depth`, its fit is searched for as a replicate's is.
    fn null_by(&self, value: f64, depth: Depth) -> Found<Null> {
        let (start, constraint) = self.target.held(&self.free, &self.estimates, value)?;
        let (fit, held) = fit_observed(start, self.method, &constraint, depth)?;
        let (excess, rise) = (self.estimate - value, held.criterion - self.estimates.criterion);
        let root = match self.is_studentised() {
            true => excess / self.extent.step,
            false if rise < -0.01 => return Err(Trouble::NotMaximal),
            false => signed_root(excess, rise),
        };
        let (own, model, target) = (&fit.parameters, self.free.model.clone(), self.target.clone());
        let beta: Vec<f64> = own.beta().iter().copied().chain([value]).take(model.p()).collect();
        let parameters = Parameters::new([&beta, own.theta(), &own[Part::Errors], &own[Part::Family]]);
        let tangent = target.normal(&model, &model.natural(&parameters)).map(|weights| {
            let fixed_variance = self.estimates.detail.vcov.quadratic(weights.beta());
            (self.free.clone(), Sum { weights, fixed_variance })
        });
        let free = Fit::new(model.clone(), fit.response.clone(), parameters, fit.modes.clone())?.into();
        let measure = move |own: &Estimates| {
            [target.value(&model, &own.parameters), own.se.last().copied().unwrap_or(f64::NAN)]
        };
        let depth = if self.is_studentised() { Depth::LastError } else { Depth::Parameters };
        Ok(Null {
            value,
            root,
            population: Population::Linear(fit),
            free,
            method: self.method,
            constraint: (!self.is_studentised()).then_some(constraint),
            ingredients: Arc::new(Ingredients { measure: Box::new(measure), depth }),
            level: value,
            bends: Vec::new(),
            tangent,
            fit: 0,
            unit: self.extent.step,
            later: Vec::new(),
        })
    }

    /// The null with the largest root up to `root`, among those that have been fitted.
    pub fn farthest(&self, root: f64) -> Found<Null> {
        let inside = self.seen.iter().filter(|own| own.1 <= root.abs());
        self.null_at(inside.max_by(|a, b| a.1.total_cmp(&b.1)).ok_or(Trouble::NotFitted)?.0)
    }

    /// The null whose root is `root`, or else the one at the end of the range.
    ///
    /// Quick fits find it, until a thorough one has once done better than they did.
    pub fn null_of(&mut self, root: f64) -> Found<Null> {
        if self.depth < Depth::Whole && !self.is_studentised() {
            if let Ok(quick) = self.search(root) {
                match self.null_at(quick.value) {
                    Ok(null) if (null.root - quick.root).abs() < PRECISION => return Ok(null),
                    _ => {}
                }
            }
            (self.depth, self.seen) = (Depth::Whole, Vec::new());
        }
        self.search(root)
    }

    fn search(&mut self, root: f64) -> Found<Null> {
        let (end, wanted, centre) = (self.extent.ends[usize::from(root < 0.0)], root.abs(), self.estimate);
        let (side, farthest) = (if root < 0.0 { 1.0 } else { -1.0 }, (end.reach - centre).abs());
        let value_at =
            |distance: f64| if distance >= farthest { end.reach } else { centre + side * distance };
        if self.is_studentised() {
            return self.null_at(value_at(wanted * self.extent.step));
        }
        // Distances from the estimate on either side of the answer, each with how far its root misses.
        let seen = || {
            self.seen
                .iter()
                .map(|&(value, size)| (side * (value - centre), size - wanted))
                .filter(|at| at.0 > 0.0)
        };
        let mut outer = seen().filter(|at| at.1 > 0.0).min_by(|a, b| a.0.total_cmp(&b.0));
        let nearer = seen().filter(|at| at.1 <= 0.0 && outer.is_none_or(|outer| at.0 < outer.0));
        let mut inner = nearer.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, -wanted));
        let mut run = 0i32;
        for _ in 0..200 {
            let distance = match outer {
                // False position, with a bisection whenever one end has been replaced twice running.
                Some(outer) if run.abs() < 2 && outer.1.is_finite() => {
                    inner.0 + (outer.0 - inner.0) * inner.1 / (inner.1 - outer.1)
                }
                Some(outer) => {
                    run = 0;
                    0.5 * (inner.0 + outer.0)
                }
                None => {
                    let growth = (1.05 * wanted / (inner.1 + wanted)).clamp(1.1, 4.0);
                    let next = if inner.0 > 0.0 { inner.0 * growth } else { wanted * self.extent.step };
                    let gap = (end.bound - centre).abs() - inner.0;
                    next.min(if end.reach == end.bound {
                        farthest
                    } else {
                        farthest.min(inner.0 + 0.7 * gap)
                    })
                }
            };
            let null = self.null_by(value_at(distance), self.depth);
            let miss = null.as_ref().map_or(f64::INFINITY, |null| null.root.abs() - wanted);
            let collapsed = outer.is_some_and(|outer| outer.0 - inner.0 <= 1e-12 * outer.0);
            if collapsed && outer.is_some_and(|outer| outer.1.is_infinite()) {
                break;
            }
            let at_end = distance >= farthest && miss < 0.0;
            if miss.abs() < PRECISION || at_end || collapsed || matches!(null, Err(Trouble::NotMaximal)) {
                return null;
            }
            self.seen.extend(miss.is_finite().then_some((value_at(distance), miss + wanted)));
            if miss < 0.0 {
                (inner, run) = ((distance, miss), run.min(0) - 1);
            } else {
                (outer, run) = (Some((distance, miss)), run.max(0) + 1);
            }
        }
        Err(Trouble::NotFitted)
    }
}

impl Path for Profile {
    fn null(&mut self, value: f64) -> Found<Null> {
        self.null_at(value)
    }

    fn solve(&mut self, root: f64) -> Found<Next> {
        Ok(Next::Test(Box::new(self.null_of(root)?)))
    }

    fn ends(&self) -> [End; 2] {
        self.extent.ends
    }

    fn on_boundary(&self) -> bool {
        self.extent.on_boundary
    }
}
