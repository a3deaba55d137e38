//! The bootstrap test of one value.

use super::bend;
use super::null::{Found, Null, Trouble};
use super::quantity::Quantity;
use crate::engine::choice::Method;
use crate::engine::contract::Engine;
use crate::engine::sandwich::Sandwiched;
use crate::error::{Result, require};
use crate::model::population::Population;
use crate::resample::Scheme;
use crate::run::nested::{Procedure, Step};
use crate::run::pipeline::{Output, Pipeline, Resampling, Source};
use crate::run::table::Table;
use crate::statistic::pivot::{Tail, signed_root};
use std::sync::Arc;

/// What all tests of one data set share.
#[derive(Clone)]
pub struct Inversion {
    pub population: Population,
    pub method: Method,
    pub resampling: Resampling,
    pub replicates: u64,
    /// The probability that an interval leaves out on each side.
    pub tail: f64,
    pub seed: u64,
    /// Whether the root of a variance is divided by how much a sandwich estimate inflates its standard error.
    pub is_sandwiched: bool,
}

impl Inversion {
    pub fn can_test(&self, quantity: &Quantity) -> bool {
        self.resampling.recipe.is_invertible(!quantity.is_fixed())
    }

    /// Fails for a quantity that cannot be tested, or a scheme that cannot draw from this model.
    pub fn check(&self, quantities: &[Quantity]) -> Result<()> {
        require(
            quantities.iter().all(|own| self.can_test(own)),
            "this scheme cannot draw under a null hypothesis",
        )?;
        self.resampling.scheme(&self.population, self.seed).map(|_| ())
    }

    /// What draws under `null`.
    pub(super) fn scheme(&self, null: &Null) -> Found<Box<dyn Scheme>> {
        let resampling = Resampling {
            recipe: self.resampling.recipe.under_null(),
            strata: self.resampling.strata.clone(),
        };
        Ok(resampling.scheme(&null.population, self.seed)?)
    }

    /// What refits those draws.
    pub(super) fn engines(&self, null: &Null) -> Found<Vec<Box<dyn Engine>>> {
        let mut engines = null.engines()?;
        if let Some((fit, sum)) = null.tangent.clone().filter(|_| self.is_sandwiched) {
            engines[0] = Box::new(Sandwiched { engine: engines[0].clone(), fit, sum });
        }
        Ok(engines)
    }

    /// The step that refits so many `replicates` from a `source`.
    pub(super) fn step(
        &self,
        null: &Null,
        source: Source,
        engines: Vec<Box<dyn Engine>>,
        replicates: u64,
    ) -> Step {
        let output = Output::Statistic(null.ingredients.clone());
        Step::Bootstrap { pipeline: Pipeline { source, seed: self.seed, engines }, replicates, output }
    }

    /// What each replicate of such a step gives by itself.
    pub(super) fn pivots(&self, null: &Null, tables: &[Table]) -> Found<Vec<Pivot>> {
        let excess = tables[0].column(1).map(|estimate| estimate - null.level);
        let roots: Vec<f64> = match tables.get(1) {
            Some(held) => {
                let rises = held.column(0).zip(tables[0].column(0)).map(|(held, free)| held - free);
                excess.zip(rises).map(|(excess, rise)| signed_root(excess, rise)).collect()
            }
            None => excess.zip(tables[0].column(2)).map(|(excess, se)| excess / se).collect(),
        };
        let sandwich = null.tangent.as_ref().filter(|_| self.is_sandwiched);
        let observed =
            sandwich.map(|(fit, sum)| sum.inflation(fit).ok_or(Trouble::Undetermined)).transpose()?;
        let scales =
            tables[0].column(3).map(|log| observed.map_or(1.0, |observed| (observed / log.exp()).sqrt()));
        Ok(roots.into_iter().zip(scales).map(|(root, scale)| Pivot { root, scale }).collect())
    }

    /// The roots of all replicates, on the scale of the observed root. NaN for one that has none.
    pub(super) fn roots(&self, null: &Null, pivots: &[Pivot]) -> Vec<f64> {
        let mut roots: Vec<f64> = pivots.iter().map(|own| own.root).collect();
        bend::follow(&mut roots, &null.bends, self.seed);
        roots.iter_mut().zip(pivots).for_each(|(root, own)| *root *= own.scale);
        roots
    }

    /// Those that are numbers. Too few are a trouble: under half, or so few that none could reject.
    pub(super) fn usable(&self, mut roots: Vec<f64>) -> Found<Vec<f64>> {
        roots.retain(|root| !root.is_nan());
        let enough = 2 * roots.len() as u64 >= self.replicates && self.rank(roots.len()) > 0;
        if enough { Ok(roots) } else { Err(Trouble::Lost) }
    }

    /// A test rejects if fewer than this many of its `usable` replicates are as extreme as the data.
    pub(super) fn rank(&self, usable: usize) -> usize {
        ((usable + 1) as f64 * self.tail * (1.0 + 1e-9)) as usize
    }
}

/// A replicate's root for the null's own constraint, and what any sandwich multiplies it by.
#[derive(Clone, Copy)]
pub(super) struct Pivot {
    root: f64,
    scale: f64,
}

/// The answer of a [`Test`]. `p_value` is two-sided. `side` is zero if the value is accepted, one if the interval would
/// lie above it, and minus one if below. `trouble` is a [`Trouble::code`] or zero, and `usable` a share of the
/// replicates.
pub const TEST: [&str; 4] = ["p_value", "side", "usable", "trouble"];

pub struct Test {
    inversion: Arc<Inversion>,
    quantity: Quantity,
    value: f64,
    /// The null under way, and whether the estimate is on a boundary.
    asked: Option<(Null, bool)>,
}

impl Test {
    pub fn new(inversion: Arc<Inversion>, quantity: Quantity, value: f64) -> Self {
        Self { inversion, quantity, value, asked: None }
    }

    fn step(&mut self, tables: &[Table]) -> Found<Step> {
        let inversion = &*self.inversion;
        let Some((null, on_boundary)) = &self.asked else {
            let mut path = self.quantity.path(&inversion.population, inversion.method)?;
            let null = path.null(self.value)?;
            let (scheme, engines) = (inversion.scheme(&null)?, inversion.engines(&null)?);
            let step = inversion.step(&null, Source::Scheme(scheme), engines, inversion.replicates);
            self.asked = Some((null, path.on_boundary()));
            return Ok(step);
        };
        let roots = inversion.usable(inversion.roots(null, &inversion.pivots(null, tables)?))?;
        let [above, below] = [1.0, -1.0].map(|sign: f64| {
            Tail::new(
                sign * null.root,
                &roots.iter().map(|root| sign * root).collect::<Vec<_>>(),
                *on_boundary,
            )
        });
        let side = f64::from(above.rejects(inversion.tail)) - f64::from(below.rejects(inversion.tail));
        let p_value = (2.0 * above.p_value().min(below.p_value())).min(1.0);
        Ok(Step::Answer(vec![p_value, side, roots.len() as f64 / inversion.replicates as f64, 0.0]))
    }
}

impl Procedure for Test {
    fn next(&mut self, finished: Vec<Table>) -> Step {
        self.step(&finished)
            .unwrap_or_else(|trouble| Step::Answer(vec![f64::NAN, f64::NAN, f64::NAN, trouble.code()]))
    }
}
