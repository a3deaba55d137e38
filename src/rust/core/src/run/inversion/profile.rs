//! The observed data's side of the test: the fit with one quantity held at any value, and the root there.
//!
//! The root of a linear model's fixed effect is its t statistic, which needs one fit for a replicate in place of two.
//! Any other is the signed root of the likelihood ratio. It is positive for values below the estimate.

use super::target::{Extent, Target};
use crate::data::replicate::Replicate;
use crate::engine::choice::{Method, engine, held_engine};
use crate::engine::contract::{Engine, Estimates};
use crate::error::Error;
use crate::model::constraint::Constraint;
use crate::model::linear::Fit;
use crate::model::parameters::{Parameters, Part, Sizes};
use crate::model::population::Population;
use crate::numeric::rng::stream;
use crate::statistic::contract::Statistic;
use crate::statistic::pivot::signed_root;
use std::sync::Arc;

/// How closely [`Profile::solve`] meets a root.
const PRECISION: f64 = 1e-4;

/// Why a test has no answer, or an interval no limit.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Trouble {
    #[error("the model could not be fitted with the parameter held at a value that had to be tested")]
    NotFitted,
    #[error("the model fits better with the parameter held than free, so the fit is not at its maximum")]
    NotMaximal,
    #[error("too many replicates failed")]
    Lost,
    #[error("the search for the limit did not settle")]
    Unsettled,
}

impl Trouble {
    /// Every trouble, in the order of their codes.
    pub const ALL: [Self; 4] = [Self::NotFitted, Self::NotMaximal, Self::Lost, Self::Unsettled];

    /// One more than its place in [`Self::ALL`].
    pub fn code(self) -> f64 {
        self as usize as f64 + 1.0
    }
}

impl From<Error> for Trouble {
    fn from(_: Error) -> Self {
        Self::NotFitted
    }
}

/// The fit at one null value.
pub struct Null {
    pub value: f64,
    pub root: f64,
    /// What replicates are drawn from. For a fixed effect its model lacks that column.
    pub fit: Arc<Fit>,
    constraint: Constraint,
}

/// What a test keeps of a refit: the criterion, the quantity, and the standard error of the last fixed effect.
pub struct Ingredients {
    target: Arc<dyn Target>,
    /// At the engine's optimum.
    free: Arc<Fit>,
}

impl Statistic for Ingredients {
    fn width(&self, _: Sizes) -> usize {
        3
    }

    fn append(&self, Estimates { criterion, parameters, se, .. }: &Estimates, out: &mut Vec<f64>) {
        out.extend([
            *criterion,
            self.target.value(&self.free.model, parameters),
            se.last().copied().unwrap_or(f64::NAN),
        ]);
    }
}

pub struct Profile {
    method: Method,
    pub ingredients: Arc<Ingredients>,
    estimates: Estimates,
    /// Zero for a correlation that is undefined.
    estimate: f64,
    pub extent: Extent,
    /// The values that have been fitted, with the sizes of their roots.
    seen: Vec<(f64, f64)>,
}

/// Fits the observed data, again from where it stopped if need be. Separation is no failure: the criterion has
/// converged.
fn fit_observed(
    mut fit: Arc<Fit>,
    method: Method,
    constraint: &Constraint,
) -> Result<(Arc<Fit>, Estimates), Trouble> {
    for _ in 0..4 {
        let (mut engine, mut estimates) =
            (held_engine(&Population::Linear(fit.clone()), method, constraint)?, Estimates::default());
        engine
            .refit(&Replicate::default(), &mut stream(0, 0), true, &mut estimates)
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
    pub fn new(fit: &Arc<Fit>, method: Method, target: &Arc<dyn Target>) -> Result<Self, Trouble> {
        let method = method.exact();
        let (free, estimates) = fit_observed(target.free(fit)?, method, &Constraint::None)?;
        let (value, extent) = (target.value(&free.model, &free.parameters), target.extent(&free, &estimates));
        let (ingredients, estimate) = (
            Arc::new(Ingredients { target: target.clone(), free }),
            if value.is_nan() { 0.0 } else { value },
        );
        Ok(Self { method, ingredients, estimates, estimate, extent, seen: Vec::new() })
    }

    fn is_studentised(&self) -> bool {
        self.ingredients.target.is_fixed() && self.ingredients.free.model.family.is_none()
    }

    pub fn null(&self, value: f64) -> Result<Null, Trouble> {
        let (start, constraint) =
            self.ingredients.target.held(&self.ingredients.free, &self.estimates, value)?;
        let (fit, held) = fit_observed(start, self.method, &constraint)?;
        let (excess, rise) = (self.estimate - value, held.criterion - self.estimates.criterion);
        let root = match self.is_studentised() {
            true => excess / self.extent.step,
            false if rise < -0.01 => return Err(Trouble::NotMaximal),
            false => signed_root(excess, rise),
        };
        Ok(Null { value, root, fit, constraint })
    }

    /// The engines that give the root of a replicate of `null`: a free one, and a held one unless the root is a t
    /// statistic.
    pub fn engines(&self, null: &Null) -> Result<Vec<Box<dyn Engine>>, Trouble> {
        let (own, free) = (&null.fit.parameters, &self.ingredients.free);
        let beta: Vec<f64> = own.beta().iter().copied().chain([null.value]).take(free.model.p()).collect();
        let parameters = Parameters::new([&beta, own.theta(), &own[Part::Errors], &own[Part::Family]]);
        let free = Population::Linear(free.clone()).with(
            free.response.clone(),
            parameters,
            null.fit.modes.clone(),
        )?;
        let mut engines = vec![engine(&free, self.method)?];
        if !self.is_studentised() {
            engines.push(held_engine(&Population::Linear(null.fit.clone()), self.method, &null.constraint)?);
        }
        Ok(engines)
    }

    /// The null whose root is `root`, or else the one at the end of the range.
    pub fn solve(&mut self, root: f64) -> Result<Null, Trouble> {
        let (end, wanted, centre) = (self.extent.ends[usize::from(root < 0.0)], root.abs(), self.estimate);
        let (side, farthest) = (if root < 0.0 { 1.0 } else { -1.0 }, (end.reach - centre).abs());
        let value_at =
            |distance: f64| if distance >= farthest { end.reach } else { centre + side * distance };
        if self.is_studentised() {
            return self.null(value_at(wanted * self.extent.step));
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
            let null = self.null(value_at(distance));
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
