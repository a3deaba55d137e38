//! The first fit of a nonlinear model, and draws of its effects.

use crate::model::population_of;
use crate::nonlinear::read_schedule;
use crate::read::Value;
use crate::write::{Answer, write_matrix, write_parameters};
use extendr_api::prelude::*;
use mixstrap_core::engine::saem::Saem;
use mixstrap_core::error::{Error, Result};
use mixstrap_core::model::population::Population;
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::numeric::rng::stream;
use mixstrap_core::run::first_fit::FirstFit;

fn saem_of(model: Value) -> Result<Saem> {
    match population_of(model)? {
        Population::Nonlinear(fit) => Ok(Saem::new(fit)),
        Population::Linear(_) => Err(Error::Invalid("SAEM needs a nonlinear model".to_owned())),
    }
}

/// Starts to fit a model from its starting values.
#[extendr]
fn rs_start_saem(model: Value, schedule: Value, seed: Value, threads: Value) -> Answer {
    let (mut saem, schedule) = (saem_of(model)?, read_schedule(&schedule)?);
    saem.threads = threads.count()?;
    Ok(ExternalPtr::new(FirstFit::start(saem, schedule, seed.seed()?)).into())
}

#[extendr]
fn rs_abandon_saem(handle: Value) -> Answer {
    Ok(handle.with(|fit: &mut FirstFit| fit.abandon())?.into())
}

/// That fit; `NULL` if it takes longer yet. `trace` has a row of parameters for each iteration.
#[extendr]
fn rs_await_saem(handle: Value) -> Answer {
    let Some((fit, trace)) = handle.with(|fit: &mut FirstFit| fit.wait().transpose())?? else {
        return Ok(().into());
    };
    Ok(list!(
        parameters = write_parameters(&fit.parameters),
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
    let mut laws = saem_of(model)?.conditional_draws(count.count()?, rng)?;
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
