//! Random models for tests.

use crate::design::{Design, Method, Pattern};
use crate::engine::Estimates;
use crate::fit::{Fit, Parameters};
use crate::groups::{Factor, Groups};
use crate::replicate::Replicate;
use crate::resample::Population;
use crate::resample::{EffectLaw, Recipe, TwoStage};
use crate::rng::{Stream, below, normal, pick, stream};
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

/// Unbalanced factors over unsorted rows, with three or more clusters in the first.
fn groups(depth: usize, crossed: bool, n: usize, rng: &mut Stream) -> Groups {
    let mut clusters = vec![3 + below(rng, 4)];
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

/// A random model, with a response drawn from it. Its modes are zero.
pub fn model(seed: u64, blocks: &[Vec<usize>], crossed: bool, p: usize, method: Method) -> Fit {
    let rng = &mut stream(seed, 0);
    let n = 60 + below(rng, 20);
    let (groups, patterns) = (groups(blocks.len(), crossed, n, rng), Pattern::sequence(blocks));
    let mut columns =
        |count: usize| (0..count * n).map(|at| if at < n { 1.0 } else { 0.3 + normal(rng) }).collect();
    let (x, z): (Vec<f64>, Vec<Vec<f64>>) =
        (columns(p), patterns.iter().map(|pattern| columns(pattern.q)).collect());
    let offset = (0..n).map(|_| 0.2 * normal(rng)).collect();
    let weights = (0..n).map(|_| (1 + below(rng, 4)) as f64).collect();
    let entries = patterns.iter().flat_map(|pattern| pattern.entries.clone());
    let theta = entries
        .map(|(a, b)| if a == b { 0.3 + 0.3 * normal(rng).abs() } else { 0.2 * normal(rng) })
        .collect();
    let modes: Vec<_> =
        groups.factors.iter().zip(&patterns).map(|(f, pattern)| vec![0.0; f.clusters * pattern.q]).collect();
    let parameters = Parameters { beta: (0..p).map(|_| 0.3 * normal(rng)).collect(), theta, sigma: 1.0 };
    let design = Arc::new(Design { groups, x, z, patterns, offset, weights, method }.checked().unwrap());
    let mut fit = Fit::new(design, vec![0.0; n], parameters, modes).unwrap();
    fit.response = draw(&fit, &Recipe::TwoStage(TwoStage::parametric(EffectLaw::Normal)), seed).response;
    fit
}

pub fn draw(fit: &Fit, recipe: &Recipe, seed: u64) -> Replicate {
    let (mut replicate, rng) = (Replicate::default(), &mut stream(seed, 1));
    recipe.scheme(Arc::new(fit.clone()), None, rng).unwrap().draw(rng, &mut replicate);
    replicate
}

/// A replicate of drawn rows as a model of its own, with the rows copied.
pub fn materialise(fit: &Fit, replicate: &Replicate) -> Fit {
    let (design, tree) = (&fit.design, &replicate.tree);
    let select =
        |m: &[f64]| m.chunks(design.rows()).flat_map(|c| tree.rows.iter().map(|&r| c[r as usize])).collect();
    let factors: Vec<Factor> =
        (0..tree.levels.len()).map(|depth| Factor::new(tree.labels(depth)).unwrap()).collect();
    let modes =
        factors.iter().zip(&design.patterns).map(|(f, pattern)| vec![0.0; f.clusters * pattern.q]).collect();
    let copy = Design {
        groups: Groups::new(factors).unwrap(),
        x: select(&design.x),
        z: design.z.iter().map(|z| select(z)).collect(),
        offset: select(&design.offset),
        weights: select(&design.weights),
        ..(**design).clone()
    };
    let response =
        if replicate.response.is_empty() { select(&fit.response) } else { replicate.response.clone() };
    Fit::new(Arc::new(copy), response, fit.parameters.clone(), modes).unwrap()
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
pub fn awkward_model(seed: u64) -> Fit {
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
    let (groups, patterns) = (Groups::new(factors.collect()).unwrap(), Pattern::sequence(&blocks));
    let x: Vec<f64> = (0..3 * n).map(|at| if at < n { 1.0 } else { normal(rng) }).collect();
    let sd = pick(rng, &[0.0, 0.3, 1.0, 3.0]);
    let effects: Vec<[f64; 2]> = (0..m).map(|_| [sd * normal(rng), 0.5 * sd * normal(rng)]).collect();
    let mut error = || normal(rng) / (0..4).map(|_| 0.25 * normal(rng).powi(2)).sum::<f64>().sqrt();
    let response: Vec<f64> = (0..n)
        .map(|i| effects[outer[i] as usize][0] + effects[outer[i] as usize][1] * x[n + i] + error())
        .collect();
    let theta = patterns.iter().flat_map(|p| p.entries.iter().map(|(a, b)| f64::from(a == b))).collect();
    let modes = groups.factors.iter().zip(&patterns).map(|(f, p)| vec![0.0; f.clusters * p.q]).collect();
    let z = patterns.iter().map(|pattern| x[..n * pattern.q].to_vec()).collect();
    let method = pick(rng, &[Method::Ml, Method::Reml]);
    let design = Design {
        groups,
        x: x[..2 * n].to_vec(),
        z,
        patterns,
        offset: vec![0.0; n],
        weights: vec![1.0; n],
        method,
    };
    let fit = Fit::new(
        Arc::new(design),
        response.clone(),
        Parameters { beta: vec![0.0; 2], theta, sigma: 1.0 },
        modes,
    )
    .unwrap();
    let mut estimates = Estimates::default();
    fit.engine().unwrap().refit(&Replicate::default(), rng, true, &mut estimates).unwrap();
    fit.refitted(response, &estimates).unwrap()
}
