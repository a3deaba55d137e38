//! The bootstrap test of one value.

use super::profile::{Null, Profile, Trouble};
use super::target::Target;
use crate::engine::choice::Method;
use crate::error::{Result, require};
use crate::model::linear::Fit;
use crate::model::population::Population;
use crate::run::nested::{Procedure, Step};
use crate::run::pipeline::{Output, Pipeline, Resampling, Source};
use crate::run::table::Table;
use crate::statistic::pivot::{Tail, signed_root};
use std::sync::Arc;

/// What all tests of one data set share.
pub struct Inversion {
    pub fit: Arc<Fit>,
    pub method: Method,
    pub resampling: Resampling,
    pub replicates: u64,
    /// The probability that an interval leaves out on each side.
    pub tail: f64,
    pub seed: u64,
}

impl Inversion {
    pub fn can_test(&self, target: &Arc<dyn Target>) -> bool {
        self.resampling.recipe.is_invertible(!target.is_fixed())
    }

    /// Fails for a target that cannot be tested, or a scheme that cannot draw from this model.
    pub fn check(&self, targets: &[Arc<dyn Target>]) -> Result<()> {
        require(
            targets.iter().all(|target| self.can_test(target)),
            "this scheme cannot draw under a null hypothesis",
        )?;
        self.resampling.scheme(&Population::Linear(self.fit.clone()), self.seed).map(|_| ())
    }

    /// The bootstrap under `null`, and whether its draws fall short of the null's covariances.
    pub(super) fn bootstrap(
        &self,
        profile: &Profile,
        null: &Null,
    ) -> std::result::Result<(Step, bool), Trouble> {
        let resampling = Resampling {
            recipe: self.resampling.recipe.under_null(),
            strata: self.resampling.strata.clone(),
        };
        let scheme = resampling.scheme(&Population::Linear(null.fit.clone()), self.seed)?;
        let short = !scheme.warnings().is_empty();
        let pipeline =
            Pipeline { source: Source::Scheme(scheme), seed: self.seed, engines: profile.engines(null)? };
        let output = Output::Statistic(profile.ingredients.clone());
        Ok((Step::Bootstrap { pipeline, replicates: self.replicates, output }, short))
    }

    /// The roots of the replicates that have one. Too few are a trouble: under half, or so few that none could reject.
    pub(super) fn roots(&self, null: &Null, tables: &[Table]) -> std::result::Result<Vec<f64>, Trouble> {
        let excess = tables[0].column(1).map(|estimate| estimate - null.value);
        let mut roots: Vec<f64> = match tables.get(1) {
            Some(held) => {
                let rises = held.column(0).zip(tables[0].column(0)).map(|(held, free)| held - free);
                excess.zip(rises).map(|(excess, rise)| signed_root(excess, rise)).collect()
            }
            None => excess.zip(tables[0].column(2)).map(|(excess, se)| excess / se).collect(),
        };
        roots.retain(|root| !root.is_nan());
        let enough =
            2 * roots.len() as u64 >= self.replicates && (roots.len() + 1) as f64 * self.tail >= 1.0 - 1e-9;
        if enough { Ok(roots) } else { Err(Trouble::Lost) }
    }
}

/// The answer of a [`Test`]. `p_value` is two-sided. `side` is zero if the value is accepted, one if the interval would lie
/// above it, and minus one if below. `trouble` is a [`Trouble::code`] or zero, and `usable` a share of the replicates.
pub const TEST: [&str; 4] = ["p_value", "side", "usable", "trouble"];

pub struct Test {
    inversion: Arc<Inversion>,
    target: Arc<dyn Target>,
    value: f64,
    /// The null under way, and whether the estimate is on a boundary.
    asked: Option<(Null, bool)>,
}

impl Test {
    pub fn new(inversion: Arc<Inversion>, target: Arc<dyn Target>, value: f64) -> Self {
        Self { inversion, target, value, asked: None }
    }

    fn step(&mut self, tables: &[Table]) -> std::result::Result<Step, Trouble> {
        let inversion = &*self.inversion;
        let Some((null, on_boundary)) = &self.asked else {
            let profile = Profile::new(&inversion.fit, inversion.method, &self.target)?;
            let null = profile.null(self.value)?;
            let (step, _) = inversion.bootstrap(&profile, &null)?;
            self.asked = Some((null, profile.extent.on_boundary));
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
