//! Reading a family, and what R asks about one.

use crate::read::Value;
use crate::write::answer;
use extendr_api::prelude::*;
use mixstrap_core::engine::glmm::{Criterion, Moments};
use mixstrap_core::error::{Result, require};
use mixstrap_core::model::family::{Family, Law, Link, Shape};
use mixstrap_core::model::sides::{Side, Sides};
use mixstrap_core::numeric::rng::{child_seed, stream};

pub fn read_family(family: &Value) -> Result<Family> {
    let law = family.get("law").choice(&Law::NAMED).unwrap_or(Law::Unknown);
    Ok(Family { law, link: family.get("link").choice(&Link::NAMED).unwrap_or(Link::Unknown) })
}

pub fn read_sides(family: &Value) -> Result<Sides> {
    let side = |given: &Value| {
        let (x, offset) = (given.get("x").matrix()?, given.get("offset").numbers()?);
        Ok(Side { x, offset, logged: given.get("logged").flag()? })
    };
    Ok(Sides {
        predictors: [family.get("dispersion").optional(side)?, family.get("zeros").optional(side)?],
        multiplicities: family.get("multiplicities").optional(Value::numbers)?.unwrap_or_default(),
    })
}

pub fn read_criterion(method: &Value) -> Result<Criterion> {
    let flag = |name: &str| method.get(name).optional(Value::flag).map(Option::unwrap_or_default);
    let moments = |given: &Value| {
        Ok(Moments {
            iterations: given.get("iterations").count()?,
            corrected: given.get("corrected").flag()?,
        })
    };
    Ok(Criterion {
        nodes: method.get("nodes").count()?,
        observed: flag("observed")?,
        restricted: flag("restricted")?,
        moments: method.get("moments").optional(moments)?,
    })
}

/// The names of the `links` and `laws` that can be drawn from, and of the laws of each kind.
#[extendr]
fn rs_families() -> List {
    let laws = |test: fn(Law) -> bool| {
        Law::NAMED.iter().filter(|law| test(law.1)).map(|law| law.0).collect::<Vec<_>>()
    };
    answer(|| {
        Ok(list!(
            links = Link::NAMED.map(|link| link.0).to_vec(),
            laws = laws(|_| true),
            dispersed = laws(Law::has_dispersion),
            scaled = laws(Law::is_scaled),
            counts = laws(Law::is_count),
            trials = laws(Law::has_trials)
        )
        .into())
    })
}

/// The response of replicate `number` at given `means`. `family` has one `dispersion` and one probability of `zeros`.
#[extendr]
fn rs_respond(family: Robj, means: Robj, weights: Robj, seed: Robj, number: Robj) -> List {
    answer(|| {
        let given = Value::new("family", family);
        let (dispersion, zeros) = (given.get("dispersion").number()?, given.get("zeros").number()?);
        let (family, means) = (read_family(&given)?, Value::new("means", means).numbers()?);
        let weights = Value::new("weights", weights).numbers()?;
        require(means.len() == weights.len(), "the inverse link does not give one mean for each row")?;
        // The replicate's own stream has drawn its effects, so this one is a child of it.
        let number = Value::new("number", number).count()? as u64;
        let mut rng = stream(child_seed(Value::new("seed", seed).seed()?, number), 0);
        let draw = |(&mean, &weight)| {
            family.draw(mean, Shape { weight, dispersion, zeros }, &mut rng).unwrap_or(f64::NAN)
        };
        Ok(means.iter().zip(&weights).map(draw).collect::<Vec<_>>().into())
    })
}

extendr_module! {
    mod family;
    fn rs_families;
    fn rs_respond;
}
