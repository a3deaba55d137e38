//! The covariance of the errors.

pub(crate) mod arma;
pub mod correlation;
pub mod endpoints;
pub mod spread;
pub mod structure;

use crate::numeric::matrix::Matrix;
use endpoints::Endpoints;
use std::sync::Arc;
use structure::ErrorStructure;

#[derive(Clone, Debug)]
pub enum Errors {
    /// There are none: the response is drawn from a family.
    None,
    /// Variance `σ²` over the row's weight. `σ` is the parameter, and is also the unit of the effects.
    Scaled {
        /// For each innermost cluster the correlations of its rows, in ascending order. Empty for independent errors.
        /// They can be drawn from, but not estimated.
        correlations: Vec<Matrix>,
    },
    /// The same with a structure, whose free coefficients follow `σ`.
    Structured(Arc<ErrorStructure>),
    /// Those of a nonlinear model, which depend on its predictions.
    Predicted(Endpoints),
}

impl Errors {
    /// The number of parameters.
    pub fn size(&self) -> usize {
        match self {
            Self::None => 0,
            Self::Scaled { .. } => 1,
            Self::Structured(structure) => 1 + structure.free().count(),
            Self::Predicted(endpoints) => endpoints.parts.len(),
        }
    }

    /// What the covariance factors of the effects are multiplied by, if anything, given the errors' parameters.
    pub fn unit(&self, parameters: &[f64]) -> Option<f64> {
        matches!(self, Self::Scaled { .. } | Self::Structured(_)).then(|| parameters[0])
    }

    /// For each parameter, its derivative in the coordinate in which engines give its variance: `log σ`, or itself.
    pub fn report_slopes(&self, parameters: &[f64]) -> Vec<f64> {
        (0..parameters.len()).map(|at| self.unit(parameters).filter(|_| at == 0).unwrap_or(1.0)).collect()
    }

    pub fn has_given_correlations(&self) -> bool {
        matches!(self, Self::Scaled { correlations } if !correlations.is_empty())
    }

    pub fn structure(&self) -> Option<&Arc<ErrorStructure>> {
        if let Self::Structured(structure) = self { Some(structure) } else { None }
    }

    /// For a model with so many rows.
    pub fn structure_or_plain(&self, rows: usize) -> Arc<ErrorStructure> {
        self.structure().cloned().unwrap_or_else(|| Arc::new(ErrorStructure::plain(rows)))
    }
}
