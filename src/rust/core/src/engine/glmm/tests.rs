pub(crate) mod models;

use super::Criterion;
use super::data::Basis;
use super::likelihood::Likelihood;
use super::objective::Mapped;
use super::terms::{Inputs, Terms};
use crate::data::replicate::Replicate;
use crate::engine::choice::Method;
use crate::engine::contract::{Depth, Estimates};
use crate::error::Failure;
use crate::model::constraint::Constraint;
use crate::model::family::Role;
use crate::model::law::{Law, Link};
use crate::model::linear::Fit;
use crate::model::parameters::Part;
use crate::model::response::{Response, Shape};
use crate::numeric::optimize::bfgs::Smooth;
use crate::numeric::rng::stream;
use crate::numeric::special::normal_density;
use crate::numeric::tweedie::Series;
use crate::resample::Recipe;
use crate::testing::{
    assert_close, draw, engine_of, has_lost_an_effect, held_fit, hold, materialise, refitted, seeded,
    structure,
};
use models::{FAMILIES, LME4S, criterion, generalised, log_density, repeated, tied};
use proptest::prelude::*;
use std::sync::Arc;

/// The fitted covariances, and then some `others`.
fn point(mapped: &Mapped, others: impl Iterator<Item = f64>) -> Vec<f64> {
    let fitted = mapped.map.fitted();
    fitted[..mapped.covariances].iter().copied().chain(others).take(fitted.len()).collect()
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn gradient_matches_finite_differences(
        seed: u64, choice: usize, crossed: bool, family in 0..FAMILIES.len(), rich: bool, nodes in 0..3usize, variant: usize,
    ) {
        let fit = generalised(seed, &structure(if nodes > 1 { 0 } else { choice }), crossed, family, rich);
        let fit = if seed % 5 < 2 { tied(&fit, variant / 7) } else { fit };
        let criterion = criterion(family, rich, nodes, variant);
        let is_held = seed % 2 == 1 && criterion.moments.is_none();
        let held = if is_held { hold(&fit, (seed >> 8) as usize, 0.3).on(&fit) } else { Constraint::None };
        let mut mapped = Mapped::new(&Arc::new(Basis::new(&fit, criterion, &held).unwrap()), &held);
        let others = [0.1, -0.2, 0.05].into_iter().cycle();
        let mut x: Vec<f64> = point(&mapped, others);
        let nearest = mapped.objective.laplace.basis.searched_submodels().iter().flat_map(|own| &own.nearest);
        x.iter_mut().rev().zip(nearest.rev()).for_each(|(x, shift)| *x += shift);
        mapped.objective.load(&Replicate::default());
        mapped.objective.set_damped(choice % 3 > 0);
        mapped.objective.laplace.mode.tolerance = 1e-15;
        let (mut exact, mut unused) = (x.clone(), x.clone());
        mapped.evaluate(&x, &mut exact).unwrap();
        let mut at = |j: usize, step: f64| {
            let moved: Vec<f64> = (0..x.len()).map(|i| x[i] + if i == j { step } else { 0.0 }).collect();
            mapped.evaluate(&moved, &mut unused).unwrap()
        };
        let numeric: Vec<f64> = (0..x.len()).map(|j| (at(j, 1e-5) - at(j, -1e-5)) / 2e-5).collect();
        assert_close(&exact, &numeric, 2e-5);
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn quadrature_matches_a_fine_grid(seed: u64, choice in 0..FAMILIES.len(), rich: bool) {
        let fit = generalised(seed, &structure(0), false, choice, rich);
        let (model, factor, theta) = (&fit.model, &fit.model.groups.factors[0], fit.parameters.theta()[0]);
        let family = model.family.as_ref().unwrap();
        let shapes = family.shapes(&fit.parameters[Part::Family], &model.weights);
        let law = family.response(&fit.parameters[Part::Family]);
        let row = |i: usize, u: f64| {
            let own = log_density(&law, fit.response[i], fit.marginal[i] + theta * u, shapes[i]);
            own * family.multiplicities.get(i).unwrap_or(&1.0)
        };
        let integral = |cluster: u32| -> f64 {
            let density = |u: f64| (0..shapes.len()).filter(|&i| factor.index[i] == cluster).map(|i| row(i, u)).sum::<f64>().exp();
            (-4000..=4000).map(|at| 0.002 * f64::from(at)).map(|u| 0.002 * normal_density(u) * density(u)).sum()
        };
        let expected: f64 = (0..factor.clusters as u32).map(|cluster| -2.0 * integral(cluster).ln()).sum();
        let method = Method::Laplace(criterion(choice, rich, 61, 0));
        assert_close(&[engine_of(&fit, method).criterion_at_start().unwrap()], &[expected], 1e-8);
    }

    #[test]
    fn a_held_fit_has_the_criterion_of_its_estimates(
        seed: u64, choice in 0..4usize, family in 0..FAMILIES.len(), nodes in 0..2usize, tenth in 0..=10,
    ) {
        let fit = generalised(seed, &structure([0, 1, 3, 7][choice]), true, family, false);
        let method = Method::Laplace(Criterion { nodes, observed: family >= LME4S, ..Criterion::default() });
        let (held, mut free) = (hold(&fit, (seed >> 8) as usize, 0.1 * f64::from(tenth)), Estimates::default());
        let outcome = engine_of(&fit, method).refit(&Replicate::default(), &mut stream(0, 0), Depth::Errors, &mut free);
        prop_assume!(outcome != Err(Failure::AbsentCategory));
        outcome.unwrap();
        let estimates = held_fit(&fit, method, &held.on(&fit), &Replicate::default(), true);
        let again = engine_of(&refitted(&fit, &estimates), method).criterion_at_start().unwrap();
        assert_close(&[estimates.criterion], &[again], 1e-7);
        let got = held.target.value(&fit.model, &estimates.parameters);
        let undefined = held.is_correlation && has_lost_an_effect(&fit, &estimates.parameters);
        prop_assert!(estimates.converged);
        prop_assert!(undefined || (got - held.value).abs() < 1e-6 * held.value.abs().max(1.0));
        let own = held.at(&fit, &free.parameters);
        prop_assert!(own.value.is_nan() || held_fit(&fit, method, &own.on(&fit), &Replicate::default(), true).criterion < free.criterion + 1e-5);
    }

    #[test]
    fn a_tie_has_the_criterion_of_its_free_matrix(seed: u64, choice: usize, family in 0..FAMILIES.len(), variant: usize) {
        let fit = tied(&generalised(seed, &structure(choice), false, family, false), variant);
        let mut model = (*fit.model).clone();
        model.effects.patterns.iter_mut().for_each(|pattern| pattern.ties.clear());
        let free = Fit::new(Arc::new(model), fit.response.clone(), fit.parameters.clone(), fit.modes.clone()).unwrap();
        let at_start = |fit: &Fit| engine_of(fit, Method::Laplace(criterion(family, false, 1, 0))).criterion_at_start().unwrap();
        assert_close(&[at_start(&fit)], &[at_start(&free)], 1e-8);
    }

    #[test]
    fn merging_rows_changes_nothing(seed: u64, choice in 0..4usize, family in 0..FAMILIES.len(), rich: bool, nodes in 0..2usize) {
        let fit = generalised(seed, &structure([0, 1, 3, 7][choice]), false, family, rich);
        let fit = repeated(&fit, seed);
        let mut values = Vec::new();
        for merges in [true, false] {
            let mut own = Basis::new(&fit, criterion(family, rich, nodes, 0), &Constraint::None).unwrap();
            let cells = &mut Arc::get_mut(&mut own.rows).unwrap().cells;
            prop_assert_eq!(cells.is_empty(), !(FAMILIES[family].0.is_count() || FAMILIES[family].0.has_trials() || FAMILIES[family].0 == Law::Ordinal));
            cells.truncate(if merges { usize::MAX } else { 0 });
            let mut mapped = Mapped::new(&Arc::new(own), &Constraint::None);
            let x: Vec<f64> = point(&mapped, std::iter::repeat(0.05));
            let mut gradient = x.clone();
            mapped.objective.load(&Replicate::default());
            let value = mapped.evaluate(&x, &mut gradient).unwrap();
            values.push([gradient, vec![value]].concat());
        }
        assert_close(&values[0], &values[1], 1e-8);
    }

    #[test]
    fn a_mode_with_slack_errs_by_less_than_it_has_left(seed: u64, choice in 0..4usize, crossed: bool, family in 0..4usize) {
        let fit = generalised(seed, &structure([0, 1, 3, 7][choice]), crossed, family, false);
        let mut mapped = Mapped::new(&Arc::new(Basis::new(&fit, criterion(family, false, 1, 0), &Constraint::None).unwrap()), &Constraint::None);
        let x: Vec<f64> = point(&mapped, std::iter::repeat(0.05));
        let mut gradient = x.clone();
        mapped.objective.load(&Replicate::default());
        let (rough, left) = mapped.approximate(&x, 1e-2, &mut gradient).unwrap();
        prop_assert!(left < 1e-2);
        prop_assert!((rough - mapped.evaluate(&x, &mut gradient).unwrap()).abs() < left + 1e-10);
    }

    #[test]
    fn drawn_rows_equal_copied_ones(seed: u64, choice in 6..9usize, family in 0..FAMILIES.len(), rich: bool, variant: usize) {
        // Crossed draws repeat rows so often that a dispersion would vanish.
        let fit = generalised(seed, &structure(choice), seed % 2 == 0 && !FAMILIES[family].0.has_dispersion(), family, rich);
        let method = Method::Laplace(criterion(family, rich, 1, variant));
        let replicate = draw(&fit, &Recipe::Case(vec![true; fit.model.effects.patterns.len() + 1]), seed);
        let mut drawn = Estimates::default();
        let outcome = engine_of(&fit, method).refit(&replicate, &mut stream(0, 0), Depth::Whole, &mut drawn);
        // A likelihood that is not concave can lead a search to where the effects have two modes. It must then say so.
        let is_concave = Likelihood::of(fit.model.family.as_ref()).unwrap().is_concave()
            && fit.model.family.iter().all(|own| own.find(Role::Zeros).is_none());
        // So must one whose categories are separated so far that their probabilities underflow.
        let has_thin_tails = FAMILIES[family].0 == Law::Ordinal && FAMILIES[family].1 != Link::Logit;
        prop_assume!(outcome != Err(Failure::AbsentCategory));
        prop_assume!((outcome.is_ok() && drawn.converged) || (is_concave && !has_thin_tails));
        outcome.unwrap();
        let at_estimates = engine_of(&refitted(&materialise(&fit, &replicate), &drawn), method).criterion_at_start();
        prop_assume!(at_estimates.is_ok() || !has_thin_tails);
        // Where the zeros' effects vary very widely, a cluster has a mode with added zeros and one without.
        let has_zero_effects = fit.model.family.iter().any(|own| !own.zero_effects().is_empty());
        if !has_zero_effects || drawn.parameters.theta().iter().all(|entry| entry.abs() < 5.0) {
            assert_close(&[drawn.criterion], &[at_estimates.unwrap()], 1e-8);
        }
    }
}

/// The draws and the likelihood are written apart, so this ties them together.
#[test]
fn responses_that_are_drawn_given_their_effects_have_a_mean_score_of_zero() {
    let (count, rng) = (40_000, &mut stream(1, 0));
    for (&(law, link), zeros) in FAMILIES.iter().flat_map(|family| [(family, 0.0), (family, 0.3)]) {
        // glmmTMB adds a mass to a Gaussian density at zero, which is the likelihood of no law.
        if zeros > 0.0 && matches!(law, Law::Ordinal | Law::Gaussian) {
            continue;
        }
        let (eta, weight) = (0.8, if law.has_trials() { 5.0 } else { 1.0 });
        let response = Response { law, link, common: law.padded(&[-0.4, 0.9]) };
        let y: Vec<f64> = (0..count)
            .map(|_| response.draw(eta, Shape { weight, dispersion: 0.3, zeros }, rng).unwrap())
            .collect();
        let (likelihood, mut series) = (Likelihood { law, link }, Series::default());
        series.set_power(response.common[1]);
        let levels: Vec<_> = y
            .iter()
            .map(|&y| likelihood.level(likelihood.level_argument(y, weight), 1.0 / 0.3, &mut series))
            .collect();
        let common = |j: usize| {
            y.iter()
                .map(|&y| if law.has_common() { response.common[law.category(y) + j] } else { 0.0 })
                .collect()
        };
        let inputs = Inputs {
            weights: vec![weight; count],
            precisions: vec![1.0 / 0.3; count],
            levels: [0, 1, 2].map(|j| levels.iter().map(|level| level[j]).collect()),
            common: [common(0), common(1)],
            odds: vec![(zeros / (1.0 - zeros)).ln(); if zeros > 0.0 { count } else { 0 }],
            multiplicities: Vec::new(),
            y,
        };
        let mut terms = Terms::new(likelihood, true, count, Some(Role::Common));
        terms.set(&inputs, &vec![eta; count]);
        let in_odds = terms.in_side(1)[0].iter().map(|added| added - zeros).collect();
        let mut scores = vec![terms.scores().to_vec(), terms.in_side(0)[0].to_vec(), in_odds];
        for cut in (1..3).filter(|_| law.has_common()) {
            let side = |j: usize, i: usize| {
                terms.in_side(2 + j)[0][i] * f64::from(law.category(inputs.y[i]) + j == cut)
            };
            scores.push((0..count).map(|i| side(0, i) + side(1, i)).collect());
        }
        for (k, own) in scores.iter().enumerate() {
            let (sum, squares) =
                (own.iter().sum::<f64>(), own.iter().map(|score| score * score).sum::<f64>());
            assert!(
                sum.abs() <= 4.0 * squares.sqrt(),
                "score {k} of {law:?} with {link:?} and zeros {zeros}"
            );
        }
    }
}
