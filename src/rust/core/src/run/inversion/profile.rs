//! The observed data's side of the test: the fit with one quantity held at any value, and the root there.
//!
//! The root of a linear model's fixed effect is its t statistic, which needs one fit for a replicate in place of two. Any
//! other is the signed root of the likelihood ratio. It is positive for values below the estimate.

use crate::data::replicate::Replicate;
use crate::engine::choice::{Method, held_engine};
use crate::engine::contract::{Engine, Estimates};
use crate::engine::glmm::predictor_unit;
use crate::error::Error;
use crate::model::errors::structure::Domain;
use crate::model::linear::{Fit, hold_last, with_last};
use crate::model::parameters::{Parameters, Part};
use crate::model::population::Population;
use crate::model::target::{Constraint, Target, Variance};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::rng::stream;
use crate::statistic::pivot::{Ingredients, signed_root};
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

/// One end of a quantity's range.
#[derive(Clone, Copy, Debug)]
pub struct End {
    pub bound: f64,
    /// The last value that is tried. Where the bound itself cannot be fitted, this stands for it.
    pub reach: f64,
}

/// The fit at one null value.
pub struct Null {
    pub value: f64,
    pub root: f64,
    /// What replicates are drawn from. For a fixed effect its model lacks that column.
    pub fit: Arc<Fit>,
}

pub struct Profile {
    method: Method,
    /// At the engine's optimum. A contrast is its last coefficient.
    free: Arc<Fit>,
    pub ingredients: Arc<Ingredients>,
    criterion: f64,
    /// Zero for a correlation that is undefined.
    estimate: f64,
    /// About a standard error.
    step: f64,
    /// How each other fixed effect moves with the last.
    regression: Vec<f64>,
    /// The lower end and the upper one.
    pub ends: [End; 2],
    /// Whether the fit is singular, for a function of its covariances; or the estimate has run off to infinity.
    pub on_boundary: bool,
    /// The values that have been fitted, with the sizes of their roots.
    seen: Vec<(f64, f64)>,
}

/// Fits the observed data, again from where it stopped if need be. Separation is no failure: the criterion has converged.
fn fit_observed(
    mut fit: Arc<Fit>,
    method: Method,
    constraint: Option<Constraint>,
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

fn root_mean_square(values: &[f64]) -> f64 {
    (dot(values, values) / values.len() as f64).sqrt()
}

/// A first step from the `estimate` of a function of the covariances, and the ends of its range.
fn variance_range(fit: &Fit, variance: Variance, estimate: f64) -> (f64, [End; 2]) {
    let (closed, open) = (|bound: f64| End { bound, reach: bound }, |bound, reach| End { bound, reach });
    match variance {
        Variance::Sd { factor, effect } => {
            let unit = if fit.model.family.is_some() { predictor_unit(fit) } else { fit.typical_sd() };
            let size = estimate + unit / root_mean_square(fit.model.mean.z[factor].column(effect));
            (
                0.15 * size,
                [closed(0.0), open(f64::INFINITY, size * if fit.model.family.is_some() { 1e2 } else { 1e4 })],
            )
        }
        Variance::Correlation { .. } => (0.2, variance.range(&fit.model).map(closed)),
        Variance::Coefficient { place } => {
            let Domain { ends, unit } = fit.model.errors.structure_or_plain(0).domains()[place];
            let room = ends.map(|end| (end - estimate).abs()).into_iter().fold(f64::INFINITY, f64::min);
            let end = |bound: f64| match bound {
                f64::INFINITY | f64::NEG_INFINITY if room.is_infinite() => {
                    open(bound, estimate + 30.0 * unit.copysign(bound))
                }
                f64::INFINITY => open(bound, 1e4 * (estimate + unit)),
                _ => open(bound, bound + 1e-6 * (estimate - bound)),
            };
            (0.1 * if room.is_normal() { room } else { unit }, ends.map(end))
        }
        Variance::Family { place } => match fit.model.sides.owner(place) {
            Some((side, column)) if !side.logged => {
                let unit = root_mean_square(side.x.column(column)).recip();
                let far = 30.0 * unit + 2.0 * estimate.abs();
                (0.2 * unit, [-1.0, 1.0].map(|side| open(side * f64::INFINITY, estimate + side * far)))
            }
            _ => (
                0.1 * estimate,
                [open(0.0, 1e-6 * estimate.min(1.0)), open(f64::INFINITY, 1e6 * estimate.max(1.0))],
            ),
        },
        Variance::Sigma => {
            (0.1 * estimate, [open(0.0, 1e-4 * estimate), open(f64::INFINITY, 1e4 * estimate)])
        }
        Variance::Icc { .. } => (0.1, [closed(0.0), open(1.0, 1.0 - 1e-4 * (1.0 - estimate))]),
    }
}

impl Profile {
    pub fn new(fit: &Arc<Fit>, method: Method, target: &Target) -> Result<Self, Trouble> {
        let method = method.exact();
        let (start, variance) = match target {
            Target::Contrast(weights) => (Arc::new(with_last(fit, weights)?), None),
            Target::Variance(variance) => (fit.clone(), Some(*variance)),
        };
        let (free, estimates) = fit_observed(start, method, None)?;
        let ingredients = Arc::new(Ingredients { model: free.model.clone(), variance });
        let ([criterion, value, se], mut regression) = (ingredients.of(&estimates), Vec::new());
        let estimate = if value.is_nan() { 0.0 } else { value };
        let (step, ends, on_boundary) = if let Some(variance) = variance {
            let (step, ends) = variance_range(&free, variance, estimate);
            (
                step,
                ends,
                match variance {
                    Variance::Sigma => false,
                    Variance::Coefficient { .. } => {
                        ends.iter().any(|end| (end.bound - estimate).abs() < 1e-6 * step)
                    }
                    Variance::Family { place } => {
                        let reached = free.limits_reached(&free.parameters[Part::Family]);
                        reached[usize::from(!free.model.sides.spans()[0].contains(&place))]
                    }
                    _ => estimates.singular,
                },
            )
        } else {
            // A coefficient that has run off to infinity has no useful standard error. It moves a predictor by one instead.
            let (last, vcov) = (free.model.p() - 1, &estimates.detail.vcov);
            let unit =
                free.model.mean.x.column(last).iter().fold(0.0, |size: f64, x| size.max(x.abs())).recip();
            let runaway = estimates.separated && (se.is_nan() || se > 30.0 * unit);
            let slope = |j: usize| vcov.at(j, last) / vcov.at(last, last);
            regression
                .extend((0..last).map(|j| if runaway || !slope(j).is_finite() { 0.0 } else { slope(j) }));
            let step = if runaway { unit } else { se };
            let far =
                if free.model.family.is_none() { 1e3 * step } else { 50.0 * step + 2.0 * estimate.abs() };
            (
                step,
                [-1.0, 1.0].map(|side| End { bound: side * f64::INFINITY, reach: estimate + side * far }),
                runaway,
            )
        };
        Ok(Self {
            method,
            free,
            ingredients,
            criterion,
            estimate,
            step,
            regression,
            ends,
            on_boundary,
            seen: Vec::new(),
        })
    }

    fn is_studentised(&self) -> bool {
        self.ingredients.variance.is_none() && self.free.model.family.is_none()
    }

    fn constraint(&self, value: f64) -> Option<Constraint> {
        self.ingredients.variance.map(|variance| Constraint { variance, value })
    }

    pub fn null(&self, value: f64) -> Result<Null, Trouble> {
        let start = if self.ingredients.variance.is_some() {
            self.free.clone()
        } else {
            let others = self.free.parameters.beta().iter().zip(&self.regression);
            let others: Vec<f64> =
                others.map(|(beta, slope)| beta + slope * (value - self.estimate)).collect();
            Arc::new(hold_last(&self.free, value, &others)?)
        };
        let (fit, held) = fit_observed(start, self.method, self.constraint(value))?;
        let (excess, rise) = (self.estimate - value, held.criterion - self.criterion);
        if self.is_studentised() {
            return Ok(Null { value, root: excess / self.step, fit });
        }
        if rise < -0.01 {
            Err(Trouble::NotMaximal)
        } else {
            Ok(Null { value, root: signed_root(excess, rise), fit })
        }
    }

    /// The engines that give the root of a replicate of `null`: a free one, and a held one unless the root is a t statistic.
    pub fn engines(&self, null: &Null) -> Result<Vec<Box<dyn Engine>>, Trouble> {
        let own = &null.fit.parameters;
        let beta: Vec<f64> =
            own.beta().iter().copied().chain([null.value]).take(self.free.model.p()).collect();
        let parameters = Parameters::new([&beta, own.theta(), &own[Part::Errors], &own[Part::Family]]);
        let free = Population::Linear(self.free.clone()).with(
            self.free.response.clone(),
            parameters,
            null.fit.modes.clone(),
        )?;
        let mut engines = vec![held_engine(&free, self.method, None)?];
        if !self.is_studentised() {
            engines.push(held_engine(
                &Population::Linear(null.fit.clone()),
                self.method,
                self.constraint(null.value),
            )?);
        }
        Ok(engines)
    }

    /// The null whose root is `root`, or else the one at the end of the range.
    pub fn solve(&mut self, root: f64) -> Result<Null, Trouble> {
        let (end, wanted, centre) = (self.ends[usize::from(root < 0.0)], root.abs(), self.estimate);
        let (side, farthest) = (if root < 0.0 { 1.0 } else { -1.0 }, (end.reach - centre).abs());
        let value_at =
            |distance: f64| if distance >= farthest { end.reach } else { centre + side * distance };
        if self.is_studentised() {
            return self.null(value_at(wanted * self.step));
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
                    let next = if inner.0 > 0.0 { inner.0 * growth } else { wanted * self.step };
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
