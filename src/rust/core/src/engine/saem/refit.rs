//! One fit or refit of a nonlinear model.

use super::average;
use super::forecast::Forecast;
use super::sampler::Sampler;
use super::scoring::Scoring;
use super::search::{Search, Walk};
use super::spec::{Schedule, Spec, Values, Watch};
use super::surface::Surface;
use crate::data::groups::Hierarchy;
use crate::data::replicate::Replicate;
use crate::data::units::Units;
use crate::engine::contract::{Depth, Detail, Engine, Estimates};
use crate::error::{Error, Failure, Result, Tried};
use crate::model::effects::{Conditional, Mixture};
use crate::model::nonlinear::Fit;
use crate::model::parameters::{Parameters, Sizes};
use crate::numeric::linalg::qr::decompose;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, stream};
use crate::numeric::tolerance;
use std::sync::Arc;

/// The largest error of a run that has converged. Beyond it a bootstrap's spread can be off by a tenth.
const SETTLED: average::Error = average::Error { noise: 0.45, drift: 0.2, typical: 0.45 };

/// SAEM for one model, starting from its parameters.
#[derive(Clone)]
pub struct Saem {
    spec: Arc<Spec>,
    start: Arc<Fit>,
    /// How many runs of one fit may go on at once. Its result does not depend on that.
    pub threads: usize,
}

impl Saem {
    pub fn new(start: Arc<Fit>) -> Self {
        Self { spec: Arc::new(Spec::new(&start, None)), start, threads: 1 }
    }

    /// One that another thread can `watch`.
    pub fn watched(start: Arc<Fit>, watch: Arc<Watch>) -> Self {
        Self { spec: Arc::new(Spec::new(&start, Some(watch))), start, threads: 1 }
    }

    /// Minus twice the log-likelihood at this model's own parameters, from some `draws`.
    pub fn criterion(&self, draws: usize) -> Tried<f64> {
        Ok(self
            .judge(&Replicate::default(), self.spec.values(&self.start.parameters))?
            .criterion(draws, &mut stream(0, 0)))
    }

    /// Its refits have a criterion only `with_likelihood`, as that takes about as long again.
    pub(crate) fn engine(self, schedule: Schedule, with_likelihood: bool) -> Box<dyn Engine> {
        Box::new(Scheduled { saem: self, schedule, with_likelihood })
    }

    fn subjects<'a>(&'a self, replicate: &'a Replicate) -> &'a Hierarchy {
        if replicate.rows().is_some() { &replicate.tree } else { self.start.subjects() }
    }

    /// With enough chains for `least` units.
    fn sampler(&self, replicate: &Replicate, least: usize, values: Values) -> Tried<Sampler<'_>> {
        let tree = self.subjects(replicate);
        let units = Units::new(tree, least.div_ceil(tree.innermost().clusters()).max(1));
        let rows = units.position.iter().zip(&units.row);
        let y = rows
            .map(|(&at, &row)| replicate.response_at(&self.start.response, at as usize, row as usize))
            .collect();
        Sampler::new(Surface::new(&self.spec, units, y), values)
    }

    /// With one chain, at this model's data and parameters.
    fn own_sampler(&self) -> Tried<Sampler<'_>> {
        self.sampler(&Replicate::default(), 1, self.spec.values(&self.start.parameters))
    }

    /// One for the likelihood. A single chain can stay in one part of a subject's law, and the proposals then miss the
    /// rest.
    fn judge(&self, replicate: &Replicate, values: Values) -> Tried<Sampler<'_>> {
        let chains = if self.spec.is_plain() { 1 } else { 4 };
        self.sampler(replicate, chains * self.subjects(replicate).innermost().clusters(), values)
    }

    fn is_estimable(&self, sampler: &Sampler) -> bool {
        (0..self.spec.mean.parameters()).all(|j| {
            let own = self
                .spec
                .mean
                .coefficients
                .iter()
                .zip(&sampler.design)
                .filter(|(c, _)| c.parameter == j && !c.held);
            let columns: Vec<&[f64]> = own.map(|(_, column)| &column[..]).collect();
            let matrix = Matrix::new(sampler.surface.units.count(), columns.len(), columns.concat());
            decompose(matrix, tolerance::AMPLIFIED).1.diagonal().all(|pivot| pivot > 0.0)
        })
    }

    /// The first phase of SAEM on `replicate`.
    fn explore(
        &self,
        replicate: &Replicate,
        start: Values,
        schedule: Schedule,
        rng: &mut Stream,
    ) -> Tried<Walk<'_, Scoring>> {
        let (mut sampler, q) = (self.sampler(replicate, schedule.units, start)?, self.spec.pattern.q);
        if !(0..self.spec.endpoints.models.len() as u32).all(|own| sampler.surface.endpoints.contains(&own)) {
            return Err(Failure::AbsentEndpoint);
        } else if !self.is_estimable(&sampler) {
            return Err(Failure::NotEstimable);
        }
        // A variance that starts near zero would stay there.
        for (a, sharpness) in sampler.expected(false).sharpness.into_iter().enumerate() {
            let least = (0.1 / sharpness).min(0.01 * sampler.scales[self.spec.mean.random[a]].powi(2));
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
    ) -> Tried<Estimates> {
        let spec = &*self.spec;
        let search = Search {
            spec,
            start: spec.values(&self.start.parameters),
            schedule,
            explore: |start, schedule, rng: &mut Stream| self.explore(replicate, start, schedule, rng),
            restart: |values| self.judge(replicate, values),
            forecast: spec.is_plain().then(|| Forecast {
                subjects: self.subjects(replicate).innermost().clusters(),
                q: spec.pattern.q,
            }),
            threads: self.threads,
        };
        let Walk { sampler, state: run, path } = search.best(rng)?;
        path.iter().for_each(|values| watch(&|| spec.report(values, &self.start.parameters)));
        let converged = run.error.noise <= SETTLED.noise && run.error.drift <= SETTLED.drift;
        Ok(Estimates {
            converged,
            evaluations: run.iterations,
            ..self.report(sampler, detail, schedule.units, rng)?
        })
    }

    /// The detailed estimates that this model's own parameters make, with no search.
    pub fn own_estimates(&self) -> Tried<Estimates> {
        self.report(self.own_sampler()?, true, 500, &mut stream(0, 0))
    }

    /// Any observed information is as precise as suits a run with so many `units`.
    fn report(&self, mut sampler: Sampler, detail: bool, units: usize, rng: &mut Stream) -> Tried<Estimates> {
        let (spec, is_linearised) = (&*self.spec, self.spec.endpoints.are_normal());
        sampler.settle(if detail || !is_linearised { 100 } else { 3 });
        let mut information = sampler.information(detail);
        let (parameters, modes) = (spec.report(&sampler.values, &self.start.parameters), sampler.effects());
        if !is_linearised {
            sampler.observe(&mut information, 20 * units, rng);
        }
        if !parameters.all().iter().all(|v| v.is_finite()) {
            return Err(Failure::NotFinite);
        }
        let p = parameters.beta().len();
        let slopes: Vec<f64> = spec
            .mean
            .coefficients
            .iter()
            .zip(&sampler.values.beta)
            .map(|(c, &v)| c.transform.backward(v).1)
            .collect();
        let vcov = Matrix::from_fn(p, p, |i, j| information.vcov.at(i, j) * slopes[j] * slopes[i]);
        Ok(Estimates {
            criterion: f64::NAN,
            se: vcov.diagonal().map(f64::sqrt).collect(),
            singular: sampler.is_singular(&information.sharpness, 1e-3),
            converged: true,
            separated: false,
            evaluations: 0,
            detail: Detail {
                modes: vec![modes],
                vcov,
                variance_vcov: information.variance_vcov,
                ..Detail::default()
            },
            parameters,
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
        let mut effects: Vec<Mixture> =
            self.start.modes.iter().map(|own| law(own.height(), own.len())).collect();
        let (mut errors, mut draw) = (law(1, self.start.response.len()), 0);
        sampler.sample(count, rng, |sampler, rng| {
            for (law, own) in effects.iter_mut().zip(self.spec.mean.split(&sampler.effects())) {
                for (i, eta) in own.columns().enumerate() {
                    law.means[(i * count + draw) * eta.len()..][..eta.len()].copy_from_slice(eta);
                }
            }
            for (residual, &row) in
                sampler.surface.draw_errors(rng).into_iter().zip(&sampler.surface.units.row)
            {
                errors.means[row as usize * count + draw] = residual;
            }
            draw += 1;
        });
        Ok(Conditional { effects, errors })
    }
}

#[derive(Clone)]
struct Scheduled {
    saem: Saem,
    schedule: Schedule,
    with_likelihood: bool,
}

impl Engine for Scheduled {
    fn refit(&mut self, replicate: &Replicate, rng: &mut Stream, depth: Depth, out: &mut Estimates) -> Tried {
        *out = self.saem.fit(replicate, self.schedule, rng, depth >= Depth::Modes, |_| ())?;
        if self.with_likelihood {
            let mut sampler = self.saem.judge(replicate, self.saem.spec.values(&out.parameters))?;
            out.criterion = sampler.criterion(self.schedule.draws, &mut stream(0, 0));
        }
        Ok(())
    }

    fn criterion_at_start(&mut self) -> Tried<f64> {
        self.saem.criterion(self.schedule.draws)
    }

    fn sizes(&self) -> Sizes {
        self.saem.start.model.sizes()
    }
}
