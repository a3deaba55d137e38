//! Procedures that invert a bootstrap test.

use crate::model::{linear_of, read_method};
use crate::read::Value;
use crate::recipe::read_resampling;
use crate::write::{Answer, write_matrix};
use extendr_api::prelude::*;
use mixstrap_core::error::{Result, require};
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::run::inversion::{Contrast, Icc, Inversion, Limit, Target, Test, parameter};
use mixstrap_core::run::nested::Procedures;
use std::sync::Arc;

type Shared = Arc<dyn Target>;

/// `plan` has the `method`, `scheme`, `B`, `tail`, `seed` and `targets`. Each of those has the `place` of a parameter,
/// the `weights` of a contrast, or the factor of an `icc`.
fn read_plan(model: Value, plan: Value) -> Result<(Arc<Inversion>, Vec<Shared>)> {
    let fit = linear_of(model)?;
    let target = |given: &Value| match (
        given.get("weights").optional(Value::numbers)?,
        given.get("icc").optional(Value::count)?,
    ) {
        (Some(weights), _) => Ok(Arc::new(Contrast::new(&fit.model, weights)?) as Shared),
        (_, Some(factor)) => Ok(Arc::new(Icc::new(&fit.model, factor.wrapping_sub(1))?) as Shared),
        _ => parameter(&fit.model, given.get("place").count()?.wrapping_sub(1)),
    };
    let targets = plan.get("targets").each(target)?;
    let inversion = Inversion {
        fit,
        method: read_method(&plan.get("method"))?,
        resampling: read_resampling(&plan.get("scheme"))?,
        replicates: plan.get("B").count()? as u64,
        tail: plan.get("tail").number()?,
        seed: plan.get("seed").seed()?,
    };
    inversion.check(&targets)?;
    Ok((Arc::new(inversion), targets))
}

/// The lower and then the upper limit of each target.
#[extendr]
fn rs_limits(model: Value, plan: Value) -> Answer {
    let (inversion, targets) = read_plan(model, plan)?;
    let open =
        move |index: u64| Limit::new(inversion.clone(), targets[index as usize / 2].clone(), index % 2 == 1);
    Ok(ExternalPtr::new(Procedures::new(move |index| Box::new(open(index)))).into())
}

/// The tests of some `values` of the one target.
#[extendr]
fn rs_tests(model: Value, plan: Value, values: Value) -> Answer {
    let ((inversion, targets), values) = (read_plan(model, plan)?, values.numbers()?);
    require(targets.len() == 1, "values are tested for one parameter")?;
    let open = move |index: u64| Test::new(inversion.clone(), targets[0].clone(), values[index as usize]);
    Ok(ExternalPtr::new(Procedures::new(move |index| Box::new(open(index)))).into())
}

/// The least and the greatest value of each parameter, in a column; NaN for one that the model holds.
#[extendr]
fn rs_ranges(model: Value) -> Answer {
    let model = linear_of(model)?.model.clone();
    let range = |place: usize| parameter(&model, place).map_or([f64::NAN; 2], |own| own.range(&model));
    Ok(write_matrix(&Matrix::from_columns(2, (0..model.sizes().total()).flat_map(range).collect())))
}

extendr_module! {
    mod inversion;
    fn rs_limits;
    fn rs_tests;
    fn rs_ranges;
}
