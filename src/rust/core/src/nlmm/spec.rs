//! A nonlinear model without its response, and the values of its parameters.

use super::Program;
use crate::design::Pattern;
use crate::fit::Parameters;
use crate::groups::Groups;
use crate::linalg::dense::{outer_square, semidefinite_cholesky};
use crate::special::{logistic, normal_cdf, normal_density, normal_quantile};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transform {
    Identity,
    Log,
    Logit,
    Probit,
}

impl Transform {
    pub fn forward(self, natural: f64) -> f64 {
        match self {
            Self::Identity => natural,
            Self::Log => natural.ln(),
            Self::Logit => (natural / (1.0 - natural)).ln(),
            Self::Probit => normal_quantile(natural),
        }
    }

    /// The natural value, and its derivative.
    pub fn backward(self, value: f64) -> (f64, f64) {
        match self {
            Self::Identity => (value, 1.0),
            Self::Log => (value.exp(), value.exp()),
            Self::Logit => (logistic(value), logistic(value) * logistic(-value)),
            Self::Probit => (normal_cdf(value), normal_density(value)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorModel {
    Constant,
    Proportional,
    Combined,
    Exponential,
}

impl ErrorModel {
    /// Which of `a` and `b` it has.
    pub fn parts(self) -> std::ops::Range<usize> {
        match self {
            Self::Constant | Self::Exponential => 0..1,
            Self::Proportional => 1..2,
            Self::Combined => 0..2,
        }
    }
}

/// One entry of `β`. The first ones are the parameters' own intercepts, in order.
#[derive(Clone, Debug)]
pub struct Coefficient {
    pub parameter: usize,
    /// Its column of `C`, with a value for each row of the data.
    pub values: Vec<f64>,
    /// From the scale on which it is reported.
    pub transform: Transform,
    pub held: bool,
}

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
}

#[derive(Clone, Debug)]
pub struct Spec {
    pub groups: Groups,
    pub program: Program,
    pub coefficients: Vec<Coefficient>,
    /// The parameter of each random effect.
    pub random: Vec<usize>,
    pub pattern: Pattern,
    pub error: ErrorModel,
    /// For refits.
    pub schedule: Schedule,
    /// How many draws estimate each subject's likelihood.
    pub draws: usize,
}

/// The parameters as SAEM moves them.
#[derive(Clone, Debug)]
pub struct Values {
    /// On the transformed scale.
    pub beta: Vec<f64>,
    pub omega: Vec<f64>,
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
        let coefficients = (0..self.coefficients.len()).filter(|&c| !self.coefficients[c].held);
        (coefficients.map(Free::Coefficient))
            .chain(self.pattern.entries.iter().map(|&(a, b)| Free::Root(a, b)))
            .chain(self.error.parts().map(Free::Noise))
            .collect()
    }

    pub fn parameters(&self) -> usize {
        self.coefficients.iter().map(|coefficient| coefficient.parameter + 1).max().unwrap_or(0)
    }

    pub fn values(&self, parameters: &Parameters) -> Values {
        let mut noise = [0.0; 2];
        self.error
            .parts()
            .zip(&parameters.theta[self.pattern.entries.len()..])
            .for_each(|(j, sd)| noise[j] = sd * sd);
        Values {
            beta: self
                .coefficients
                .iter()
                .zip(&parameters.beta)
                .map(|(c, &beta)| c.transform.forward(beta))
                .collect(),
            omega: outer_square(&self.pattern.lower(&parameters.theta), self.pattern.q),
            noise,
        }
    }

    /// The inverse of [`Self::values`]. Held coefficients come exactly from `start`.
    pub fn report(&self, values: &Values, start: &Parameters) -> Parameters {
        let (mut root, mut theta) = (values.omega.clone(), vec![0.0; self.pattern.entries.len()]);
        semidefinite_cholesky(&mut root, self.pattern.q);
        self.pattern.pack(&root, &mut theta);
        theta.extend(self.error.parts().map(|j| values.noise[j].sqrt()));
        let natural = |(j, c): (usize, &Coefficient)| {
            if c.held { start.beta[j] } else { c.transform.backward(values.beta[j]).0 }
        };
        Parameters { beta: self.coefficients.iter().enumerate().map(natural).collect(), theta, sigma: 1.0 }
    }
}
