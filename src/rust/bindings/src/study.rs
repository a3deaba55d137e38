//! Handles on the nested loop, and draws from the laws of random effects.

use crate::inversion::{asks, read_function, read_quantity};
use crate::model::{population_of, read_method};
use crate::read::{Value, read_range};
use crate::recipe::{read_law, read_resampling};
use crate::write::{Answer, write_matrix, write_points};
use extendr_api::prelude::*;
use mixstrap_core::data::groups::Factor;
use mixstrap_core::error::Result;
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::numeric::rng::stream;
use mixstrap_core::resample::Misfit;
use mixstrap_core::run::dropout::Dropout;
use mixstrap_core::run::nested::Procedures;
use mixstrap_core::run::oracle::Oracle;
use mixstrap_core::run::power::{Side, Testing, power};
use mixstrap_core::run::study::{Bootstrap, Measure, Plan, Term, Truth, study};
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
/// two `methods`, and the `scheme`, `B` and any `side` of the test. It may have `dropout`.
#[extendr]
fn rs_power(full: Value, reduced: Value, given: Value) -> Answer {
    let (truth, method) = (read_truth(full, &given)?, |name| read_method(&given.get("methods").get(name)));
    let pair = [(truth.population.clone(), method("full")?), (population_of(reduced)?, method("reduced")?)];
    let rows = truth.population.response().len();
    let read_dropout = |own: &Value| {
        Dropout::new(Factor::of_labels(&own.get("subjects").labels()?), own.get("chances").numbers()?, rows)
    };
    let read_side = |own: &Value| {
        let place = own.get("place").count()?.wrapping_sub(1);
        Ok(Side { place, null: own.get("null").number()?, sign: own.get("sign").number()? })
    };
    let testing = Testing {
        pair,
        resampling: read_resampling(&given.get("scheme"))?,
        replicates: given.get("B").count()? as u64,
        side: given.get("side").optional(read_side)?,
    };
    let study = power(truth, given.get("dropout").optional(read_dropout)?, testing)?;
    Ok(ExternalPtr::new(study).into())
}

/// A study of the true `model`. `plan` has the arguments of [`Truth::new`], and the fields of [`Plan`], with `B` for
/// `replicates`, `quantile_type`, and `targets` for `terms`. Their `estimate` is the truth.
#[extendr]
fn rs_study(model: Value, method: Value, given: Value) -> Answer {
    let truth = read_truth(model, &given)?;
    let make = |oracle: &Oracle| {
        let term = |target: &Value| {
            let measure = match read_function(target, oracle)? {
                Some(function) => Measure::Function(function, target.get("estimate").number()?),
                None => Measure::Parameter(target.get("place").count()?.wrapping_sub(1)),
            };
            Ok(Term { measure, quantity: read_quantity(target, &truth.population, oracle).ok() })
        };
        let plan = Plan {
            terms: given.get("targets").each(term)?,
            robust: given.get("robust").optional(read_resampling)?,
            method: read_method(&method)?,
            bootstraps: given.get("bootstraps").each(read_bootstrap)?,
            searched: given.get("searched").count()? as u64,
            replicates: given.get("B").count()? as u64,
            tail: given.get("tail").number()?,
            quantiles: Definition::new(given.get("quantile_type").count()?)?,
            median: given.get("median").optional(Value::flag)?.unwrap_or(false),
        };
        study(truth, plan)
    };
    Ok(ExternalPtr::new(Procedures::with_oracle(asks(&given)?, make)?).into())
}

/// The `answers` to some procedures. Or else the function that is `asked` for and its `points`, to which the next call
/// brings the `reply`; or neither, if a fifth of a second more was not enough.
#[extendr]
fn rs_advance(procedures: Value, first: Value, count: Value, threads: Value, reply: Value) -> Answer {
    let (range, threads, reply) = (read_range(first, count)?, threads.count()?, reply.numbers()?);
    let advance = |open: &mut Procedures| match (
        open.advance(range, threads.max(1), Duration::from_millis(200), reply),
        open.question(),
    ) {
        (Some(answers), _) => list!(answers = List::from_values(answers)),
        (_, Some(question)) => list!(asked = question.function, points = write_points(&question.points)),
        _ => List::new(0),
    };
    Ok(procedures.with(advance)?.into())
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
