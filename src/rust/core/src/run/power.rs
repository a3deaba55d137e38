//! A power study: data sets are simulated from a true model, and each gets a likelihood-ratio test against a smaller
//! one. The test's reference is a bootstrap from the smaller model's fit to that data set, if one is asked for.

use super::dropout::{Dropout, remaining};
use super::nested::{Procedure, Procedures, Step};
use super::pipeline::{Output, Pipeline, Resampling, Source};
use super::study::Truth;
use super::table::Table;
use crate::data::replicate::Replicate;
use crate::engine::choice::{Method, engine};
use crate::engine::contract::{Depth, Engine, Estimates};
use crate::error::{Failure, Result, Tried, require};
use crate::model::population::Population;
use crate::model::predictor::select;
use crate::statistic::estimates::Raw;
use crate::statistic::pivot::{signed_root, tally};
use std::sync::Arc;

/// A data set's answer. `extreme` and `usable` count its replicates. `failure` is a [`Failure::code`], or zero.
pub const VERDICT: [&str; 5] = ["statistic", "converged", "extreme", "usable", "failure"];

/// The full model and the reduced one, with the methods that fit them.
pub type Pair = [(Population, Method); 2];

/// The alternative of a one-sided test: the fixed effect at `place` lies on the side of `null` that has this `sign`.
#[derive(Clone, Copy)]
pub struct Side {
    pub place: usize,
    pub null: f64,
    pub sign: f64,
}

/// How each data set is tested.
pub struct Testing {
    pub pair: Pair,
    pub resampling: Resampling,
    pub replicates: u64,
    pub side: Option<Side>,
}

impl Testing {
    /// From the criteria of the two fits, and the `estimate` of any one-sided test. That has the signed root.
    fn statistic(&self, full: f64, reduced: f64, estimate: impl FnOnce(usize) -> f64) -> f64 {
        let rise = if reduced < full { 0.0 } else { reduced - full };
        self.side.map_or(rise, |side| side.sign * signed_root(estimate(side.place) - side.null, rise))
    }
}

struct Power {
    truth: Truth,
    dropout: Option<Dropout>,
    testing: Testing,
    engines: Vec<Box<dyn Engine>>,
}

fn engines(pair: &[(Population, Method)]) -> Result<Vec<Box<dyn Engine>>> {
    pair.iter().map(|(model, method)| engine(model, *method)).collect()
}

/// A procedure for each data set, whose answer is a [`VERDICT`].
pub fn power(truth: Truth, dropout: Option<Dropout>, testing: Testing) -> Result<Procedures> {
    let p = testing.pair[0].0.parameters().beta().len();
    require(testing.side.is_none_or(|side| side.place < p), "a one-sided test is of one fixed effect")?;
    testing.resampling.scheme(&testing.pair[1].0, 0)?;
    let power = Arc::new(Power { truth, dropout, engines: engines(&testing.pair)?, testing });
    Ok(Procedures::new(move |index| Box::new(Test { power: power.clone(), index, observed: None })))
}

struct Test {
    power: Arc<Power>,
    index: u64,
    /// The statistic, and whether both fits converged.
    observed: Option<[f64; 2]>,
}

impl Test {
    /// Draws the data set. Returns the models of its rows, its response, and their fits.
    fn fit(&self) -> Tried<(Pair, Vec<f64>, Vec<Estimates>)> {
        let Power { truth, dropout, testing, .. } = &*self.power;
        let ((mut data, mut rng), mut pair) = (truth.draw(self.index), testing.pair.clone());
        let engines = match dropout {
            Some(dropout) => {
                let rows = dropout.rows(&mut rng);
                data = Replicate { response: select(&data.response, &rows), ..Replicate::default() };
                for (model, _) in &mut pair {
                    *model = remaining(model, &rows, &data.response).map_err(|_| Failure::NotEstimable)?;
                }
                engines(&pair).map_err(|_| Failure::NotEstimable)?
            }
            None => self.power.engines.clone(),
        };
        let fit = |mut engine: Box<dyn Engine>| {
            let mut estimates = Estimates::default();
            let depth = if testing.replicates > 0 { Depth::Modes } else { Depth::Parameters };
            engine.refit(&data, &mut rng, depth, &mut estimates).map(|()| estimates)
        };
        let fits = engines.into_iter().map(fit).collect::<Tried<_>>()?;
        Ok((pair, data.response, fits))
    }

    fn bootstrap(&self, pair: &Pair, response: &[f64], fits: Vec<Estimates>) -> Result<Step> {
        let (Testing { resampling, replicates, .. }, mut fitted) = (&self.power.testing, Vec::new());
        for ((model, method), fit) in pair.iter().zip(fits) {
            // Estimates that ran off to infinity are a poor start. The reduced ones are needed for the draws.
            let own =
                if fit.separated && fitted.is_empty() { model.parameters().clone() } else { fit.parameters };
            fitted.push((model.with(response.to_vec(), own, fit.detail.modes)?, *method));
        }
        let (engines, seed) = (engines(&fitted)?, self.power.truth.inner_seed(self.index));
        let source = Source::Scheme(resampling.scheme(&fitted[1].0, seed)?);
        Ok(Step::Bootstrap {
            pipeline: Pipeline { source, seed, engines },
            replicates: *replicates,
            output: Output::Estimates(Depth::Parameters),
        })
    }
}

impl Procedure for Test {
    fn next(&mut self, finished: Vec<Table>) -> Step {
        let testing = &self.power.testing;
        if let (Some([observed, converged]), [full, reduced]) = (self.observed, &finished[..]) {
            let estimates = full.column(testing.side.map_or(0, |side| Raw::HEAD + side.place));
            let all = full.column(0).zip(reduced.column(0)).zip(estimates);
            let all = all.map(|((full, reduced), estimate)| testing.statistic(full, reduced, |_| estimate));
            let [extreme, usable] = tally(observed, all, 1.0);
            return Step::Answer(vec![observed, converged, extreme, usable, 0.0]);
        }
        let (pair, response, fits) = match self.fit() {
            Ok(fits) => fits,
            Err(failure) => {
                return Step::Answer(vec![f64::NAN, f64::NAN, 0.0, 0.0, f64::from(failure.code())]);
            }
        };
        let converged = f64::from(fits.iter().all(|fit| fit.converged));
        let observed =
            testing.statistic(fits[0].criterion, fits[1].criterion, |at| fits[0].parameters.beta()[at]);
        self.observed = Some([observed, converged]);
        let step = (testing.replicates > 0).then(|| self.bootstrap(&pair, &response, fits).ok());
        step.flatten().unwrap_or_else(|| Step::Answer(vec![observed, converged, 0.0, 0.0, 0.0]))
    }
}
