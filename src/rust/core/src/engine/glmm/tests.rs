pub(crate) mod models;

use super::Criterion;
use super::data::Basis;
use super::likelihood::Likelihood;
use super::objective::Mapped;
use crate::data::replicate::Replicate;
use crate::engine::choice::Method;
use crate::engine::contract::{Depth, Estimates};
use crate::model::constraint::Constraint;
use crate::model::family::Role;
use crate::model::parameters::Part;
use crate::numeric::optimize::bfgs::Smooth;
use crate::numeric::rng::stream;
use crate::numeric::special::normal_density;
use crate::resample::Recipe;
use crate::testing::{
    assert_close, draw, engine_of, has_lost_an_effect, held_fit, hold, materialise, refitted, seeded,
    structure,
};
use models::{FAMILIES, LME4S, criterion, generalised, log_density, repeated};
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
        let criterion = criterion(family, rich, nodes, variant);
        let is_held = seed % 2 == 1 && criterion.moments.is_none();
        let held = if is_held { hold(&fit, (seed >> 8) as usize, 0.3).on(&fit) } else { Constraint::None };
        let mut mapped = Mapped::new(&Arc::new(Basis::new(&fit, criterion, &held).unwrap()), &held);
        let others = [0.1, -0.2, 0.05].into_iter().cycle();
        let x: Vec<f64> = point(&mapped, others);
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
        let row = |i: usize, u: f64| {
            let own = log_density(family, fit.response[i], fit.marginal[i] + theta * u, shapes[i]);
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
        engine_of(&fit, method).refit(&Replicate::default(), &mut stream(0, 0), Depth::Errors, &mut free).unwrap();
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
    fn merging_rows_changes_nothing(seed: u64, choice in 0..4usize, family in 0..FAMILIES.len(), rich: bool, nodes in 0..2usize) {
        let fit = generalised(seed, &structure([0, 1, 3, 7][choice]), false, family, rich);
        let fit = repeated(&fit, seed);
        let mut values = Vec::new();
        for merges in [true, false] {
            let mut own = Basis::new(&fit, criterion(family, rich, nodes, 0), &Constraint::None).unwrap();
            let cells = &mut Arc::get_mut(&mut own.rows).unwrap().cells;
            prop_assert_eq!(cells.is_empty(), !(FAMILIES[family].0.is_count() || FAMILIES[family].0.has_trials()));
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
        prop_assume!((outcome.is_ok() && drawn.converged) || is_concave);
        outcome.unwrap();
        let at_estimates = engine_of(&refitted(&materialise(&fit, &replicate), &drawn), method).criterion_at_start();
        assert_close(&[drawn.criterion], &[at_estimates.unwrap()], 1e-8);
    }
}
