//! A handle on a job, which R runs a chunk at a time.

use crate::answer;
use crate::model::{Model, read_family};
use crate::read::Value;
use crate::recipe::read_recipe;
use extendr_api::prelude::*;
use mixstrap_core::engine::{Detail, Engine};
use mixstrap_core::error::{Failure, Result, require};
use mixstrap_core::job::Job;
use mixstrap_core::pipeline::{Output, Source, Table};
use mixstrap_core::replicate::Replicate;
use mixstrap_core::rng::{child_seed, stream};
use std::ops::Range;

fn read_source(model: &Model, scheme: &Value, seed: u64) -> Result<(Source, Vec<String>)> {
    Ok(match scheme.get("kind").text()? {
        "observed" => (Source::Observed, Vec::new()),
        "jackknife" => (Source::Jackknife(model.groups().nested()?.clone()), Vec::new()),
        _ => {
            let strata = scheme.get("strata").optional(Value::labels)?;
            let scheme =
                read_recipe(scheme)?.scheme(model.clone(), strata.as_deref(), &mut stream(seed, u64::MAX))?;
            let warnings = scheme.warnings().to_vec();
            (Source::Scheme(scheme), warnings)
        }
    })
}

/// A job that draws from `model` by `scheme`, and refits by each of `engines`.
#[extendr]
fn rs_job(model: Robj, scheme: Robj, engines: Robj, seed: Robj, threads: Robj) -> List {
    answer(|| {
        let (scheme, seed) = (Value::new("scheme", scheme), Value::new("seed", seed).seed()?);
        let (source, warnings) =
            Value::new("model", model).with(|model| read_source(model, &scheme, seed))?;
        let fork = |engine: &Value| engine.with(|engine: &mut Box<dyn Engine>| Ok(engine.fork()));
        let job = Job::new(
            source,
            Value::new("engines", engines).each(fork)?,
            seed,
            Value::new("threads", threads).count()?,
        );
        let failures: Vec<String> = Failure::ALL.iter().map(Failure::to_string).collect();
        Ok(list!(handle = ExternalPtr::new(job), warnings = warnings, failures = failures).into())
    })
}

/// The replicates that R numbers from `first`.
pub fn read_range(first: Robj, count: Robj) -> Result<Range<u64>> {
    let first = Value::new("first", first).count()?.saturating_sub(1) as u64;
    Ok(first..first + Value::new("count", count).count()? as u64)
}

pub fn write_detail(detail: Detail) -> List {
    list!(
        modes = List::from_values(detail.modes),
        spherical = List::from_values(detail.spherical),
        vcov = detail.vcov,
        log_det_random = detail.log_det_random,
        log_det_fixed = detail.log_det_fixed,
        variance_vcov = detail.variance_vcov,
        hessian = detail.hessian
    )
}

/// A vector for each of the [`Table::HEAD`], the cells of `beta`, `se` and `theta` column by column, and `details`.
/// R would take several times as long to cut them out.
fn write_table((Table { values, details }, (p, k)): (Table, (usize, usize))) -> Robj {
    let head = Table::HEAD.len();
    let rows = values.chunks_exact(head + 2 * p + k);
    let numbers = |first: usize, count: usize| {
        let mut cells = Doubles::new(count * rows.len());
        for (column, j) in cells.chunks_exact_mut(rows.len().max(1)).zip(first..) {
            for (cell, row) in column.iter_mut().zip(rows.clone()) {
                *cell = if row[j].is_nan() { Rfloat::na() } else { row[j].into() };
            }
        }
        Robj::from(cells)
    };
    let flag = |value: f64| if value.is_nan() { Rbool::na() } else { (value == 1.0).into() };
    let leading = Table::HEAD.into_iter().enumerate().map(|(j, name)| match name {
        "singular" | "converged" | "separated" => {
            (name, Logicals::from_values(rows.clone().map(|row| flag(row[j]))).into())
        }
        _ => (name, numbers(j, 1)),
    });
    let rest = [
        ("beta", numbers(head, p)),
        ("se", numbers(head + p, p)),
        ("theta", numbers(head + 2 * p, k)),
        ("details", List::from_values(details.into_iter().map(write_detail)).into()),
    ];
    List::from_pairs(leading.chain(rest).collect::<Vec<_>>()).into()
}

/// For each engine, its table.
#[extendr]
fn rs_refit(job: Robj, first: Robj, count: Robj, ahead: Robj, detail: Robj) -> List {
    answer(|| {
        let (range, detail) = (read_range(first, count)?, Value::new("detail", detail).flag()?);
        let ahead = Value::new("ahead", ahead).count()? as u64;
        let output = if detail { Output::Details } else { Output::Estimates };
        let (tables, sizes) = Value::new("job", job)
            .with(|job: &mut Job| Ok((job.refit(range, ahead, &output), job.sizes())))?;
        Ok(List::from_values(tables.into_iter().zip(sizes).map(write_table)).into())
    })
}

fn positions(labels: &[u32]) -> Vec<i32> {
    labels.iter().map(|&label| label as i32 + 1).collect()
}

fn write_replicate(replicate: &Replicate) -> List {
    let response: Robj =
        if replicate.response.is_empty() { ().into() } else { replicate.response.as_slice().into() };
    let Some(rows) = replicate.rows() else { return list!(response = response) };
    let clusters = (0..replicate.tree.levels.len()).map(|depth| positions(&replicate.tree.labels(depth)));
    list!(response = response, rows = positions(rows), clusters = List::from_values(clusters))
}

/// For each replicate its new `response`, its `rows`, and their `clusters` at each level; whichever it has.
#[extendr]
fn rs_draw(job: Robj, first: Robj, count: Robj) -> List {
    answer(|| {
        let range = read_range(first, count)?;
        let draw_all =
            |job: &mut Job| Ok(range.map(|index| write_replicate(job.draw(index))).collect::<Vec<_>>());
        Ok(List::from_values(Value::new("job", job).with(draw_all)?).into())
    })
}

/// The response of replicate `number` at given `means`, for a link that only R can evaluate.
#[extendr]
fn rs_respond(family: Robj, means: Robj, weights: Robj, seed: Robj, number: Robj) -> List {
    answer(|| {
        let family = read_family(&Value::new("family", family))?;
        let (means, weights) =
            (Value::new("means", means).numbers()?, Value::new("weights", weights).numbers()?);
        require(means.len() == weights.len(), "the inverse link does not give one mean for each row")?;
        // The replicate's own stream has drawn its effects, so this one is a child of it.
        let number = Value::new("number", number).count()? as u64;
        let mut rng = stream(child_seed(Value::new("seed", seed).seed()?, number), 0);
        let draw = |(&mean, &weight)| family.draw(mean, weight, &mut rng).unwrap_or(f64::NAN);
        Ok(means.iter().zip(&weights).map(draw).collect::<Vec<_>>().into())
    })
}

extendr_module! {
    mod job;
    fn rs_job;
    fn rs_refit;
    fn rs_draw;
    fn rs_respond;
}
