//! The pipeline: a scheme draws replicate `b`, and each engine refits it.

use super::table::Table;
use crate::data::replicate::Replicate;
use crate::engine::choice::conditional;
use crate::engine::contract::{Depth, Engine, Slot};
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
    /// The replicates of a scheme that have these numbers.
    Chosen(Arc<dyn Scheme>, Vec<u64>),
    Jackknife(Jackknife),
    /// Every replicate is the observed data.
    Observed,
}

impl Source {
    /// How many replicates it has.
    pub fn count(&self) -> u64 {
        match self {
            Self::Chosen(_, numbers) => numbers.len() as u64,
            Self::Jackknife(jackknife) => jackknife.units.len() as u64,
            _ => u64::MAX,
        }
    }
}

/// What is kept of each refit.
#[derive(Clone)]
pub enum Output {
    /// See [`Raw`]. From [`Depth::Modes`] on, the details are kept too.
    Estimates(Depth),
    Statistic(Arc<dyn Statistic>),
}

impl Output {
    fn statistic(&self) -> &dyn Statistic {
        match self {
            Self::Statistic(statistic) => &**statistic,
            Self::Estimates(_) => &Raw,
        }
    }

    pub fn depth(&self) -> Depth {
        match self {
            Self::Statistic(statistic) => statistic.depth(),
            Self::Estimates(depth) => *depth,
        }
    }
}

/// What one thread owns. That thread fills it, so that it shares no cache line with what another writes.
#[derive(Default)]
#[repr(align(128))]
pub struct Worker {
    batch: Vec<Slot>,
    engines: Vec<Box<dyn Engine>>,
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
        let number =
            if let Source::Chosen(_, numbers) = &self.source { numbers[index as usize] } else { index };
        let mut rng = stream(self.seed, number);
        match &self.source {
            Source::Scheme(scheme) => scheme.draw(&mut rng, out),
            Source::Chosen(scheme, _) => scheme.draw(&mut rng, out),
            Source::Jackknife(jackknife) => jackknife.leave_out(index as usize, out),
            Source::Observed => {}
        }
        rng
    }

    /// How many replicates make a batch.
    fn lanes(&self) -> u64 {
        self.engines.iter().map(|engine| engine.lanes() as u64).max().unwrap_or(1)
    }

    /// The same, or one if its replicates have nothing to share.
    pub fn shared_lanes(&self) -> u64 {
        let mut first = Replicate::default();
        if self.lanes() > 1 && self.source.count() > 0 {
            self.draw(0, &mut first);
        }
        if first.is_new_response() { self.lanes() } else { 1 }
    }

    /// An empty table for each engine, with room for `count` replicates.
    pub fn tables(&self, count: u64, output: &Output) -> Vec<Table> {
        let widths = self.engines.iter().map(|engine| output.statistic().width(engine.sizes()));
        widths.map(|width| Table::with_capacity(width, count as usize)).collect()
    }

    /// Draws and refits some replicates. Returns a table for each engine.
    pub fn refit(&self, worker: &mut Worker, indices: Range<u64>, output: &Output) -> Vec<Table> {
        let (Worker { batch, engines }, lanes) = (worker, self.lanes());
        if batch.is_empty() {
            engines.clone_from(&self.engines);
            batch.resize_with(lanes as usize, Slot::default);
        }
        let mut tables = self.tables(indices.end - indices.start, output);
        let (statistic, depth, mut first) = (output.statistic(), output.depth(), indices.start);
        let keeps_details = matches!(output, Output::Estimates(_)) && depth >= Depth::Modes;
        while first < indices.end {
            let end = indices.end.min((first + 1).next_multiple_of(lanes));
            let batch = &mut batch[..(end - first) as usize];
            batch
                .iter_mut()
                .zip(first..)
                .for_each(|(slot, index)| slot.rng = self.draw(index, &mut slot.replicate));
            for (engine, table) in engines.iter_mut().zip(&mut tables) {
                engine.refit_batch((first % lanes) as usize, batch, depth);
                for Slot { replicate, estimates, outcome, .. } in &mut *batch {
                    table.push(statistic, replicate, outcome.map(|()| &*estimates));
                    if keeps_details {
                        table.details.push(std::mem::take(&mut estimates.detail));
                    }
                }
            }
            first = end;
        }
        tables
    }
}
