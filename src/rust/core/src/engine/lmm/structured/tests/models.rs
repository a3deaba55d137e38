//! Random models with every structure, and the covariance of their errors by the textbook's formulas.

use crate::data::groups::{Factor, Groups};
use crate::model::covariance::{Covariance, Tie, TieForm};
use crate::model::description::Model;
use crate::model::errors::Errors;
use crate::model::errors::correlation::{Correlation, Form, pairs};
use crate::model::errors::spread::{Spread, SpreadForm};
use crate::model::errors::structure::ErrorStructure;
use crate::model::linear::{Fit, Predictor};
use crate::model::parameters::Parameters;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, below, normal, pick, stream};
use crate::resample::{EffectLaw, Recipe, TwoStage};
use crate::testing::draw;
use std::sync::Arc;

const VISITS: usize = 5;

/// Where a visit lies on a line.
fn site(time: f64) -> f64 {
    time + 0.1 * time * time
}

/// The known correlation of two sites with this `gap`.
fn known(gap: f64) -> f64 {
    0.6 * gap.cos()
}

/// The outer cluster, the inner one and the visit of each row. Visits are missed, and rows are not sorted.
fn rows(rng: &mut Stream) -> Vec<[usize; 3]> {
    let mut rows = Vec::new();
    for inner in 0..28 {
        let kept = |&visit: &usize| inner < 4 || visit == inner % VISITS || (inner > 4 && below(rng, 6) > 0);
        rows.extend((0..VISITS).filter(kept).map(|visit| [inner % 9, inner, visit]));
    }
    (1..rows.len()).for_each(|i| rows.swap(i, below(rng, i + 1)));
    rows
}

fn factor(rows: &[[usize; 3]], label: impl Fn(&[usize; 3]) -> usize) -> Factor {
    Factor::new(rows.iter().map(|row| label(row) as u32).collect()).unwrap()
}

fn correlation(rows: &[[usize; 3]], rng: &mut Stream) -> (Correlation, Vec<f64>) {
    let spatial = |squared, nugget| Form::Spatial { squared, nugget };
    let (form, coefficients): (Form, &[f64]) = pick(
        rng,
        &[
            (Form::Arma { p: 1, q: 0 }, &[-0.4][..]),
            (Form::Arma { p: 2, q: 0 }, &[0.4, 0.2]),
            (Form::Arma { p: 1, q: 1 }, &[0.4, 0.3]),
            (Form::Arma { p: 0, q: 2 }, &[0.4, 0.2]),
            (Form::Continuous, &[0.5]),
            (Form::Exchangeable, &[0.3]),
            (Form::General { visits: VISITS }, &[0.3, 0.1, -0.2, 0.1, 0.2, 0.1, 0.3, 0.4, 0.1, 0.2]),
            (spatial(false, false), &[1.5]),
            (spatial(false, true), &[2.5, 0.3]),
            (spatial(true, false), &[1.2]),
            (spatial(true, true), &[2.0, 0.3]),
            (Form::Toeplitz { visits: VISITS }, &[0.4, 0.1, 0.2, -0.1]),
            (Form::Antedependent { visits: VISITS }, &[0.5, 0.2, -0.3, 0.4]),
            (Form::Known, &[]),
        ],
    );
    let time = |row: &[usize; 3]| if form == Form::Continuous { site(row[2] as f64) } else { row[2] as f64 };
    let distances = |inner: usize| {
        let mut sites: Vec<f64> =
            rows.iter().filter(|row| row[1] == inner).map(|row| site(time(row))).collect();
        sites.sort_by(f64::total_cmp);
        let of_pair = |gap: f64| if form == Form::Known { known(gap) } else { gap };
        pairs(sites.len()).map(|(a, b)| of_pair(sites[b] - sites[a])).collect()
    };
    let series = factor(rows, |row| row[1]);
    let distances: Vec<Vec<f64>> = (0..series.clusters).map(distances).collect();
    let times = rows.iter().map(time).collect();
    let count = if coefficients.len() < 5 && below(rng, 4) == 0 { 2 } else { 1 };
    let arms = Factor::new((0..series.clusters).map(|own| (own % count) as u32).collect()).ok();
    let all = (0..count).flat_map(|arm| coefficients.iter().map(move |own| own * (1.0 - 0.3 * arm as f64)));
    (Correlation::new(form, series, times, &distances, arms).unwrap(), all.collect())
}

/// With its parameters after `σ`.
fn errors(rows: &[[usize; 3]], rng: &mut Stream) -> (Errors, Vec<f64>) {
    let (correlation, mut values) = Some(correlation(rows, rng)).filter(|_| below(rng, 5) > 0).unzip();
    let (values, mut spreads) = (values.get_or_insert_default(), Vec::new());
    let is_fixed = below(rng, 8) == 0;
    let mut held: Vec<Option<f64>> = values.iter().map(|&value| is_fixed.then_some(value)).collect();
    let laws = [SpreadForm::Ratio, SpreadForm::Power, SpreadForm::Exponential, SpreadForm::ShiftedPower];
    for law in [pick(rng, &laws), SpreadForm::Ratio].into_iter().take(below(rng, 3)) {
        let (count, by) = (if law == SpreadForm::Ratio { 3 } else { 1 + below(rng, 2) }, 2 - spreads.len());
        let covariate = rows.iter().map(|row| 0.5 + site(row[2] as f64)).collect();
        let spread = Spread { form: law, strata: factor(rows, |row| row[by] % count), covariate };
        for at in 0..spread.size() {
            values.push(if spread.is_exponent(at) { 0.2 + 0.1 * at as f64 } else { 1.0 + 0.2 * at as f64 });
            let is_held = (at == 0 && !spread.is_exponent(at)) || below(rng, 6) == 0;
            held.push(values.last().copied().filter(|_| is_held));
        }
        spreads.push(spread);
    }
    let free: Vec<f64> =
        values.iter().zip(&held).filter(|(_, held)| held.is_none()).map(|own| *own.0).collect();
    let holds_sigma = !free.is_empty() && below(rng, 5) == 0;
    let structure = ErrorStructure::new(rows.len(), correlation, spreads, held, holds_sigma).unwrap();
    (Errors::Structured(Arc::new(structure)), free)
}

/// With its `θ`.
fn effects(depth: usize, rng: &mut Stream) -> (Covariance, Vec<f64>) {
    let tie = |effects, form, equal| vec![Tie { effects, form, equal }];
    let mut choose = |_| match below(rng, 7) {
        0 | 1 => (vec![1], vec![]),
        2 => (vec![2], vec![]),
        3 => (vec![1, 1], tie(0..2, TieForm::Independent, true)),
        4 => (vec![1, 2], tie(1..3, TieForm::Exchangeable, true)),
        _ => (
            vec![3],
            tie(0..3, pick(rng, &[TieForm::Exchangeable, TieForm::Autoregressive]), below(rng, 2) == 0),
        ),
    };
    let (blocks, ties): (Vec<_>, Vec<_>) =
        if depth == 0 { (vec![vec![]], vec![vec![]]) } else { (0..depth).map(&mut choose).unzip() };
    let covariance = Covariance::new(&blocks).with_ties(ties).unwrap();
    let mut theta = vec![0.0; covariance.size()];
    for pattern in &covariance.patterns {
        let sd = |a: usize| {
            0.8 + if pattern.tie_of(a).is_some_and(|tie| tie.equal) { 0.0 } else { 0.2 * a as f64 }
        };
        let mut matrix = Matrix::zeros(pattern.q, pattern.q);
        for &(a, b) in &pattern.entries {
            let exponent = pattern.tie_of(a).map_or((a - b) as i32, |tie| tie.exponent(a - b));
            matrix.set(a, b, sd(a) * sd(b) * 0.3f64.powi(exponent));
        }
        pattern.pack(&matrix.semidefinite_root(), &mut theta);
    }
    (covariance, theta)
}

/// A model with a response drawn from it, at a `σ` of one. Its modes are zero.
pub fn structured_model(seed: u64) -> Fit {
    let rng = &mut stream(seed, 0);
    let (rows, depth, is_regular) = (rows(rng), pick(rng, &[0, 0, 1, 1, 2]), below(rng, 2) == 0);
    let ((effects, theta), n, p) = (effects(depth, rng), rows.len(), pick(rng, &[0, 1, 2, 3, 6]));
    let is_crossed = depth == 2 && effects.has_ties() && below(rng, 2) == 0;
    let (errors, free) = if is_crossed {
        (Errors::Scaled { correlations: Vec::new() }, Vec::new())
    } else {
        errors(&rows, rng)
    };
    let outer = factor(&rows, |row| (row[0] + usize::from(is_crossed) * row[2]) % 9);
    let factors = [outer, factor(&rows, |row| row[1])].into_iter().skip(2 - depth.max(1)).collect();
    let mut columns = |count: usize| {
        Matrix::from_fn(n, count, |i, j| match j {
            0 => 1.0,
            _ if is_regular => ((j * rows[i][2] + j / 3 * (rows[i][1] % 2)) as f64).sin() * 2.0,
            _ => 0.3 + normal(rng),
        })
    };
    let (x, z) = (columns(p), effects.patterns.iter().map(|pattern| columns(pattern.q)).collect());
    let offset = (0..n).map(|_| 0.2 * normal(rng)).collect();
    let weights = (0..n).map(|_| if is_regular { 1.0 } else { (1 + below(rng, 3)) as f64 }).collect();
    let groups = Groups::new(factors).unwrap();
    let shapes = groups.factors.iter().zip(&effects.patterns);
    let modes = shapes.map(|(factor, pattern)| Matrix::zeros(pattern.q, factor.clusters)).collect();
    let model = Model { groups, mean: Predictor { x, z, offset }, effects, errors, family: None, weights };
    let parameters = Parameters::new([&vec![0.3; p], &theta, &[&[1.0], &free[..]].concat(), &[]]);
    let mut fit = Fit::new(Arc::new(model.checked().unwrap()), vec![0.0; n], parameters, modes).unwrap();
    fit.response = draw(&fit, &Recipe::TwoStage(TwoStage::parametric(EffectLaw::Normal)), seed).response;
    fit
}

fn correlation_of(form: Form, coefficients: &[f64], [early, late]: [f64; 2]) -> f64 {
    match form {
        Form::Arma { p: 1, q: 0 } | Form::Continuous => coefficients[0].powf(late - early),
        Form::Arma { p, q } => {
            // In state-space form. Each round doubles the terms of the sum, so a root near one is no slower.
            let order = p.max(q + 1);
            let ahead =
                |i: usize, j: usize| if j == 0 && i < p { coefficients[i] } else { f64::from(j == i + 1) };
            let shock =
                |i: usize| if i == 0 { 1.0 } else { *coefficients[p..p + q].get(i - 1).unwrap_or(&0.0) };
            let step = Matrix::from_fn(order, order, ahead);
            let (mut power, mut sum) =
                (step.clone(), Matrix::from_fn(order, order, |i, j| shock(i) * shock(j)));
            for _ in 0..60 {
                let later = power.times(&sum).times(&power.transposed());
                sum = Matrix::from_fn(order, order, |i, j| sum.at(i, j) + later.at(i, j));
                power = power.times(&power);
                if power.iter().all(|entry| entry.abs() < 1e-9) {
                    break;
                }
            }
            (0..(late - early) as usize).fold(sum.clone(), |own, _| step.times(&own)).at(0, 0) / sum.at(0, 0)
        }
        Form::Exchangeable => coefficients[0],
        Form::Toeplitz { .. } => coefficients[(late - early) as usize - 1],
        Form::Antedependent { .. } => coefficients[early as usize..late as usize].iter().product(),
        Form::Known => known(site(late) - site(early)),
        Form::General { visits } => {
            coefficients[pairs(visits).position(|pair| pair == (early as usize, late as usize)).unwrap()]
        }
        Form::Spatial { squared, nugget } => {
            let scaled = (site(late) - site(early)) / coefficients[0];
            (-scaled.powi(if squared { 2 } else { 1 })).exp()
                * if nugget { 1.0 - coefficients[1] } else { 1.0 }
        }
    }
}

/// Over `σ²`, at the `free` coefficients.
pub fn error_covariance(model: &Model<Predictor>, free: &[f64]) -> Matrix {
    let (n, structure) = (model.rows(), model.errors.structure_or_plain(model.rows()));
    let all = structure.coefficients(free);
    let multiplier = |spread: &Spread, own: &[f64], row: usize| {
        let (stratum, v) = (spread.strata.index[row] as usize, spread.covariate[row]);
        match spread.form {
            SpreadForm::Ratio => own[stratum],
            SpreadForm::Power => v.powf(own[stratum]),
            SpreadForm::Exponential => (own[stratum] * v).exp(),
            SpreadForm::ShiftedPower => own[stratum] + v.powf(own[spread.strata.clusters + stratum]),
        }
    };
    let sd = |row: usize| {
        let product: f64 =
            structure.placed_spreads().map(|(own, at)| multiplier(own, &all[at..], row)).product();
        product / model.weights[row].sqrt()
    };
    Matrix::from_fn(n, n, |i, j| match &structure.correlation {
        _ if i == j => sd(i) * sd(j),
        Some(Correlation { form, index, times, arms, .. }) if index[i] == index[j] => {
            let own = &all[arms.index[index[i] as usize] as usize * form.size()..][..form.size()];
            sd(i) * sd(j) * correlation_of(*form, own, [times[i].min(times[j]), times[i].max(times[j])])
        }
        _ => 0.0,
    })
}
