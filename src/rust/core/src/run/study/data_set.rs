//! One data set of a study.

use super::inverted::Inverted;
use super::plan::{Measure, Plan, SUMMARY, Term};
use super::resampled::{Fitted, Resampled};
use super::truth::Truth;
use crate::engine::choice::engine;
use crate::engine::contract::{Depth, Estimates};
use crate::error::Result;
use crate::numeric::special::normal_quantile;
use crate::run::inversion::{Centre, Inversion, Inversions, delta_error};
use crate::run::nested::{Procedure, Procedures, Sequence, Step};
use crate::run::table::Table;
use crate::statistic::reported::Reported;
use std::ops::ControlFlow;
use std::sync::Arc;

struct Study {
    plan: Arc<Plan>,
    source: Truth,
    reported: Reported,
    /// The true value of each term.
    values: Vec<f64>,
}

/// A procedure for each data set. Its answer is a [`SUMMARY`] of each term: for the Wald interval, and then for
/// each bootstrap's intervals, with its inverted one last.
pub fn study(source: Truth, plan: Plan) -> Result<Procedures> {
    let truth = &source.population;
    for bootstrap in &plan.bootstraps {
        bootstrap.resampling.scheme(truth, 0)?;
    }
    engine(truth, plan.method)?;
    let reported = Reported::new(truth);
    let value = |term: &Term| match term.measure {
        Measure::Parameter(place) => reported.values(truth.parameters())[place],
        Measure::Function(_, value) => value,
    };
    let values = plan.terms.iter().map(value).collect();
    let study = Arc::new(Study { plan: Arc::new(plan), source, reported, values });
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
        engine(truth, plan.method).ok()?.refit(&data, &mut rng, Depth::Whole, &mut estimates).ok()?;
        if estimates.separated {
            return None;
        }
        let (parameters, errors) =
            (reported.values(&estimates.parameters), reported.standard_errors(&estimates));
        let modes = estimates.detail.modes.clone();
        let population = truth.with(data.response, estimates.parameters.clone(), modes).ok()?;
        let (centre, z) = (Arc::new(Centre::at(population.clone(), estimates)), normal_quantile(plan.tail));
        let mut values = Vec::new();
        for term in &plan.terms {
            let (value, se) = match &term.measure {
                &Measure::Parameter(place) => (parameters[place], errors[place]),
                Measure::Function(own, _) => (
                    (own.values)(std::slice::from_ref(population.parameters()))[0],
                    delta_error(own, &centre),
                ),
            };
            self.wald.extend([value, se, value + z * se, value - z * se, 1.0, f64::NAN]);
            values.push(value);
        }
        Some(Fitted {
            population,
            values,
            se: centre.estimates.se.clone(),
            seed: source.inner_seed(self.index),
        })
    }

    fn parts(&self, fitted: Arc<Fitted>) -> Sequence {
        let (Study { plan, values, .. }, mut parts) = (&*self.study, Sequence::default());
        for (which, bootstrap) in plan.bootstraps.iter().enumerate() {
            if !bootstrap.intervals.is_empty() {
                parts.push(Box::new(Resampled::new(plan.clone(), which, fitted.clone())));
            }
            if let Some(resampling) = bootstrap.inverted.clone() {
                let Plan { method, replicates, tail, .. } = **plan;
                let (population, seed) = (fitted.population.clone(), fitted.seed);
                let plain = Inversion {
                    fits: vec![(population, method)],
                    resampling,
                    replicates,
                    tail,
                    seed,
                    is_sandwiched: false,
                };
                let (inversions, is_searched) =
                    (Inversions::new(plain, plan.robust.clone()), self.index < plan.searched);
                for (term, &truth) in plan.terms.iter().zip(values) {
                    parts.push(Box::new(Inverted::new(
                        &inversions,
                        term.quantity.as_ref(),
                        truth,
                        is_searched,
                    )));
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
