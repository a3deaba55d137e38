//! The bootstrap test of one value.

use super::bend;
use super::chain::unit;
use super::null::{Found, Ingredients, Null, Trouble};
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
    /// One fit, or those of a chain.
    pub fits: Vec<(Population, Method)>,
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
        self.fits.iter().try_for_each(|own| self.resampling.scheme(&own.0, self.seed).map(|_| ()))
    }

    /// What draws and refits under `null`, for each of its fits.
    pub(super) fn streams(&self, null: &Null) -> Found<Vec<Refits>> {
        let resampling = Resampling {
            recipe: self.resampling.recipe.under_null(),
            strata: self.resampling.strata.clone(),
        };
        let of_fit = |null: &Null| {
            let (mut engines, seed) = (null.engines()?, self.seed ^ ((null.fit as u64) << 56));
            if let Some((fit, sum)) = null.tangent.clone().filter(|_| self.is_sandwiched) {
                engines[0] = Box::new(Sandwiched { engine: engines[0].clone(), fit, sum });
            }
            let scheme = resampling.scheme(&null.population, seed)?.into();
            Ok(Refits { scheme, seed, engines, ingredients: null.ingredients.clone() })
        };
        null.each().map(of_fit).collect()
    }

    /// What each replicate of [`refits`] gives by itself.
    pub(super) fn pivots(&self, null: &Null, tables: &[Table]) -> Found<Vec<Pivot>> {
        let roots = if null.later.is_empty() {
            distances(null, tables).into_iter().map(|own| own.1).collect()
        } else {
            joint_roots(null, tables)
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

/// The replicates of one fit under a null.
#[derive(Clone)]
pub(super) struct Refits {
    pub scheme: Arc<dyn Scheme>,
    seed: u64,
    pub engines: Vec<Box<dyn Engine>>,
    ingredients: Arc<Ingredients>,
}

/// The step that refits the replicates with these `numbers`.
pub(super) fn refits(streams: Vec<Refits>, numbers: Vec<u64>) -> Step {
    let step = |Refits { scheme, seed, engines, ingredients }| Step::Bootstrap {
        pipeline: Pipeline { source: Source::Chosen(scheme, numbers.clone()), seed, engines },
        replicates: numbers.len() as u64,
        output: Output::Statistic(ingredients),
    };
    Step::Several(streams.into_iter().map(step).collect())
}

/// How far each replicate's estimate lies above the level of one fit's `null`, and its root. Its `tables` come first.
fn distances(null: &Null, tables: &[Table]) -> Vec<(f64, f64)> {
    let excess = tables[0].column(1).map(|estimate| estimate - null.level);
    if null.constraint.is_none() {
        return excess.zip(tables[0].column(2)).map(|(excess, se)| (excess, excess / se)).collect();
    }
    let rises = tables[1].column(0).zip(tables[0].column(0)).map(|(held, free)| held - free);
    excess.zip(rises).map(|(excess, rise)| (excess, signed_root(excess, rise))).collect()
}

/// See [`super::chain`].
fn joint_roots(null: &Null, mut tables: &[Table]) -> Vec<f64> {
    let mut sums = vec![(0.0, 0.0); tables[0].count()];
    for own in null.each() {
        for (sum, (distance, root)) in sums.iter_mut().zip(distances(own, tables)) {
            *sum = (sum.0 + distance, sum.1 + unit(distance, root, own.unit).powi(2));
        }
        tables = &tables[1 + usize::from(own.constraint.is_some())..];
    }
    sums.into_iter().map(|(distance, squares)| distance / squares.sqrt()).collect()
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
            let mut path = self.quantity.path(&inversion.fits)?;
            let null = path.null(self.value)?;
            let step = refits(inversion.streams(&null)?, (0..inversion.replicates).collect());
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
