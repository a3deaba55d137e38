//! A handle on a job, which R runs a chunk at a time.

use crate::benefit::read_bqq;
use crate::model::population_of;
use crate::read::{Value, read_range};
use crate::recipe::{read_jackknife, read_resampling};
use crate::write::{Answer, write_columns, write_estimates, write_failures, write_matrix};
use extendr_api::prelude::*;
use mixstrap_core::data::replicate::Replicate;
use mixstrap_core::engine::contract::{Depth, Engine};
use mixstrap_core::error::Result;
use mixstrap_core::model::population::Population;
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::run::job::Job;
use mixstrap_core::run::pipeline::{Output, Pipeline, Source};
use mixstrap_core::run::table::Table;
use mixstrap_core::statistic::alonso::Alonso;
use mixstrap_core::statistic::checks::Checks;
use std::sync::Arc;

fn read_source(model: &Population, scheme: &Value, seed: u64) -> Result<(Source, Vec<String>)> {
    Ok(match scheme.get("kind").text()? {
        "observed" => (Source::Observed, Vec::new()),
        "jackknife" => (Source::Jackknife(read_jackknife(model, scheme)?), Vec::new()),
        _ => {
            let scheme = read_resampling(scheme)?.scheme(model, seed)?;
            let warnings = scheme.warnings().to_vec();
            (Source::Scheme(scheme), warnings)
        }
    })
}

/// A job that draws from `model` by `scheme`, and refits by each of `engines`.
#[extendr]
fn rs_job(model: Value, scheme: Value, engines: Value, seed: Value, threads: Value) -> Answer {
    let seed = seed.seed()?;
    let (source, warnings) = read_source(&population_of(model)?, &scheme, seed)?;
    let fork = |engine: &Value| engine.with(|engine: &mut Box<dyn Engine>| engine.clone());
    let pipeline = Pipeline { source, seed, engines: engines.each(fork)? };
    let job = Job::new(pipeline, threads.count()?);
    Ok(list!(handle = ExternalPtr::new(job), warnings = warnings).into())
}

fn read_depth(depth: Value) -> Result<Depth> {
    depth.choice(&[
        ("parameters", Depth::Parameters),
        ("errors", Depth::Errors),
        ("modes", Depth::Modes),
        ("covariance", Depth::Covariance),
        ("whole", Depth::Whole),
    ])
}

/// For each engine, its table.
#[extendr]
fn rs_refit(job: Value, first: Value, count: Value, ahead: Value, depth: Value) -> Answer {
    let (range, ahead) = (read_range(first, count)?, ahead.count()? as u64);
    let output = Output::Estimates(read_depth(depth)?);
    Ok(job.with(|job: &mut Job| write_tables(&job.refit(range, ahead, &output), job))?)
}

/// The `values` of a `statistic` in some replicates of a job with one engine, a row each, and the `failure` of each. It
/// is that of misspecification if it has a number of `subjects`; the checks of a `model` if it has `ranks`; and
/// otherwise that of a BQQ plot.
#[extendr]
fn rs_refit_statistic(job: Value, first: Value, count: Value, ahead: Value, statistic: Value) -> Answer {
    let (range, ahead) = (read_range(first, count)?, ahead.count()? as u64);
    let ranks = statistic.get("ranks").optional(|all| all.each(Value::labels))?;
    let output = Output::Statistic(match (statistic.get("subjects").optional(Value::count)?, ranks) {
        (Some(subjects), _) => Arc::new(Alonso { subjects }),
        (_, Some(ranks)) => Arc::new(Checks { population: population_of(statistic.get("model"))?, ranks }),
        _ => Arc::new(read_bqq(statistic)?),
    });
    let table = job.with(|job: &mut Job| job.refit(range, ahead, &output).remove(0))?;
    Ok(list!(values = write_columns(&table, 0..table.width()), failure = write_failures(&table)).into())
}

/// For each engine, the table of the one replicate `number`. It does not disturb the stream of [`rs_refit`].
#[extendr]
fn rs_revisit(job: Value, number: Value, depth: Value) -> Answer {
    let (index, depth) = (number.count()?.saturating_sub(1) as u64, read_depth(depth)?);
    Ok(job.with(|job: &mut Job| write_tables(&job.revisit(index, depth), job))?)
}

fn write_tables(tables: &[Table], job: &Job) -> Robj {
    List::from_values(tables.iter().zip(job.sizes()).map(|(table, sizes)| write_estimates(table, sizes)))
        .into()
}

fn positions(labels: &[u32]) -> Vec<i32> {
    labels.iter().map(|&label| label as i32 + 1).collect()
}

fn write_replicate(replicate: &Replicate) -> List {
    let response: Robj =
        if replicate.response.is_empty() { ().into() } else { replicate.response.as_slice().into() };
    let Some(rows) = replicate.rows() else { return list!(response = response) };
    let clusters = replicate.factors().into_iter().map(|factor| positions(&factor.index));
    list!(response = response, rows = positions(rows), clusters = List::from_values(clusters))
}

/// For each replicate its new `response`, its `rows`, and their `clusters` at each level; whichever it has.
#[extendr]
fn rs_draw(job: Value, first: Value, count: Value) -> Answer {
    let range = read_range(first, count)?;
    let draw_all = |job: &mut Job| range.map(|index| write_replicate(job.draw(index))).collect::<Vec<_>>();
    Ok(List::from_values(job.with(draw_all)?).into())
}

/// The random effects that were drawn, with a column for each replicate: factor by factor, cluster by cluster.
#[extendr]
fn rs_drawn_effects(job: Value, first: Value, count: Value) -> Answer {
    let range = read_range(first, count)?;
    let width = range.clone().count();
    let all = |job: &mut Job| range.flat_map(|index| job.draw(index).effects.concat()).collect::<Vec<_>>();
    let effects = job.with(all)?;
    Ok(write_matrix(&Matrix::new(effects.len() / width.max(1), width, effects)))
}

/// The number of threads that this process may use.
#[extendr]
fn rs_cores() -> Answer {
    Ok((std::thread::available_parallelism().map_or(1, usize::from) as i32).into())
}

extendr_module! {
    mod job;
    fn rs_job;
    fn rs_refit;
    fn rs_refit_statistic;
    fn rs_revisit;
    fn rs_draw;
    fn rs_drawn_effects;
    fn rs_cores;
}
