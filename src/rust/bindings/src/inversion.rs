//! Procedures that invert a bootstrap test.

use crate::model::{population_of, read_method};
use crate::read::Value;
use crate::recipe::read_resampling;
use crate::write::{Answer, write_matrix};
use extendr_api::prelude::*;
use mixstrap_core::error::{Result, require};
use mixstrap_core::model::population::Population;
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::run::inversion::{Contrast, Function, Icc, Inversion, Inversions, Quantity, parameter};
use mixstrap_core::run::nested::{Procedure, Procedures};
use mixstrap_core::run::oracle::Oracle;
use std::sync::Arc;

fn read_ends(target: &Value) -> Result<[f64; 2]> {
    let range = target.get("range").numbers()?;
    require(range.len() == 2 && range[0] < range[1], "a parameter that is held has no interval")
        .map(|()| [range[0], range[1]])
}

/// The function of a `target` that R is asked for by its number, `asked`. It says whether it is `fixed`.
pub fn read_function(target: &Value, oracle: &Oracle) -> Result<Option<Function>> {
    let read = |asked: &Value| {
        Ok(Function::asked(oracle, asked.count()?, target.get("fixed").flag()?, read_ends(target)?))
    };
    target.get("asked").optional(read)
}

/// A `target` has the `weights` of a contrast, the factor of an `icc`, a function, or the `place` of a parameter.
pub fn read_quantity(target: &Value, population: &Population, oracle: &Oracle) -> Result<Quantity> {
    let (weights, icc) =
        (target.get("weights").optional(Value::numbers)?, target.get("icc").optional(Value::count)?);
    let place = || Ok(target.get("place").count()?.wrapping_sub(1));
    Ok(match (population, weights, icc, read_function(target, oracle)?) {
        (Population::Linear(fit), Some(weights), ..) => {
            Quantity::Held(Arc::new(Contrast::new(&fit.model, weights)?))
        }
        (Population::Linear(fit), _, Some(factor), _) => {
            Quantity::Held(Arc::new(Icc::new(&fit.model, factor.wrapping_sub(1))?))
        }
        (.., Some(function)) => Quantity::Function(function),
        (Population::Linear(fit), ..) => Quantity::Held(parameter(&fit.model, place()?)?),
        _ => Quantity::Function(Function::reported(population, place()?, read_ends(target)?)),
    })
}

/// Whether R will be asked for the values of some of the `targets` of a plan.
pub fn asks(plan: &Value) -> Result<bool> {
    Ok(plan
        .get("targets")
        .each(|target| target.get("asked").optional(Value::count))?
        .iter()
        .any(Option::is_some))
}

/// The procedures that `open` makes of a `plan`. That has the `method`, `scheme`, `B`, `tail`, `seed` and `targets`,
/// and the scheme of any `robust` test. `models` has one model, or those of a chain, whose `later` methods it has too.
fn procedures(
    models: Value,
    plan: &Value,
    open: impl Fn(&Inversions, &[Quantity], usize) -> Box<dyn Procedure> + 'static,
) -> Answer {
    let later = plan.get("later").optional(|all| all.each(read_method))?.unwrap_or_default();
    let methods = [read_method(&plan.get("method"))?].into_iter().chain(later);
    let plain = Inversion {
        fits: models
            .each(|own| own.with(|population: &mut Population| population.clone()))?
            .into_iter()
            .zip(methods)
            .collect(),
        resampling: read_resampling(&plan.get("scheme"))?,
        replicates: plan.get("B").count()? as u64,
        tail: plan.get("tail").number()?,
        seed: plan.get("seed").seed()?,
        is_sandwiched: false,
    };
    let make = |oracle: &Oracle| -> Result<Procedures> {
        let targets = plan.get("targets").each(|target| read_quantity(target, &plain.fits[0].0, oracle))?;
        plain.check(&targets)?;
        let inversions = Inversions::new(plain, plan.get("robust").optional(read_resampling)?);
        Ok(Procedures::new(move |index| open(&inversions, &targets, index as usize)))
    };
    Ok(ExternalPtr::new(Procedures::with_oracle(asks(plan)?, make)?).into())
}

/// The lower and then the upper limit of each target; and then the tests of any that are `tested`, at their `values`.
#[extendr]
fn rs_limits(models: Value, plan: Value) -> Answer {
    let tested = plan.get("tested").optional(Value::labels)?.unwrap_or_default();
    let values = plan.get("values").optional(Value::numbers)?.unwrap_or_default();
    procedures(models, &plan, move |inversions, targets, index| match index.checked_sub(2 * targets.len()) {
        Some(at) => inversions.test(&targets[tested[at] as usize], values[at]),
        None => inversions.limit(&targets[index / 2], index % 2 == 1),
    })
}

/// The tests of some `values` of the first target.
#[extendr]
fn rs_tests(models: Value, plan: Value, values: Value) -> Answer {
    let values = values.numbers()?;
    procedures(models, &plan, move |inversions, targets, index| inversions.test(&targets[0], values[index]))
}

/// The least and the greatest value of each parameter, in a column; NaN for one that the model holds.
#[extendr]
fn rs_ranges(model: Value) -> Answer {
    let population = population_of(model)?;
    let range = |place: usize| match &population {
        Population::Linear(fit) => parameter(&fit.model, place).ok().map(|own| own.range(&fit.model)),
        Population::Nonlinear(fit) => fit.range(place),
    };
    let ranges =
        (0..population.parameters().all().len()).flat_map(|place| range(place).unwrap_or([f64::NAN; 2]));
    Ok(write_matrix(&Matrix::from_columns(2, ranges.collect())))
}

extendr_module! {
    mod inversion;
    fn rs_limits;
    fn rs_tests;
    fn rs_ranges;
}
