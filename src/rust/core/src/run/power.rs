//! A power study: data sets are simulated from a true model, and each gets a likelihood-ratio test against a smaller
//! one. The test's reference is a bootstrap from the smaller model's fit to that data set, if one is asked for.

use super::nested::{Procedure, Procedures, Step};
use super::pipeline::{Output, Pipeline, Resampling, Source};
use super::study::Truth;
use super::table::Table;
use crate::data::replicate::Replicate;
use crate::engine::choice::{Method, engine};
use crate::engine::contract::{Depth, Engine, Estimates};
use crate::error::{Result, Tried};
use crate::model::population::Population;
use crate::numeric::rng::Stream;
use crate::statistic::pivot::tally;
use std::sync::Arc;

/// A data set's answer. `extreme` and `usable` count its replicates. `failure` is a [`Failure::code`], or zero.
pub const VERDICT: [&str; 5] = ["statistic", "converged", "extreme", "usable", "failure"];

/// The full model and the reduced one, with the methods that fit them.
pub type Pair = [(Population, Method); 2];

struct Power {
    truth: Truth,
    pair: Pair,
    engines: Vec<Box<dyn Engine>>,
    resampling: Resampling,
    replicates: u64,
}

/// A procedure for each data set, whose answer is a [`VERDICT`].
pub fn power(truth: Truth, pair: Pair, resampling: Resampling, replicates: u64) -> Result<Procedures> {
    let engines = pair.iter().map(|(model, method)| engine(model, *method)).collect::<Result<_>>()?;
    resampling.scheme(&pair[1].0, 0)?;
    let power = Arc::new(Power { truth, pair, engines, resampling, replicates });
    Ok(Procedures::new(move |index| Box::new(Test { power: power.clone(), index, observed: None })))
}

fn statistic(full: f64, reduced: f64) -> f64 {
    if reduced < full { 0.0 } else { reduced - full }
}

struct Test {
    power: Arc<Power>,
    index: u64,
    /// The statistic, and whether both fits converged.
    observed: Option<[f64; 2]>,
}

impl Test {
    fn fit(&self, data: &Replicate, rng: &mut Stream) -> Tried<Vec<Estimates>> {
        let fit = |mut engine: Box<dyn Engine>| {
            let mut estimates = Estimates::default();
            let depth = if self.power.replicates > 0 { Depth::Modes } else { Depth::Parameters };
            engine.refit(data, rng, depth, &mut estimates).map(|()| estimates)
        };
        self.power.engines.iter().cloned().map(fit).collect()
    }

    fn bootstrap(&self, response: &[f64], fits: Vec<Estimates>) -> Result<Step> {
        let (Power { truth, pair, resampling, replicates, .. }, mut fitted) = (&*self.power, Vec::new());
        for ((model, method), fit) in pair.iter().zip(fits) {
            // Estimates that ran off to infinity are a poor start. The reduced ones are needed for the draws.
            let own =
                if fit.separated && fitted.is_empty() { model.parameters().clone() } else { fit.parameters };
            fitted.push((model.with(response.to_vec(), own, fit.detail.modes)?, *method));
        }
        let engines = fitted.iter().map(|(model, method)| engine(model, *method)).collect::<Result<_>>()?;
        let seed = truth.inner_seed(self.index);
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
        if let (Some([observed, converged]), [full, reduced]) = (self.observed, &finished[..]) {
            let all = full.column(0).zip(reduced.column(0)).map(|(full, reduced)| statistic(full, reduced));
            let [extreme, usable] = tally(observed, all, 1.0);
            return Step::Answer(vec![observed, converged, extreme, usable, 0.0]);
        }
        let (data, mut rng) = self.power.truth.draw(self.index);
        let fits = match self.fit(&data, &mut rng) {
            Ok(fits) => fits,
            Err(failure) => {
                return Step::Answer(vec![f64::NAN, f64::NAN, 0.0, 0.0, f64::from(failure.code())]);
            }
        };
        let converged = f64::from(fits.iter().all(|fit| fit.converged));
        let observed = statistic(fits[0].criterion, fits[1].criterion);
        self.observed = Some([observed, converged]);
        let step = (self.power.replicates > 0).then(|| self.bootstrap(&data.response, fits).ok());
        step.flatten().unwrap_or_else(|| Step::Answer(vec![observed, converged, 0.0, 0.0, 0.0]))
    }
}
