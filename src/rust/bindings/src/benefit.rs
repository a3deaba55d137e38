//! Individual benefits and BQQ statistics.

use crate::job::refit_statistic;
use crate::model::read_parameters;
use crate::read::Value;
use crate::write::answer;
use extendr_api::prelude::*;
use mixstrap_core::engine::contract::{Detail, Estimates};
use mixstrap_core::error::{Result, require};
use mixstrap_core::model::covariance::Covariance;
use mixstrap_core::statistic::benefit::{Bqq, Outlook, Probit, mixture_moments, mixture_quantile};
use mixstrap_core::statistic::contract::Statistic;

fn read_outlook(outlook: &Value) -> Result<Outlook> {
    Ok(Outlook {
        x: outlook.get("x").matrix()?,
        z: outlook.get("z").matrix()?,
        target: outlook.get("target").numbers()?,
        sign: outlook.get("sign").number()?,
        pattern: Covariance::new(&[outlook.get("blocks").counts()?]).patterns.remove(0),
    })
}

fn read_bqq(outlook: Robj) -> Result<Bqq> {
    let given = Value::new("outlook", outlook);
    let (groups, trim) = (given.get("groups").each(Value::labels)?, given.get("trim").number()?);
    Ok(Bqq { outlook: read_outlook(&given)?, groups, trim })
}

fn read_estimates(model: Robj) -> Result<Estimates> {
    let model = Value::new("model", model);
    let detail = Detail { modes: model.get("modes").each(Value::matrix)?, ..Detail::default() };
    Ok(Estimates { parameters: read_parameters(&model.get("parameters"))?, detail, ..Estimates::default() })
}

/// Each subject's `z`, `mu` and `gamma`.
#[extendr]
fn rs_probits(outlook: Robj, model: Robj) -> List {
    answer(|| {
        let probits = read_outlook(&Value::new("outlook", outlook))?.probits(&read_estimates(model)?);
        let column = |field: fn(&Probit) -> f64| probits.iter().map(field).collect::<Vec<_>>();
        Ok(list!(z = column(|p| p.z), mu = column(|p| p.mu), gamma = column(|p| p.gamma)).into())
    })
}

/// The `mean`, `sd` and `quantiles` of an equal mixture of normal laws.
#[extendr]
fn rs_mixture(mu: Robj, gamma: Robj, probs: Robj) -> List {
    answer(|| {
        let pairs = Value::new("mu", mu).numbers()?.into_iter().zip(Value::new("gamma", gamma).numbers()?);
        let mut laws: Vec<Probit> = pairs.map(|(mu, gamma)| Probit { z: mu, mu, gamma }).collect();
        require(!laws.is_empty(), "a group has no subjects")?;
        if laws.iter().all(|law| (law.mu, law.gamma) == (laws[0].mu, laws[0].gamma)) {
            laws.truncate(1);
        }
        let probs = Value::new("probs", probs).numbers()?;
        let quantiles: Vec<f64> = probs.iter().map(|&p| mixture_quantile(&laws, p)).collect();
        let (mean, sd) = mixture_moments(&laws);
        Ok(list!(mean = mean, sd = sd, quantiles = quantiles).into())
    })
}

/// The BQQ statistics of one fit.
#[extendr]
fn rs_bqq(outlook: Robj, model: Robj) -> List {
    answer(|| {
        let mut out = Vec::new();
        read_bqq(outlook)?.append(&read_estimates(model)?, &mut out);
        Ok(out.into())
    })
}

/// The same in some replicates of a job.
#[extendr]
fn rs_refit_bqq(job: Robj, first: Robj, count: Robj, ahead: Robj, outlook: Robj) -> List {
    answer(|| refit_statistic(job, [first, count, ahead], read_bqq(outlook)?))
}

extendr_module! {
    mod benefit;
    fn rs_probits;
    fn rs_mixture;
    fn rs_bqq;
    fn rs_refit_bqq;
}
