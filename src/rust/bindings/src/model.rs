//! Handles on a fitted model and on its engine. `engine_model()` in R makes the list that is read here.

use crate::errors::read_errors;
use crate::family::{read_criterion, read_family};
use crate::nonlinear::{read_schedule, read_structural};
use crate::read::Value;
use crate::write::{Answer, write_matrix};
use extendr_api::prelude::*;
use mixstrap_core::data::groups::{Factor, Groups};
use mixstrap_core::engine::choice::{Method, engine, information_engine};
use mixstrap_core::engine::contract::Engine;
use mixstrap_core::error::{Error, Result, require};
use mixstrap_core::model::covariance::{Covariance, Tie, TieForm};
use mixstrap_core::model::description::{Mean, Model};
use mixstrap_core::model::family::Role;
use mixstrap_core::model::linear::{self, Predictor};
use mixstrap_core::model::nonlinear;
use mixstrap_core::model::parameters::{Parameters, Part};
use mixstrap_core::model::population::Population;
use mixstrap_core::numeric::matrix::Matrix;
use std::sync::Arc;

pub fn read_parameters(parameters: &Value) -> Result<Parameters> {
    let [mean, effects, errors, family] = Part::NAMED.map(|(name, _)| parameters.get(name).numbers());
    Ok(Parameters::new([&mean?, &effects?, &errors?, &family?]))
}

fn read_tie(tie: &Value) -> Result<Tie> {
    let forms = [
        ("independent", TieForm::Independent),
        ("exchangeable", TieForm::Exchangeable),
        ("autoregressive", TieForm::Autoregressive),
    ];
    let columns = tie.get("columns").labels()?;
    let first = columns.first().map_or(0, |&first| first as usize);
    Ok(Tie {
        effects: first..first + columns.len(),
        form: tie.get("form").choice(&forms)?,
        equal: tie.get("equal").flag()?,
    })
}

pub fn read_method(method: &Value) -> Result<Method> {
    Ok(match method.get("kind").text()? {
        "laplace" => Method::Laplace(read_criterion(method)?),
        "saem" => Method::Saem(
            read_schedule(&method.get("schedule"))?,
            method.get("likelihood").optional(Value::flag)?.is_some(),
        ),
        _ => method.get("kind").choice(&[
            ("ml", Method::Ml),
            ("reml", Method::Reml),
            ("tilted", Method::TiltedReml),
        ])?,
    })
}

fn read_model<M: Mean>(given: &Value, mean: M) -> Result<Arc<Model<M>>> {
    let factors = given.get("factors");
    let ties = factors
        .each(|factor| Ok(factor.get("ties").optional(|ties| ties.each(read_tie))?.unwrap_or_default()))?;
    let model = Model {
        groups: Groups::new(factors.each(|factor| Factor::new(factor.get("index").labels()?))?)?,
        mean,
        effects: Covariance::new(&factors.each(|factor| factor.get("blocks").counts())?).with_ties(ties)?,
        errors: read_errors(&given.get("errors"))?,
        family: given.get("family").optional(read_family)?,

        weights: given.get("weights").numbers()?,
    };
    Ok(Arc::new(model.checked()?))
}

fn read_population(given: &Value) -> Result<Population> {
    let (mean, response) = (given.get("mean"), given.get("y").numbers()?);
    let (parameters, modes) =
        (read_parameters(&given.get("parameters"))?, given.get("modes").each(Value::matrix)?);
    if let Some(x) = mean.get("x").optional(Value::matrix)? {
        let z = given.get("factors").each(|factor| factor.get("z").matrix())?;
        let model = read_model(given, Predictor { x, z, offset: mean.get("offset").numbers()? })?;
        return Ok(linear::Fit::new(model, response, parameters, modes)?.into());
    }
    let model = read_model(given, read_structural(&mean, response.len())?)?;
    Ok(nonlinear::Fit::new(model, response, parameters, modes)?.into())
}

/// What a handle from [`rs_model`] stands for.
pub fn population_of(handle: Value) -> Result<Population> {
    handle.with(|population: &mut Population| population.clone())
}

pub fn linear_of(model: Value) -> Result<Arc<linear::Fit>> {
    match population_of(model)? {
        Population::Linear(fit) => Ok(fit),
        Population::Nonlinear(_) => Err(Error::Unsupported("it is nonlinear".to_owned())),
    }
}

#[extendr]
fn rs_model(model: Value) -> Answer {
    Ok(ExternalPtr::new(read_population(&model)?).into())
}

/// The engine that refits a model by `method`. Its refits may also give their `information`.
#[extendr]
fn rs_engine(model: Value, method: Value, information: Value) -> Answer {
    let method = read_method(&method)?;
    let own = if information.flag()? {
        information_engine(linear_of(model)?, method)
    } else {
        engine(&population_of(model)?, method)
    };
    Ok(ExternalPtr::new(own?).into())
}

/// An engine's criterion at its model's estimates.
#[extendr]
fn rs_criterion(engine: Value) -> Answer {
    let criterion = |engine: &mut Box<dyn Engine>| engine.criterion_at_start().unwrap_or(f64::NAN).into();
    Ok(engine.with(criterion)?)
}

/// For each column of a family's `parameters`, whether the submodel of each role has run to a limit.
#[extendr]
fn rs_limits_reached(model: Value, parameters: Value) -> Answer {
    let (fit, parameters) = (linear_of(model)?, parameters.matrix()?);
    require(
        parameters.height() == fit.parameters[Part::Family].len(),
        "the parameters are not those of the family",
    )?;
    let flags =
        parameters.columns().flat_map(|own| Role::NAMED.map(|role| f64::from(fit.is_at_limit(role.1, own))));
    Ok(write_matrix(&Matrix::from_columns(Role::NAMED.len(), flags.collect())))
}

extendr_module! {
    mod model;
    fn rs_model;
    fn rs_engine;
    fn rs_criterion;
    fn rs_limits_reached;
}
