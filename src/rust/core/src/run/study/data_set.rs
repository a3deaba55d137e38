//! A coverage study: data sets are simulated from a true model, and each is fitted and bootstrapped. Only summaries of
//! each bootstrap are kept.

use super::nested::{Inquiries, Inquiry, Step};
use super::pipeline::{Output, Pipeline, Resampling, Source};
use super::table::Table;
use crate::data::replicate::Replicate;
use crate::engine::choice::{Method, engine};
use crate::engine::contract::Estimates;
use crate::error::Result;
use crate::model::population::Population;
use crate::numeric::rng::{child_seed, stream};
use crate::numeric::special::normal_quantile;
use crate::resample::{EffectLaw, Recipe, Scheme, TwoStage};
use crate::statistic::contract::Statistic;
use crate::statistic::quantile::Definition;
use crate::statistic::reported::Reported;
use std::sync::Arc;

/// What is kept of one method for one parameter. `usable` is the share of replicates with a value.
pub const SUMMARY: [&str; 5] = ["centre", "se", "lower", "upper", "usable"];

pub struct Plan {
    pub method: Method,
    pub law: EffectLaw,
    /// The bootstraps of each data set.
    pub resamplings: Vec<Resampling>,
    pub replicates: u64,
    /// The lower tail probability of an interval.
    pub tail: f64,
    pub quantiles: Definition,
    pub seed: u64,
}

struct Study {
    plan: Plan,
    truth: Population,
    simulator: Box<dyn Scheme>,
    reported: Arc<Reported>,
    /// The number of parameters.
    width: usize,
}

/// An inquiry for each data set. Its answer is a [`SUMMARY`] of each parameter, for the Wald method and then for each
/// bootstrap.
pub fn study(truth: Population, plan: Plan) -> Result<Inquiries> {
    let recipe = Recipe::TwoStage(TwoStage::parametric(plan.law.clone()));
    let simulator = Resampling { recipe, strata: None }.scheme(&truth, plan.seed)?;
    for resampling in &plan.resamplings {
        resampling.scheme(&truth, plan.seed)?;
    }
    let (reported, width) = (Arc::new(Reported::new(&truth)), engine(&truth, plan.method)?.sizes().total());
    let study = Arc::new(Study { plan, truth, simulator, reported, width });
    Ok(Inquiries::new(move |index| {
        Box::new(DataSet { study: study.clone(), index, fit: None, summaries: Vec::new() })
    }))
}

struct DataSet {
    study: Arc<Study>,
    index: u64,
    fit: Option<Population>,
    summaries: Vec<f64>,
}

impl DataSet {
    /// Simulates and fits the data, and writes the Wald intervals.
    fn begin(&mut self) -> Option<Population> {
        let Study { plan, truth, simulator, reported, .. } = &*self.study;
        let (mut data, mut estimates) = (Replicate::default(), Estimates::default());
        let rng = &mut stream(plan.seed, self.index);
        simulator.draw(rng, &mut data);
        engine(truth, plan.method).ok()?.refit(&data, rng, true, &mut estimates).ok()?;
        if estimates.separated {
            return None;
        }
        let (mut values, z) = (Vec::new(), normal_quantile(plan.tail));
        reported.append(&estimates, &mut values);
        for (value, se) in values.into_iter().zip(reported.standard_errors(&estimates)) {
            self.summaries.extend([value, se, value + z * se, value - z * se, 1.0]);
        }
        truth.with(data.response, estimates.parameters, estimates.detail.modes).ok()
    }

    fn summarise(&mut self, table: &Table) {
        let Plan { tail, quantiles, replicates, .. } = self.study.plan;
        for j in 0..table.width() {
            let mut values: Vec<f64> = table.column(j).filter(|v| v.is_finite()).collect();
            let n = values.len() as f64;
            let mean = values.iter().sum::<f64>() / n;
            let sd = (values.iter().map(|v| (v - mean).powi(2)).sum::<f64>() / (n - 1.0)).sqrt();
            let mut limit = |p: f64| if n > 1.0 { quantiles.quantile(&mut values, p) } else { f64::NAN };
            self.summaries.extend([mean, sd, limit(tail), limit(1.0 - tail), n / replicates as f64]);
        }
    }

    fn bootstrap(&self, fit: &Population, resampling: &Resampling) -> Result<Step> {
        let Study { plan, reported, .. } = &*self.study;
        // All methods share a seed, so that none depends on which others were asked for.
        let seed = child_seed(child_seed(plan.seed, u64::MAX), self.index);
        let (source, engines) =
            (Source::Scheme(resampling.scheme(fit, seed)?), vec![engine(fit, plan.method)?]);
        let (pipeline, output) = (Pipeline { source, seed, engines }, Output::Statistic(reported.clone()));
        Ok(Step::Bootstrap { pipeline, replicates: plan.replicates, output })
    }
}

impl Inquiry for DataSet {
    fn next(&mut self, finished: Vec<Table>) -> Step {
        let study = self.study.clone();
        let (block, resamplings) = (SUMMARY.len() * study.width, &study.plan.resamplings);
        match finished.first() {
            Some(table) => self.summarise(table),
            None => self.fit = self.begin(),
        }
        let Some(fit) = self.fit.take() else {
            return Step::Answer(vec![f64::NAN; block * (1 + resamplings.len())]);
        };
        while let Some(resampling) = resamplings.get(self.summaries.len() / block - 1) {
            if let Ok(step) = self.bootstrap(&fit, resampling) {
                self.fit = Some(fit);
                return step;
            }
            self.summarise(&Table::with_capacity(study.width, 0));
        }
        Step::Answer(std::mem::take(&mut self.summaries))
    }
}
