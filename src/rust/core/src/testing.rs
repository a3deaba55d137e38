//! Random models for tests.

use crate::data::groups::{Factor, Groups};
use crate::data::replicate::Replicate;
use crate::engine::choice::{Method, conditional, engine, held_engine};
use crate::engine::contract::{Depth, Engine, Estimates};
use crate::model::constraint::Constraint;
use crate::model::covariance::{Covariance, Pattern};
use crate::model::description::Model;
use crate::model::errors::Errors;
use crate::model::family::Family;
use crate::model::linear::{Fit, Predictor};
use crate::model::parameters::{Parameters, Part};
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, below, normal, pick, stream};
use crate::resample::{EffectLaw, Recipe, TwoStage};
use crate::run::inversion::{Icc, Target, parameter};
use proptest::test_runner::{Config, RngSeed};
use std::sync::Arc;

/// The same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    }
}

/// The block sizes of each factor, for a range of structures.
pub fn structure(choice: usize) -> Vec<Vec<usize>> {
    let all: [&[&[usize]]; 10] = [
        &[&[1]],
        &[&[2]],
        &[&[1, 1]],
        &[&[3]],
        &[&[2, 2]],
        &[&[3, 2]],
        &[&[1], &[1]],
        &[&[2], &[1, 1]],
        &[&[1], &[2], &[1]],
        &[&[2, 1], &[1], &[2]],
    ];
    all[choice % all.len()].iter().map(|blocks| blocks.to_vec()).collect()
}

/// Unbalanced factors over unsorted rows, with three or more clusters in the first for each unit of `scale`.
fn groups(depth: usize, crossed: bool, n: usize, scale: usize, rng: &mut Stream) -> Groups {
    let mut clusters = vec![scale * (3 + below(rng, 4))];
    (1..depth).for_each(|k| clusters.push(2 * clusters[k - 1] + below(rng, 3)));
    let mut onto = |from: usize, to: usize| -> Vec<u32> {
        let mut map: Vec<u32> = (0..from).map(|i| if i < to { i } else { below(rng, to) } as u32).collect();
        (1..from).for_each(|i| map.swap(i, below(rng, i + 1)));
        map
    };
    let mut indices = vec![onto(n, clusters[depth - 1])];
    for k in (0..depth - 1).rev() {
        let parent = onto(clusters[k + 1], clusters[k]);
        let index = if crossed {
            onto(n, clusters[k])
        } else {
            indices[0].iter().map(|&j| parent[j as usize]).collect()
        };
        indices.insert(0, index);
    }
    Groups::new(indices.into_iter().map(|index| Factor::new(index).unwrap()).collect()).unwrap()
}

/// A fit at `beta`, `theta` and the parameters of any `family`, with modes of zero and a `σ` of one if it has no
/// family.
pub fn fit_at(model: Model<Predictor>, response: Vec<f64>, [beta, theta, family]: [&[f64]; 3]) -> Fit {
    let shapes = model.groups.factors.iter().zip(&model.effects.patterns);
    let modes = shapes.map(|(factor, pattern)| Matrix::zeros(pattern.q, factor.clusters)).collect();
    let parameters = Parameters::new([beta, theta, &vec![1.0; model.errors.size()], family]);
    Fit::new(Arc::new(model.checked().unwrap()), response, parameters, modes).unwrap()
}

fn errors_of(family: Option<&Family>) -> Errors {
    if family.is_some() { Errors::None } else { Errors::Scaled { correlations: Vec::new() } }
}

/// A random model, with a response drawn from it. Its modes are zero.
pub fn model(seed: u64, blocks: &[Vec<usize>], crossed: bool, p: usize, family: Option<Family>) -> Fit {
    scaled_model(1, seed, blocks, crossed, p, family)
}

/// The same with `scale` times the rows and the clusters.
pub fn scaled_model(
    scale: usize,
    seed: u64,
    blocks: &[Vec<usize>],
    crossed: bool,
    p: usize,
    family: Option<Family>,
) -> Fit {
    let rng = &mut stream(seed, 0);
    let n = scale * (60 + below(rng, 20));
    let (groups, effects) = (groups(blocks.len(), crossed, n, scale, rng), Covariance::new(blocks));
    let mut columns =
        |count: usize| Matrix::from_fn(n, count, |_, j| if j == 0 { 1.0 } else { 0.3 + normal(rng) });
    let (x, z) = (columns(p), effects.patterns.iter().map(|pattern| columns(pattern.q)).collect());
    let offset = (0..n).map(|_| 0.2 * normal(rng)).collect();
    let weights = (0..n).map(|_| (1 + below(rng, 4)) as f64).collect();
    let entries = effects.patterns.iter().flat_map(|pattern| pattern.entries.clone());
    let theta: Vec<f64> = entries
        .map(|(a, b)| if a == b { 0.3 + 0.3 * normal(rng).abs() } else { 0.2 * normal(rng) })
        .collect();
    let beta: Vec<f64> = (0..p).map(|_| 0.3 * normal(rng)).collect();
    let model = Model {
        groups,
        mean: Predictor { x, z, offset },
        effects,
        errors: errors_of(family.as_ref()),
        family,
        weights,
    };
    let mut fit = fit_at(model, vec![0.0; n], [&beta, &theta, &[]]);
    fit.response = draw(&fit, &Recipe::TwoStage(TwoStage::parametric(EffectLaw::Normal)), seed).response;
    fit
}

pub fn engine_of(fit: &Fit, method: Method) -> Box<dyn Engine> {
    engine(&fit.clone().into(), method).unwrap()
}

/// A function of a model's covariances, or a parameter of its family, with a value to hold it at.
#[derive(Clone)]
pub struct Hold {
    pub target: Arc<dyn Target>,
    pub value: f64,
    pub is_correlation: bool,
}

impl Hold {
    pub fn on(&self, fit: &Fit) -> Constraint {
        self.target.held(&Arc::new(fit.clone()), &Estimates::default(), self.value).unwrap().1
    }

    /// The same at the value that some `parameters` give it.
    pub fn at(&self, fit: &Fit, parameters: &Parameters) -> Self {
        Self { value: self.target.value(&fit.model, parameters), ..self.clone() }
    }
}

/// One of them, at a value that `share`, from 0 to 1, picks from its range.
pub fn hold(fit: &Fit, choice: usize, share: f64) -> Hold {
    let (model, mut all) = (&fit.model, Vec::new());
    for part in [Part::Effects, Part::Errors, Part::Family] {
        for (place, at) in model.sizes().range(part).enumerate() {
            let Ok(target) = parameter(model, at) else { continue };
            let is_correlation = part == Part::Effects && target.range(model)[1] == 1.0;
            let value = match (part, place) {
                _ if is_correlation => share + (1.0 - share) * target.range(model)[0],
                (Part::Effects, _) => 1.5 * share,
                (Part::Errors, 0) => 0.6 + share,
                _ => {
                    let least = if part == Part::Family { target.range(model)[0].max(0.0) } else { 0.0 };
                    least + (target.value(model, &fit.parameters) - least) * (0.5 + 0.6 * share)
                }
            };
            all.push(Hold { target, value, is_correlation });
        }
    }
    let shares = (0..model.k()).flat_map(|k| Icc::new(model, k));
    all.extend(shares.map(|icc| Hold { target: Arc::new(icc), value: 0.8 * share, is_correlation: false }));
    all.swap_remove(choice % all.len())
}

pub fn held_fit(
    fit: &Fit,
    method: Method,
    held: &Constraint,
    replicate: &Replicate,
    detail: bool,
) -> Estimates {
    let (mut engine, mut out) =
        (held_engine(&fit.clone().into(), method, held).unwrap(), Estimates::default());
    engine
        .refit(replicate, &mut stream(0, 0), if detail { Depth::Whole } else { Depth::Errors }, &mut out)
        .unwrap();
    out
}

/// Whether some effect does not vary, so that its correlations mean nothing.
pub fn has_lost_an_effect(fit: &Fit, parameters: &Parameters) -> bool {
    let variances = |pattern: &Pattern| pattern.lower(parameters.theta()).outer_square();
    fit.model
        .effects
        .patterns
        .iter()
        .any(|pattern| variances(pattern).diagonal().any(|variance| variance < 1e-8))
}

/// The same model and response at detailed `estimates`.
pub fn refitted(fit: &Fit, estimates: &Estimates) -> Fit {
    let Estimates { parameters, detail, .. } = estimates.clone();
    Fit::new(fit.model.clone(), fit.response.clone(), parameters, detail.modes).unwrap()
}

pub fn draw(fit: &Fit, recipe: &Recipe, seed: u64) -> Replicate {
    let (mut replicate, rng) = (Replicate::default(), &mut stream(seed, 1));
    recipe.scheme(&fit.clone().into(), None, conditional, rng).unwrap().draw(rng, &mut replicate);
    replicate
}

/// A replicate of drawn rows as a model of its own, with the rows copied.
pub fn materialise(fit: &Fit, replicate: &Replicate) -> Fit {
    let factors = replicate.factors();
    let groups = if replicate.crossed.is_empty() {
        Groups::new(factors).unwrap()
    } else {
        Groups { factors, hierarchy: None }
    };
    fit.with_rows(&replicate.tree.rows, groups, &replicate.response).unwrap()
}

#[track_caller]
pub fn assert_close(got: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(got.len(), expected.len());
    let size = expected.iter().fold(1.0, |size: f64, v| size.max(v.abs()));
    assert!(
        got.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * size),
        "{got:?}\nis not\n{expected:?}"
    );
}

/// A small model with very unequal clusters and heavy-tailed errors, whose likelihood often has several
/// maxima. It starts from its own estimates.
pub fn awkward_model(seed: u64) -> (Fit, Method) {
    let rng = &mut stream(seed, 0);
    let m = pick(rng, &[4, 6, 10, 20]);
    let size = |j: u32, rng: &mut Stream| {
        [8, 15].get(j as usize).copied().unwrap_or(pick(rng, &[1, 1, 2, 3, 5, 12]))
    };
    let outer: Vec<u32> = (0..m).flat_map(|j| vec![j; size(j, rng)]).collect();
    let n = outer.len();
    let blocks = structure(pick(rng, &[0, 1, 2, 3, 6]));
    let mut inner = vec![0; n];
    (1..n).for_each(|i| {
        inner[i] = inner[i - 1] + u32::from(outer[i] != outer[i - 1] || i == 4 || below(rng, 6) == 0)
    });
    let factors =
        [outer.clone(), inner].into_iter().take(blocks.len()).map(|index| Factor::new(index).unwrap());
    let (groups, covariance) = (Groups::new(factors.collect()).unwrap(), Covariance::new(&blocks));
    let x: Vec<f64> = (0..3 * n).map(|at| if at < n { 1.0 } else { normal(rng) }).collect();
    let sd = pick(rng, &[0.0, 0.3, 1.0, 3.0]);
    let effects: Vec<[f64; 2]> = (0..m).map(|_| [sd * normal(rng), 0.5 * sd * normal(rng)]).collect();
    let mut error = || normal(rng) / (0..4).map(|_| 0.25 * normal(rng).powi(2)).sum::<f64>().sqrt();
    let response: Vec<f64> = (0..n)
        .map(|i| effects[outer[i] as usize][0] + effects[outer[i] as usize][1] * x[n + i] + error())
        .collect();
    let entries = covariance.patterns.iter().flat_map(|pattern| &pattern.entries);
    let theta: Vec<f64> = entries.map(|(a, b)| f64::from(a == b)).collect();
    let leading = |count: usize| Matrix::new(n, count, x[..n * count].to_vec());
    let z = covariance.patterns.iter().map(|pattern| leading(pattern.q)).collect();
    let (mean, method) =
        (Predictor { x: leading(2), z, offset: vec![0.0; n] }, pick(rng, &[Method::Ml, Method::Reml]));
    let model = Model {
        groups,
        mean,
        effects: covariance,
        errors: errors_of(None),
        family: None,

        weights: vec![1.0; n],
    };
    let (fit, mut estimates) = (fit_at(model, response, [&[0.0; 2], &theta, &[]]), Estimates::default());
    engine_of(&fit, method).refit(&Replicate::default(), rng, Depth::Whole, &mut estimates).unwrap();
    (refitted(&fit, &estimates), method)
}

/// How many cases a test runs: its `usual` number, or that in `MIXSTRAP_CASES` for a soak.
pub fn cases(usual: usize) -> usize {
    std::env::var("MIXSTRAP_CASES").map_or(usual, |cases| cases.parse().unwrap())
}
