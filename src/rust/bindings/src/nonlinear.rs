//! Reading the mean of a nonlinear model, and how long SAEM runs.

use crate::read::Value;
use crate::write::answer;
use extendr_api::prelude::*;
use mixstrap_core::data::groups::Factor;
use mixstrap_core::engine::saem::Schedule;
use mixstrap_core::error::{Error, Result};
use mixstrap_core::model::nonlinear::{Coefficient, Instruction, Op, Program, Structural, Transform};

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

pub fn read_schedule(schedule: &Value) -> Result<Schedule> {
    let count = |name: &str| schedule.get(name).count();
    Ok(Schedule {
        explore: count("explore")?,
        smooth: count("smooth")?,
        longest: count("longest")?,
        tolerance: schedule.get("tolerance").number()?,
        anneal: count("anneal")?,
        units: count("units")?,
        draws: count("draws")?,
    })
}

pub fn read_structural(mean: &Value, rows: usize) -> Result<Structural> {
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
    Ok(Structural {
        program: read_program(&mean.get("program"), &mean.get("columns"), rows)?,
        coefficients: mean.get("coefficients").each(coefficient)?,
        random: mean.get("random").labels()?.into_iter().map(|j| j as usize).collect(),
    })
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

extendr_module! {
    mod nonlinear;
    fn rs_evaluate;
}
