use super::charted::Charted;
use super::data::Basis;
use super::likelihood::Likelihood;
use crate::data::replicate::Replicate;
use crate::engine::choice::Method;
use crate::engine::contract::Estimates;
use crate::model::family::{Family, Law, Link};
use crate::model::target::{Constraint, Variance};
use crate::numeric::optimize::bfgs::Smooth;
use crate::numeric::rng::stream;
use crate::numeric::special::normal_density;
use crate::resample::Recipe;
use crate::testing::{
    assert_close, constraint, draw, engine_of, has_lost_an_effect, held_fit, materialise, model, refitted,
    seeded, structure,
};
use proptest::prelude::*;
use std::sync::Arc;

fn family(choice: usize) -> Family {
    let all = [Link::Logit, Link::Probit, Link::Cloglog, Link::Log];
    Family { law: if choice == 3 { Law::Poisson } else { Law::Binomial }, link: all[choice] }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn gradient_matches_finite_differences(seed: u64, choice: usize, crossed: bool, link in 0..4usize, nodes in 0..4usize) {
        let (family, blocks) = (family(link), structure(if nodes > 1 { 0 } else { choice }));
        let fit = model(seed, &blocks, crossed, 3, Some(family));
        let basis = Arc::new(Basis::new(&fit).unwrap());
        let held = (seed % 2 == 1).then(|| constraint(&fit, (seed >> 8) as usize, 0.3));
        let mut laplace = Charted::new(&basis, nodes, held);
        let x = [&laplace.chart.start[..], if nodes == 0 { &[] } else { &[0.1, -0.2, 0.05] }].concat();
        laplace.laplace.load(&Replicate::default());
        let (mut exact, mut unused) = (x.clone(), x.clone());
        laplace.evaluate(&x, &mut exact).unwrap();
        let mut at = |j: usize, step: f64| {
            let moved: Vec<f64> = (0..x.len()).map(|i| x[i] + if i == j { step } else { 0.0 }).collect();
            laplace.evaluate(&moved, &mut unused).unwrap()
        };
        let numeric: Vec<f64> = (0..x.len()).map(|j| (at(j, 1e-4) - at(j, -1e-4)) / 2e-4).collect();
        assert_close(&exact, &numeric, 2e-5);
    }

    #[test]
    fn quadrature_matches_a_fine_grid(seed: u64, link in 0..4usize) {
        let (family, likelihood) = (family(link), Likelihood::of(Some(family(link))).unwrap());
        let fit = model(seed, &structure(0), false, 2, Some(family));
        let (factor, weights) = (&fit.model.groups.factors[0], &fit.model.weights);
        let deviance = |cluster: u32, u: f64| -> f64 {
            let row = |i: usize| {
                let (mean, y, w) = (family.link.mean(fit.marginal[i] + fit.parameters.theta()[0] * u), fit.response[i], weights[i]);
                let part = |count: f64, p: f64| if count == 0.0 { 0.0 } else { count * p.ln() };
                let rest = if link == 3 { -mean } else { part(1.0 - y, 1.0 - mean) };
                likelihood.constant(y, w) - 2.0 * w * (part(y, mean) + rest)
            };
            (0..weights.len()).filter(|&i| factor.index[i] == cluster).map(row).sum()
        };
        let integral = |cluster: u32| -> f64 {
            (-400..=400).map(|at| 0.02 * f64::from(at)).map(|u| 0.02 * normal_density(u) * (-0.5 * deviance(cluster, u)).exp()).sum()
        };
        let expected: f64 = (0..factor.clusters as u32).map(|cluster| -2.0 * integral(cluster).ln()).sum();
        assert_close(&[engine_of(&fit, Method::Laplace { nodes: 25 }).criterion_at_start().unwrap()], &[expected], 1e-8);
    }

    #[test]
    fn a_held_fit_has_the_criterion_of_its_estimates(seed: u64, choice in 0..4usize, link in 0..4usize, nodes in 0..2usize, tenth in 0..=10) {
        let (fit, method) = (model(seed, &structure([0, 1, 3, 7][choice]), true, 2, Some(family(link))), Method::Laplace { nodes });
        let (held, mut free) = (constraint(&fit, (seed >> 8) as usize, 0.1 * f64::from(tenth)), Estimates::default());
        engine_of(&fit, method).refit(&Replicate::default(), &mut stream(0, 0), false, &mut free).unwrap();
        let estimates = held_fit(&fit, method, held, &Replicate::default(), true);
        let again = engine_of(&refitted(&fit, &estimates), method).criterion_at_start().unwrap();
        assert_close(&[estimates.criterion], &[again], 1e-7);
        let got = held.variance.value(&fit.model, &estimates.parameters);
        let undefined = matches!(held.variance, Variance::Correlation { .. }) && has_lost_an_effect(&fit, &estimates.parameters);
        prop_assert!(estimates.converged);
        prop_assert!(undefined || (got - held.value).abs() < 1e-6);
        let own = Constraint { value: held.variance.value(&fit.model, &free.parameters), ..held };
        prop_assert!(own.value.is_nan() || held_fit(&fit, method, own, &Replicate::default(), true).criterion < free.criterion + 1e-5);
    }

    #[test]
    fn drawn_rows_equal_copied_ones(seed: u64, choice in 6..9usize, link in 0..4usize) {
        let fit = model(seed, &structure(choice), false, 2, Some(family(link)));
        let method = Method::Laplace { nodes: 1 };
        let replicate = draw(&fit, &Recipe::Case(vec![true; fit.model.effects.patterns.len() + 1]), seed);
        let mut drawn = Estimates::default();
        engine_of(&fit, method).refit(&replicate, &mut stream(0, 0), true, &mut drawn).unwrap();
        let copy = materialise(&fit, &replicate);
        let at_estimates = engine_of(&refitted(&copy, &drawn), method).criterion_at_start();
        assert_close(&[drawn.criterion], &[at_estimates.unwrap()], 1e-8);
    }
}
