//! A held SD, as a search on the cone.
//!
//! An effect's variance is `σ²` times a sum of the entries of `Σ̃`. Holding it makes `τ = 1/σ²` a linear function of
//! those entries, and leaves them free. So the search of a free fit serves, and reaches a singular minimum in a few
//! steps where one in Cholesky factors crawls.

use super::basis::Basis;
use super::criterion::Criterion;
use super::moments::Moments;
use super::structure::Parts;
use crate::engine::scaling::entry_slopes;
use crate::error::{Failure, Tried};
use crate::model::constraint::Constraint;
use crate::model::covariance::Pattern;
use crate::model::parameters::Part;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::newton::{Objective, Slopes};

/// `τ = constant + weights · x`.
#[derive(Clone)]
pub struct Precision {
    constant: f64,
    weights: Vec<f64>,
    /// Unless `σ` is what is held: the pattern of the held effect, and the projection onto its direction.
    effect: Option<(Pattern, Matrix)>,
}

impl Precision {
    /// `None` unless the `constraint` holds `σ`, or an SD above zero.
    pub fn new(basis: &Basis, constraint: &Constraint) -> Option<Self> {
        let (effects, mut weights) = (&basis.model.effects, vec![0.0; basis.model.k()]);
        if let Some((_, sigma)) = constraint.on(Part::Errors) {
            return Some(Self { constant: sigma.powi(-2), weights, effect: None });
        }
        let (place, sd) = constraint.on(Part::Effects)?;
        let (factor, (a, b)) = effects.locate(place);
        (a == b && sd > 0.0).then_some(())?;
        entry_slopes(effects, &basis.scalings)[place]
            .iter()
            .for_each(|&(j, slope)| weights[j] = slope / (sd * sd));
        let (pattern, row) =
            (&effects.patterns[factor], basis.scalings[factor].forward.select_rows(&[a as u32]));
        let along = row.transposed().outer_square().scaled(dot(&row, &row).recip());
        Some(Self { constant: 0.0, weights, effect: Some((pattern.clone(), along)) })
    }

    pub fn at(&self, x: &[f64]) -> f64 {
        self.constant + dot(&self.weights, x)
    }

    /// Stretches the held effect by a `factor`, and leaves the directions at right angles to it.
    fn stretch(&self, x: &mut [f64], factor: f64) {
        let Some((pattern, along)) = &self.effect else { return };
        let (q, mut sigma) = (pattern.q, along.clone());
        let map = Matrix::from_fn(q, q, |a, b| f64::from(a == b) + (factor - 1.0) * along.at(a, b));
        pattern.unpack(x, &mut sigma);
        pattern.pack(&map.times(&sigma).times(&map), x);
    }

    /// Moves `x` to where `τ` is `precision`.
    pub fn settle(&self, x: &mut [f64], precision: f64) {
        self.stretch(x, (precision / self.at(x)).sqrt());
    }

    /// `x` with the held effect's correlations reversed, if it has any. Data that do not show the effect leave their
    /// sign open.
    pub fn reversed(&self, x: &[f64]) -> Option<Vec<f64>> {
        let mut other = x.to_vec();
        self.stretch(&mut other, -1.0);
        (other != x).then_some(other)
    }
}

/// The criterion with that `τ`; or with `σ` profiled out, if there is none.
pub struct Tied<'a, S>(pub Option<&'a Precision>, pub &'a mut Criterion<S>);

impl<S: Parts> Objective for Tied<'_, S> {
    fn evaluate(&mut self, x: &[f64], mut slopes: Option<&mut Slopes>) -> Tried<f64> {
        let profiled = self.1.evaluate(x, slopes.as_deref_mut())?;
        let (Some(own), criterion) = (self.0, &*self.1) else { return Ok(profiled) };
        let (precision, degrees, c) = (own.at(x), criterion.degrees(), &own.weights);
        if let Some(slopes) = slopes {
            let Moments { k, trace, score, information, quadratic } = &criterion.moments;
            slopes.shrinkage.fill(0.0);
            for i in 0..*k {
                let of_precision = criterion.structure.squares() - degrees / precision;
                slopes.gradient[i] = trace[i] - precision * score[i] + c[i] * of_precision;
                for j in 0..*k {
                    let (at, common) =
                        (i.min(j) * k + i.max(j), degrees * c[i] * c[j] / (precision * precision));
                    slopes.hessian[i * k + j] = common + 2.0 * precision * quadratic[at]
                        - information[at]
                        - c[i] * score[j]
                        - c[j] * score[i];
                    slopes.information[i * k + j] =
                        common + information[at] - (c[i] * trace[j] + c[j] * trace[i]) / precision;
                }
            }
        }
        Some(profiled + criterion.cost_of(precision))
            .filter(|value| value.is_finite())
            .ok_or(Failure::NotFinite)
    }
}
