//! Individual benefits and BQQ statistics.

use crate::model::read_parameters;
use crate::read::Value;
use crate::write::Answer;
use extendr_api::prelude::*;
use mixstrap_core::data::replicate::Replicate;
use mixstrap_core::engine::contract::{Detail, Estimates};
use mixstrap_core::error::{Result, require};
use mixstrap_core::model::covariance::Covariance;
use mixstrap_core::statistic::benefit::{Bqq, Probit, Scenario, mixture_moments, mixture_quantile};
use mixstrap_core::statistic::contract::Statistic;

fn read_scenario(scenario: &Value) -> Result<Scenario> {
    Ok(Scenario {
        x: scenario.get("x").matrix()?,
        z: scenario.get("z").matrix()?,
        target: scenario.get("target").numbers()?,
        sign: scenario.get("sign").number()?,
        pattern: Covariance::new(&[scenario.get("blocks").counts()?]).patterns.remove(0),
    })
}

pub fn read_bqq(given: Value) -> Result<Bqq> {
    let (groups, trim) = (given.get("groups").each(Value::labels)?, given.get("trim").number()?);
    Ok(Bqq { scenario: read_scenario(&given)?, groups, trim })
}

fn read_estimates(model: Value) -> Result<Estimates> {
    let detail = Detail { modes: model.get("modes").each(Value::matrix)?, ..Detail::default() };
    Ok(Estimates { parameters: read_parameters(&model.get("parameters"))?, detail, ..Estimates::default() })
}

/// Each subject's `z`, `mu` and `gamma`.
#[extendr]
fn rs_probits(scenario: Value, model: Value) -> Answer {
    let probits = read_scenario(&scenario)?.probits(&read_estimates(model)?);
    let column = |field: fn(&Probit) -> f64| probits.iter().map(field).collect::<Vec<_>>();
    Ok(list!(z = column(|p| p.z), mu = column(|p| p.mu), gamma = column(|p| p.gamma)).into())
}

/// The `mean`, `sd` and `quantiles` of an equal mixture of normal laws.
#[extendr]
fn rs_mixture(mu: Value, gamma: Value, probs: Value) -> Answer {
    let pairs = mu.numbers()?.into_iter().zip(gamma.numbers()?);
    let mut laws: Vec<Probit> = pairs.map(|(mu, gamma)| Probit { z: mu, mu, gamma }).collect();
    require(!laws.is_empty(), "a group has no subjects")?;
    if laws.iter().all(|law| (law.mu, law.gamma) == (laws[0].mu, laws[0].gamma)) {
        laws.truncate(1);
    }
    let probs = probs.numbers()?;
    let quantiles: Vec<f64> = probs.iter().map(|&p| mixture_quantile(&laws, p)).collect();
    let (mean, sd) = mixture_moments(&laws);
    Ok(list!(mean = mean, sd = sd, quantiles = quantiles).into())
}

/// The BQQ statistics of one fit.
#[extendr]
fn rs_bqq(scenario: Value, model: Value) -> Answer {
    let mut out = Vec::new();
    read_bqq(scenario)?.append(&Replicate::default(), &read_estimates(model)?, &mut out);
    Ok(out.into())
}

extendr_module! {
    mod benefit;
    fn rs_probits;
    fn rs_mixture;
    fn rs_bqq;

}
