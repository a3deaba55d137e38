//! Handles on the nested loop, and draws from the laws of random effects.

use crate::model::{population_of, read_method};
use crate::read::{Value, read_range};
use crate::recipe::{read_law, read_resampling};
use crate::write::{answer, failure_texts, write_matrix};
use extendr_api::prelude::*;
use mixstrap_core::error::Result;
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::numeric::rng::stream;
use mixstrap_core::resample::Misfit;
use mixstrap_core::run::nested::Inquiries;
use mixstrap_core::run::power::{VERDICT, power};
use mixstrap_core::run::study::{Bootstrap, Plan, SUMMARY, Truth, study};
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

fn read_truth(model: Robj, plan: &Value) -> Result<Truth> {
    let (law, misfit) = (read_law(&plan.get("law"))?, plan.get("misfit").optional(read_misfit)?);
    Truth::new(population_of(model)?, law, misfit, plan.get("seed").seed()?)
}

/// A power study of the true model `full`, tested against `reduced`. `plan` has the arguments of [`Truth::new`], the
/// two `methods`, and the `scheme` and `B` of the test. Returns its `handle`, and the names in its answers.
#[extendr]
fn rs_power(full: Robj, reduced: Robj, plan: Robj) -> List {
    answer(|| {
        let given = Value::new("plan", plan);
        let (truth, method) =
            (read_truth(full, &given)?, |name| read_method(&given.get("methods").get(name)));
        let pair =
            [(truth.population.clone(), method("full")?), (population_of(reduced)?, method("reduced")?)];
        let study =
            power(truth, pair, read_resampling(&given.get("scheme"))?, given.get("B").count()? as u64)?;
        Ok(list!(handle = ExternalPtr::new(study), names = VERDICT.to_vec(), failures = failure_texts())
            .into())
    })
}

/// A study of the true `model`. `plan` has the arguments of [`Truth::new`], and the fields of [`Plan`], with `B` for
/// `replicates` and `quantile_type`.
#[extendr]
fn rs_study(model: Robj, method: Robj, plan: Robj) -> List {
    answer(|| {
        let given = Value::new("plan", plan);
        let plan = Plan {
            method: read_method(&Value::new("method", method))?,
            bootstraps: given.get("bootstraps").each(read_bootstrap)?,
            searched: given.get("searched").count()? as u64,
            replicates: given.get("B").count()? as u64,
            tail: given.get("tail").number()?,
            quantiles: Definition::new(given.get("quantile_type").count()?)?,
            median: given.get("median").optional(Value::flag)?.unwrap_or(false),
        };
        Ok(ExternalPtr::new(study(read_truth(model, &given)?, plan)?).into())
    })
}

/// The names of what a study keeps of each method and parameter.
#[extendr]
fn rs_study_summary() -> List {
    answer(|| Ok(SUMMARY.to_vec().into()))
}

/// A list of the answers to some inquiries, or `NULL` if a fifth of a second more was not enough.
#[extendr]
fn rs_advance(inquiries: Robj, first: Robj, count: Robj, threads: Robj) -> List {
    answer(|| {
        let (range, threads) = (read_range(first, count)?, Value::new("threads", threads).count()?);
        let advance =
            |open: &mut Inquiries| Ok(open.advance(range, threads.max(1), Duration::from_millis(200)));
        let answers = Value::new("inquiries", inquiries).with(advance)?;
        Ok(answers.map_or_else(|| ().into(), |answers| List::from_values(answers).into()))
    })
}

/// `count` draws from `law`, a column each, whose covariance has the Cholesky factor `root`.
#[extendr]
fn rs_effects(law: Robj, root: Robj, count: Robj, seed: Robj) -> List {
    answer(|| {
        let (law, root) = (read_law(&Value::new("law", law))?, Value::new("root", root).square()?);
        law.check(root.order())?;
        let mut out = Matrix::zeros(root.order(), Value::new("count", count).count()?);
        law.fill(&root, &mut stream(Value::new("seed", seed).seed()?, 0), &mut out);
        Ok(write_matrix(&out))
    })
}

extendr_module! {
    mod study;
    fn rs_power;
    fn rs_study;
    fn rs_study_summary;
    fn rs_advance;
    fn rs_effects;
}
