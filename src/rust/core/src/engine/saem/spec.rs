//! A nonlinear model as SAEM sees it, and the values of its parameters.

use crate::model::covariance::{Covariance, Pattern};
use crate::model::errors::endpoints::Endpoints;
use crate::model::nonlinear::{Coefficient, Fit, Structural};
use crate::model::parameters::{Parameters, Part};
use crate::numeric::matrix::Matrix;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize};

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

/// What another thread sees of a fit, and can do to it.
#[derive(Debug, Default)]
pub struct Watch {
    /// Once this is set, every run fails at its next sweep.
    pub abandoned: AtomicBool,
    /// Those of all its runs so far.
    pub iterations: AtomicUsize,
    /// Whether they are over, and the likelihood is being found.
    pub is_ending: AtomicBool,
}

#[derive(Debug)]
pub struct Spec {
    /// Among its held effects are those of every slot.
    pub mean: Structural,
    /// That of all a subject's effects, with those of every slot; and that of the parameters, which begins it.
    pub pattern: Pattern,
    pub reported: Pattern,
    pub endpoints: Endpoints,
    /// The trials of each row of the data.
    pub weights: Vec<f64>,
    /// Those of the model, at which the held variances stay.
    given: Values,
    pub watch: Option<Arc<Watch>>,
}

/// The parameters as SAEM moves them.
#[derive(Clone, Debug, Default)]
pub struct Values {
    /// On the transformed scale.
    pub beta: Vec<f64>,
    pub omega: Matrix,
    /// See [`crate::model::errors::endpoints`].
    pub noise: Vec<f64>,
}

/// Something that is estimated, or else kept in place by one of [`Spec::constraints`].
#[derive(Clone, Copy)]
pub enum Free {
    Coefficient(usize),
    /// An entry of the Cholesky factor `L` of `Ω`.
    Root(usize, usize),
    /// The logarithm of an entry of the noise.
    Noise(usize),
}

impl Spec {
    pub fn new(fit: &Fit, watch: Option<Arc<Watch>>) -> Self {
        let (mut mean, reported) = (fit.model.mean.clone(), fit.model.effects.patterns[0].clone());
        mean.held.effects = mean.held.effects.iter().flat_map(|&a| mean.copies(a)).collect();
        let sizes = reported.blocks.iter().map(Range::len).chain((reported.q..mean.random.len()).map(|_| 1));
        let mut spec = Self {
            pattern: Covariance::new(&[sizes.collect()]).patterns.remove(0),
            mean,
            reported,
            endpoints: fit.endpoints.clone(),
            weights: fit.model.weights.clone(),
            given: Values::default(),
            watch,
        };
        spec.given = spec.values(&fit.parameters);
        spec
    }

    /// Whether it has one normal endpoint and no occasions, and needs no solver. A seed must give such a model the
    /// very fit that it gave in earlier releases, since a checkpoint is known by that.
    pub fn is_plain(&self) -> bool {
        matches!(self.endpoints.models[..], [one] if one.is_normal())
            && self.mean.occasions.parents.is_empty()
            && !self.mean.formula.is_stepped()
    }

    /// The entries of the noise that are held.
    pub fn held_noise(&self) -> impl Iterator<Item = usize> + '_ {
        self.mean.held.errors.iter().map(|&at| self.endpoints.parts[at])
    }

    /// The effects of the first slot whose variances are estimated.
    fn tied(&self) -> impl Iterator<Item = usize> + '_ {
        (self.mean.own_effects()..self.reported.q).filter(|a| !self.mean.held.effects.contains(a))
    }

    /// Puts the held variances back, and gives all slots their mean variance. The correlations stay.
    pub fn hold(&self, values: &mut Values) {
        let q = self.pattern.q;
        for &a in &self.mean.held.effects {
            let scale = (self.given.omega.at(a, a) / values.omega.at(a, a)).sqrt();
            (0..q).flat_map(|b| [a * q + b, b * q + a]).for_each(|at| values.omega[at] *= scale);
            values.omega.set(a, a, self.given.omega.at(a, a));
        }
        self.held_noise().for_each(|j| values.noise[j] = self.given.noise[j]);
        for first in self.tied() {
            let sum: f64 = self.mean.copies(first).map(|a| values.omega.at(a, a)).sum();
            self.mean
                .copies(first)
                .for_each(|a| values.omega.set(a, a, sum / self.mean.occasions.slots as f64));
        }
    }

    /// For each held variance, the unit vector among the `free` parameters along which it changes at the factor `root`.
    /// Then come those that set the slots apart, which are Helmert's contrasts.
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
        let of_slot = |(first, k): (usize, usize)| {
            let entry = |free: &Free| {
                let slot =
                    self.mean.copies(first).position(|own| matches!(*free, Free::Root(a, _) if a == own));
                slot.map_or(0.0, |slot| f64::from(slot < k) - k as f64 * f64::from(slot == k))
            };
            free.iter().map(|free| entry(free) / ((k * (k + 1)) as f64).sqrt()).collect()
        };
        let slots = self.tied().flat_map(|first| (1..self.mean.occasions.slots).map(move |k| (first, k)));
        let held = self.mean.held.effects.iter().map(of_effect).chain(self.held_noise().map(of_noise));
        held.chain(slots.map(of_slot)).collect()
    }

    pub fn free(&self) -> Vec<Free> {
        let coefficients = (0..self.mean.coefficients.len()).filter(|&c| !self.mean.coefficients[c].held);
        (coefficients.map(Free::Coefficient))
            .chain(self.pattern.entries.iter().map(|&(a, b)| Free::Root(a, b)))
            .chain(self.endpoints.parts.iter().copied().map(Free::Noise))
            .collect()
    }

    pub fn values(&self, parameters: &Parameters) -> Values {
        let (own, mut root) =
            (self.reported.lower(parameters.theta()), Matrix::zeros(self.pattern.q, self.pattern.q));
        for &(a, b) in &self.reported.entries {
            self.mean.copies(a).zip(self.mean.copies(b)).for_each(|(c, d)| root.set(c, d, own.at(a, b)));
        }
        Values {
            beta: self.mean.transformed(parameters.beta()),
            omega: root.outer_square(),
            noise: self.endpoints.noise(&parameters[Part::Errors]),
        }
    }

    /// The inverse of [`Self::values`]. Held coefficients come exactly from `start`.
    pub fn report(&self, values: &Values, start: &Parameters) -> Parameters {
        let mut theta = start.theta().to_vec();
        self.reported.pack(&values.omega.block(0, self.reported.q).semidefinite_root(), &mut theta);
        let errors: Vec<f64> = self.endpoints.parts.iter().map(|&j| values.noise[j].sqrt()).collect();
        let natural = |(j, c): (usize, &Coefficient)| {
            if c.held { start.beta()[j] } else { c.transform.backward(values.beta[j]).0 }
        };
        let beta: Vec<f64> = self.mean.coefficients.iter().enumerate().map(natural).collect();
        Parameters::new([&beta, &theta, &errors, &[]])
    }
}
