//! Individual benefits and BQQ statistics.

use crate::answer;
use crate::job::read_range;
use crate::model::read_parameters;
use crate::read::Value;
use extendr_api::prelude::*;
use mixstrap_core::benefit::{Bqq, Outlook, Probit, mixture_moments, mixture_quantile};
use mixstrap_core::design::Pattern;
use mixstrap_core::engine::{Detail, Estimates};
use mixstrap_core::error::{Result, require};
use mixstrap_core::fit::Parameters;
use mixstrap_core::job::Job;
use mixstrap_core::pipeline::{Output, Statistic};

fn read_outlook(outlook: &Value) -> Result<Outlook> {
    Ok(Outlook {
        x: outlook.get("x").numbers()?,
        z: outlook.get("z").numbers()?,
        target: outlook.get("target").numbers()?,
        sign: outlook.get("sign").number()?,
        pattern: Pattern::sequence(&[outlook.get("blocks").counts()?]).remove(0),
    })
}

fn read_bqq(outlook: Robj) -> Result<Bqq> {
    let given = Value::new("outlook", outlook);
    let (groups, trim) = (given.get("groups").each(Value::labels)?, given.get("trim").number()?);
    Ok(Bqq { outlook: read_outlook(&given)?, groups, trim })
}

fn read_estimates(design: Robj) -> Result<Estimates> {
    let design = Value::new("design", design);
    let Parameters { beta, theta, sigma } = read_parameters(&design)?;
    let detail = Detail { modes: design.get("modes").each(Value::numbers)?, ..Detail::default() };
    Ok(Estimates { beta, theta, sigma, detail, ..Estimates::default() })
}

/// Each subject's `z`, `mu` and `gamma`.
#[extendr]
fn rs_probits(outlook: Robj, design: Robj) -> List {
    answer(|| {
        let probits = read_outlook(&Value::new("outlook", outlook))?.probits(&read_estimates(design)?);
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
fn rs_bqq(outlook: Robj, design: Robj) -> List {
    answer(|| {
        let mut out = Vec::new();
        read_bqq(outlook)?.append(&read_estimates(design)?, &mut out);
        Ok(out.into())
    })
}

/// Those of some replicates of a job with one engine.
#[extendr]
fn rs_refit_bqq(job: Robj, first: Robj, count: Robj, ahead: Robj, outlook: Robj) -> List {
    answer(|| {
        let (range, ahead) = (read_range(first, count)?, Value::new("ahead", ahead).count()? as u64);
        let output = Output::Statistic(std::sync::Arc::new(read_bqq(outlook)?));
        let refit = |job: &mut Job| Ok(job.refit(range, ahead, &output).remove(0).values);
        Ok(Value::new("job", job).with(refit)?.into())
    })
}

extendr_module! {
    mod benefit;
    fn rs_probits;
    fn rs_mixture;
    fn rs_bqq;
    fn rs_refit_bqq;
}
