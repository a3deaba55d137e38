//! Reading which resampling was asked for.

use crate::model::population_of;
use crate::read::Value;
use crate::write::Answer;
use extendr_api::prelude::*;
use mixstrap_core::error::Result;
use mixstrap_core::model::population::Population;
use mixstrap_core::resample::Jackknife;
use mixstrap_core::resample::{
    Auxiliary, Between, Correction, Divisor, EffectLaw, Recipe, Reflation, TwoStage, Unit, Within,
};
use mixstrap_core::run::pipeline::Resampling;

pub fn read_law(law: &Value) -> Result<EffectLaw> {
    let component =
        |c: &Value| Ok((c.get("weight").number()?, c.get("mean").numbers()?, c.get("root").square()?));
    Ok(match law.get("kind").text()? {
        "t" => EffectLaw::T(law.get("df").number()?),
        "chisq" => EffectLaw::ChiSquared(law.get("df").number()?),
        "mixture" => EffectLaw::Mixture(law.get("components").each(component)?),
        _ => law.get("kind").choice(&[("normal", EffectLaw::Normal)])?,
    })
}

fn read_effects(effects: &Value) -> Result<Vec<usize>> {
    Ok(effects.labels()?.into_iter().map(|a| a as usize).collect())
}

fn read_two_stage(scheme: &Value) -> Result<TwoStage> {
    let law = scheme.get("law").optional(read_law)?.unwrap_or(EffectLaw::Normal);
    Ok(TwoStage {
        between: scheme.get("between").choice(&[
            ("none", Between::None),
            ("case", Between::Case),
            ("residual", Between::Residual),
            ("parametric", Between::Parametric(law)),
            ("conditional", Between::Conditional),
        ])?,
        within: scheme.get("within").choice(&[
            ("global", Within::Global),
            ("individual", Within::Individual),
            ("parametric", Within::Parametric),
            ("conditional", Within::Conditional),
        ])?,
        reflation: scheme.get("reflate").choice(&[
            ("cholesky", Reflation::Cholesky),
            ("eigen", Reflation::Eigen),
            ("none", Reflation::None),
        ])?,
        divisor: scheme.get("divisor").choice(&[("n", Divisor::N), ("n-1", Divisor::NMinusOne)])?,
        own_law: scheme.get("pool").choice(&[("population", false), ("subject", true)])?,
        jitter: scheme.get("jitter").optional(Value::number)?.unwrap_or(0.0),
        matched: false,
        kept: scheme.get("kept").optional(|kept| kept.each(read_effects))?.unwrap_or_default(),
        misfit: None,
    })
}

fn read_recipe(scheme: &Value) -> Result<Recipe> {
    Ok(match scheme.get("kind").text()? {
        "case" => Recipe::Case(scheme.get("resample").flags()?),
        "reb" => Recipe::Reb { reflate: scheme.get("reb_type").count()? == 1 },
        "wild" => Recipe::Wild(
            scheme.get("hccme").choice(&[("hc2", Correction::Hc2), ("hc3", Correction::Hc3)])?,
            scheme.get("aux_dist").choice(&[
                ("mammen", Auxiliary::Mammen),
                ("rademacher", Auxiliary::Rademacher),
                ("norm", Auxiliary::Normal),
                ("webb", Auxiliary::Webb),
                ("gamma", Auxiliary::Gamma),
            ])?,
        ),
        _ => Recipe::TwoStage(read_two_stage(scheme)?),
    })
}

pub fn read_resampling(scheme: &Value) -> Result<Resampling> {
    Ok(Resampling { recipe: read_recipe(scheme)?, strata: scheme.get("strata").optional(Value::labels)? })
}

/// Why `scheme` does not suit `model`, or `NULL`.
#[extendr]
fn rs_obstacle(model: Value, scheme: Value) -> Answer {
    let obstacle = read_recipe(&scheme)?.obstacle(&population_of(model)?);
    Ok(obstacle.map_or_else(|| ().into(), Robj::from))
}

/// A jackknife is that `of` a bootstrap, or else that of some `factors`.
pub fn read_jackknife(model: &Population, scheme: &Value) -> Result<Jackknife> {
    match scheme.get("factors").optional(Value::labels)? {
        Some(factors) => Ok(Jackknife::of(model.groups(), factors.iter().map(|&k| k as usize), None)),
        None => Ok(read_resampling(&scheme.get("of"))?.jackknife(model)),
    }
}

/// The clusters that a jackknife leaves out: the `factor`, `cluster` and `stratum` of each.
#[extendr]
fn rs_jackknife(model: Value, scheme: Value) -> Answer {
    let units = read_jackknife(&population_of(model)?, &scheme)?.units;
    let column = |pick: fn(&Unit) -> u32| units.iter().map(|unit| pick(unit) as i32 + 1).collect::<Vec<_>>();
    let factor = column(|unit| unit.factor as u32);
    Ok(list!(factor = factor, cluster = column(|unit| unit.cluster), stratum = column(|unit| unit.stratum))
        .into())
}

/// Whether `scheme` can draw under a null hypothesis about fixed effects, and about variances; and whether such a test
/// can be inverted.
#[extendr]
fn rs_imposes_null(scheme: Value) -> Answer {
    let recipe = read_recipe(&scheme)?;
    let both =
        |ask: fn(&Recipe, bool) -> bool| list!(fixed = ask(&recipe, false), variances = ask(&recipe, true));
    Ok(list!(test = both(Recipe::imposes_null), inverted = both(Recipe::is_invertible)).into())
}

extendr_module! {
    mod recipe;
    fn rs_obstacle;
    fn rs_jackknife;
    fn rs_imposes_null;
}
