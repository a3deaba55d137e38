//! One data set of a study.

use super::inverted::Inverted;
use super::plan::{Plan, SUMMARY};
use super::resampled::{Fitted, Resampled};
use super::truth::Truth;
use crate::engine::choice::engine;
use crate::engine::contract::Estimates;
use crate::error::{Result, require};
use crate::model::population::Population;
use crate::numeric::special::normal_quantile;
use crate::run::inversion::{Inversion, Target, parameter};
use crate::run::nested::{Procedure, Procedures, Sequence, Step};
use crate::run::table::Table;
use crate::statistic::reported::Reported;
use std::ops::ControlFlow;
use std::sync::Arc;

struct Study {
    plan: Arc<Plan>,
    source: Truth,
    reported: Reported,
    /// The true parameters, as they are reported.
    values: Vec<f64>,
    /// Each of them, if some test is inverted; `None` for one that the model holds.
    targets: Vec<Option<Arc<dyn Target>>>,
}

/// A procedure for each data set. Its answer is a [`SUMMARY`] of each parameter: for the Wald interval, and then for
/// each bootstrap's intervals, with its inverted one last.
pub fn study(source: Truth, plan: Plan) -> Result<Procedures> {
    let truth = &source.population;
    for bootstrap in &plan.bootstraps {
        bootstrap.resampling.scheme(truth, 0)?;
    }
    engine(truth, plan.method)?;
    let (reported, mut targets) = (Reported::new(truth), Vec::new());
    let values = reported.values(truth.parameters());
    if plan.bootstraps.iter().any(|bootstrap| bootstrap.inverted.is_some()) {
        if let Population::Linear(fit) = truth {
            targets = (0..values.len()).map(|place| parameter(&fit.model, place).ok()).collect();
        }
        require(!targets.is_empty(), "only the tests of linear and generalised models can be inverted")?;
    }
    let study = Arc::new(Study { plan: Arc::new(plan), source, reported, values, targets });
    Ok(Procedures::new(move |index| {
        Box::new(DataSet { study: study.clone(), index, wald: Vec::new(), parts: None })
    }))
}

struct DataSet {
    study: Arc<Study>,
    index: u64,
    wald: Vec<f64>,
    parts: Option<Sequence>,
}

impl DataSet {
    /// Simulates and fits the data, and writes the Wald intervals.
    fn fit(&mut self) -> Option<Fitted> {
        let Study { plan, source, reported, .. } = &*self.study;
        let (truth, (data, mut rng)) = (&source.population, source.draw(self.index));
        let mut estimates = Estimates::default();
        engine(truth, plan.method).ok()?.refit(&data, &mut rng, true, &mut estimates).ok()?;
        if estimates.separated {
            return None;
        }
        let (values, z) = (reported.values(&estimates.parameters), normal_quantile(plan.tail));
        for (&value, se) in values.iter().zip(reported.standard_errors(&estimates)) {
            self.wald.extend([value, se, value + z * se, value - z * se, 1.0, f64::NAN]);
        }
        let population = truth.with(data.response, estimates.parameters, estimates.detail.modes).ok()?;
        Some(Fitted { population, values, se: estimates.se, seed: source.inner_seed(self.index) })
    }

    fn parts(&self, fitted: Arc<Fitted>) -> Sequence {
        let (Study { plan, values, targets, .. }, mut parts) = (&*self.study, Sequence::default());
        for (which, bootstrap) in plan.bootstraps.iter().enumerate() {
            if !bootstrap.intervals.is_empty() {
                parts.push(Resampled::new(plan.clone(), which, fitted.clone()));
            }
            if let (Some(resampling), Population::Linear(fit)) =
                (bootstrap.inverted.clone(), &fitted.population)
            {
                let Plan { method, replicates, tail, .. } = **plan;
                let inversion = Arc::new(Inversion {
                    fit: fit.clone(),
                    method,
                    resampling,
                    replicates,
                    tail,
                    seed: fitted.seed,
                });
                for (target, &truth) in targets.iter().zip(values) {
                    parts.push(Inverted::new(&inversion, target.as_ref(), truth, self.index < plan.searched));
                }
            }
        }
        parts
    }
}

impl Procedure for DataSet {
    fn next(&mut self, finished: Vec<Table>) -> Step {
        if self.parts.is_none() {
            self.parts = self.fit().map(|fitted| self.parts(Arc::new(fitted)));
        }
        match self.parts.as_mut().map(|parts| parts.next(finished)) {
            Some(ControlFlow::Continue(step)) => step,
            Some(ControlFlow::Break(answers)) => {
                Step::Answer([std::mem::take(&mut self.wald), answers.concat()].concat())
            }
            None => {
                let each = self
                    .study
                    .plan
                    .bootstraps
                    .iter()
                    .map(|b| b.intervals.len() + usize::from(b.inverted.is_some()));
                Step::Answer(vec![
                    f64::NAN;
                    SUMMARY.len() * self.study.values.len() * (1 + each.sum::<usize>())
                ])
            }
        }
    }
}
