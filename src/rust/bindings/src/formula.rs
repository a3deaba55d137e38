//! Reading a compiled formula with its table of events, and evaluating it.

use crate::read::Value;
use crate::write::Answer;
use extendr_api::prelude::*;
use mixstrap_core::data::events::{Dose, Events, Pace, Record};
use mixstrap_core::data::groups::Factor;
use mixstrap_core::error::{Error, Result, require};
use mixstrap_core::model::nonlinear::{
    Equations, Formula, Instruction, Kinetics, Op, Program, Sheet, System,
};

fn read_instruction(given: &Value) -> Result<Instruction> {
    let place = || Ok::<_, Error>(given.get("value").count()?.wrapping_sub(1));
    let op = match given.get("op").text()? {
        "constant" => Op::Constant(given.get("value").number()?),
        "column" => Op::Column(place()?),
        "amount" => Op::Amount(place()?),
        name => Op::named(name).ok_or_else(|| Error::Invalid(format!("there is no operation `{name}`")))?,
    };
    Ok(Instruction { op, args: given.get("args").places()?, per_row: given.get("per_row").flag()? })
}

fn read_program(given: &Value, rows: usize) -> Result<Program> {
    Program::new(
        given.get("program").each(read_instruction)?,
        given.get("columns").each(Value::numbers)?,
        rows,
    )
}

fn read_events(given: &Value, compartments: usize) -> Result<Events> {
    let numbers = |name: &str| given.get(name).numbers();
    let (time, amount, rate, interval) =
        (numbers("time")?, numbers("amt")?, numbers("rate")?, numbers("ii")?);
    let (compartment, additional) = (given.get("cmt").counts()?, given.get("addl").counts()?);
    let [resets, doses, steady] = ["resets", "doses", "steady"].map(|name| given.get(name).flags());
    let (resets, doses, steady) = (resets?, doses?, steady?);
    let lengths =
        [&amount, &rate, &interval].map(Vec::len).into_iter().chain([compartment.len(), additional.len()]);
    let sized = lengths.chain([&resets, &doses, &steady].map(Vec::len)).all(|length| length == time.len());
    require(sized, "the columns of the events differ in length")?;
    let lengths = given.get("dur").optional(Value::numbers)?.unwrap_or_default();
    let dose = |at: usize| Dose {
        compartment: compartment[at].wrapping_sub(1),
        amount: amount[at],
        pace: match rate[at] {
            0.0 => lengths.get(at).filter(|&&own| own != 0.0).map_or(Pace::Bolus, |&own| Pace::Length(own)),
            -1.0 => Pace::ModelledRate,
            -2.0 => Pace::ModelledLength,
            rate => Pace::Rate(rate),
        },
        interval: interval[at],
        additional: additional[at],
        steady: steady[at],
    };
    let record = |at: usize| Record { time: time[at], resets: resets[at], dose: doses[at].then(|| dose(at)) };
    let (starts, observed) = (given.get("starts").places()?, given.get("observed").places()?);
    Events::new((0..time.len()).map(record).collect(), &starts, &observed, compartments)
}

fn read_system(given: &Value) -> Result<System> {
    Ok(match given.get("size").optional(Value::count)? {
        Some(size) => System::Linear { size, depot: given.get("depot").flag()? },
        None => System::Equations(Equations::new(
            &given.get("program").each(read_instruction)?,
            given.get("slopes").places()?,
            given.get("constants").count()?,
        )?),
    })
}

fn read_kinetics(given: &Value) -> Result<Kinetics> {
    let system = read_system(&given.get("system"))?;
    let events = read_events(&given.get("events"), system.compartments())?;
    let sheet = |name: &str, wanted: fn(&Record) -> bool| {
        let own = given.get(name);
        Sheet::new(read_program(&own, events.records.len())?, own.get("outputs").places()?, &events, wanted)
    };
    let (body, dosing) = (sheet("body", |_| true)?, sheet("dosing", |record| record.dose.is_some())?);
    Kinetics::new(events, system, body, dosing)
}

pub fn read_formula(given: &Value, rows: usize) -> Result<Formula> {
    Formula::new(read_program(given, rows)?, given.get("kinetics").optional(read_kinetics)?, rows)
}

/// A formula's result for each row. `index` gives the row's unit, and each unit has its own `parameters`, in one or
/// more sets.
#[extendr]
fn rs_evaluate(formula: Value, parameters: Value, index: Value) -> Answer {
    let factor = Factor::new(index.labels()?)?;
    let formula = read_formula(&formula, factor.index.len())?;
    let parameters = parameters.each(Value::numbers)?;
    let sets = parameters.first().map_or(1, |values| values.len() / factor.clusters).max(1);
    let sized = parameters.iter().all(|values| values.len() == sets * factor.clusters);
    require(sized && formula.follows(&factor), "the parameters do not match the rows")?;
    Ok(formula.evaluate(factor, &parameters).into())
}

extendr_module! {
    mod formula;
    fn rs_evaluate;
}
