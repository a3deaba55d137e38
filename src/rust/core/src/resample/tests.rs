//! A seed must draw the same data on every platform. `draws.txt` has a digest of the draws of x86-64 Linux for each
//! scheme and family, and `make cross` runs this test on the others.

use super::{Auxiliary, Between, Correction, EffectLaw, Recipe, Reflation, TwoStage, Within};
use crate::engine::glmm::tests::models::{FAMILIES, generalised};
use crate::engine::lmm::structured::tests::models::structured_model;
use crate::model::linear::Fit;
use crate::numeric::rng::{fill_normal, stream};
use crate::testing::{draw, scaled_model, structure};

/// A weighted mean of the responses and the rows of 20 replicates. Each place has another weight, so order counts.
fn digest(fit: &Fit, recipe: &Recipe) -> f64 {
    let values = (0..20).flat_map(|seed| {
        let replicate = draw(fit, recipe, seed);
        replicate.response.into_iter().chain(replicate.tree.rows.into_iter().map(f64::from))
    });
    let terms: Vec<f64> = values.enumerate().map(|(at, value)| value * (1 + at % 101) as f64).collect();
    terms.iter().sum::<f64>() / terms.len() as f64
}

fn recipes() -> Vec<(String, Recipe)> {
    let normal = TwoStage::parametric(EffectLaw::Normal);
    let staged = |between, within, reflation| {
        Recipe::TwoStage(TwoStage { between, within, reflation, ..normal.clone() })
    };
    let mut all = vec![
        ("residual".into(), staged(Between::Residual, Within::Global, Reflation::Cholesky)),
        ("eigen".into(), staged(Between::Residual, Within::Global, Reflation::Eigen)),
        ("individual".into(), staged(Between::Case, Within::Individual, Reflation::Cholesky)),
        ("conditional".into(), staged(Between::Conditional, Within::Conditional, Reflation::None)),
        ("case".into(), Recipe::Case(vec![true; 3])),
        ("reb".into(), Recipe::Reb { reflate: true }),
    ];
    for law in [EffectLaw::Normal, EffectLaw::T(5.0), EffectLaw::ChiSquared(2.0)] {
        all.push((format!("{law:?}"), Recipe::TwoStage(TwoStage::parametric(law))));
    }
    use Auxiliary::{Gamma, Mammen, Normal, Rademacher, Webb};
    for weights in [Mammen, Rademacher, Normal, Webb, Gamma] {
        all.push((format!("wild {weights:?}"), Recipe::Wild(Correction::Hc2, weights)));
    }
    all
}

fn digests() -> Vec<(String, f64)> {
    let parametric = Recipe::TwoStage(TwoStage::parametric(EffectLaw::Normal));
    let (mut nested, rng) = (scaled_model(8, 1, &structure(7), false, 3, None), &mut stream(1, 9));
    // Any predicted effects will do, and these owe nothing to the tolerance of a search.
    nested.modes.iter_mut().for_each(|modes| fill_normal(rng, modes));
    let mut all: Vec<_> = recipes().into_iter().map(|(name, own)| (name, digest(&nested, &own))).collect();
    let crossed = scaled_model(2, 1, &structure(6), true, 2, None);
    all.push(("crossed case".into(), digest(&crossed, &Recipe::Case(vec![true, true, false]))));
    for (choice, (law, link)) in FAMILIES.into_iter().enumerate() {
        let fit = generalised(choice as u64, &structure(2), false, choice, true);
        all.push((format!("{law:?} {link:?}"), digest(&fit, &parametric)));
    }
    all.extend(
        (0..12).map(|seed| (format!("structure {seed}"), digest(&structured_model(seed), &parametric))),
    );
    all
}

#[test]
fn a_seed_draws_the_same_data_on_every_platform() {
    let found = digests();
    let table: String = found.iter().map(|(name, digest)| format!("{name}: {digest}\n")).collect();
    let recorded: Vec<_> = include_str!("draws.txt").lines().flat_map(|line| line.split_once(": ")).collect();
    assert_eq!(found.len(), recorded.len(), "\n{table}");
    for ((name, digest), (own, value)) in found.iter().zip(recorded) {
        let value: f64 = value.parse().unwrap();
        assert!(name == own && (digest - value).abs() <= 1e-11 * value.abs(), "{name}\n{table}");
    }
}
