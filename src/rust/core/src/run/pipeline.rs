//! The pipeline: a scheme draws replicate `b`, and each engine refits it.

use super::table::Table;
use crate::data::replicate::Replicate;
use crate::engine::choice::conditional;
use crate::engine::contract::{Engine, Estimates};
use crate::error::Result;
use crate::model::population::Population;
use crate::numeric::rng::{Stream, stream};
use crate::resample::{Jackknife, Recipe, Scheme};
use crate::statistic::contract::Statistic;
use crate::statistic::estimates::Raw;
use std::ops::Range;
use std::sync::Arc;

/// How to draw from any fit to some rows.
#[derive(Clone)]
pub struct Resampling {
    pub recipe: Recipe,
    /// A label for each row, numbered from zero.
    pub strata: Option<Vec<u32>>,
}

impl Resampling {
    /// What a scheme draws once, before any replicate, comes from the last stream of the `seed`.
    pub fn scheme(&self, population: &Population, seed: u64) -> Result<Box<dyn Scheme>> {
        self.recipe.scheme(population, self.strata.as_deref(), conditional, &mut stream(seed, u64::MAX))
    }

    /// The jackknife that goes with it.
    pub fn jackknife(&self, population: &Population) -> Jackknife {
        Jackknife::new(population.groups(), &self.recipe, self.strata.as_deref())
    }
}

/// Where replicates come from.
pub enum Source {
    Scheme(Box<dyn Scheme>),
    Jackknife(Jackknife),
    /// Every replicate is the observed data.
    Observed,
}

/// What is kept of each refit.
#[derive(Clone)]
pub enum Output {
    /// See [`Raw`].
    Estimates,
    /// Those, and all that a fitted model holds.
    Details,
    Statistic(Arc<dyn Statistic>),
}

impl Output {
    fn statistic(&self) -> &dyn Statistic {
        match self {
            Self::Statistic(statistic) => &**statistic,
            _ => &Raw,
        }
    }
}

/// What one thread owns. That thread fills it, so that it shares no cache line with what another writes.
#[derive(Default)]
#[repr(align(128))]
pub struct Worker {
    replicate: Replicate,
    engines: Vec<Box<dyn Engine>>,
    estimates: Estimates,
}

pub struct Pipeline {
    pub source: Source,
    pub seed: u64,
    /// What each worker copies when it first needs them.
    pub engines: Vec<Box<dyn Engine>>,
}

impl Pipeline {
    /// Draws replicate `index`, and returns its stream for the refits to go on with.
    pub fn draw(&self, index: u64, out: &mut Replicate) -> Stream {
        let mut rng = stream(self.seed, index);
        match &self.source {
            Source::Scheme(scheme) => scheme.draw(&mut rng, out),
            Source::Jackknife(jackknife) => jackknife.leave_out(index as usize, out),
            Source::Observed => {}
        }
        rng
    }

    /// An empty table for each engine, with room for `count` replicates.
    pub fn tables(&self, count: u64, output: &Output) -> Vec<Table> {
        let widths = self.engines.iter().map(|engine| output.statistic().width(engine.sizes()));
        widths.map(|width| Table::with_capacity(width, count as usize)).collect()
    }

    /// Draws and refits some replicates. Returns a table for each engine.
    pub fn refit(&self, worker: &mut Worker, indices: Range<u64>, output: &Output) -> Vec<Table> {
        let Worker { replicate, engines, estimates } = worker;
        if engines.is_empty() {
            engines.clone_from(&self.engines);
        }
        let mut tables = self.tables(indices.end - indices.start, output);
        let (statistic, keeps_details) = (output.statistic(), matches!(output, Output::Details));
        for index in indices {
            let mut rng = self.draw(index, replicate);
            for (engine, table) in engines.iter_mut().zip(&mut tables) {
                let outcome =
                    engine.refit(replicate, &mut rng, keeps_details || statistic.needs_detail(), estimates);
                table.push(statistic, outcome.map(|()| &*estimates));
                if keeps_details {
                    table.details.push(std::mem::take(&mut estimates.detail));
                }
            }
        }
        tables
    }
}
