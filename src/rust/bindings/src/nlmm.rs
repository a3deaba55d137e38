//! Nonlinear models.

use crate::answer;
use crate::model::read_parameters;
use crate::read::Value;
use extendr_api::prelude::*;
use mixstrap_core::design::Pattern;
use mixstrap_core::error::{Error, Result};
use mixstrap_core::groups::{Factor, Groups};
use mixstrap_core::nlmm::{
    Coefficient, ErrorModel, Instruction, Model, Op, Program, Schedule, Spec, Transform,
};
use mixstrap_core::replicate::Replicate;
use mixstrap_core::rng::stream;
use std::sync::Arc;

fn read_program(program: &Value, columns: &Value, rows: usize) -> Result<Program> {
    let instruction = |given: &Value| {
        let op = match given.get("op").text()? {
            "constant" => Op::Constant(given.get("value").number()?),
            "column" => Op::Column(given.get("value").count()?.wrapping_sub(1)),
            name => {
                Op::named(name).ok_or_else(|| Error::Invalid(format!("there is no operation `{name}`")))?
            }
        };
        let args = given.get("args").labels()?.into_iter().map(|arg| arg as usize).collect();
        Ok(Instruction { op, args, per_row: given.get("per_row").flag()? })
    };
    Program::new(program.each(instruction)?, columns.each(Value::numbers)?, rows)
}

fn read_schedule(schedule: &Value) -> Result<Schedule> {
    let count = |name: &str| schedule.get(name).count();
    Ok(Schedule {
        explore: count("explore")?,
        smooth: count("smooth")?,
        longest: count("longest")?,
        tolerance: schedule.get("tolerance").number()?,
        anneal: count("anneal")?,
        units: count("units")?,
    })
}

pub fn read_nonlinear(design: &Value) -> Result<Model> {
    let transforms = [
        ("identity", Transform::Identity),
        ("log", Transform::Log),
        ("logit", Transform::Logit),
        ("probit", Transform::Probit),
    ];
    let coefficient = |given: &Value| {
        Ok(Coefficient {
            parameter: given.get("parameter").count()?.saturating_sub(1),
            values: given.get("values").numbers()?,
            transform: given.get("transform").choice(&transforms)?,
            held: given.get("held").flag()?,
        })
    };
    let (factors, nonlinear) = (design.get("factors"), design.get("nonlinear"));
    let groups = Groups::new(factors.each(|factor| Factor::new(factor.get("index").labels()?))?)?;
    let spec = Spec {
        program: read_program(&nonlinear.get("program"), &nonlinear.get("columns"), groups.rows())?,
        coefficients: nonlinear.get("coefficients").each(coefficient)?,
        random: nonlinear.get("random").labels()?.into_iter().map(|j| j as usize).collect(),
        pattern: Pattern::sequence(&factors.each(|factor| factor.get("blocks").counts())?).remove(0),
        error: nonlinear.get("error").choice(&[
            ("constant", ErrorModel::Constant),
            ("proportional", ErrorModel::Proportional),
            ("combined", ErrorModel::Combined),
            ("exponential", ErrorModel::Exponential),
        ])?,
        schedule: read_schedule(&nonlinear.get("refit"))?,
        draws: nonlinear.get("draws").count()?,
        groups,
    };
    let modes = design.get("modes").each(Value::numbers)?.concat();
    Model::new(Arc::new(spec), design.get("y").numbers()?, read_parameters(design)?, modes)
}

/// A program's result for `rows` rows, each with its own values of `columns` and of `parameters`.
#[extendr]
fn rs_evaluate(program: Robj, columns: Robj, parameters: Robj, rows: Robj) -> List {
    answer(|| {
        let rows = Value::new("rows", rows).count()?;
        let program = read_program(&Value::new("program", program), &Value::new("columns", columns), rows)?;
        let parameters = Value::new("parameters", parameters).each(Value::numbers)?;
        Ok(program.evaluate(Factor::new((0..rows as u32).collect())?, &parameters).into())
    })
}

/// Fits a model from its starting values. `trace` has `β` and `θ` for each iteration.
#[extendr]
fn rs_saem(design: Robj, schedule: Robj, seed: Robj) -> List {
    answer(|| {
        let (model, schedule) = (
            read_nonlinear(&Value::new("design", design))?,
            read_schedule(&Value::new("schedule", schedule))?,
        );
        let (rng, mut trace) = (&mut stream(Value::new("seed", seed).seed()?, 0), Vec::new());
        let outcome = model.fit(&Replicate::default(), schedule, rng, true, |report| {
            let parameters = report();
            trace.extend(parameters.beta.into_iter().chain(parameters.theta));
        });
        let fit = outcome.map_err(|failure| Error::Invalid(failure.to_string()))?;
        let detail = crate::job::write_detail(fit.detail);
        Ok(list!(
            beta = fit.beta,
            theta = fit.theta,
            detail = detail,
            converged = fit.converged,
            singular = fit.singular,
            trace = trace
        )
        .into())
    })
}

/// `count` draws of each subject's effects, and of each row's standardised error, given the data.
#[extendr]
fn rs_conditional(design: Robj, count: Robj, seed: Robj) -> List {
    answer(|| {
        let (model, rng) = (
            read_nonlinear(&Value::new("design", design))?,
            &mut stream(Value::new("seed", seed).seed()?, 0),
        );
        let mut laws = model.conditional_draws(Value::new("count", count).count()?, rng)?;
        Ok(list!(effects = laws.effects.remove(0).means, errors = laws.errors.means).into())
    })
}

extendr_module! {
    mod nlmm;
    fn rs_evaluate;
    fn rs_saem;
    fn rs_conditional;
}
