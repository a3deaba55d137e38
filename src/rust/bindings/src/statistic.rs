//! Covariance matrices as users read them, quantiles and intervals.

use crate::errors::read_errors;
use crate::model::read_parameters;
use crate::read::Value;
use crate::write::{Answer, write_matrix};
use extendr_api::prelude::*;
use mixstrap_core::error::{Result, require};
use mixstrap_core::model::covariance::Covariance;
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::statistic::interval::{Interval, Limits, Sample, influence};
use mixstrap_core::statistic::pivot::tally;
use mixstrap_core::statistic::quantile::Definition;
use mixstrap_core::statistic::reported::Reported;

fn read_covariance(sizes: Value) -> Result<Covariance> {
    Ok(Covariance::new(&[sizes.counts()?]))
}

/// Standard deviations and correlations for each row of `theta`, whose blocks have the given `sizes`, and its `unit`.
#[extendr]
fn rs_sd_cor(theta: Value, unit: Value, sizes: Value) -> Answer {
    let (theta, units) = (theta.matrix()?.transposed(), unit.numbers()?);
    let (covariance, mut out) = (read_covariance(sizes)?, theta.clone());
    require((theta.height(), theta.width()) == (covariance.size(), units.len()), "theta has the wrong size")?;
    for ((theta, out), unit) in theta.columns().zip(out.columns_mut()).zip(units) {
        covariance.report(theta, unit, out);
    }
    Ok(write_matrix(&out.transposed()))
}

/// The asymptotic covariance matrix of the standard deviations and correlations, and then of the errors' parameters.
#[extendr]
fn rs_reported_vcov(parameters: Value, sizes: Value, errors: Value, variance_vcov: Value) -> Answer {
    let reported = Reported::from_parts(read_covariance(sizes)?, read_errors(&errors)?);
    let parameters = read_parameters(&parameters)?;
    Ok(write_matrix(&reported.variance_vcov(&parameters, &variance_vcov.matrix()?)))
}

/// The lower Cholesky factor of a positive semidefinite matrix.
#[extendr]
fn rs_cholesky(covariance: Value) -> Answer {
    Ok(write_matrix(&covariance.square()?.semidefinite_root()))
}

/// The quantiles of those `values` that are not missing.
#[extendr]
fn rs_quantiles(values: Value, probs: Value, definition: Value) -> Answer {
    let definition = Definition::new(definition.count()?)?;
    let mut values = values.numbers()?;
    values.retain(|value| !value.is_nan());
    let probs = probs.numbers()?;
    Ok(probs.iter().map(|&p| definition.quantile(&mut values, p)).collect::<Vec<_>>().into())
}

/// The `limits` of one interval, and the `tail` and `count` of its quantiles. `sample` has the fields of [`Sample`].
#[extendr]
fn rs_interval(given: Value, interval: Value, tail: Value, definition: Value) -> Answer {
    let numbers = |name: &str| given.get(name).optional(Value::numbers).map(Option::unwrap_or_default);
    let sample = Sample {
        estimate: given.get("estimate").number()?,
        replicates: &numbers("replicates")?,
        se: given.get("se").optional(Value::number)?.unwrap_or(f64::NAN),
        replicate_se: &numbers("replicate_se")?,
        influence: &numbers("influence")?,
    };
    let Limits { limits, tail, count } = sample.limits(
        interval.choice(&Interval::NAMED)?,
        tail.number()?,
        Definition::new(definition.count()?)?,
    );
    Ok(list!(limits = limits.to_vec(), tail = tail, count = count as f64).into())
}

/// The influence of each cluster, from the `estimates` that each lack one, and their `strata`.
#[extendr]
fn rs_influence(estimates: Value, strata: Value) -> Answer {
    Ok(influence(&estimates.numbers()?, &strata.labels()?).into())
}

/// For each `observed` statistic a column, with the [`tally`] of its column of `replicates`.
#[extendr]
fn rs_tally(observed: Value, replicates: Value, unit: Value) -> Answer {
    let (replicates, unit) = (replicates.matrix()?, unit.number()?);
    let of_column = |(j, observed)| tally(observed, replicates.column(j).iter().copied(), unit);
    let observed = observed.numbers()?.into_iter().enumerate();
    Ok(write_matrix(&Matrix::from_columns(2, observed.flat_map(of_column).collect())))
}

extendr_module! {
    mod statistic;
    fn rs_tally;
    fn rs_sd_cor;
    fn rs_reported_vcov;
    fn rs_cholesky;
    fn rs_quantiles;
    fn rs_interval;
    fn rs_influence;
}
