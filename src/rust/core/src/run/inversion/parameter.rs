//! One of a model's own parameters as a target.

use super::target::{Contrast, Extent, Target};
use crate::engine::contract::Estimates;
use crate::engine::glmm::predictor_unit;
use crate::error::{Result, require};
use crate::model::constraint::Constraint;
use crate::model::description::Model;
use crate::model::errors::structure::Domain;
use crate::model::family::Scale;
use crate::model::linear::{Fit, Predictor};
use crate::model::parameters::{Parameters, Part};
use crate::numeric::linalg::lanes::dot;
use std::sync::Arc;

const POSITIVE: [f64; 2] = [0.0, f64::INFINITY];

/// The parameter at `place` in the model's vector, as it is reported.
pub fn parameter(model: &Model<Predictor>, place: usize) -> Result<Arc<dyn Target>> {
    let sizes = model.sizes();
    let is_held = place == sizes.range(Part::Errors).start
        && model.errors.structure().is_some_and(|own| own.holds_sigma);
    require(place < sizes.total() && !is_held, "no such parameter can be held")?;
    Ok(
        match [Part::Effects, Part::Errors, Part::Family]
            .into_iter()
            .find(|&part| sizes.range(part).contains(&place))
        {
            Some(part) => Arc::new(Parameter(part, place - sizes.range(part).start)),
            None => Arc::new(Contrast::new(model, (0..model.p()).map(|j| f64::from(j == place)).collect())?),
        },
    )
}

/// One that is no fixed effect, by its place in its part's slice.
struct Parameter(Part, usize);

fn root_mean_square(values: &[f64]) -> f64 {
    (dot(values, values) / values.len() as f64).sqrt()
}

/// That of a free coefficient of the errors' structure, whose `place` follows that of `σ`.
fn domain(model: &Model<Predictor>, place: usize) -> Domain {
    let structure = model.errors.structure_or_plain(0);
    structure.domains()[structure.free().nth(place - 1).expect("the parameter exists")]
}

impl Target for Parameter {
    fn range(&self, model: &Model<Predictor>) -> [f64; 2] {
        match *self {
            Self(Part::Effects, place) => match model.effects.locate(place) {
                (_, (a, b)) if a == b => POSITIVE,
                (factor, (a, b)) => model.effects.patterns[factor].tie_of(a).map_or([-1.0, 1.0], |tie| {
                    [if tie.exponent(a - b) % 2 == 0 { 0.0 } else { tie.least_correlation() }, 1.0]
                }),
            },
            Self(Part::Errors, 0) => POSITIVE,
            Self(Part::Errors, place) => domain(model, place).ends,
            Self(_, place) => {
                model.family.as_ref().map_or(Scale::Plain, |own| own.owner(place).0.scale).range()
            }
        }
    }

    fn value(&self, model: &Model<Predictor>, parameters: &Parameters) -> f64 {
        let mut reported = parameters[self.0].to_vec();
        if self.0 == Part::Effects {
            model.effects.report(parameters.theta(), model.unit(parameters), &mut reported);
        }
        reported[self.1]
    }

    fn extent(&self, free: &Fit, estimates: &Estimates) -> Extent {
        let (model, estimate, ends) =
            (&free.model, self.value(&free.model, &free.parameters), self.range(&free.model));
        match (self.0, self.1, &model.family) {
            (Part::Effects, place, family) => {
                let (factor, (a, b)) = model.effects.locate(place);
                let (unit, far) =
                    if family.is_some() { (predictor_unit(free), 1e2) } else { (free.typical_sd(), 1e4) };
                let size = estimate + unit / root_mean_square(model.columns(factor).column(a));
                let (step, reach) = if a == b { (0.15 * size, [0.0, size * far]) } else { (0.2, ends) };
                Extent::new(step, ends, reach, estimates.singular)
            }
            (_, place, Some(family)) => {
                let (own, column) = family.owner(place);
                let (unit, at_limit) = (
                    root_mean_square(own.predictor.x.column(column)).recip(),
                    free.is_at_limit(own.role, &free.parameters[Part::Family]),
                );
                if let Scale::Logistic(_) = own.scale {
                    let step = 0.3 * own.scale.slope(estimate) + 1e-3;
                    return Extent::new(step, ends, [ends[0] + 1e-5, ends[1] - 1e-5], at_limit);
                } else if own.scale == Scale::Logged {
                    return Extent::new(
                        0.1 * estimate,
                        ends,
                        [1e-6 * estimate.min(1.0), 1e6 * estimate.max(1.0)],
                        at_limit,
                    );
                }
                let far = 30.0 * unit + 2.0 * estimate.abs();
                Extent::new(0.2 * unit, ends, [estimate - far, estimate + far], at_limit)
            }
            (_, 0, None) => Extent::new(0.1 * estimate, ends, [1e-4 * estimate, 1e4 * estimate], false),
            (_, place, None) => {
                let (unit, room) =
                    (domain(model, place).unit, (estimate - ends[0]).abs().min((ends[1] - estimate).abs()));
                let reach = |bound: f64| match bound {
                    _ if room.is_infinite() => estimate + 30.0 * unit.copysign(bound),
                    f64::INFINITY => 1e4 * (estimate + unit),
                    _ => bound + 1e-6 * (estimate - bound),
                };
                let step = 0.1 * if room.is_normal() { room } else { unit };
                Extent::new(step, ends, ends.map(reach), room < 1e-6 * step)
            }
        }
    }

    fn normal(&self, model: &Model<Predictor>, point: &Parameters) -> Option<Parameters> {
        let mut weights = point.sizes().zeros();
        weights[self.0][self.1] = 1.0;
        if self.0 == Part::Effects {
            let (factor, (a, b)) = model.effects.locate(self.1);
            let own = model.effects.patterns[factor].indexed();
            for (i, _) in own.filter(|&(_, (c, d))| a != b && c == d && (c == a || c == b)) {
                weights[Part::Effects][i] =
                    -0.5 * point.theta()[self.1] / point.theta()[i].max(f64::MIN_POSITIVE);
            }
        }
        (self.0 == Part::Effects || (self.0, self.1) == (Part::Errors, 0)).then_some(weights)
    }

    fn held(&self, free: &Arc<Fit>, _: &Estimates, value: f64) -> Result<(Arc<Fit>, Constraint)> {
        Ok((free.clone(), Constraint::Parameter { part: self.0, place: self.1, value }))
    }
}
