//! A model without its response or its estimates.

use super::covariance::Covariance;
use super::errors::Errors;
use super::family::Family;
use super::parameters::{Parameters, Part, Sizes};
use super::predictor::Predictor;
use super::transform::Transform;
use crate::data::groups::Groups;
use crate::error::{Result, require};
use crate::numeric::matrix::Matrix;
use std::borrow::Cow;

/// How the fixed and random effects give the prediction for a row.
pub trait Mean {
    /// The number of fixed effects.
    fn size(&self) -> usize;

    /// That of fixed effect `j`.
    fn transform(&self, _j: usize) -> Transform {
        Transform::Identity
    }

    /// How many effects a cluster has, if its covariance matrix has order `q`.
    fn effects(&self, q: usize) -> usize {
        q
    }

    /// Checks that it suits that many rows and those effects.
    fn check(&self, rows: usize, effects: &Covariance) -> Result<()>;
}

impl Mean for Predictor {
    fn size(&self) -> usize {
        self.x.width()
    }

    fn check(&self, rows: usize, effects: &Covariance) -> Result<()> {
        require(self.offset.iter().all(|v| v.is_finite()), "the design has values that are not finite")?;
        self.check(rows, effects.patterns.iter().map(|pattern| pattern.q))
    }
}

#[derive(Clone, Debug)]
pub struct Model<M> {
    pub groups: Groups,
    pub mean: M,
    pub effects: Covariance,
    pub errors: Errors,
    /// A model has this in place of errors.
    pub family: Option<Family>,
    /// Prior weights; for a binomial response, the numbers of trials.
    pub weights: Vec<f64>,
}

impl<M: Mean> Model<M> {
    /// Checks that the parts agree with each other.
    pub fn checked(self) -> Result<Self> {
        let patterns = &self.effects.patterns;
        let is_bare = patterns.len() == 1 && !matches!(self.errors, Errors::Predicted(_));
        let sized = self.weights.len() == self.rows()
            && patterns.len() == self.groups.factors.len()
            && (is_bare || patterns.iter().all(|pattern| pattern.q > 0));
        require(sized, "the parts of the design differ in size")?;
        require(self.weights.iter().all(|w| w.is_finite()), "the design has weights that are not finite")?;
        require(
            self.family.is_some() == matches!(self.errors, Errors::None),
            "a model has errors or else a family",
        )?;
        self.errors.structure().iter().try_for_each(|structure| structure.check(&self.groups))?;
        let effects: Vec<usize> = patterns.iter().map(|pattern| pattern.q).collect();
        self.family.iter().try_for_each(|family| family.check(self.rows(), &effects))?;
        self.mean.check(self.rows(), &self.effects)?;
        Ok(self)
    }

    /// Checks that a response, parameters and modes can be those of this model.
    pub fn check_fit(&self, response: &[f64], parameters: &Parameters, modes: &[Matrix]) -> Result<()> {
        let shapes = self.effects.patterns.iter().zip(&self.groups.factors);
        let shapes = shapes.map(|(pattern, factor)| (self.mean.effects(pattern.q), factor.clusters));
        let sized = response.len() == self.rows()
            && parameters.sizes() == self.sizes()
            && shapes.eq(modes.iter().map(|modes| (modes.height(), modes.width())));
        require(sized, "the estimates do not match the design in size")?;
        let mut values = modes.iter().flat_map(|modes| modes.iter()).chain(response).chain(parameters.all());
        require(values.all(|v| v.is_finite()), "the fit has values that are not finite")
    }

    pub fn rows(&self) -> usize {
        self.groups.rows()
    }

    /// The length of `β`.
    pub fn p(&self) -> usize {
        self.mean.size()
    }

    /// The length of `θ`.
    pub fn k(&self) -> usize {
        self.effects.size()
    }

    pub fn sizes(&self) -> Sizes {
        Sizes([self.p(), self.k(), self.errors.size(), self.family.as_ref().map_or(0, Family::size)])
    }

    /// What the covariance factors of the effects are multiplied by.
    pub fn unit(&self, parameters: &Parameters) -> f64 {
        self.errors.unit(&parameters[Part::Errors]).unwrap_or(1.0)
    }
}

impl Model<Predictor> {
    /// The columns of a factor's effects, whichever predictor they belong to.
    pub fn columns(&self, factor: usize) -> Cow<'_, Matrix> {
        let own = &self.mean.z[factor];
        match self.family.as_ref().and_then(|family| family.zero_effects().get(factor)) {
            Some(zeros) => {
                Cow::Owned(Matrix::from_fn(own.height(), own.width(), |i, a| own.at(i, a) + zeros.at(i, a)))
            }
            None => Cow::Borrowed(own),
        }
    }
}
