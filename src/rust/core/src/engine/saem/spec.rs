//! A nonlinear model as SAEM sees it, and the values of its parameters.

use crate::model::covariance::Pattern;
use crate::model::errors::ErrorModel;
use crate::model::nonlinear::{Coefficient, Fit, Structural};
use crate::model::parameters::{Parameters, Part};
use crate::numeric::matrix::Matrix;
use std::sync::atomic::AtomicBool;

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

#[derive(Debug)]
pub struct Spec {
    pub mean: Structural,
    pub pattern: Pattern,
    pub error: ErrorModel,
    /// Those of the model, at which the held variances stay.
    given: Values,
    /// Once this is set, every run fails at its next sweep.
    pub abandoned: AtomicBool,
}

/// The parameters as SAEM moves them.
#[derive(Clone, Debug, Default)]
pub struct Values {
    /// On the transformed scale.
    pub beta: Vec<f64>,
    pub omega: Matrix,
    /// `a²` and `b²`.
    pub noise: [f64; 2],
}

/// Something that is estimated, or else kept in place by one of [`Spec::constraints`].
#[derive(Clone, Copy)]
pub enum Free {
    Coefficient(usize),
    /// An entry of the Cholesky factor `L` of `Ω`.
    Root(usize, usize),
    /// The logarithm of `a²` or `b²`.
    Noise(usize),
}

impl Spec {
    pub fn new(fit: &Fit) -> Self {
        let (mean, pattern) = (fit.model.mean.clone(), fit.model.effects.patterns[0].clone());
        let mut spec =
            Self { mean, pattern, error: fit.error, given: Values::default(), abandoned: false.into() };
        spec.given = spec.values(&fit.parameters);
        spec
    }

    /// Which of `a` and `b` are held.
    pub fn held_noise(&self) -> impl Iterator<Item = usize> + '_ {
        self.mean.held.errors.iter().map(|at| self.error.parts().start + at)
    }

    /// Puts the held variances back. The correlations stay.
    pub fn hold(&self, values: &mut Values) {
        let q = self.pattern.q;
        for &a in &self.mean.held.effects {
            let scale = (self.given.omega.at(a, a) / values.omega.at(a, a)).sqrt();
            (0..q).flat_map(|b| [a * q + b, b * q + a]).for_each(|at| values.omega[at] *= scale);
            values.omega.set(a, a, self.given.omega.at(a, a));
        }
        self.held_noise().for_each(|j| values.noise[j] = self.given.noise[j]);
    }

    /// For each held variance, the unit vector among the `free` parameters along which it changes at the factor `root`.
    pub fn constraints(&self, free: &[Free], root: &Matrix) -> Vec<Vec<f64>> {
        let of_effect = |&held: &usize| {
            let sd = self.given.omega.at(held, held).sqrt();
            let entry = |free: &Free| match *free {
                Free::Root(a, b) if a == held => root.at(a, b) / sd,
                _ => 0.0,
            };
            free.iter().map(entry).collect()
        };
        let of_noise =
            |held| free.iter().map(|free| f64::from(matches!(*free, Free::Noise(j) if j == held))).collect();
        self.mean.held.effects.iter().map(of_effect).chain(self.held_noise().map(of_noise)).collect()
    }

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
