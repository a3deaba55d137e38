//! A model in the coordinates in which the engine works.

use super::criterion::Criterion;
use super::likelihood::{Likelihood, Row};
use super::rows::{Rows, is_full_rank, layout_of};
use super::sides::Side;
use crate::engine::scaling::{Scaling, orthonormal};
use crate::error::{Result, require};
use crate::model::description::Model;
use crate::model::family::{Law, Link};
use crate::model::linear::{Fit, Predictor};
use crate::model::parameters::Part;
use crate::model::sides::moderate_ranges;
use crate::model::target::{Constraint, Variance};
use crate::numeric::linalg::qr::triangular_root;
use crate::numeric::matrix::Matrix;
use std::ops::Range;
use std::sync::Arc;

/// About how far one row's response leaves the linear predictor uncertain, at some `dispersions` on the log scale.
///
/// It is one for counts and proportions on their usual scales. Otherwise it follows the units of the response.
fn unit_at(fit: &Fit, likelihood: Likelihood, dispersions: &[f64]) -> f64 {
    let has_units =
        matches!(likelihood.link, Link::Identity | Link::Inverse | Link::Sqrt | Link::InverseSquare);
    if !likelihood.law.is_scaled() && !has_units {
        return 1.0;
    }
    let own = Likelihood {
        law: if likelihood.law.is_scaled() { likelihood.law } else { Law::Poisson },
        ..likelihood
    };
    let weight = |(i, &eta): (usize, &f64)| {
        let precision = dispersions.get(i).map_or(1.0, |log| (-log).exp());
        own.kernel(eta, Row { y: 1.0, weight: fit.model.weights[i], precision }).expected[0]
    };
    let mut weights: Vec<f64> =
        fit.marginal.iter().enumerate().map(weight).filter(|w| w.is_normal() && *w > 0.0).collect();
    weights.sort_by(f64::total_cmp);
    weights.get(weights.len() / 2).map_or(1.0, |median| median.sqrt().recip())
}

/// A natural unit for the linear predictor of a generalised fit.
pub fn predictor_unit(fit: &Fit) -> f64 {
    let [dispersions, _] = fit.model.sides.values(&fit.parameters[Part::Family]);
    Likelihood::of(fit.model.family).map_or(1.0, |likelihood| unit_at(fit, likelihood, &dispersions))
}

pub struct Basis {
    pub model: Arc<Model<Predictor>>,
    pub likelihood: Likelihood,
    pub criterion: Criterion,
    pub response: Vec<f64>,
    pub beta: Vec<f64>,
    /// The root mean square of the columns of `X̃` and of `Z̃`.
    pub unit: f64,
    /// `L` in `X = X̃ Lᵀ`, where the columns of `X̃` are orthogonal.
    pub x_triangle: Matrix,
    pub scalings: Vec<Scaling>,
    /// The fitted `θ` of the scaled effects.
    pub theta: Vec<f64>,
    /// The predictors of the precision and of the zeros.
    pub sides: [Option<Side>; 2],
    pub rows: Arc<Rows>,
}

type Classified = ([Option<Side>; 2], [Vec<u32>; 2]);

fn sides_of(fit: &Fit, law: Law, constraint: Option<Constraint>) -> Result<Classified> {
    let (own, ranges) = (&fit.model.sides, moderate_ranges(law, &fit.response, &fit.model.weights));
    let (mut sides, mut classes) = Classified::default();
    for (k, span) in own.spans().into_iter().enumerate() {
        let Some(side) = &own.predictors[k] else { continue };
        let held = match constraint {
            Some(Constraint { variance: Variance::Family { place }, value }) if span.contains(&place) => {
                Some((place - span.start, value))
            }
            _ => None,
        };
        let new = Side::new(side, [-1.0, 1.0][k], &fit.parameters[Part::Family][span], ranges[k], held)?;
        (sides[k], classes[k]) = (Some(new.0), new.1);
    }
    Ok((sides, classes))
}

impl Basis {
    pub fn new(fit: &Fit, criterion: Criterion, constraint: Option<Constraint>) -> Result<Self> {
        let (model, likelihood) = (fit.model.clone(), Likelihood::of(fit.model.family)?);
        let (sides, classes) = sides_of(fit, likelihood.law, constraint)?;
        let is_lme4s = likelihood.has_expectation() && sides[1].is_none() && !criterion.restricted;
        let has_sigma = likelihood.law.is_scaled()
            && sides[0].as_ref().is_some_and(|side| side.logged && side.size() == 1);
        require(
            (criterion.observed || is_lme4s) && (criterion.moments.is_none() || has_sigma),
            "the criterion does not suit the family",
        )?;
        let ignores_dispersion = criterion.moments.is_some_and(|moments| moments.iterations == 0);
        let unit = if ignores_dispersion { unit_at(fit, likelihood, &[]) } else { predictor_unit(fit) };
        let (x, x_triangle) = orthonormal(model.mean.x.clone())?;
        let size = unit * (model.rows() as f64).sqrt();

        let (mut columns, mut scalings, mut theta) = (Vec::new(), Vec::new(), vec![0.0; model.k()]);
        for (z, pattern) in model.mean.z.iter().zip(&model.effects.patterns) {
            let lambda = pattern.lower(fit.parameters.theta());
            let Scaling { forward, backward } = Scaling::new(z, pattern, &lambda);
            let scaling = Scaling { forward: forward.scaled(unit), backward: backward.scaled(unit.recip()) };
            pattern.pack(&triangular_root(&scaling.backward.times(&lambda)), &mut theta);
            columns.extend_from_slice(&z.times(&scaling.forward));
            scalings.push(scaling);
        }
        columns.resize(columns.len().max(model.rows()), 0.0);
        // lme4's prior weights multiply a negative binomial row's log-likelihood.
        let counts_weights =
            likelihood.law == Law::NegativeBinomial && model.weights.iter().any(|&w| w != 1.0);
        let mut rows = Rows {
            layout: layout_of(&model, &model.groups.factors, model.groups.hierarchy.is_some()),
            x: x.scaled(size),
            z: Matrix::from_columns(model.rows(), columns).transposed(),
            offset: fit.marginal.clone(),
            weights: model.weights.clone(),
            multiplicities: if counts_weights { &model.weights } else { &model.sides.multiplicities }.clone(),
            classes,
            cells: Vec::new(),
            spread: Default::default(),
        };
        if likelihood.law.is_count() || likelihood.law.has_trials() {
            rows.find_cells(&model.mean.x);
        }
        let (response, beta) = (fit.response.clone(), fit.parameters.beta().to_vec());
        let x_triangle = x_triangle.scaled(size.recip());
        Ok(Self {
            model,
            likelihood,
            criterion,
            response,
            beta,
            unit,
            x_triangle,
            scalings,
            theta,
            sides,
            rows: Arc::new(rows),
        })
    }

    /// Each side predictor that the model has: its number, itself, and where its variables lie among those of both.
    pub fn each_side(&self) -> impl Iterator<Item = (usize, &Side, Range<usize>)> {
        let first = self.sides[0].as_ref().map_or(0, Side::size);
        (0..2).filter_map(move |k| {
            self.sides[k].as_ref().map(|side| (k, side, k * first..k * first + side.size()))
        })
    }

    /// The number of fixed effects that the outer search moves.
    pub fn searched_beta(&self) -> usize {
        if self.criterion.is_joint() { 0 } else { self.beta.len() }
    }

    /// The number of variables of the side predictors that it moves.
    pub fn searched_sides(&self) -> usize {
        if self.criterion.moments.is_some() { 0 } else { self.each_side().map(|own| own.1.size()).sum() }
    }

    /// Whether some `rows` determine every coefficient.
    pub fn is_estimable(&self, rows: &Rows) -> bool {
        is_full_rank(&rows.x, self.unit)
            && self.each_side().all(|(k, side, _)| side.is_estimable(&rows.classes[k]))
    }
}
