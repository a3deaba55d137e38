//! A model in the coordinates in which the engine works.

use super::criterion::Criterion;
use super::kernels::Row;
use super::likelihood::Likelihood;
use super::rows::{Rows, is_full_rank, layout_of};
use super::submodel::Submodel;
use super::terms::Inputs;
use crate::engine::scaling::{Scaling, orthonormal};
use crate::error::{Result, require};
use crate::model::constraint::Constraint;
use crate::model::description::Model;
use crate::model::family::{Role, Scale};
use crate::model::law::{Law, Link};
use crate::model::linear::{Fit, Predictor};
use crate::model::parameters::Part;
use crate::numeric::linalg::qr::triangular_root;
use crate::numeric::matrix::Matrix;

use std::sync::Arc;

/// The function that gives each row of a `fit` as its kernel takes it, at some `dispersions` on the log scale.
fn rows_of<'a>(fit: &'a Fit, dispersions: &'a [f64]) -> impl Fn(usize) -> Row + 'a {
    let response = fit.model.family.as_ref().map(|family| family.response(&fit.parameters[Part::Family]));
    move |i| {
        let (y, with_common) = (fit.response[i], response.as_ref().filter(|own| own.law.has_common()));
        let common = with_common.map_or([0.0; 2], |own| [0, 1].map(|j| own.common[own.law.category(y) + j]));
        Row {
            y,
            weight: fit.model.weights[i],
            precision: dispersions.get(i).map_or(1.0, |log| (-log).exp()),
            common,
        }
    }
}

/// About how far one row's response leaves the linear predictor uncertain, at some `dispersions` on the log scale.
///
/// It is one for counts and proportions on their usual scales. Otherwise it follows the units of the response.
fn unit_at(fit: &Fit, likelihood: Likelihood, dispersions: &[f64]) -> f64 {
    let has_units =
        matches!(likelihood.link, Link::Identity | Link::Inverse | Link::Sqrt | Link::InverseSquare);
    let is_measured = likelihood.law.is_scaled() || matches!(likelihood.law, Law::Lognormal | Law::Tweedie);
    if !is_measured && !has_units {
        return 1.0;
    }
    let (own, row) = (
        Likelihood { law: if is_measured { likelihood.law } else { Law::Poisson }, ..likelihood },
        rows_of(fit, dispersions),
    );
    let weight = |(i, &eta): (usize, &f64)| own.kernel(eta, Row { y: 1.0, ..row(i) }).expected[0];
    let mut weights: Vec<f64> =
        fit.marginal.iter().enumerate().map(weight).filter(|w| w.is_normal() && *w > 0.0).collect();
    weights.sort_by(f64::total_cmp);
    weights.get(weights.len() / 2).map_or(1.0, |median| median.sqrt().recip())
}

/// A natural unit for the linear predictor of a generalised fit.
pub fn predictor_unit(fit: &Fit) -> f64 {
    let Some(family) = &fit.model.family else { return 1.0 };
    let dispersions = family.values(Role::Dispersion, &fit.parameters[Part::Family]);
    Likelihood::of(Some(family)).map_or(1.0, |likelihood| unit_at(fit, likelihood, &dispersions))
}

/// For each row of a generalised fit: the weight and the score of its law, at the linear predictor `eta`.
pub fn working_rows(fit: &Fit, eta: &[f64]) -> Result<Vec<[f64; 2]>> {
    let (family, parameters) = (fit.model.family.as_ref(), &fit.parameters[Part::Family]);
    let dispersions = family.map_or(Vec::new(), |own| own.values(Role::Dispersion, parameters));
    let (likelihood, row) = (Likelihood::of(family)?, rows_of(fit, &dispersions));
    let of_row = |(i, &eta): (usize, &f64)| {
        if likelihood.law.is_positive() && fit.response[i] == 0.0 {
            return [0.0; 2];
        }
        let jet = likelihood.kernel(eta, row(i));
        [if likelihood.has_expectation() { jet.expected[0] } else { (-jet.main[2]).max(0.0) }, jet.main[1]]
    };
    Ok(eta.iter().enumerate().map(of_row).collect())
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
    pub submodels: Vec<Submodel>,
    pub rows: Arc<Rows>,
    /// Whether each entry of a row of `Z̃` belongs to the zeros. Empty if none does.
    pub of_zeros: Vec<bool>,
}

/// Also returns, for each, the class of each row.
fn submodels_of(fit: &Fit, constraint: &Constraint) -> Result<(Vec<Submodel>, Vec<Vec<u32>>)> {
    let (mut all, mut first) = (Vec::new(), 0);
    if let Some(family) = &fit.model.family {
        for (given, span) in family.each() {
            let held = constraint
                .on(Part::Family)
                .filter(|held| span.contains(&held.0))
                .map(|(place, value)| (place - span.start, value));
            let moderate = given.role.moderate_range(family.law, &fit.response, &fit.model.weights);
            let new = Submodel::new(given, first, &fit.parameters[Part::Family][span], moderate, held)?;
            first = new.0.span.end;
            all.push((new.0, if given.role == Role::Common { vec![0; fit.response.len()] } else { new.1 }));
        }
    }
    Ok(all.into_iter().unzip())
}

impl Basis {
    pub fn new(fit: &Fit, criterion: Criterion, constraint: &Constraint) -> Result<Self> {
        let (model, likelihood) = (fit.model.clone(), Likelihood::of(fit.model.family.as_ref())?);
        let (submodels, classes) = submodels_of(fit, constraint)?;
        let is_lme4s = likelihood.has_expectation()
            && submodels.iter().all(|own| own.role == Role::Dispersion)
            && !criterion.restricted;
        let has_sigma =
            likelihood.law.is_scaled() && submodels[0].scale == Scale::Logged && submodels[0].size() == 1;
        require(
            (criterion.observed || is_lme4s) && (criterion.moments.is_none() || has_sigma),
            "the criterion does not suit the family",
        )?;
        let ignores_dispersion = criterion.moments.is_some_and(|moments| moments.iterations == 0);
        let unit = if ignores_dispersion { unit_at(fit, likelihood, &[]) } else { predictor_unit(fit) };
        let (x, x_triangle) = orthonormal(model.mean.x.clone())?;
        let size = unit * (model.rows() as f64).sqrt();

        let (mut columns, mut scalings, mut theta) = (Vec::new(), Vec::new(), vec![0.0; model.k()]);
        let zeros = model.family.iter().flat_map(|family| family.zero_effects()).flat_map(Matrix::columns);
        let of_zeros: Vec<bool> = zeros.map(|column| column.iter().any(|&z| z != 0.0)).collect();
        require(
            of_zeros.is_empty() || !criterion.is_joint(),
            "the criterion does not suit the effects of the zeros",
        )?;
        for (k, pattern) in model.effects.patterns.iter().enumerate() {
            let (z, lambda, first) =
                (model.columns(k), pattern.lower(fit.parameters.theta()), columns.len() / model.rows());
            let Scaling { forward, backward } = Scaling::new(&z, pattern, &lambda);
            let unit = |a: usize| if of_zeros.get(first + a) == Some(&true) { 1.0 } else { unit };
            let scaling = Scaling {
                forward: Matrix::from_fn(pattern.q, pattern.q, |a, b| forward.at(a, b) * unit(a)),
                backward: Matrix::from_fn(pattern.q, pattern.q, |a, b| backward.at(a, b) * unit(a).recip()),
            };
            pattern.pack(&triangular_root(&scaling.backward.times(&lambda)), &mut theta);
            columns.extend_from_slice(&z.times(&scaling.forward));
            scalings.push(scaling);
        }
        columns.resize(columns.len().max(model.rows()), 0.0);
        // lme4's prior weights multiply a negative binomial row's log-likelihood.
        let counts_weights =
            likelihood.law == Law::NegativeBinomial && model.weights.iter().any(|&w| w != 1.0);
        let multiplicities = model.family.as_ref().map(|family| family.multiplicities.clone());
        let mut rows = Rows {
            layout: layout_of(&model, &model.groups.factors, model.groups.hierarchy.is_some()),
            x: x.scaled(size),
            z: Matrix::from_columns(model.rows(), columns).transposed(),
            offset: fit.marginal.clone(),
            weights: model.weights.clone(),
            multiplicities: if counts_weights {
                model.weights.clone()
            } else {
                multiplicities.unwrap_or_default()
            },
            classes,
            cells: Vec::new(),
            spread: Default::default(),
        };
        if likelihood.law.is_count() || likelihood.law.has_trials() || likelihood.law == Law::Ordinal {
            rows.find_cells(&model.mean.x);
        }
        let (response, beta, rows) = (fit.response.clone(), fit.parameters.beta().to_vec(), Arc::new(rows));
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
            submodels,
            rows,
            of_zeros,
        })
    }

    pub fn submodel(&self, role: Role) -> Option<&Submodel> {
        self.submodels.iter().find(|own| own.role == role)
    }

    /// Those that the outer search moves.
    pub fn searched_submodels(&self) -> &[Submodel] {
        if self.criterion.moments.is_some() { &[] } else { &self.submodels }
    }

    /// The number of fixed effects that the outer search moves.
    pub fn searched_beta(&self) -> usize {
        if self.criterion.is_joint() { 0 } else { self.beta.len() }
    }

    /// The number of the submodels' variables that it moves.
    pub fn searched_family(&self) -> usize {
        self.searched_submodels().last().map_or(0, |own| own.span.end)
    }

    /// Whether the response is ordinal, and no row with any weight is in one of its categories.
    pub fn lacks_category(&self, inputs: &Inputs) -> bool {
        let Some(cuts) = self.submodel(Role::Common).filter(|_| self.likelihood.law == Law::Ordinal) else {
            return false;
        };
        let mut is_seen = vec![false; cuts.offset.len() + 1];
        for (i, &y) in inputs.y.iter().enumerate() {
            is_seen[Law::Ordinal.category(y)] |= inputs.multiplicities.get(i) != Some(&0.0);
        }
        is_seen.contains(&false)
    }

    /// Whether some `rows` determine every coefficient.
    pub fn is_estimable(&self, rows: &Rows) -> bool {
        // Free cut points take the place of an intercept.
        let ones = vec![self.unit; rows.offset.len()];
        let has_level = self.submodel(Role::Common).is_some_and(|cuts| cuts.moves_together());
        let is_whole = if self.likelihood.law == Law::Ordinal && has_level {
            is_full_rank(&Matrix::from_columns(ones.len(), [&ones, &rows.x[..]].concat()), self.unit)
        } else {
            is_full_rank(&rows.x, self.unit)
        };
        is_whole && self.submodels.iter().zip(&rows.classes).all(|(own, classes)| own.is_estimable(classes))
    }
}
