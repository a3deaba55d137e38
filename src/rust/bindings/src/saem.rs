//! The first fit of a nonlinear model, and draws of its effects.

use crate::model::population_of;
use crate::nonlinear::read_schedule;
use crate::read::Value;
use crate::write::{Answer, write_matrix, write_parameters};
use extendr_api::prelude::*;
use mixstrap_core::engine::saem::Saem;
use mixstrap_core::error::{Error, Result};
use mixstrap_core::model::nonlinear::Fit;
use mixstrap_core::model::population::Population;
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::numeric::rng::stream;
use mixstrap_core::run::first_fit::FirstFit;
use std::sync::Arc;

fn nonlinear_of(model: Value) -> Result<Arc<Fit>> {
    match population_of(model)? {
        Population::Nonlinear(fit) => Ok(fit),
        Population::Linear(_) => Err(Error::Invalid("SAEM needs a nonlinear model".to_owned())),
    }
}

/// Starts to fit a model from its starting values.
#[extendr]
fn rs_start_saem(model: Value, schedule: Value, seed: Value, threads: Value) -> Answer {
    let fit =
        FirstFit::start(nonlinear_of(model)?, read_schedule(&schedule)?, seed.seed()?, threads.count()?);
    Ok(ExternalPtr::new(fit).into())
}

#[extendr]
fn rs_abandon_saem(handle: Value) -> Answer {
    Ok(handle.with(|fit: &mut FirstFit| fit.abandon())?.into())
}

/// That fit; or if it takes longer yet, its `iterations` and whether it `is_ending`. `trace` has a row of parameters
/// for each iteration.
#[extendr]
fn rs_await_saem(handle: Value) -> Answer {
    let (outcome, (iterations, is_ending)) =
        handle.with(|fit: &mut FirstFit| (fit.wait(), fit.progress()))?;
    let Some((fit, trace)) = outcome.transpose()? else {
        return Ok(list!(iterations = iterations as f64, is_ending = is_ending).into());
    };
    Ok(list!(
        parameters = write_parameters(&fit.parameters),
        criterion = fit.criterion,
        modes = write_matrix(&fit.detail.modes[0]),
        vcov = write_matrix(&fit.detail.vcov),
        variance_vcov = write_matrix(&fit.detail.variance_vcov),
        converged = fit.converged,
        singular = fit.singular,
        trace = write_matrix(&trace)
    )
    .into())
}

/// `count` draws of each subject's effects, a column each, and of each row's standardised error, given the data.
#[extendr]
fn rs_conditional(model: Value, count: Value, seed: Value) -> Answer {
    let rng = &mut stream(seed.seed()?, 0);
    let mut laws = Saem::new(nonlinear_of(model)?).conditional_draws(count.count()?, rng)?;
    let effects = laws.effects.remove(0);
    let effects = write_matrix(&Matrix::from_columns(effects.width, effects.means));
    Ok(list!(effects = effects, errors = laws.errors.means).into())
}

extendr_module! {
    mod saem;
    fn rs_start_saem;
    fn rs_abandon_saem;
    fn rs_await_saem;
    fn rs_conditional;
}
