//! A fitted model of any kind: what schemes draw from, and what engines start from.

use super::covariance::Covariance;
use super::effects::{Effects, Misfits};
use super::errors::Errors;
use super::parameters::Parameters;
use super::{linear, nonlinear};
use crate::data::groups::Groups;
use crate::data::replicate::Replicate;
use crate::error::Result;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::Stream;
use std::sync::Arc;

/// By the kind of its mean.
#[derive(Clone)]
pub enum Population {
    Linear(Arc<linear::Fit>),
    Nonlinear(Arc<nonlinear::Fit>),
}

macro_rules! of_either {
    ($population:expr, $fit:ident => $value:expr) => {
        match $population {
            Population::Linear($fit) => $value,
            Population::Nonlinear($fit) => $value,
        }
    };
}

impl From<linear::Fit> for Population {
    fn from(fit: linear::Fit) -> Self {
        Self::Linear(Arc::new(fit))
    }
}

impl From<nonlinear::Fit> for Population {
    fn from(fit: nonlinear::Fit) -> Self {
        Self::Nonlinear(Arc::new(fit))
    }
}

impl Population {
    pub fn groups(&self) -> &Groups {
        of_either!(self, fit => &fit.model.groups)
    }

    pub fn covariance(&self) -> &Covariance {
        of_either!(self, fit => &fit.model.effects)
    }

    pub fn errors(&self) -> &Errors {
        of_either!(self, fit => &fit.model.errors)
    }

    pub fn parameters(&self) -> &Parameters {
        of_either!(self, fit => &fit.parameters)
    }

    /// See [`super::natural`].
    pub fn natural(&self, parameters: &Parameters) -> Parameters {
        of_either!(self, fit => fit.model.natural(parameters))
    }

    pub fn at_natural(&self, point: &Parameters) -> Parameters {
        of_either!(self, fit => fit.model.at_natural(point))
    }

    pub fn natural_vcov(&self, parameters: &Parameters, fixed: &Matrix, others: &Matrix) -> Matrix {
        of_either!(self, fit => fit.model.natural_vcov(parameters, fixed, others))
    }

    pub fn response(&self) -> &[f64] {
        of_either!(self, fit => &fit.response)
    }

    /// Those of each factor, and then of any occasions.
    pub fn effects(&self) -> Vec<Effects<'_>> {
        match self {
            Self::Linear(fit) => (0..fit.modes.len()).map(|factor| fit.effects(factor)).collect(),
            Self::Nonlinear(fit) => fit.effects(),
        }
    }

    /// The endpoint of each row, if there are several.
    pub fn endpoints(&self) -> &[u32] {
        if let Errors::Predicted(endpoints) = self.errors() { &endpoints.of_rows } else { &[] }
    }

    /// The standardised conditional residuals; `None` if the response is drawn from a family instead.
    /// Only censored rows use `rng`.
    pub fn residuals(&self, rng: &mut Stream) -> Option<Vec<f64>> {
        match self {
            Self::Linear(fit) => fit.residuals(),
            Self::Nonlinear(fit) => (!fit.endpoints.parts.is_empty()).then(|| fit.residuals(rng)),
        }
    }

    pub fn misfits(&self) -> Misfits {
        of_either!(self, fit => fit.misfits())
    }

    /// Turns the replicate's effects, and the standardised errors in its response, into a response.
    pub fn respond(&self, replicate: &mut Replicate, rng: &mut Stream) {
        of_either!(self, fit => fit.respond(replicate, rng))
    }

    /// The same model with another response, at other estimates.
    pub fn with(&self, response: Vec<f64>, parameters: Parameters, modes: Vec<Matrix>) -> Result<Self> {
        Ok(match self {
            Self::Linear(fit) => linear::Fit::new(fit.model.clone(), response, parameters, modes)?.into(),
            Self::Nonlinear(fit) => {
                nonlinear::Fit::new(fit.model.clone(), response, parameters, modes)?.into()
            }
        })
    }
}
