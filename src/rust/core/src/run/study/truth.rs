//! Where the data sets of a study come from.

use crate::data::replicate::Replicate;
use crate::error::Result;
use crate::model::population::Population;
use crate::numeric::rng::{Stream, child_seed, stream};
use crate::resample::{EffectLaw, Misfit, Recipe, Scheme, TwoStage};
use crate::run::pipeline::Resampling;

pub struct Truth {
    pub population: Population,
    simulator: Box<dyn Scheme>,
    seed: u64,
}

impl Truth {
    /// The effects follow `law`. The errors are the model's own, unless there is a `misfit`.
    pub fn new(population: Population, law: EffectLaw, misfit: Option<Misfit>, seed: u64) -> Result<Self> {
        let recipe = Recipe::TwoStage(TwoStage { misfit, ..TwoStage::parametric(law) });
        let simulator = Resampling { recipe, strata: None }.scheme(&population, seed)?;
        Ok(Self { population, simulator, seed })
    }

    /// Data set `index`, and its stream for the fits to go on with.
    pub fn draw(&self, index: u64) -> (Replicate, Stream) {
        let (mut data, mut rng) = (Replicate::default(), stream(self.seed, index));
        self.simulator.draw(&mut rng, &mut data);
        (data, rng)
    }

    /// The seed of the bootstraps of a data set.
    pub fn inner_seed(&self, index: u64) -> u64 {
        child_seed(child_seed(self.seed, u64::MAX), index)
    }
}
