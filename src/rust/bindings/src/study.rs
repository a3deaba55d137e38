//! Handles on the nested loop, and draws from the laws of random effects.

use crate::model::{population_of, read_method};
use crate::read::{Value, read_range};
use crate::recipe::{read_law, read_resampling};
use crate::write::{Answer, write_matrix};
use extendr_api::prelude::*;
use mixstrap_core::error::Result;
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::numeric::rng::stream;
use mixstrap_core::resample::Misfit;
use mixstrap_core::run::nested::Procedures;
use mixstrap_core::run::power::power;
use mixstrap_core::run::study::{Bootstrap, Plan, Truth, study};
use mixstrap_core::statistic::interval::Interval;
use mixstrap_core::statistic::quantile::Definition;
use std::time::Duration;

fn read_bootstrap(given: &Value) -> Result<Bootstrap> {
    Ok(Bootstrap {
        resampling: read_resampling(&given.get("scheme"))?,
        intervals: given.get("intervals").each(|interval| interval.choice(&Interval::NAMED))?,
        inverted: given.get("inverted").optional(read_resampling)?,
    })
}

fn read_misfit(given: &Value) -> Result<Misfit> {
    Ok(Misfit { law: read_law(&given.get("law"))?, sd: given.get("sd").numbers()? })
}

fn read_truth(model: Value, plan: &Value) -> Result<Truth> {
    let (law, misfit) = (read_law(&plan.get("law"))?, plan.get("misfit").optional(read_misfit)?);
    Truth::new(population_of(model)?, law, misfit, plan.get("seed").seed()?)
}

/// A power study of the true model `full`, tested against `reduced`. `plan` has the arguments of [`Truth::new`], the
/// two `methods`, and the `scheme` and `B` of the test.
#[extendr]
fn rs_power(full: Value, reduced: Value, given: Value) -> Answer {
    let (truth, method) = (read_truth(full, &given)?, |name| read_method(&given.get("methods").get(name)));
    let pair = [(truth.population.clone(), method("full")?), (population_of(reduced)?, method("reduced")?)];
    let study = power(truth, pair, read_resampling(&given.get("scheme"))?, given.get("B").count()? as u64)?;
    Ok(ExternalPtr::new(study).into())
}

/// A study of the true `model`. `plan` has the arguments of [`Truth::new`], and the fields of [`Plan`], with `B` for
/// `replicates` and `quantile_type`.
#[extendr]
fn rs_study(model: Value, method: Value, given: Value) -> Answer {
    let plan = Plan {
        method: read_method(&method)?,
        bootstraps: given.get("bootstraps").each(read_bootstrap)?,
        searched: given.get("searched").count()? as u64,
        replicates: given.get("B").count()? as u64,
        tail: given.get("tail").number()?,
        quantiles: Definition::new(given.get("quantile_type").count()?)?,
        median: given.get("median").optional(Value::flag)?.unwrap_or(false),
    };
    Ok(ExternalPtr::new(study(read_truth(model, &given)?, plan)?).into())
}

/// A list of the answers to some procedures, or `NULL` if a fifth of a second more was not enough.
#[extendr]
fn rs_advance(procedures: Value, first: Value, count: Value, threads: Value) -> Answer {
    let (range, threads) = (read_range(first, count)?, threads.count()?);
    let advance = |open: &mut Procedures| open.advance(range, threads.max(1), Duration::from_millis(200));
    let answers = procedures.with(advance)?;
    Ok(answers.map_or_else(|| ().into(), |answers| List::from_values(answers).into()))
}

/// `count` draws from `law`, a column each, whose covariance has the Cholesky factor `root`.
#[extendr]
fn rs_effects(law: Value, root: Value, count: Value, seed: Value) -> Answer {
    let (law, root) = (read_law(&law)?, root.square()?);
    law.check(root.order())?;
    let mut out = Matrix::zeros(root.order(), count.count()?);
    law.fill(&root, &mut stream(seed.seed()?, 0), &mut out);
    Ok(write_matrix(&out))
}

extendr_module! {
    mod study;
    fn rs_power;
    fn rs_study;
    fn rs_advance;
    fn rs_effects;
}
