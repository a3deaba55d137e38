//! The bootstrap test of one value.

use super::bend;
use super::null::{Found, Null, Trouble};
use super::quantity::Quantity;
use crate::engine::choice::Method;
use crate::engine::sandwich::Sandwiched;
use crate::error::{Result, require};
use crate::model::population::Population;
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

    /// The bootstrap under `null`, and whether its draws fall short of the null's covariances.
    pub(super) fn bootstrap(&self, null: &Null) -> Found<(Step, bool)> {
        let resampling = Resampling {
            recipe: self.resampling.recipe.under_null(),
            strata: self.resampling.strata.clone(),
        };
        let (scheme, mut engines) = (resampling.scheme(&null.population, self.seed)?, null.engines()?);
        if let Some((fit, sum)) = null.tangent.clone().filter(|_| self.is_sandwiched) {
            engines[0] = Box::new(Sandwiched { engine: engines[0].clone(), fit, sum });
        }
        let short = !scheme.warnings().is_empty();
        let pipeline = Pipeline { source: Source::Scheme(scheme), seed: self.seed, engines };
        let output = Output::Statistic(null.ingredients.clone());
        Ok((Step::Bootstrap { pipeline, replicates: self.replicates, output }, short))
    }

    /// The roots of the replicates that have one, on the scale of the observed root. Too few are a trouble: under half,
    /// or so few that none could reject.
    pub(super) fn roots(&self, null: &Null, tables: &[Table]) -> Found<Vec<f64>> {
        let excess = tables[0].column(1).map(|estimate| estimate - null.level);
        let mut roots: Vec<f64> = match tables.get(1) {
            Some(held) => {
                let rises = held.column(0).zip(tables[0].column(0)).map(|(held, free)| held - free);
                excess.zip(rises).map(|(excess, rise)| signed_root(excess, rise)).collect()
            }
            None => excess.zip(tables[0].column(2)).map(|(excess, se)| excess / se).collect(),
        };
        bend::follow(&mut roots, &null.bends, self.seed);
        if let Some((fit, sum)) = null.tangent.as_ref().filter(|_| self.is_sandwiched) {
            let observed = sum.inflation(fit).ok_or(Trouble::Undetermined)?;
            roots
                .iter_mut()
                .zip(tables[0].column(3))
                .for_each(|(root, log)| *root *= (observed / log.exp()).sqrt());
        }
        roots.retain(|root| !root.is_nan());
        let enough =
            2 * roots.len() as u64 >= self.replicates && (roots.len() + 1) as f64 * self.tail >= 1.0 - 1e-9;
        if enough { Ok(roots) } else { Err(Trouble::Lost) }
    }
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
            let (step, _) = inversion.bootstrap(&null)?;
            self.asked = Some((null, path.on_boundary()));
            return Ok(step);
        };
        let roots = inversion.roots(null, tables)?;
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
