//! A linear or generalised model with its response and estimates.

use crate::data::groups::Groups;
use crate::data::replicate::{Replicate, Rows, STRETCH};
use crate::error::{Result, require};
use crate::model::description::Model;
use crate::model::effects::{Effects, Misfits};
use crate::model::errors::Errors;
use crate::model::errors::structure::ErrorStructure;
use crate::model::family::Role;
use crate::model::law::Law;
use crate::model::noise::Noise;
use crate::model::parameters::{Parameters, Part};
use crate::model::predictor::{Predictor, select};
use crate::model::response::{Expected, Response, Shape};
use crate::numeric::cache::stretch;
use crate::numeric::linalg::lanes::axpy;
use crate::numeric::linalg::qr::triangular_root;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::Stream;
use crate::numeric::special::logistic;
use std::ops::Deref;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct Fit {
    pub model: Arc<Model<Predictor>>,
    pub response: Vec<f64>,
    pub parameters: Parameters,
    /// The conditional modes `b` of each factor, with a column for each cluster.
    pub modes: Vec<Matrix>,
    /// `offset + Xβ`.
    pub marginal: Vec<f64>,
    pub(crate) noise: Noise,
    /// That of a generalised model, with each row's shape, and its log odds of a zero if those have random effects.
    law: Option<Response>,
    shapes: Vec<Shape>,
    odds: Vec<f64>,
    /// For each factor, the effect whose column is all ones.
    intercepts: Vec<Option<usize>>,
}

impl Fit {
    pub fn new(
        model: Arc<Model<Predictor>>,
        response: Vec<f64>,
        parameters: Parameters,
        modes: Vec<Matrix>,
    ) -> Result<Self> {
        model.check_fit(&response, &parameters, &modes)?;
        require(
            !matches!(model.errors, Errors::Predicted(_)),
            "a linear model's errors do not follow its mean",
        )?;
        let marginal = model.mean.marginal(parameters.beta());
        let noise = Noise::new(&model.groups, &model.errors, &parameters[Part::Errors], &model.weights)?;
        let intercept = |z: &Matrix| z.columns().position(|z| z.iter().all(|&v| v == 1.0));
        let intercepts = model.mean.z.iter().map(intercept).collect();
        let (family, own) = (model.family.as_ref(), &parameters[Part::Family]);
        let law = family.map(|family| family.response(own));
        let shapes = family.map_or(Vec::new(), |family| family.shapes(own, &model.weights));
        let varying = family.filter(|family| !family.zero_effects().is_empty());
        let odds = varying.map_or(Vec::new(), |family| family.values(Role::Zeros, own));
        if let Some(Response { law: Law::Ordinal, common, .. }) = &law {
            let is_category = |y: &f64| y.fract() == 0.0 && (1.0..common.len() as f64).contains(y);
            require(response.iter().all(is_category), "a response is none of the categories")?;
        }
        Ok(Self { model, response, parameters, modes, marginal, noise, law, shapes, odds, intercepts })
    }

    /// The same estimates for some `rows` in new `groups`, with another `response` unless that is empty. Its modes are
    /// zero.
    pub fn with_rows(&self, rows: &[u32], groups: Groups, response: &[f64]) -> Result<Self> {
        let Model { mean, effects, errors, family, weights, .. } = &*self.model;
        let shapes = groups.factors.iter().zip(&effects.patterns);
        let modes = shapes.map(|(factor, pattern)| Matrix::zeros(pattern.q, factor.clusters)).collect();
        let model = Model {
            groups,
            mean: mean.select_rows(rows),
            effects: effects.clone(),
            errors: match errors.structure() {
                Some(structure) => Errors::Structured(Arc::new(structure.select_rows(rows)?)),
                None => errors.clone(),
            },
            family: family.as_ref().map(|family| family.select_rows(rows)),
            weights: select(weights, rows),
        };
        let response = if response.is_empty() { select(&self.response, rows) } else { response.to_vec() };
        Self::new(Arc::new(model.checked()?), response, self.parameters.clone(), modes)
    }

    /// Whether a submodel is at a limit, for some `parameters` of the family.
    pub fn is_at_limit(&self, role: Role, parameters: &[f64]) -> bool {
        self.model.family.as_ref().is_some_and(|own| {
            own.is_at_limit(
                role,
                parameters,
                role.moderate_range(own.law, &self.response, &self.model.weights),
            )
        })
    }

    /// Adds `Z b` to `out`, which holds `rows`. `effects` lists each factor's effects cluster by cluster.
    fn add_effects(&self, effects: &[impl Deref<Target = [f64]>], rows: Rows, out: &mut [f64]) {
        let (groups, z) = (&self.model.groups, &self.model.mean.z);
        for (k, factor) in groups.factors.iter().enumerate() {
            for (a, z) in z[k].columns().enumerate() {
                let (effects, q) = (&effects[k][a..], self.modes[k].height());
                let b = |cluster: u32| effects[cluster as usize * q];
                match rows {
                    _ if self.intercepts[k] == Some(a) => {
                        rows.join(out, &factor.index, |out, cluster| *out += b(cluster))
                    }
                    Rows::From(first) => {
                        let terms =
                            stretch(z, first, out.len()).iter().zip(stretch(&factor.index, first, out.len()));
                        out.iter_mut().zip(terms).for_each(|(out, (z, &cluster))| *out += z * b(cluster));
                    }
                    Rows::Listed(rows) => (out.iter_mut().zip(rows))
                        .for_each(|(out, &row)| *out += z[row as usize] * b(factor.index[row as usize])),
                }
            }
        }
    }

    /// The shape of a `row`, at these `effects`.
    fn shape(&self, effects: &[impl Deref<Target = [f64]>], row: usize) -> Shape {
        let (Some(family), Some(&(mut odds))) = (&self.model.family, self.odds.get(row)) else {
            return self.shapes[row];
        };
        for ((z, factor), effects) in
            family.zero_effects().iter().zip(&self.model.groups.factors).zip(effects)
        {
            let own = &effects[factor.index[row] as usize * z.width()..];
            odds += z.columns().zip(own).map(|(z, b)| z[row] * b).sum::<f64>();
        }
        Shape { zeros: logistic(odds), ..self.shapes[row] }
    }

    /// `Z b` at the modes.
    pub fn predicted_effects(&self) -> Vec<f64> {
        let mut out = vec![0.0; self.response.len()];
        self.add_effects(&self.modes, Rows::From(0), &mut out);
        out
    }

    /// The unit of the effects, times the geometric mean of any variance functions.
    pub fn typical_sd(&self) -> f64 {
        let level =
            |own: &Arc<ErrorStructure>| own.level_at(&own.coefficients(&self.parameters[Part::Errors][1..]));
        self.model.unit(&self.parameters) * self.model.errors.structure().map_or(0.0, level).exp()
    }

    /// `y − offset − Xβ`.
    pub fn marginal_residuals(&self) -> Vec<f64> {
        self.response.iter().zip(&self.marginal).map(|(y, mean)| y - mean).collect()
    }

    pub fn effects(&self, factor: usize) -> Effects<'_> {
        let (pattern, unit) = (&self.model.effects.patterns[factor], self.model.unit(&self.parameters));
        let root = triangular_root(&pattern.lower(self.parameters.theta())).scaled(unit);
        Effects {
            root,
            modes: &self.modes[factor],
            index: (&self.model.groups.factors[factor].index).into(),
            intercept: self.intercepts[factor].map(|a| (a, unit)),
        }
    }

    /// The standardised conditional residuals; `None` if the response is drawn from a family instead.
    pub fn residuals(&self) -> Option<Vec<f64>> {
        self.model.family.is_none().then(|| {
            let mut residuals = self.marginal_residuals();
            axpy(-1.0, &self.predicted_effects(), &mut residuals);
            self.noise.whiten(&self.model.groups, &mut residuals);
            residuals
        })
    }

    pub fn misfits(&self) -> Misfits {
        let mut eta = self.predicted_effects();
        axpy(1.0, &self.marginal, &mut eta);
        let Some(law) = &self.law else {
            return Misfits { fitted: eta, residuals: self.residuals().unwrap_or_default(), zeros: 0.0 };
        };
        let mut out = Misfits { fitted: Vec::new(), residuals: Vec::new(), zeros: 0.0 };
        for (row, (&eta, y)) in eta.iter().zip(&self.response).enumerate() {
            let shape = self.shape(&self.modes, row);
            let Expected { mean, variance, zero } = law.expected(eta, shape);
            out.zeros += zero;
            if shape.weight > 0.0 {
                out.fitted.push(mean);
                out.residuals.push(if variance > 0.0 { (y - mean) / variance.sqrt() } else { 0.0 });
            }
        }
        out
    }

    /// Turns the replicate's effects, and the standardised errors in its response, into a response.
    pub fn respond(&self, replicate: &mut Replicate, rng: &mut Stream) {
        let mut response = std::mem::take(&mut replicate.response);
        self.noise.colour(&self.model.groups, replicate, &mut response);
        for first in (0..response.len()).step_by(STRETCH) {
            let count = stretch(&response, first, STRETCH.min(response.len() - first)).len();
            let response = &mut response[first..][..count];
            let rows = replicate.rows().map_or(Rows::From(0), Rows::Listed).skip(first);
            if self.model.family.is_none() {
                self.noise.scale(rows, response);
            }
            self.add_effects(&replicate.effects, rows, response);
            rows.join(response, &self.marginal, |y, mean| *y += mean);
            if let Some(law) = &self.law {
                for (at, y) in (first..).zip(response) {
                    let shape =
                        self.shape(&replicate.effects, replicate.rows().map_or(at, |rows| rows[at] as usize));
                    *y = law.draw(*y, shape, rng).unwrap_or(f64::NAN);
                }
            }
        }
        replicate.response = response;
    }
}
