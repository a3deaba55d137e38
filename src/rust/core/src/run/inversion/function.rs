//! Any function of the parameters, and the free fit at which the search for its limits begins.

use super::null::{Found, Trouble};
use super::profile::fit_observed;
use crate::engine::choice::Method;
use crate::engine::contract::{Depth, Estimates};
use crate::engine::saem::Saem;
use crate::model::constraint::Constraint;
use crate::model::parameters::{Parameters, Part};
use crate::model::population::Population;
use crate::numeric::matrix::Matrix;
use crate::run::oracle::Oracle;
use crate::statistic::reported::Reported;
use std::sync::Arc;

type Values = dyn Fn(&[Parameters]) -> Vec<f64> + Send + Sync;

#[derive(Clone)]
pub struct Function {
    /// Its value at each of some parameters.
    pub values: Arc<Values>,
    /// Whether it depends on the fixed effects alone.
    pub is_fixed: bool,
    /// What is known of its least and its greatest value.
    pub range: [f64; 2],
}

impl Function {
    /// The one that has this `number` for an `oracle`.
    pub fn asked(oracle: &Oracle, number: usize, is_fixed: bool, range: [f64; 2]) -> Self {
        let oracle = oracle.clone();
        Self { values: Arc::new(move |points| oracle.ask(number, points)), is_fixed, range }
    }

    /// The parameter at `place`, as it is reported.
    pub fn reported(population: &Population, place: usize, range: [f64; 2]) -> Self {
        let (reported, sizes) = (Reported::new(population), population.parameters().sizes());
        let values =
            move |points: &[Parameters]| points.iter().map(|own| reported.values(own)[place]).collect();
        Self { values: Arc::new(values), is_fixed: sizes.range(Part::Mean).contains(&place), range }
    }
}

/// The free fit to the observed data.
pub struct Centre {
    pub population: Population,
    pub estimates: Arc<Estimates>,
    /// Its natural coordinates, and their asymptotic covariance matrix.
    pub point: Parameters,
    pub vcov: Matrix,
}

impl Centre {
    /// From a `population` at its detailed `estimates`.
    pub fn at(population: Population, estimates: Estimates) -> Self {
        let (parameters, detail) = (population.parameters(), &estimates.detail);
        let vcov = population.natural_vcov(parameters, &detail.vcov, &detail.variance_vcov);
        Self { point: population.natural(parameters), vcov, population, estimates: Arc::new(estimates) }
    }

    /// A nonlinear fit stays where it is, as another run would only add its own noise.
    pub fn new(population: &Population, method: Method) -> Found<Self> {
        Ok(match population {
            Population::Linear(fit) => {
                let (free, estimates) = fit_observed(fit.clone(), method, &Constraint::None, Depth::Whole)?;
                Self::at(Population::Linear(free), estimates)
            }
            Population::Nonlinear(fit) => {
                let estimates = Saem::new(fit.clone()).own_estimates().map_err(|_| Trouble::Undetermined)?;
                Self::at(population.clone(), estimates)
            }
        })
    }
}
