//! The intervals that one bootstrap of one data set gives.

use super::plan::{Measure, Plan};
use crate::engine::choice::engine;
use crate::engine::contract::Depth;
use crate::error::Result;
use crate::model::parameters::Parameters;
use crate::model::population::Population;
use crate::run::nested::{Procedure, Step};
use crate::run::pipeline::{Output, Pipeline, Source};
use crate::run::table::Table;
use crate::statistic::estimates::Raw;
use crate::statistic::interval::{Interval, Sample, influence, moments};
use crate::statistic::reported::Reported;
use std::sync::Arc;

/// A data set's fit.
pub struct Fitted {
    pub population: Population,
    /// The estimate of each term, and the standard errors of `β` as refits give them.
    pub values: Vec<f64>,
    pub se: Vec<f64>,
    /// That of its bootstraps. All share it, so that none depends on which others were asked for.
    pub seed: u64,
}

/// Its answer is a summary of each term, for each interval.
pub struct Resampled {
    plan: Arc<Plan>,
    /// Which of the plan's bootstraps.
    which: usize,
    fit: Arc<Fitted>,
    replicates: Option<Table>,
    /// Those of the jackknife's clusters.
    strata: Vec<u32>,
}

impl Resampled {
    pub fn new(plan: Arc<Plan>, which: usize, fit: Arc<Fitted>) -> Self {
        Self { plan, which, fit, replicates: None, strata: Vec::new() }
    }

    fn refits(&self, source: Source, replicates: u64) -> Result<Step> {
        let Fitted { population, seed, .. } = &*self.fit;
        let pipeline = Pipeline { source, seed: *seed, engines: vec![engine(population, self.plan.method)?] };
        let is_studentised = self.plan.bootstraps[self.which].intervals.contains(&Interval::Studentised);
        let output = Output::Estimates(if is_studentised { Depth::Errors } else { Depth::Parameters });
        Ok(Step::Bootstrap { pipeline, replicates, output })
    }

    /// First the bootstrap, and then the jackknife if an interval needs it.
    fn step(&mut self, finished: Option<Table>) -> Result<Step> {
        let (bootstrap, population) = (&self.plan.bootstraps[self.which], &self.fit.population);
        match (self.replicates.take(), finished) {
            (_, None) => {
                let scheme = bootstrap.resampling.scheme(population, self.fit.seed)?;
                self.refits(Source::Scheme(scheme), self.plan.replicates)
            }
            (None, Some(replicates)) if bootstrap.intervals.contains(&Interval::Bca) => {
                self.replicates = Some(replicates);
                let jackknife = bootstrap.resampling.jackknife(population);
                self.strata = jackknife.units.iter().map(|unit| unit.stratum).collect();
                self.refits(Source::Jackknife(jackknife), self.strata.len() as u64)
            }
            (None, Some(replicates)) => Ok(self.summarise(&replicates, None)),
            (Some(replicates), jackknife) => Ok(self.summarise(&replicates, jackknife.as_ref())),
        }
    }

    /// For each term, its value in each replicate of a `table` of [`Raw`] estimates.
    fn terms(&self, table: &Table) -> Vec<Vec<f64>> {
        let (population, mut all) = (&self.fit.population, Vec::new());
        let (sizes, reported) = (population.parameters().sizes(), Reported::new(population));
        let fitted = table.rows().zip(&table.failures).filter(|own| own.1.is_none());
        all.extend(fitted.map(|(row, _)| Parameters::of(sizes, row[Raw::HEAD..][..sizes.total()].to_vec())));
        let rows: Vec<Vec<f64>> = all.iter().map(|own| reported.values(own)).collect();
        let spread = |values: Vec<f64>| {
            let mut values = values.into_iter();
            let value =
                |failure: &Option<_>| failure.is_none().then(|| values.next()).flatten().unwrap_or(f64::NAN);
            table.failures.iter().map(value).collect()
        };
        let of_term = |measure: &Measure| match measure {
            Measure::Function(own, _) if !all.is_empty() => (own.values)(&all),
            &Measure::Parameter(place) => rows.iter().map(|row| row[place]).collect(),
            Measure::Function(..) => Vec::new(),
        };
        self.plan.terms.iter().map(|term| spread(of_term(&term.measure))).collect()
    }

    fn summarise(&self, table: &Table, jackknife: Option<&Table>) -> Step {
        let (Fitted { values, se, .. }, plan) = (&*self.fit, &*self.plan);
        let (terms, left_out, mut summaries) =
            (self.terms(table), jackknife.map(|own| self.terms(own)), Vec::new());
        for &interval in &plan.bootstraps[self.which].intervals {
            for (j, (&estimate, replicates)) in values.iter().zip(&terms).enumerate() {
                let fixed = match plan.terms[j].measure {
                    Measure::Parameter(place) if place < se.len() => Some(place),
                    _ => None,
                };
                let replicate_se: Vec<f64> =
                    fixed.iter().flat_map(|place| table.column(table.width() - se.len() + place)).collect();
                let sample = Sample {
                    estimate,
                    replicates,
                    se: fixed.map_or(f64::NAN, |place| se[place]),
                    replicate_se: &replicate_se,
                    influence: &influence(left_out.as_ref().map_or(&[], |own| &own[j]), &self.strata),
                };
                let (mean, sd, count) = moments(replicates);
                let [lower, upper] = if count > 1 {
                    sample.limits(interval, plan.tail, plan.quantiles).limits
                } else {
                    [f64::NAN; 2]
                };
                let centre = if plan.median {
                    let mut finite: Vec<f64> = replicates.iter().copied().filter(|x| x.is_finite()).collect();
                    plan.quantiles.quantile(&mut finite, 0.5)
                } else {
                    mean
                };
                summaries.extend([centre, sd, lower, upper, count as f64 / plan.replicates as f64, f64::NAN]);
            }
        }
        Step::Answer(summaries)
    }
}

impl Procedure for Resampled {
    fn next(&mut self, mut finished: Vec<Table>) -> Step {
        let width = Raw::HEAD + self.fit.population.parameters().all().len() + self.fit.se.len();
        self.step(finished.pop()).unwrap_or_else(|_| self.summarise(&Table::with_capacity(width, 0), None))
    }
}
