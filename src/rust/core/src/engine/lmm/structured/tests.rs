pub(crate) mod models;

use super::blocks::Blocks;

use super::objective::Objective;
use super::reduction::{Independent, Reduction};
use crate::data::replicate::Replicate;
use crate::engine::choice::Method;
use crate::engine::contract::{Depth, Estimates};
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::crossed::elimination;
use crate::error::{Failure, Tried};
use crate::model::constraint::Constraint;
use crate::model::linear::Fit;
use crate::model::parameters::{Parameters, Part};
use crate::numeric::linalg::dense::{apply, cholesky};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::bfgs::Smooth;
use crate::numeric::rng::{normal, stream};
use crate::resample::{Between, EffectLaw, Recipe, TwoStage};
use crate::testing::{assert_close, draw, engine_of, has_lost_an_effect, held_fit, hold, refitted, seeded};
use models::{error_covariance, structured_model};
use proptest::prelude::*;
use std::sync::Arc;

fn method(reml: bool) -> Method {
    if reml { Method::Reml } else { Method::Ml }
}

fn log_det(mut matrix: Matrix) -> f64 {
    let order = matrix.order();
    assert!(cholesky(&mut matrix, order, order));
    matrix.diagonal().map(|pivot| 2.0 * pivot.ln()).sum()
}

/// What generalised least squares gives with full matrices.
struct Dense {
    criterion: f64,
    beta: Vec<f64>,
    vcov: Matrix,
    /// For each factor, cluster by cluster.
    modes: Vec<Vec<f64>>,
}

/// At the variances in `parameters`, for a replicate that is the data themselves or has drawn rows.
fn by_definition(fit: &Fit, reml: bool, parameters: &Parameters, replicate: &Replicate) -> Dense {
    let (model, tree, is_drawn) = (&fit.model, &replicate.tree, !replicate.tree.rows.is_empty());
    let rows: Vec<u32> = if is_drawn { tree.rows.clone() } else { (0..model.rows() as u32).collect() };
    let labels = |k: usize| if is_drawn { tree.labels(k) } else { model.groups.factors[k].index.clone() };
    let labels: Vec<Vec<u32>> = (0..model.groups.factors.len()).map(labels).collect();
    let (n, p, variance) = (rows.len(), model.p(), parameters[Part::Errors][0].powi(2));
    let of_errors = error_covariance(model, &parameters[Part::Errors][1..]);
    let loadings: Vec<Matrix> = (model.effects.patterns.iter().zip(&model.mean.z))
        .map(|(pattern, z)| z.select_rows(&rows).times(&pattern.lower(parameters.theta())))
        .collect();
    let v = Matrix::from_fn(n, n, |i, j| {
        let shared = loadings.iter().zip(&labels).filter(|(_, labels)| labels[i] == labels[j]);
        let effects: f64 =
            shared.flat_map(|(own, _)| own.columns().map(|column| column[i] * column[j])).sum();
        let is_pair = i == j || (rows[i] != rows[j] && labels.iter().all(|labels| labels[i] == labels[j]));
        variance * (effects + f64::from(is_pair) * of_errors.at(rows[i] as usize, rows[j] as usize))
    });
    let (x, precision) = (model.mean.x.select_rows(&rows), v.inverse().unwrap());
    let solve = |values: &[f64]| precision.columns().map(|column| dot(column, values)).collect::<Vec<_>>();
    let response = |i: usize| replicate.response.get(i).copied().unwrap_or(fit.response[rows[i] as usize]);
    let y: Vec<f64> = (0..n).map(|i| response(i) - model.mean.offset[rows[i] as usize]).collect();
    let gram = Matrix::from_fn(p, p, |i, j| dot(x.column(i), &solve(x.column(j))));
    let (vcov, mut beta) = (gram.inverse().unwrap(), vec![0.0; p]);
    apply(&vcov, &(0..p).map(|j| dot(x.column(j), &solve(&y))).collect::<Vec<_>>(), &mut beta);
    let residuals: Vec<f64> =
        (0..n).map(|i| y[i] - (0..p).map(|j| x.at(i, j) * beta[j]).sum::<f64>()).collect();
    let (solved, (degrees, fixed)) =
        (solve(&residuals), if reml { (n - p, log_det(gram)) } else { (n, 0.0) });
    let modes = model.effects.patterns.iter().zip(&loadings).zip(&labels).map(|((pattern, own), labels)| {
        let (q, lambda) = (pattern.q, pattern.lower(parameters.theta()));
        let mut modes = vec![0.0; q * (1 + *labels.iter().max().unwrap() as usize)];
        for (i, a) in (0..n).flat_map(|i| (0..q).map(move |a| (i, a))) {
            modes[labels[i] as usize * q + a] +=
                variance * solved[i] * (0..q).map(|c| lambda.at(a, c) * own.at(i, c)).sum::<f64>();
        }
        modes
    });
    let criterion =
        log_det(v) + fixed + dot(&solved, &residuals) + degrees as f64 * std::f64::consts::TAU.ln();
    Dense { criterion, beta, vcov, modes: modes.collect() }
}

fn refit(fit: &Fit, reml: bool, replicate: &Replicate) -> Tried<Estimates> {
    let mut estimates = Estimates::default();
    engine_of(fit, method(reml))
        .refit(replicate, &mut stream(0, 0), Depth::Whole, &mut estimates)
        .map(|()| estimates)
}

/// Where the effects take over from the errors, the minimum is at a singular matrix, which a search can only approach.
fn is_interior(fit: &Fit, estimates: &Estimates) -> bool {
    let errors = &estimates.parameters[Part::Errors];
    let root = error_covariance(&fit.model, &errors[1..]).semidefinite_root();
    root.diagonal().all(|pivot| pivot * errors[0] > 0.01)
}

fn check_definition(fit: &Fit, reml: bool, estimates: &Estimates, replicate: &Replicate) {
    let dense = by_definition(fit, reml, &estimates.parameters, replicate);
    if !is_interior(fit, estimates) {
        return assert!((estimates.criterion - dense.criterion).abs() < 1e-3);
    }
    assert!(estimates.converged);
    assert_close(&[estimates.criterion], &[dense.criterion], 1e-7);
    assert_close(estimates.parameters.beta(), &dense.beta, 1e-6);
    assert_close(&estimates.detail.vcov, &dense.vcov, 1e-6);
    estimates.detail.modes.iter().zip(&dense.modes).for_each(|(got, modes)| assert_close(got, modes, 1e-5));
}

fn check_gradient<R: Reduction>(mut objective: Objective<R>, seed: u64) {
    objective.load(&Replicate::default(), false).unwrap();
    let rng = &mut stream(seed, 2);
    let x: Vec<f64> =
        objective.linear.map.variables.iter().map(|own| own.start() + 0.02 * normal(rng)).collect();
    let (mut exact, of_unit) = (x.clone(), objective.log_unit_gradient(&x).unwrap());
    objective.evaluate(&x, &mut exact).unwrap();
    for j in 0..x.len() {
        let [up, down] = [1e-6, -1e-6].map(|step| {
            let moved: Vec<f64> = (0..x.len()).map(|i| x[i] + if i == j { step } else { 0.0 }).collect();
            (objective.value(&moved).unwrap(), -0.5 * objective.precision().ln())
        });
        assert_close(&[exact[j]], &[(up.0 - down.0) / 2e-6], 1e-5);
        assert_close(&[of_unit[j]], &[(up.1 - down.1) / 2e-6], 1e-5);
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn derivatives_match_finite_differences(seed: u64, reml: bool, tilted: bool, is_held: bool) {
        let fit = structured_model(seed);
        let (basis, structure) = (Arc::new(Basis::new(&fit, reml).unwrap()), fit.model.errors.structure_or_plain(fit.model.rows()));
        let held = if is_held { hold(&fit, (seed >> 8) as usize, 0.6).on(&fit) } else { Constraint::None };
        let map = basis.map(&fit, &held);
        let tilted = tilted && structure.holds_sigma;
        if fit.model.groups.hierarchy.is_some() {
            let blocks = Blocks::new(basis.clone(), structure, map.places.clone());
            check_gradient(Objective::new(&basis, map, &held, blocks, tilted), seed);
        } else {
            let crossed = Independent::new(elimination(&basis).unwrap(), &basis);
            check_gradient(Objective::new(&basis, map, &held, crossed, tilted), seed);
        }
    }

    #[test]
    fn estimates_match_the_definition(seed: u64, reml: bool) {
        let (fit, own) = (structured_model(seed), Replicate::default());
        let outcome = refit(&fit, reml, &own);
        prop_assume!(outcome.as_ref().err() != Some(&Failure::NotDefinite));
        let estimates = outcome.unwrap();
        check_definition(&fit, reml, &estimates, &own);
        prop_assert!(estimates.criterion < by_definition(&fit, reml, &fit.parameters, &own).criterion + 1e-7);
    }

    #[test]
    fn a_held_fit_meets_its_constraint_and_the_definition(seed: u64, reml: bool, tenth in 1..10) {
        let (fit, own) = (structured_model(seed), Replicate::default());
        let held = hold(&fit, (seed >> 8) as usize, 0.1 * f64::from(tenth));
        let free = refit(&fit, reml, &own);
        prop_assume!(free.is_ok());
        let (free, estimates) = (free.unwrap(), held_fit(&fit, method(reml), &held.on(&fit), &own, true));
        check_definition(&fit, reml, &estimates, &own);
        if !held.is_correlation || !has_lost_an_effect(&fit, &estimates.parameters) {
            assert_close(&[held.target.value(&fit.model, &estimates.parameters)], &[held.value], 1e-6);
        }
        let at_estimate = held.at(&fit, &free.parameters);
        prop_assume!(!at_estimate.value.is_nan());
        let again = held_fit(&refitted(&fit, &free), method(reml), &at_estimate.on(&fit), &own, true);
        let margin = if is_interior(&fit, &free) { 1e-6 } else { 1e-3 };
        prop_assert!(again.criterion < free.criterion + margin);
    }

    #[test]
    fn drawn_clusters_and_rows_match_the_definition(seed: u64, reml: bool, kind in 0..3usize, mask: usize) {
        let fit = structured_model(seed);
        prop_assume!(fit.model.groups.hierarchy.is_some());
        let depth = fit.model.effects.patterns.len();
        let has_series = fit.model.errors.structure().is_some_and(|own| own.correlation.is_some());
        let recipe = match kind {
            0 => Recipe::Case((0..=depth).map(|level| level == 0).collect()),
            1 => Recipe::Case((0..=depth).map(|level| mask >> level & 1 == 1 && !(has_series && level == depth)).collect()),
            _ => Recipe::TwoStage(TwoStage { between: Between::Case, ..TwoStage::parametric(EffectLaw::Normal) }),
        };
        let replicate = draw(&fit, &recipe, seed);
        let outcome = refit(&fit, reml, &replicate);
        prop_assume!(outcome.as_ref().is_ok_and(|estimates| estimates.converged));
        check_definition(&fit, reml, &outcome.unwrap(), &replicate);
    }

    #[test]
    fn errors_are_drawn_with_their_covariance(seed: u64) {
        let fit = structured_model(seed);
        let (n, groups) = (fit.model.rows(), &fit.model.groups);
        let mut root = Matrix::identity(n);
        for column in root.columns_mut() {
            let before = column.to_vec();
            fit.noise.colour(groups, &Replicate::default(), column);
            column.iter_mut().enumerate().for_each(|(row, value)| *value *= fit.noise.sd(row));
            let mut again = column.to_vec();
            fit.noise.whiten(groups, &mut again);
            assert_close(&again, &before, 1e-10);
        }
        prop_assert!((0..n).all(|j| root.column(j)[..j].iter().all(|&above| above == 0.0)));
        assert_close(&root.outer_square(), &error_covariance(&fit.model, &fit.parameters[Part::Errors][1..]), 1e-10);
    }
}
