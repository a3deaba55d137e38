//! Reading the covariance of a model's errors.

use crate::read::Value;
use mixstrap_core::data::groups::Factor;
use mixstrap_core::error::Result;
use mixstrap_core::model::errors::Errors;
use mixstrap_core::model::errors::correlation::{Correlation, Form};
use mixstrap_core::model::errors::endpoints::{Endpoints, ErrorModel};
use mixstrap_core::model::errors::spread::{Spread, SpreadForm};
use mixstrap_core::model::errors::structure::ErrorStructure;
use std::sync::Arc;

fn read_correlation(given: &Value) -> Result<Correlation> {
    let count = |name: &str| given.get(name).count();
    let form = match given.get("form").text()? {
        "arma" => Form::Arma { p: count("p")?, q: count("q")? },
        "general" => Form::General { visits: count("visits")? },
        "toeplitz" => Form::Toeplitz { visits: count("visits")? },
        "antedependent" => Form::Antedependent { visits: count("visits")? },
        "spatial" => {
            Form::Spatial { squared: given.get("squared").flag()?, nugget: given.get("nugget").flag()? }
        }
        _ => given.get("form").choice(&[
            ("continuous", Form::Continuous),
            ("exchangeable", Form::Exchangeable),
            ("known", Form::Known),
        ])?,
    };
    let of_pairs = given
        .get(if form == Form::Known { "values" } else { "distances" })
        .optional(|list| list.each(Value::numbers))?
        .unwrap_or_default();
    Correlation::new(
        form,
        Factor::new(given.get("series").labels()?)?,
        given.get("times").numbers()?,
        &of_pairs,
        given.get("arms").optional(|arms| Factor::new(arms.labels()?))?,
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
    let models = [
        ("constant", ErrorModel::Constant),
        ("proportional", ErrorModel::Proportional),
        ("combined", ErrorModel::Combined),
        ("exponential", ErrorModel::Exponential),
        ("binomial", ErrorModel::Binomial),
        ("poisson", ErrorModel::Poisson),
        ("loglik", ErrorModel::Given),
    ];
    Ok(match errors.get("kind").text()? {
        "none" => Errors::None,
        "scaled" => Errors::Scaled { correlations },
        "endpoints" => Errors::Predicted(Endpoints::new(
            errors.get("models").each(|own| own.choice(&models))?,
            errors.get("of_rows").labels()?,
        )?),
        _ => Errors::Predicted(Endpoints::new(vec![errors.get("kind").choice(&models)?], Vec::new())?),
    })
}
