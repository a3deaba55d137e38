//! The first fit of a nonlinear model, and draws of its effects.

use crate::model::population_of;
use crate::nonlinear::read_schedule;
use crate::read::Value;
use crate::write::{answer, write_matrix, write_parameters};
use extendr_api::prelude::*;
use mixstrap_core::data::replicate::Replicate;
use mixstrap_core::engine::saem::Saem;
use mixstrap_core::error::{Error, Result};
use mixstrap_core::model::population::Population;
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::numeric::rng::stream;

fn saem_of(model: Robj) -> Result<Saem> {
    match population_of(model)? {
        Population::Nonlinear(fit) => Ok(Saem::new(fit)),
        Population::Linear(_) => Err(Error::Invalid("SAEM needs a nonlinear model".to_owned())),
    }
}

/// Fits a model from its starting values. `trace` has a row of parameters for each iteration.
#[extendr]
fn rs_saem(model: Robj, schedule: Robj, seed: Robj) -> List {
    answer(|| {
        let (saem, schedule) = (saem_of(model)?, read_schedule(&Value::new("schedule", schedule))?);
        let (rng, mut trace) = (&mut stream(Value::new("seed", seed).seed()?, 0), Vec::new());
        let outcome = saem.fit(&Replicate::default(), schedule, rng, true, |report| {
            trace.extend_from_slice(report().all())
        });
        let fit = outcome.map_err(|failure| Error::Invalid(failure.to_string()))?;
        Ok(list!(
            parameters = write_parameters(&fit.parameters),
            modes = write_matrix(&fit.detail.modes[0]),
            vcov = write_matrix(&fit.detail.vcov),
            variance_vcov = write_matrix(&fit.detail.variance_vcov),
            converged = fit.converged,
            singular = fit.singular,
            trace = write_matrix(&Matrix::from_columns(fit.parameters.all().len(), trace).transposed())
        )
        .into())
    })
}

/// `count` draws of each subject's effects, a column each, and of each row's standardised error, given the data.
#[extendr]
fn rs_conditional(model: Robj, count: Robj, seed: Robj) -> List {
    answer(|| {
        let rng = &mut stream(Value::new("seed", seed).seed()?, 0);
        let mut laws = saem_of(model)?.conditional_draws(Value::new("count", count).count()?, rng)?;
        let effects = laws.effects.remove(0);
        let effects = write_matrix(&Matrix::from_columns(effects.width, effects.means));
        Ok(list!(effects = effects, errors = laws.errors.means).into())
    })
}

extendr_module! {
    mod saem;
    fn rs_saem;
    fn rs_conditional;
}
