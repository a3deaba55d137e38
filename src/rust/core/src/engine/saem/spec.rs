//! A nonlinear model as SAEM sees it, and the values of its parameters.

use crate::model::covariance::Pattern;
use crate::model::errors::ErrorModel;
use crate::model::nonlinear::{Coefficient, Structural};
use crate::model::parameters::{Parameters, Part};
use crate::numeric::matrix::Matrix;

/// How long SAEM runs.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    /// Iterations with full steps, and then with falling steps whose results are averaged.
    pub explore: usize,
    pub smooth: usize,
    /// The second phase goes on, up to this length, while its error is above the `tolerance`.
    pub longest: usize,
    pub tolerance: f64,
    /// For how many of the first the variances may fall only slowly.
    pub anneal: usize,
    /// Chains are added until there are this many units.
    pub units: usize,
    /// How many draws estimate each subject's likelihood.
    pub draws: usize,
}

#[derive(Clone, Debug)]
pub struct Spec {
    pub mean: Structural,
    pub pattern: Pattern,
    pub error: ErrorModel,
}

/// The parameters as SAEM moves them.
#[derive(Clone, Debug)]
pub struct Values {
    /// On the transformed scale.
    pub beta: Vec<f64>,
    pub omega: Matrix,
    /// `a²` and `b²`.
    pub noise: [f64; 2],
}

/// Something that is estimated.
#[derive(Clone, Copy)]
pub enum Free {
    Coefficient(usize),
    /// An entry of the Cholesky factor `L` of `Ω`.
    Root(usize, usize),
    /// The logarithm of `a²` or `b²`.
    Noise(usize),
}

impl Spec {
    pub fn free(&self) -> Vec<Free> {
        let coefficients = (0..self.mean.coefficients.len()).filter(|&c| !self.mean.coefficients[c].held);
        (coefficients.map(Free::Coefficient))
            .chain(self.pattern.entries.iter().map(|&(a, b)| Free::Root(a, b)))
            .chain(self.error.parts().map(Free::Noise))
            .collect()
    }

    pub fn values(&self, parameters: &Parameters) -> Values {
        Values {
            beta: self.mean.transformed(parameters.beta()),
            omega: self.pattern.lower(parameters.theta()).outer_square(),
            noise: self.error.variances(&parameters[Part::Errors]),
        }
    }

    /// The inverse of [`Self::values`]. Held coefficients come exactly from `start`.
    pub fn report(&self, values: &Values, start: &Parameters) -> Parameters {
        let mut theta = start.theta().to_vec();
        self.pattern.pack(&values.omega.clone().semidefinite_root(), &mut theta);
        let errors: Vec<f64> = self.error.parts().map(|j| values.noise[j].sqrt()).collect();
        let natural = |(j, c): (usize, &Coefficient)| {
            if c.held { start.beta()[j] } else { c.transform.backward(values.beta[j]).0 }
        };
        let beta: Vec<f64> = self.mean.coefficients.iter().enumerate().map(natural).collect();
        Parameters::new([&beta, &theta, &errors, &[]])
    }
}
