use super::basis::Basis;
use super::criterion::Criterion;
use super::crossed::{Blocked, CarriedInformation, Sparse};
use super::held::{Held, Mapped};
use super::nested::Nested;
use super::refit::Linear;
use super::search::Search;
use super::structure::Structure;
use super::tied::{Precision, Tied};
use crate::data::replicate::Replicate;
use crate::engine::choice::Method;
use crate::engine::contract::{Depth, Engine, Estimates};
use crate::error::Failure;
use crate::model::constraint::Constraint;
use crate::model::linear::{Fit, conditional};
use crate::model::parameters::{Parameters, Part};
use crate::numeric::linalg::dense::{apply, cholesky};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::newton::{Objective, Slopes};
use crate::numeric::rng::stream;
use crate::resample::{Between, EffectLaw, Recipe, TwoStage};
use crate::testing::{
    assert_close, draw, engine_of, has_lost_an_effect, held_fit, hold, materialise, model, refitted, seeded,
    structure,
};
use proptest::prelude::*;
use std::sync::Arc;

fn method(reml: bool) -> Method {
    if reml { Method::Reml } else { Method::Ml }
}

/// `V = W⁻¹ + Z Σ Zᵀ`, in full.
fn marginal(fit: &Fit, theta: &[f64]) -> Matrix {
    let (model, n) = (&fit.model, fit.model.rows());
    let mut v = Matrix::zeros(n, n);
    (0..n).for_each(|i| v[i * (n + 1)] = 1.0 / model.weights[i]);
    for ((pattern, z), factor) in model.effects.patterns.iter().zip(&model.mean.z).zip(&model.groups.factors)
    {
        let (q, sigma) = (pattern.q, pattern.lower(theta).outer_square());
        for (i, j) in
            (0..n * n).map(|at| (at / n, at % n)).filter(|&(i, j)| factor.index[i] == factor.index[j])
        {
            v[i * n + j] +=
                (0..q * q).map(|at| z[at / q * n + i] * sigma[at] * z[at % q * n + j]).sum::<f64>();
        }
    }
    v
}

/// The criterion, `β` and the covariance of `β` by generalised least squares with full matrices.
fn by_definition(fit: &Fit, reml: bool, theta: &[f64]) -> (f64, Vec<f64>, Vec<f64>) {
    let (model, n, p) = (&fit.model, fit.model.rows(), fit.model.p());
    let log_det = |mut m: Matrix, n: usize| {
        assert!(cholesky(&mut m, n, n));
        (0..n).map(|j| 2.0 * m[j * (n + 1)].ln()).sum::<f64>()
    };
    let v = marginal(fit, theta);
    let precision = v.inverse().unwrap();
    let form = |a: &[f64], b: &[f64]| (0..n).map(|j| b[j] * dot(a, &precision[j * n..])).sum::<f64>();
    let y: Vec<f64> = fit.response.iter().zip(&model.mean.offset).map(|(y, o)| y - o).collect();
    let gram = Matrix::from_fn(p, p, |i, j| form(model.mean.x.column(j), model.mean.x.column(i)));
    let moments: Vec<f64> = model.mean.x.chunks(n).map(|x| form(x, &y)).collect();
    let (unscaled, mut beta) = (gram.inverse().unwrap(), vec![0.0; p]);
    apply(&unscaled, &moments, &mut beta);
    let (degrees, fixed) = if reml { (n - p, log_det(gram, p)) } else { (n, 0.0) };
    let variance = (form(&y, &y) - dot(&moments, &beta)) / degrees as f64;
    let criterion = log_det(v, n) + fixed + degrees as f64 * (1.0 + (std::f64::consts::TAU * variance).ln());
    (criterion, beta, unscaled.iter().map(|v| v * variance).collect())
}

/// The criterion with full matrices, where `σ` is not profiled out.
fn at_sigma(fit: &Fit, reml: bool, parameters: &Parameters) -> f64 {
    let (n, (profiled, beta, _)) = (fit.model.rows(), by_definition(fit, reml, parameters.theta()));
    let residuals: Vec<f64> =
        fit.response.iter().zip(fit.model.mean.marginal(&beta)).map(|(y, mean)| y - mean).collect();
    let (degrees, mut solved) = ((n - if reml { beta.len() } else { 0 }) as f64, vec![0.0; n]);
    apply(&marginal(fit, parameters.theta()).inverse().unwrap(), &residuals, &mut solved);
    let ratio = dot(&solved, &residuals) / (degrees * parameters[Part::Errors][0].powi(2));
    profiled + degrees * (ratio - 1.0 - ratio.ln())
}

fn refit(fit: &Fit, reml: bool, replicate: &Replicate) -> Estimates {
    let mut estimates = Estimates::default();
    engine_of(fit, method(reml)).refit(replicate, &mut stream(0, 0), Depth::Whole, &mut estimates).unwrap();
    estimates
}

fn sparse(basis: &Arc<Basis>) -> Box<Sparse> {
    Box::new(Sparse::new(basis, basis.model.effects.layout(&basis.model.groups.factors, false)))
}

fn check_derivatives(structure: impl Structure, basis: &Basis, fit: &Fit, held: &Constraint) {
    let (start, mut forms) = (basis.start.clone(), Held::new(basis.map(fit, held), basis.start.len()).forms);
    let mut criterion = Criterion::new(structure, basis);
    criterion.size = criterion.structure.load(&Replicate::default());
    criterion.structure.set_depth(Depth::Whole);
    check_slopes(&mut criterion, &start);
    check_slopes(&mut Tied(Precision::new(basis, held).as_ref(), &mut criterion), &start);
    // A singular matrix in the dense part is moved off the boundary, which a difference would notice.
    let inside: Vec<f64> = forms.map.fitted().iter().map(|x| x + 0.1).collect();
    check_slopes(&mut Mapped(&mut forms, &mut criterion), &inside);
}

fn check_slopes(criterion: &mut impl Objective, x: &[f64]) {
    let k = x.len();
    let (mut exact, mut up, mut down) = (Slopes::new(k), Slopes::new(k), Slopes::new(k));
    criterion.evaluate(x, Some(&mut exact)).unwrap();
    for j in 0..k {
        let moved = |step: f64| (0..k).map(|i| x[i] + if i == j { step } else { 0.0 }).collect::<Vec<_>>();
        let rise = criterion.evaluate(&moved(1e-6), Some(&mut up)).unwrap()
            - criterion.evaluate(&moved(-1e-6), Some(&mut down)).unwrap();
        assert_close(&[exact.gradient[j]], &[rise / 2e-6], 1e-5);
        let bend: Vec<f64> = (0..k).map(|i| (up.gradient[i] - down.gradient[i]) / 2e-6).collect();
        assert_close(&exact.hessian[j * k..][..k], &bend, 1e-5);
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn derivatives_match_finite_differences(seed: u64, choice: usize, crossed: bool, reml: bool, p in 0..5usize) {
        let fit = model(seed, &structure(choice), crossed, if p < 4 { p } else { 14 }, None);
        let basis = Arc::new(Basis::new(&fit, reml).unwrap());
        let held = hold(&fit, (seed >> 8) as usize, 0.3).on(&fit);
        match &fit.model.groups.hierarchy {
            Some(hierarchy) => check_derivatives(Nested::new(&basis, hierarchy), &basis, &fit, &held),
            None => {
                check_derivatives(CarriedInformation::new(Box::new(Blocked::new(&basis)), &basis), &basis, &fit, &held);
                check_derivatives(CarriedInformation::new(sparse(&basis), &basis), &basis, &fit, &held)
            }
        }
    }

    #[test]
    fn the_sparse_factorisation_gives_what_the_dense_one_does(seed: u64, choice: usize, reml: bool, p in 0..4usize) {
        let fit = model(seed, &structure(choice), true, p, None);
        let (basis, mut ours) = (Arc::new(Basis::new(&fit, reml).unwrap()), Estimates::default());
        let mut engine = Linear::new(CarriedInformation::new(sparse(&basis), &basis), basis.clone(), Search::new(&basis, &fit, &Constraint::None));
        engine.refit(&Replicate::default(), &mut stream(0, 0), Depth::Whole, &mut ours).unwrap();
        let theirs = refit(&fit, reml, &Replicate::default());
        assert_close(&[ours.criterion], &[theirs.criterion], 1e-8);
        assert_close(ours.parameters.beta(), theirs.parameters.beta(), 1e-4);
        assert_close(&ours.se, &theirs.se, 1e-4);
        ours.detail.modes.iter().zip(&theirs.detail.modes).for_each(|(ours, theirs)| assert_close(ours, theirs, 1e-3));
    }

    #[test]
    fn estimates_match_the_definition(seed: u64, choice: usize, crossed: bool, reml: bool, p in 0..30usize) {
        let fit = model(seed, &structure(choice), crossed, if p < 26 { p % 4 } else { p }, None);
        let start = engine_of(&fit, method(reml)).criterion_at_start().unwrap();
        assert_close(&[start], &[by_definition(&fit, reml, fit.parameters.theta()).0], 1e-10);
        let estimates = refit(&fit, reml, &Replicate::default());
        let (criterion, beta, vcov) = by_definition(&fit, reml, estimates.parameters.theta());
        prop_assert!(estimates.converged);
        assert_close(&[estimates.criterion], &[criterion], 1e-8);
        assert_close(estimates.parameters.beta(), &beta, 1e-6);
        assert_close(&estimates.detail.vcov, &vcov, 1e-6);
        for (j, step) in (0..fit.model.k()).flat_map(|j| [(j, 1e-3), (j, -1e-3)]) {
            let mut theta = estimates.parameters.theta().to_vec();
            theta[j] += step;
            prop_assert!(by_definition(&fit, reml, &theta).0 > criterion - 1e-7);
        }
    }

    #[test]
    fn a_held_fit_meets_its_constraint_and_the_definition(seed: u64, choice: usize, crossed: bool, reml: bool, tenth in 0..=10) {
        let fit = model(seed, &structure(choice), crossed, 2, None);
        let held = hold(&fit, (seed >> 8) as usize, 0.1 * f64::from(tenth));
        let estimates = held_fit(&fit, method(reml), &held.on(&fit), &Replicate::default(), true);
        let (parameters, free) = (&estimates.parameters, refit(&fit, reml, &Replicate::default()));
        prop_assert!(estimates.converged && estimates.criterion > free.criterion - 1e-6);
        assert_close(&[estimates.criterion], &[at_sigma(&fit, reml, parameters)], 1e-7);
        let got = held.target.value(&fit.model, parameters);
        if !held.is_correlation || !has_lost_an_effect(&fit, parameters) {
            assert_close(&[got], &[held.value], 1e-6);
        }
        let own = held.at(&fit, &free.parameters);
        prop_assume!(!own.value.is_nan());
        assert_close(&[held_fit(&fit, method(reml), &own.on(&fit), &Replicate::default(), true).criterion], &[free.criterion], 1e-7);
    }

    /// The conditional residuals are `W⁻¹V⁻¹(y − Xβ)`, and their conditional variances `σ²(W⁻¹ − W⁻¹V⁻¹W⁻¹)`.
    #[test]
    fn modes_and_their_laws_match_the_definition(seed: u64, choice: usize, crossed: bool) {
        let truth = model(seed, &structure(choice), crossed, 2, None);
        let fit = refitted(&truth, &refit(&truth, true, &Replicate::default()));
        let (n, weights) = (fit.model.rows(), &fit.model.weights);
        let (precision, mut solved) = (marginal(&fit, fit.parameters.theta()).inverse().unwrap(), vec![0.0; n]);
        apply(&precision, &fit.marginal_residuals(), &mut solved);
        let errors = conditional(&fit).unwrap().errors;
        let means: Vec<f64> = (0..n).map(|i| solved[i] / weights[i].sqrt() / fit.parameters[Part::Errors][0]).collect();
        let variances: Vec<f64> = (0..n).map(|i| 1.0 - precision[i * (n + 1)] / weights[i]).collect();
        assert_close(&errors.means, &means, 1e-5);
        assert_close(&errors.roots.iter().map(|sd| sd * sd).collect::<Vec<_>>(), &variances, 1e-8);
    }

    #[test]
    fn drawn_clusters_and_rows_equal_copied_ones(seed: u64, choice: usize, kind in 0..3usize, mask: usize) {
        let fit = model(seed, &structure(choice), kind < 2 && seed % 2 == 0, 3, None);
        let levels = 0..=fit.model.effects.patterns.len();
        let recipe = match kind {
            0 => Recipe::Case(levels.map(|depth| depth == 0).collect()),
            1 => Recipe::Case(levels.map(|depth| mask >> depth & 1 == 1 || (depth == 0 && seed % 2 == 0)).collect()),
            _ => Recipe::TwoStage(TwoStage { between: Between::Case, ..TwoStage::parametric(EffectLaw::Normal) }),
        };
        let replicate = draw(&fit, &recipe, seed);
        // Repeated rows can leave no residual.
        let outcome = engine_of(&fit, Method::Reml).refit(&replicate, &mut stream(0, 0), Depth::Errors, &mut Estimates::default());
        prop_assume!(outcome != Err(Failure::PerfectFit) || (kind != 1 && replicate.crossed.is_empty()));
        let (drawn, copy) = (refit(&fit, true, &replicate), materialise(&fit, &replicate));
        // Crossed draws can repeat rows so often that the likelihood has no maximum. They must then say so.
        prop_assume!(drawn.converged || replicate.crossed.is_empty());
        let (criterion, beta, _) = by_definition(&copy, true, drawn.parameters.theta());
        assert_close(&[drawn.criterion], &[criterion], 1e-8);
        assert_close(drawn.parameters.beta(), &beta, 1e-6);
        let copied = refit(&refitted(&copy, &drawn), true, &Replicate::default());
        if copied.criterion > drawn.criterion - 1e-6 {
            let all = |fit: &Estimates| fit.detail.modes.iter().flat_map(|modes| modes.to_vec()).collect::<Vec<_>>();
            assert_close(&all(&drawn), &all(&copied), 1e-3);
        }
    }
}

/// The least criterion that a pattern search in `θ` finds, with no derivatives.
fn pattern_search(
    (fit, method): (&Fit, Method),
    replicate: &Replicate,
    mut theta: Vec<f64>,
    mut step: f64,
) -> f64 {
    let basis = Arc::new(Basis::new(fit, matches!(method, Method::Reml)).unwrap());
    let nested = Nested::new(&basis, fit.model.groups.nested().unwrap());
    let mut criterion = Criterion::new(nested, &basis);
    criterion.size = criterion.structure.load(replicate);
    let mut value_at = |theta: &[f64]| {
        let mut x = vec![0.0; theta.len()];
        for (pattern, scaling) in fit.model.effects.patterns.iter().zip(&basis.scalings) {
            pattern.pack(&scaling.backward.times(&pattern.lower(theta)).outer_square(), &mut x);
        }
        criterion.evaluate(&x, None).unwrap_or(f64::INFINITY)
    };
    let mut best = value_at(&theta);
    for _ in 0..300 {
        let before = best;
        for (j, change) in (0..theta.len()).flat_map(|j| [(j, step), (j, -step)]) {
            theta[j] += change;
            let value = value_at(&theta);
            if value < best { best = value } else { theta[j] -= change }
        }
        step *= if best < before { 1.1 } else { 0.5 };
        if step < 1e-4 {
            break;
        }
    }
    best
}

#[test]
fn awkward_designs_reach_the_best_optimum() {
    let (mut missed, mut count) = (0, 0);
    for seed in 0..200 {
        let (fit, method) = crate::testing::awkward_model(seed);
        let levels = (0..=fit.model.effects.patterns.len()).map(|depth| depth == 0).collect();
        let wild = Recipe::Wild(crate::resample::Correction::Hc2, crate::resample::Auxiliary::Mammen);
        let recipes = [Recipe::TwoStage(TwoStage::parametric(EffectLaw::Normal)), Recipe::Case(levels), wild];
        let identity: Vec<f64> = fit
            .model
            .effects
            .patterns
            .iter()
            .flat_map(|p| p.entries.iter().map(|(a, b)| f64::from(a == b)))
            .collect();
        for b in 0..45 {
            let (replicate, mut estimates) = (draw(&fit, &recipes[b % 3], b as u64), Estimates::default());
            if engine_of(&fit, method)
                .refit(&replicate, &mut stream(0, 0), Depth::Errors, &mut estimates)
                .is_err()
            {
                continue;
            }
            let gap = |theta: &[f64], step| {
                estimates.criterion - pattern_search((&fit, method), &replicate, theta.to_vec(), step)
            };
            assert!(
                !estimates.converged || gap(estimates.parameters.theta(), 1e-3) < 1e-4,
                "stalled at {seed}, {b}"
            );
            missed += usize::from(!estimates.converged || gap(&identity, 0.2) > 1e-4);
            count += 1;
        }
    }
    assert!(count > 8900 && missed * 1000 < count, "{missed} of {count}");
}

#[test]
fn a_criterion_with_no_minimum_is_never_reported_as_converged() {
    // These draws repeat a few clusters so small that the model fits every row.
    for (seed, b) in [(741, 22), (818, 22), (1161, 25)] {
        let (fit, method) = crate::testing::awkward_model(seed);
        let levels = (0..=fit.model.effects.patterns.len()).map(|depth| depth == 0).collect();
        let (replicate, mut estimates) = (draw(&fit, &Recipe::Case(levels), b), Estimates::default());
        let outcome =
            engine_of(&fit, method).refit(&replicate, &mut stream(0, 0), Depth::Errors, &mut estimates);
        assert!(outcome.is_err() || !estimates.converged, "seed {seed}");
    }
}

#[test]
fn held_replicates_of_awkward_designs_reach_the_best_optimum() {
    let (mut missed, mut count) = (0, 0);
    for seed in 0..300 {
        let (fit, method) = crate::testing::awkward_model(seed);
        let held = hold(&fit, seed as usize / 7, f64::from(seed as u32 % 7) / 6.0);
        let null = refitted(&fit, &held_fit(&fit, method, &held.on(&fit), &Replicate::default(), true));
        for b in 0..20 {
            let replicate = draw(&null, &Recipe::TwoStage(TwoStage::parametric(EffectLaw::Normal)), b);
            let quick = held_fit(&null, method, &held.on(&fit), &replicate, false);
            let thorough = [&null, &fit]
                .map(|start| held_fit(start, method, &held.on(&fit), &replicate, true).criterion);
            missed += usize::from(!quick.converged || quick.criterion > thorough[0].min(thorough[1]) + 1e-4);
            count += 1;
        }
    }
    assert!(missed * 500 < count, "{missed} of {count}");
}
