//! Resampling schemes. A scheme draws replicates from a [`Population`] and knows nothing of engines.

mod case;
mod laws;
mod pools;
mod reb;
mod reflate;
mod two_stage;
mod wild;

pub use case::leave_out;
pub use laws::EffectLaw;
pub use reflate::{Divisor, Reflation};
pub use two_stage::{Between, TwoStage, Within};
pub use wild::{Auxiliary, Correction};

use crate::engine::{Engine, Estimates};
use crate::error::{Error, Result, require};
use crate::fit::Fit;
use crate::groups::Groups;
use crate::replicate::Replicate;
use crate::rng::Stream;
use std::sync::Arc;

/// The random effects of one factor.
pub struct Effects<'a> {
    /// The number of effects in a cluster.
    pub q: usize,
    /// The lower Cholesky factor of their fitted covariance, with zero columns where it is singular.
    pub root: Vec<f64>,
    /// Their predictions, cluster by cluster.
    pub modes: &'a [f64],
    /// Which of them is an intercept, and the residual standard deviation on its scale.
    pub intercept: Option<(usize, f64)>,
}

/// The law of some values in each unit (cluster or row), given the data: an equal mixture of normal
/// components.
#[derive(Clone, Debug)]
pub struct Mixture {
    /// The number of values in a unit.
    pub width: usize,
    /// The number of components of a unit.
    pub components: usize,
    /// The means, by unit, then component.
    pub means: Vec<f64>,
    /// For each unit the Cholesky factor that its components share. Empty for point masses.
    pub roots: Vec<f64>,
}

/// The laws, given the data, of each factor's effects and of the standardised errors.
pub struct Conditional {
    pub effects: Vec<Mixture>,
    pub errors: Mixture,
}

/// A fitted model, as a scheme sees it.
pub trait Population: Send + Sync {
    fn groups(&self) -> &Groups;

    fn effects(&self, factor: usize) -> Effects<'_>;

    /// The standardised conditional residuals; `None` if the response is drawn from a family instead.
    fn residuals(&self) -> Option<Vec<f64>>;

    fn conditional(&self, rng: &mut Stream) -> Result<Conditional>;

    /// Turns the replicate's effects, and the standardised errors in its response, into a response.
    fn respond(&self, replicate: &mut Replicate, rng: &mut Stream);

    /// The engine that refits this model, starting from its estimates. Schemes do not use it.
    fn engine(&self) -> Result<Box<dyn Engine>>;

    /// The same model with another response, at its detailed estimates.
    fn with_estimates(&self, response: Vec<f64>, estimates: &Estimates) -> Result<Arc<dyn Population>>;

    /// The orders of the triangles with which `θ` begins.
    fn block_sizes(&self) -> Vec<usize>;

    /// The fit, if it is of a linear or generalised linear model.
    fn as_fit(&self) -> Option<&Fit> {
        None
    }
}

pub trait Scheme: Send + Sync {
    /// Overwrites `out`, which is new or was last filled by this scheme.
    fn draw(&self, rng: &mut Stream, out: &mut Replicate);

    /// What the user should know about these draws.
    fn warnings(&self) -> &[String] {
        &[]
    }
}

/// Which resampling was asked for.
#[derive(Clone, Debug)]
pub enum Recipe {
    /// Effects or clusters, and then errors.
    TwoStage(TwoStage),
    /// Whether to resample each level, outermost first and rows last.
    Case(Vec<bool>),
    Wild(Correction, Auxiliary),
    /// The random effect block bootstrap.
    Reb {
        reflate: bool,
    },
}

impl Recipe {
    /// The scheme for one fit. `strata` has a label for each row, numbered from zero.
    pub fn scheme(
        &self,
        population: Arc<dyn Population>,
        strata: Option<&[u32]>,
        rng: &mut Stream,
    ) -> Result<Box<dyn Scheme>> {
        let rows = population.groups().rows();
        let labelled = |strata: &[u32]| strata.len() == rows && strata.iter().all(|&s| (s as usize) < rows);
        require(strata.is_none_or(labelled), "there must be one stratum for each row")?;
        let linear = || {
            population
                .as_fit()
                .filter(|fit| fit.is_linear())
                .ok_or_else(|| Error::Invalid("this scheme needs a linear model".to_owned()))
        };
        Ok(match self {
            Self::TwoStage(recipe) => Box::new(recipe.scheme(population, strata, rng)?),
            Self::Case(levels) => Box::new(case::Case::new(population.groups(), levels, strata)?),
            Self::Wild(correction, auxiliary) => {
                Box::new(wild::Wild::new(linear()?, *correction, *auxiliary)?)
            }
            Self::Reb { reflate } => Box::new(reb::Reb::new(linear()?, population.clone(), *reflate)?),
        })
    }
}
