//! Fits that are held on a plane in all their parameters.

use crate::data::replicate::Replicate;
use crate::engine::choice::Method;
use crate::engine::contract::Estimates;
use crate::engine::glmm::tests::models::{FAMILIES, criterion, generalised};
use crate::engine::lmm::structured::tests::models::structured_model;
use crate::model::constraint::Constraint;
use crate::model::linear::{Fit, hold_last, with_last};
use crate::model::parameters::{Parameters, Part};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::rng::{below, normal, stream};
use crate::testing::{assert_close, held_fit, model, refitted, seeded, structure};
use proptest::prelude::*;

/// The parameters that a plane is linear in.
fn natural(fit: &Fit, parameters: &Parameters) -> Vec<f64> {
    let (mut own, unit) = (parameters.clone(), fit.model.unit(parameters));
    for pattern in &fit.model.effects.patterns {
        pattern.pack(&pattern.lower(parameters.theta()).scaled(unit).outer_square(), &mut own[Part::Effects]);
    }
    own[Part::Errors].iter_mut().take(1).for_each(|sigma| *sigma *= *sigma);
    own.all().to_vec()
}

fn plane(fit: &Fit, weights: &[f64], value: f64) -> Constraint {
    let parts = Part::NAMED.map(|own| &weights[fit.model.sizes().range(own.1)]);
    Constraint::Plane { weights: Parameters::new(parts), value }
}

fn fitted(fit: &Fit, method: Method, constraint: &Constraint) -> Estimates {
    held_fit(fit, method, constraint, &Replicate::default(), true)
}

/// A plain, a structured or a generalised model at its estimates.
fn any_model(seed: u64, kind: usize) -> (Fit, Method, Estimates) {
    let rng = &mut stream(seed, 5);
    let (blocks, crossed) = (structure([0, 1, 2, 6][below(rng, 4)]), below(rng, 2) == 0);
    let (family, linear) = (below(rng, FAMILIES.len()), [Method::Ml, Method::Reml][below(rng, 2)]);
    let (fit, method) = match kind {
        0 => (model(seed, &blocks, crossed, 2, None), linear),
        1 => (structured_model(seed), linear),
        _ => (
            generalised(seed, &blocks, crossed, family, false),
            Method::Laplace(criterion(family, false, 1, 0)),
        ),
    };
    let free = fitted(&fit, method, &Constraint::None);
    (refitted(&fit, &free), method, free)
}

proptest! {
    #![proptest_config(seeded(150))]

    /// The plane passes through a fit with one SD held, so its best point is between that fit and the free one.
    #[test]
    fn a_fit_on_any_plane_meets_it_and_is_its_best_point(seed: u64, kind in 0..3usize, with_mean: bool) {
        let ((fit, method, free), rng) = (any_model(seed, kind), &mut stream(seed, 6));
        prop_assume!(free.converged && !free.detail.variance_vcov.is_empty() && fit.model.k() > 0);
        let value = 1.1 * natural(&fit, &free.parameters)[fit.model.p()].sqrt() + 0.02;
        let known = fitted(&fit, method, &Constraint::Parameter { part: Part::Effects, place: 0, value });
        let weight = |j: usize| f64::from(with_mean || j >= fit.model.p()) * normal(rng);
        let weights: Vec<f64> = (0..fit.model.sizes().total()).map(weight).collect();
        let level = dot(&weights, &natural(&fit, &known.parameters));
        let held = fitted(&fit, method, &plane(&fit, &weights, level));
        prop_assert!(held.converged);
        assert_close(&[dot(&weights, &natural(&fit, &held.parameters))], &[level], 1e-7);
        prop_assert!(free.criterion - 1e-4 < held.criterion && held.criterion < known.criterion + 1e-5);
    }

    #[test]
    fn a_plane_in_one_variance_or_in_the_fixed_effects_gives_the_known_fit(seed: u64, is_linear: bool) {
        let (fit, method, free) = any_model(seed, if is_linear { 0 } else { 2 });
        let (method, mut weights) = (if is_linear { Method::Ml } else { method }, vec![0.0; fit.model.sizes().total()]);
        weights[2] = 1.0;
        let value = 1.3 * natural(&fit, &free.parameters)[2].sqrt() + 0.1;
        let known = fitted(&fit, method, &Constraint::Parameter { part: Part::Effects, place: 0, value });
        assert_close(&[fitted(&fit, method, &plane(&fit, &weights, value * value)).criterion], &[known.criterion], 1e-7);
        weights[..3].copy_from_slice(&[1.0, -2.0, 0.0]);
        let (value, equivalent) = (dot(&weights[..2], free.parameters.beta()) + free.se[1], with_last(&fit, &weights[..2]).unwrap());
        let known = fitted(&hold_last(&equivalent, value, &equivalent.parameters.beta()[..1]).unwrap(), method, &Constraint::None);
        assert_close(&[fitted(&fit, method, &plane(&fit, &weights, value)).criterion], &[known.criterion], 1e-7);
    }
}
