//! One null hypothesis, with all that its bootstrap needs; and the path of such nulls that a search moves along.

use crate::data::replicate::Replicate;
use crate::engine::choice::{Method, engine, held_engine};
use crate::engine::contract::{Depth, Engine, Estimates};
use crate::engine::sandwich::Sum;
use crate::error::Error;
use crate::model::constraint::Constraint;
use crate::model::linear::Fit;
use crate::model::parameters::Sizes;
use crate::model::population::Population;
use crate::statistic::contract::Statistic;
use std::sync::Arc;

/// Why a test has no answer, or an interval no limit.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Trouble {
    #[error("the model could not be fitted with the parameter held at a value that had to be tested")]
    NotFitted,
    #[error("the model fits better with the parameter held than free, so the fit is not at its maximum")]
    NotMaximal,
    #[error("too many replicates failed")]
    Lost,
    #[error("the search for the limit did not settle")]
    Unsettled,
    #[error("the function is flat where the search went")]
    Flat,
    #[error("the function is not finite where the search went")]
    NotFinite,
    #[error("the function is not smooth where the search went")]
    Rough,
    #[error("the fit has no standard errors, so some parameter is not determined by the data")]
    Undetermined,
}

impl Trouble {
    /// Every trouble, in the order of their codes.
    pub const ALL: [Self; 8] = [
        Self::NotFitted,
        Self::NotMaximal,
        Self::Lost,
        Self::Unsettled,
        Self::Flat,
        Self::NotFinite,
        Self::Rough,
        Self::Undetermined,
    ];

    /// One more than its place in [`Self::ALL`].
    pub fn code(self) -> f64 {
        self as usize as f64 + 1.0
    }
}

impl From<Error> for Trouble {
    fn from(_: Error) -> Self {
        Self::NotFitted
    }
}

pub type Found<T> = Result<T, Trouble>;

type Measure = dyn Fn(&Estimates) -> [f64; 2] + Send + Sync;

/// What a test keeps of a refit: the criterion; the two numbers of `measure`, which are the estimate and its standard
/// error; and the logarithm of any sandwich's inflation.
pub struct Ingredients {
    pub measure: Box<Measure>,
    pub depth: Depth,
}

impl Statistic for Ingredients {
    fn width(&self, _: Sizes) -> usize {
        4
    }

    fn depth(&self) -> Depth {
        self.depth
    }

    fn append(&self, _: &Replicate, estimates: &Estimates, out: &mut Vec<f64>) {
        let [estimate, se] = (self.measure)(estimates);
        out.extend([estimates.criterion, estimate, se, estimates.detail.information.log_ratio]);
    }
}

#[derive(Clone)]
pub struct Null {
    pub value: f64,
    /// That of the observed data. It is positive for values below the estimate.
    pub root: f64,
    /// What replicates are drawn from. For a fixed effect its model lacks that column.
    pub population: Population,
    /// The whole model at the same parameters, from which free refits start.
    pub free: Population,
    pub method: Method,
    /// That of the held refits. There are none if the root is a t statistic.
    pub constraint: Option<Constraint>,
    pub ingredients: Arc<Ingredients>,
    /// The true value of their estimate. It is `value` itself, unless a tangent plane stands for a function.
    pub level: f64,
    /// How that function's level set leaves the plane: see [`super::bend`].
    pub bends: Vec<f64>,
    /// For a quantity that depends on the variances: the free fit, and the quantity's tangent.
    pub tangent: Option<(Arc<Fit>, Sum)>,
    /// In a chain: which fit it is for, the unit of its root, and the nulls of later fits. `value` and `root` are then
    /// those of the whole.
    pub fit: usize,
    pub unit: f64,
    pub later: Vec<Null>,
}

impl Null {
    /// Itself, and any later ones.
    pub fn each(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.later)
    }

    /// A free engine, and any held one.
    pub fn engines(&self) -> Found<Vec<Box<dyn Engine>>> {
        let mut engines = vec![engine(&self.free, self.method)?];
        if let Some(constraint) = &self.constraint {
            engines.push(held_engine(&self.population, self.method, constraint)?);
        }
        Ok(engines)
    }
}

/// One end of a quantity's range.
#[derive(Clone, Copy, Debug)]
pub struct End {
    pub bound: f64,
    /// The last value that is tried. Where the bound itself cannot be fitted, this stands for it.
    pub reach: f64,
}

pub enum Next {
    Test(Box<Null>),
    Limit(f64),
}

/// The nulls of one quantity in one data set.
pub trait Path: Send {
    fn null(&mut self, value: f64) -> Found<Null>;

    /// The null whose root is `root`, or else the one at the end of the range. An end that no test could reject is a
    /// limit at once.
    fn solve(&mut self, root: f64) -> Found<Next>;

    /// The lower end and the upper one, as far as they are known.
    fn ends(&self) -> [End; 2];

    /// Whether the fit is singular, for a function of its covariances; or the estimate has run off to infinity.
    fn on_boundary(&self) -> bool;
}
