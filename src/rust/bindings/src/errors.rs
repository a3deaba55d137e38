//! Reading the covariance of a model's errors.

use crate::read::Value;
use mixstrap_core::data::groups::Factor;
use mixstrap_core::error::Result;
use mixstrap_core::model::errors::correlation::{Correlation, Form};
use mixstrap_core::model::errors::spread::{Spread, SpreadForm};
use mixstrap_core::model::errors::structure::ErrorStructure;
use mixstrap_core::model::errors::{ErrorModel, Errors};
use std::sync::Arc;

fn read_correlation(given: &Value) -> Result<Correlation> {
    let count = |name: &str| given.get(name).count();
    let form = match given.get("form").text()? {
        "arma" => Form::Arma { p: count("p")?, q: count("q")? },
        "general" => Form::General { visits: count("visits")? },
        "spatial" => {
            Form::Spatial { squared: given.get("squared").flag()?, nugget: given.get("nugget").flag()? }
        }
        _ => given
            .get("form")
            .choice(&[("continuous", Form::Continuous), ("exchangeable", Form::Exchangeable)])?,
    };
    let distances = given.get("distances").optional(|list| list.each(Value::numbers))?.unwrap_or_default();
    Correlation::new(
        form,
        Factor::new(given.get("series").labels()?)?,
        given.get("times").numbers()?,
        &distances,
    )
}

fn read_spread(given: &Value) -> Result<Spread> {
    let forms = [
        ("ratio", SpreadForm::Ratio),
        ("power", SpreadForm::Power),
        ("exponential", SpreadForm::Exponential),
        ("shifted", SpreadForm::ShiftedPower),
    ];
    Ok(Spread {
        form: given.get("law").choice(&forms)?,
        strata: Factor::new(given.get("strata").labels()?)?,
        covariate: given.get("covariate").numbers()?,
    })
}

fn read_structure(given: &Value) -> Result<ErrorStructure> {
    ErrorStructure::new(
        given.get("rows").count()?,
        given.get("correlation").optional(read_correlation)?,
        given.get("spreads").each(read_spread)?,
        given.get("held").numbers()?.into_iter().map(|value| (!value.is_nan()).then_some(value)).collect(),
        given.get("holds_sigma").flag()?,
    )
}

pub fn read_errors(errors: &Value) -> Result<Errors> {
    if let Some(structure) = errors.get("structure").optional(read_structure)? {
        return Ok(Errors::Structured(Arc::new(structure)));
    }
    let correlations =
        errors.get("correlation").optional(|list| list.each(Value::matrix))?.unwrap_or_default();
    errors.get("kind").choice(&[
        ("none", Errors::None),
        ("scaled", Errors::Scaled { correlations }),
        ("constant", Errors::Predicted(ErrorModel::Constant)),
        ("proportional", Errors::Predicted(ErrorModel::Proportional)),
        ("combined", Errors::Predicted(ErrorModel::Combined)),
        ("exponential", Errors::Predicted(ErrorModel::Exponential)),
    ])
}
