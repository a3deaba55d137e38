//! The parameters as users read them: `θ` becomes standard deviations and correlations.

use crate::engine::contract::Estimates;
use crate::model::covariance::Covariance;
use crate::model::errors::Errors;
use crate::model::parameters::{Parameters, Part};
use crate::model::population::Population;
use crate::numeric::matrix::Matrix;

/// It has a value for each parameter, in their order.
pub struct Reported {
    effects: Covariance,
    errors: Errors,
}

impl Reported {
    pub fn new(population: &Population) -> Self {
        Self { effects: population.covariance().clone(), errors: population.errors().clone() }
    }

    pub fn from_parts(effects: Covariance, errors: Errors) -> Self {
        Self { effects, errors }
    }

    pub fn values(&self, parameters: &Parameters) -> Vec<f64> {
        let (mut values, unit) =
            (parameters.all().to_vec(), self.errors.unit(&parameters[Part::Errors]).unwrap_or(1.0));
        self.effects.report(parameters.theta(), unit, &mut values[parameters.sizes().range(Part::Effects)]);
        values
    }

    /// The asymptotic covariance matrix of the values for all but the fixed effects, by the delta method from
    /// [`crate::engine::contract::Detail::variance_vcov`]. All NaN if that is empty.
    pub fn variance_vcov(&self, parameters: &Parameters, given: &Matrix) -> Matrix {
        let (theta, errors) = (parameters.theta(), &parameters[Part::Errors]);
        let mut rows = self.effects.report_slopes(theta, self.errors.unit(errors));
        rows.extend((theta.len()..).zip(self.errors.report_slopes(errors)).map(|slope| vec![slope]));
        rows.extend((rows.len()..).take(parameters[Part::Family].len()).map(|at| vec![(at, 1.0)]));
        if given.is_empty() {
            Matrix::filled(rows.len(), rows.len(), f64::NAN)
        } else {
            given.sandwiched(&rows)
        }
    }

    /// The asymptotic standard error of each value, from detailed estimates.
    pub fn standard_errors(&self, Estimates { parameters, detail, .. }: &Estimates) -> Vec<f64> {
        let variances = self.variance_vcov(parameters, &detail.variance_vcov);
        detail.vcov.diagonal().chain(variances.diagonal()).map(f64::sqrt).collect()
    }
}
