//! The map of a linear model: from free variables to all that the covariance of its data is made of.
//!
//! Covariances are relative to `s²`, where `s` is `σ` times the geometric mean over the rows of the variance functions.
//! `σ` itself can be the SD of a row far outside the data, such as that of the year zero, and then moves with every
//! exponent.

use super::effects::{Effects, solvable};
use super::errors::coefficients;
use super::search::VariableMap;
use super::variables::Variables;
use crate::engine::scaling::Scaling;
use crate::model::constraint::Constraint;
use crate::model::errors::structure::least_exchangeable;
use crate::model::linear::Fit;
use crate::model::parameters::Part;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::tape::{Expression, Tape};
use std::ops::Range;

/// Where each kind of number lies among the map's values. The entries of the `Σ̃` come first.
#[derive(Clone, Debug)]
pub struct Places {
    /// `1/s²`, unless it is profiled out. It follows the entries.
    pub precision: Option<usize>,
    /// For each class of rows, `s` over its SD.
    pub weights: Range<usize>,
    /// See [`crate::model::errors::correlation::Correlation::table`].
    pub table: Range<usize>,
    /// The coefficients that the model does not hold.
    pub free: Range<usize>,
    /// `log(s/σ)`.
    pub level: usize,
    /// How far a plane's part in the fixed effects is from its fitted value, if it has one.
    pub contrast: Option<usize>,
}

#[derive(Clone)]
pub struct LinearMap {
    pub map: VariableMap,
    pub places: Places,
    /// `σ`, if the constraint or the model holds it.
    pub held_sigma: Option<f64>,
}

impl LinearMap {
    /// `roots` has each factor's fitted `Λ̃`. `contrast_unit` is what a plane's part in the fixed effects changes by,
    /// when the rows' means change by about one.
    pub fn new(
        fit: &Fit,
        scalings: &[Scaling],
        roots: Vec<Matrix>,
        constraint: &Constraint,
        contrast_unit: f64,
    ) -> Self {
        let (covariance, structure) = (&fit.model.effects, fit.model.errors.structure_or_plain(0));
        let (&sigma, free) = fit.parameters[Part::Errors].split_first().expect("linear models have a sigma");
        let (fitted, mut held) = (structure.coefficients(free), structure.held.clone());
        let mut held_sigma = structure.holds_sigma.then_some(sigma);
        match constraint.on(Part::Errors) {
            Some((0, value)) => held_sigma = Some(value),
            Some((place, value)) => {
                structure.free().nth(place - 1).into_iter().for_each(|at| held[at] = Some(value))
            }
            None => {}
        }
        let inputs = covariance.size() + held.len() + 3;
        let tape = Tape::new(inputs);
        let mut variables = Variables::new(&tape);
        let own = coefficients(&structure, &fitted, &held, tape.input(inputs - 1), &mut variables);
        let log_sds = structure.log_sds(&own);
        let (level, solved) = (structure.level(&log_sds), solvable(covariance, constraint));
        let plane = constraint.plane().filter(|_| solved.is_none());

        let unit = held_sigma.unwrap_or(sigma) * structure.level_at(&fitted).exp();
        let holds_sd =
            constraint.on(Part::Effects).map(|held| covariance.locate(held.0).1).is_some_and(|(a, b)| a == b);
        let inverse = match held_sigma {
            Some(sigma) => Some((-level).exp() / sigma),
            None => (holds_sd || plane.is_some()).then(|| variables.real(0.0).exp() / unit),
        };
        let (fitted, inverse_unit) =
            (roots.into_iter().map(|root| root.scaled(sigma / unit)), inverse.unwrap_or(f64::NAN.into()));
        let effects = Effects { covariance, scalings, fitted: fitted.collect(), constraint, inverse_unit };
        let mut outputs = effects.entries(&effects.roots(solved, &mut variables), &mut variables);
        let of_variances = constraint.plane().map_or(0.0.into(), |(weights, _)| {
            effects.weighted(weights.theta(), &outputs) + (level * -2.0).exp() * weights[Part::Errors][0]
        });
        if let (Some(k), Some((weights, _))) = (solved, constraint.plane()) {
            outputs[k] = of_variances / (-weights.theta()[k] * scalings[k].forward[0].powi(2));
        }
        let contrast =
            (plane.is_some() && contrast_unit > 0.0).then(|| variables.real(0.0) * (contrast_unit * unit));
        let places = Places {
            precision: inverse.map(|inverse| placed(&mut outputs, [inverse * inverse]).start),
            weights: placed(&mut outputs, log_sds.iter().map(|&log_sd| (level - log_sd).exp())),
            table: placed(
                &mut outputs,
                structure.correlation.iter().flat_map(|correlation| correlation.table(&own)),
            ),
            free: placed(&mut outputs, structure.free().map(|place| own[place])),
            level: placed(&mut outputs, [level]).start,
            contrast: contrast.map(|contrast| placed(&mut outputs, [contrast]).start),
        };
        let gap = plane.map(|(weights, value)| {
            let of_errors = outputs[places.free.clone()]
                .iter()
                .zip(&weights[Part::Errors][1..])
                .map(|(&own, &weight)| own * weight);
            let of_mean =
                contrast.unwrap_or(0.0.into()) + (dot(weights.beta(), fit.parameters.beta()) - value);
            of_mean + of_errors.sum::<Expression>() + of_variances / inverse_unit.powi(2)
        });
        Self { map: VariableMap::new(variables, outputs, gap), places, held_sigma }
    }

    /// Suits the map to a replicate whose longest series has so many rows.
    pub fn allow(&mut self, longest: usize) {
        self.map
            .program
            .inputs()
            .last_mut()
            .into_iter()
            .for_each(|input| *input = least_exchangeable(longest));
    }
}

fn placed<'t>(
    outputs: &mut Vec<Expression<'t>>,
    more: impl IntoIterator<Item = Expression<'t>>,
) -> Range<usize> {
    let start = outputs.len();
    outputs.extend(more);
    start..outputs.len()
}
