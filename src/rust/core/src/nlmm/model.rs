//! A nonlinear model with its data and estimates: a population to draw from, and its own engine.

use super::average;
use super::sampler::Sampler;
use super::scoring::Scoring;
use super::search::{Search, Walk};
use super::spec::{ErrorModel, Schedule, Spec, Values};
use super::surface::Surface;
use super::units::Units;
use crate::design::block_sizes;
use crate::engine::{Detail, Engine, Estimates};
use crate::error::{Error, Failure, Result, require};
use crate::fit::Parameters;
use crate::groups::{Groups, Hierarchy};
use crate::linalg::qr::orthonormalise;
use crate::replicate::Replicate;
use crate::resample::{Conditional, Effects, Mixture, Population};
use crate::rng::{Stream, stream};
use std::sync::Arc;

/// How many conditional draws of each subject make the pools of the conditional bootstrap.
const POOLED: usize = 200;
/// The largest error of a run that has converged. Beyond it a bootstrap's spread can be off by a tenth.
const SETTLED: average::Error = average::Error { noise: 0.45, drift: 0.2 };

#[derive(Clone)]
pub struct Model {
    spec: Arc<Spec>,
    response: Arc<[f64]>,
    /// `β` is on the natural scale.
    parameters: Parameters,
    /// The conditional modes of `η`, subject by subject.
    modes: Vec<f64>,
}

impl Model {
    pub fn new(spec: Arc<Spec>, response: Vec<f64>, parameters: Parameters, modes: Vec<f64>) -> Result<Self> {
        let (n, q) = (spec.groups.rows(), spec.pattern.q);
        let sized = spec.groups.factors.len() == 1
            && response.len() == n
            && spec.coefficients.iter().all(|c| c.values.len() == n)
            && spec.random.len() == q
            && spec.random.iter().all(|&j| j < spec.parameters())
            && parameters.beta.len() == spec.coefficients.len()
            && parameters.theta.len() == spec.pattern.entries.len() + spec.error.parts().len()
            && modes.len() == q * spec.groups.factors[0].clusters;
        require(sized && q > 0, "the parts of the nonlinear model differ in size")?;
        Ok(Self { spec, response: response.into(), parameters, modes })
    }

    fn tree<'a>(&'a self, replicate: &'a Replicate) -> &'a Hierarchy {
        let own = self.spec.groups.hierarchy.as_ref().expect("one factor is nested");
        if replicate.rows().is_some() { &replicate.tree } else { own }
    }

    /// With enough chains for `least` units.
    fn sampler(
        &self,
        replicate: &Replicate,
        least: usize,
        values: Values,
    ) -> std::result::Result<Sampler<'_>, Failure> {
        let tree = self.tree(replicate);
        let units = Units::new(tree, least.div_ceil(tree.innermost().clusters()).max(1));
        let rows = units.position.iter().zip(&units.row);
        let y = rows
            .map(|(&at, &row)| replicate.response_at(&self.response, at as usize, row as usize))
            .collect();
        Sampler::new(Surface::new(&self.spec, units, y), values)
    }

    /// With one chain, at this model's data and parameters.
    fn own_sampler(&self) -> std::result::Result<Sampler<'_>, Failure> {
        self.sampler(&Replicate::default(), 1, self.spec.values(&self.parameters))
    }

    /// The prediction for each row of the data, given the effects subject by subject.
    fn predictions(&self, effects: &[f64]) -> Vec<f64> {
        let (spec, factor) = (&*self.spec, &self.spec.groups.factors[0]);
        let mut phi = vec![vec![0.0; factor.clusters]; spec.parameters()];
        let tree = spec.groups.hierarchy.as_ref().expect("one factor is nested");
        for (c, beta) in spec.coefficients.iter().zip(spec.values(&self.parameters).beta) {
            let values = (0..factor.clusters).map(|i| c.values[tree.rows_of(0, i)[0] as usize]);
            phi[c.parameter].iter_mut().zip(values).for_each(|(phi, value)| *phi += beta * value);
        }
        for (a, &j) in spec.random.iter().enumerate() {
            phi[j]
                .iter_mut()
                .zip(effects[a..].iter().step_by(spec.pattern.q))
                .for_each(|(phi, eta)| *phi += eta);
        }
        spec.program.evaluate(factor.clone(), &phi)
    }

    fn is_estimable(&self, sampler: &Sampler) -> bool {
        (0..self.spec.parameters()).all(|j| {
            let own = self
                .spec
                .coefficients
                .iter()
                .zip(&sampler.design)
                .filter(|(c, _)| c.parameter == j && !c.held);
            let columns: Vec<&[f64]> = own.map(|(_, column)| &column[..]).collect();
            let (m, mut triangle) = (columns.len(), vec![0.0; columns.len().pow(2)]);
            orthonormalise(&mut columns.concat(), m, 1e-9, &mut triangle);
            triangle.iter().step_by(m + 1).all(|&pivot| pivot > 0.0)
        })
    }

    /// The first phase of SAEM on `replicate`.
    fn explore(
        &self,
        replicate: &Replicate,
        start: Values,
        schedule: Schedule,
        rng: &mut Stream,
    ) -> std::result::Result<Walk<'_, Scoring>, Failure> {
        let (mut sampler, q) = (self.sampler(replicate, schedule.units, start)?, self.spec.pattern.q);
        if !self.is_estimable(&sampler) {
            return Err(Failure::NotEstimable);
        }
        // A variance that starts near zero would stay there.
        for (a, sharpness) in sampler.expected(false).sharpness.into_iter().enumerate() {
            let least = (0.1 / sharpness).min(0.01 * sampler.scales[self.spec.random[a]].powi(2));
            sampler.values.omega[a * (q + 1)] += least + 0.1 * sampler.values.omega[a * (q + 1)];
        }
        sampler.adopt()?;
        sampler.assess_chain();
        let mut path = Vec::new();
        let state = sampler.explore(schedule, rng, |values| path.push(values.clone()))?;
        Ok(Walk { sampler, state, path })
    }

    /// Runs SAEM on `replicate` from this model's parameters. `watch` sees each iteration.
    pub fn fit(
        &self,
        replicate: &Replicate,
        schedule: Schedule,
        rng: &mut Stream,
        detail: bool,
        mut watch: impl FnMut(&dyn Fn() -> Parameters),
    ) -> std::result::Result<Estimates, Failure> {
        let spec = &*self.spec;
        let search = Search {
            spec,
            start: spec.values(&self.parameters),
            schedule,
            explore: |start, schedule, rng: &mut Stream| self.explore(replicate, start, schedule, rng),
            restart: |values| self.sampler(replicate, 1, values),
        };
        let Walk { mut sampler, state: run, path } = search.best(rng)?;
        path.iter().for_each(|values| watch(&|| spec.report(values, &self.parameters)));
        sampler.settle(if detail { 100 } else { 3 });
        let information = sampler.information(detail);
        let Parameters { beta, theta, sigma } = spec.report(&sampler.values, &self.parameters);
        if !beta.iter().chain(&theta).all(|v| v.is_finite()) {
            return Err(Failure::NotFinite);
        }
        let p = beta.len();
        let slopes: Vec<f64> = spec
            .coefficients
            .iter()
            .zip(&sampler.values.beta)
            .map(|(c, &v)| c.transform.backward(v).1)
            .collect();
        let vcov: Vec<f64> =
            (0..p * p).map(|at| information.vcov[at] * slopes[at / p] * slopes[at % p]).collect();
        Ok(Estimates {
            criterion: f64::NAN,
            se: vcov.iter().step_by(p + 1).map(|variance| variance.sqrt()).collect(),
            singular: sampler.is_singular(&information.sharpness, 1e-3),
            converged: run.error.noise <= SETTLED.noise && run.error.drift <= SETTLED.drift,
            separated: false,
            evaluations: run.iterations,
            detail: Detail {
                modes: vec![sampler.effects()],
                vcov,
                variance_vcov: information.variance_vcov,
                ..Detail::default()
            },
            beta,
            theta,
            sigma,
        })
    }

    /// The laws given the data, as `count` draws of each subject's effects and of each row's standardised
    /// error.
    pub fn conditional_draws(&self, count: usize, rng: &mut Stream) -> Result<Conditional> {
        let mut sampler = self.own_sampler().map_err(|failure| Error::Invalid(failure.to_string()))?;
        let law = |width: usize, size: usize| Mixture {
            width,
            components: count,
            means: vec![0.0; size * count],
            roots: Vec::new(),
        };
        let (q, mut draw) = (self.spec.pattern.q, 0);
        let (mut effects, mut errors) = (law(q, self.modes.len()), law(1, self.response.len()));
        sampler.sample(count, rng, |sampler| {
            for (i, eta) in sampler.effects().chunks_exact(q).enumerate() {
                effects.means[(i * count + draw) * q..][..q].copy_from_slice(eta);
            }
            for (residual, &row) in sampler.surface.standardised_residuals().zip(&sampler.surface.units.row) {
                errors.means[row as usize * count + draw] = residual;
            }
            draw += 1;
        });
        Ok(Conditional { effects: vec![effects], errors })
    }

    /// The standard deviation of the error at prediction `f`.
    fn spread(&self) -> impl Fn(f64) -> f64 {
        let noise = self.spec.values(&self.parameters).noise;
        move |f| (noise[0] + noise[1] * f * f).sqrt()
    }
}

impl Population for Model {
    fn groups(&self) -> &Groups {
        &self.spec.groups
    }

    fn effects(&self, _factor: usize) -> Effects<'_> {
        let pattern = &self.spec.pattern;
        Effects {
            q: pattern.q,
            root: pattern.lower(&self.parameters.theta),
            modes: &self.modes,
            intercept: None,
        }
    }

    fn residuals(&self) -> Option<Vec<f64>> {
        let (spread, exponential) = (self.spread(), self.spec.error == ErrorModel::Exponential);
        let residual = |(f, &y): (f64, &f64)| (if exponential { (y / f).ln() } else { y - f }) / spread(f);
        Some(self.predictions(&self.modes).into_iter().zip(self.response.iter()).map(residual).collect())
    }

    fn conditional(&self, rng: &mut Stream) -> Result<Conditional> {
        self.conditional_draws(POOLED, rng)
    }

    fn respond(&self, replicate: &mut Replicate, _rng: &mut Stream) {
        let (predictions, spread) = (self.predictions(&replicate.effects[0]), self.spread());
        let mut response = std::mem::take(&mut replicate.response);
        for (position, y) in response.iter_mut().enumerate() {
            let f = predictions[replicate.rows().map_or(position, |rows| rows[position] as usize)];
            *y = if self.spec.error == ErrorModel::Exponential {
                f * (spread(f) * *y).exp()
            } else {
                f + spread(f) * *y
            };
        }
        replicate.response = response;
    }

    fn engine(&self) -> Result<Box<dyn Engine>> {
        Ok(self.fork())
    }

    fn with_estimates(&self, response: Vec<f64>, estimates: &Estimates) -> Result<Arc<dyn Population>> {
        let Estimates { beta, theta, sigma, detail, .. } = estimates.clone();
        Ok(Arc::new(Self::new(
            self.spec.clone(),
            response,
            Parameters { beta, theta, sigma },
            detail.modes.concat(),
        )?))
    }

    fn block_sizes(&self) -> Vec<usize> {
        block_sizes(std::slice::from_ref(&self.spec.pattern))
    }
}

impl Engine for Model {
    fn refit(
        &mut self,
        replicate: &Replicate,
        rng: &mut Stream,
        detail: bool,
        out: &mut Estimates,
    ) -> std::result::Result<(), Failure> {
        *out = self.fit(replicate, self.spec.schedule, rng, detail, |_| ())?;
        Ok(())
    }

    fn criterion_at_start(&mut self) -> std::result::Result<f64, Failure> {
        Ok(self.own_sampler()?.criterion(self.spec.draws, &mut stream(0, 0)))
    }

    fn sizes(&self) -> (usize, usize) {
        (self.parameters.beta.len(), self.parameters.theta.len())
    }

    fn fork(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }
}
