//! Reading the mean of a nonlinear model, and how long SAEM runs.

use crate::formula::read_formula;
use crate::read::Value;
use mixstrap_core::engine::saem::Schedule;
use mixstrap_core::error::Result;
use mixstrap_core::model::nonlinear::{Coefficient, Held, Limits, Occasions, Structural, Transform};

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
    let held = |held: &Value| {
        Ok(Held { effects: held.get("effects").places()?, errors: held.get("errors").places()? })
    };
    let limits = |limits: &Value| {
        let ends = |name: &str| limits.get(name).optional(Value::numbers).map(Option::unwrap_or_default);
        Ok(Limits {
            lower: ends("lower")?,
            upper: ends("upper")?,
            floor: ends("floor")?,
            ceiling: ends("ceiling")?,
        })
    };
    let occasions = |own: &Value| {
        Ok(Occasions {
            parents: own.get("parents").places()?,
            slots: own.get("slots").count()?,
            of_rows: own.get("of_rows").labels()?,
        })
    };
    Ok(Structural {
        formula: read_formula(mean, rows)?,
        occasions: mean.get("occasions").optional(occasions)?.unwrap_or_default(),
        held: mean.get("held").optional(held)?.unwrap_or_default(),
        limits: mean.get("limits").optional(limits)?.unwrap_or_default(),
        coefficients: mean.get("coefficients").each(coefficient)?,
        random: mean.get("random").places()?,
    })
}
