//! Reading a family, and drawing from one.

use crate::read::Value;
use crate::write::Answer;
use extendr_api::prelude::*;
use mixstrap_core::engine::glmm::{Criterion, Moments};
use mixstrap_core::error::{Result, require};
use mixstrap_core::model::family::{Family, Role, Scale, Submodel};
use mixstrap_core::model::law::{Law, Link};
use mixstrap_core::model::predictor::Predictor;
use mixstrap_core::model::response::{Response, Shape};
use mixstrap_core::numeric::rng::{child_seed, stream};

pub fn read_family(family: &Value) -> Result<Family> {
    let submodel = |role: Role, given: &Value| {
        let z = given.get("z").optional(|z| z.each(Value::matrix))?.unwrap_or_default();
        let predictor = Predictor { x: given.get("x").matrix()?, z, offset: given.get("offset").numbers()? };
        let plain = if given.get("logged").flag()? { Scale::Logged } else { Scale::Plain };
        Ok(Submodel {
            role,
            predictor,
            scale: given.get("least").optional(Value::number)?.map_or(plain, Scale::Logistic),
        })
    };
    let each =
        Role::NAMED.map(|(name, role)| family.get(name).optional(|given| submodel(role, given)).transpose());
    Ok(Family {
        law: family.get("law").choice(&Law::NAMED).unwrap_or(Law::Unknown),
        link: family.get("link").choice(&Link::NAMED).unwrap_or(Link::Unknown),
        submodels: each.into_iter().flatten().collect::<Result<_>>()?,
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

/// The response of replicate `number` at given `means`. `family` has one `dispersion` and one probability of `zeros`,
/// and may have the log odds of a power, as `common`.
#[extendr]
fn rs_respond(given: Value, means: Value, weights: Value, seed: Value, number: Value) -> Answer {
    let (dispersion, zeros) = (given.get("dispersion").number()?, given.get("zeros").number()?);
    let (law, means) = (given.get("law").choice(&Law::NAMED)?, means.numbers()?);
    let common = law.padded(&given.get("common").optional(Value::numbers)?.unwrap_or_default());
    require(
        !law.has_common() || (law == Law::Tweedie && common.len() == 3),
        "this law cannot be drawn from its mean",
    )?;
    let (law, weights) = (Response { law, link: Link::Identity, common }, weights.numbers()?);
    require(means.len() == weights.len(), "the inverse link does not give one mean for each row")?;
    // The replicate's own stream has drawn its effects, so this one is a child of it.
    let number = number.count()? as u64;
    let mut rng = stream(child_seed(seed.seed()?, number), 0);
    let draw =
        |(&mean, &weight)| law.draw(mean, Shape { weight, dispersion, zeros }, &mut rng).unwrap_or(f64::NAN);
    Ok(means.iter().zip(&weights).map(draw).collect::<Vec<_>>().into())
}

extendr_module! {
    mod family;

    fn rs_respond;
}
