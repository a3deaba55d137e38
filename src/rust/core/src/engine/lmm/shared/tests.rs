use super::{LANES, Shared};
use crate::engine::contract::{Depth, Engine, Slot};
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::crossed::{CarriedInformation, elimination};
use crate::engine::lmm::nested::Nested;
use crate::engine::lmm::refit::Linear;
use crate::engine::lmm::search::Search;
use crate::engine::lmm::structure::Structure;
use crate::model::constraint::Constraint;
use crate::model::linear::Fit;
use crate::model::parameters::Part;
use crate::resample::{Auxiliary, Correction, EffectLaw, Recipe, TwoStage};
use crate::testing::{assert_close, cases, draw, hold, scaled_model, structure};
use std::ops::Range;
use std::sync::Arc;

/// How many replicates took the shared route, how many of those were singular, and how many there were.
type Counts = [usize; 3];

/// The same with its effects' SDs multiplied by `factor`.
fn stretched(fit: &Fit, factor: f64) -> Fit {
    let mut parameters = fit.parameters.clone();
    parameters[Part::Effects].iter_mut().for_each(|entry| *entry *= factor);
    Fit::new(fit.model.clone(), fit.response.clone(), parameters, fit.modes.clone()).unwrap()
}

/// The last two lanes have effects far too large and none at all, and the two before them are wild.
fn batch(fit: &Fit, lanes: Range<usize>) -> Vec<Slot> {
    let (normal, wild) = (
        Recipe::TwoStage(TwoStage::parametric(EffectLaw::Normal)),
        Recipe::Wild(Correction::Hc2, Auxiliary::Mammen),
    );
    let replicate = |lane: usize| match lane {
        12 | 13 if fit.model.groups.hierarchy.is_some() => draw(fit, &wild, lane as u64),
        14 | 15 => draw(&stretched(fit, [0.0, 30.0][lane % 2]), &normal, 0),
        _ => draw(fit, &normal, lane as u64),
    };
    lanes.map(|lane| Slot { replicate: replicate(lane), ..Slot::default() }).collect()
}

fn compare<S: Structure>(mut exact: Linear<S>, fit: &Fit, counts: &mut Counts) {
    let (mut shared, mut ours, mut theirs) =
        (Shared::new(exact.clone()), batch(fit, 0..LANES), batch(fit, 0..LANES));
    shared.refit_batch(0, &mut ours, Depth::Modes);
    exact.refit_batch(0, &mut theirs, Depth::Modes);
    for ((ours, theirs), lane) in ours.iter().zip(&theirs).zip(&shared.lanes) {
        assert_eq!(ours.outcome, theirs.outcome);
        let (ours, theirs, is_shared) = (&ours.estimates, &theirs.estimates, !lane.x.is_empty());
        assert_close(&[ours.criterion - theirs.criterion], &[0.0], 1e-6);
        assert_close(ours.parameters.all(), theirs.parameters.all(), 2e-4);
        assert_close(
            &ours.se.iter().zip(&theirs.se).map(|(a, b)| a / b).collect::<Vec<_>>(),
            &vec![1.0; ours.se.len()],
            1e-4,
        );
        ours.detail.modes.iter().zip(&theirs.detail.modes).for_each(|(a, b)| assert_close(a, b, 1e-4));
        assert_eq!((ours.singular, ours.converged), (theirs.singular, theirs.converged));
        *counts = [
            counts[0] + usize::from(is_shared),
            counts[1] + usize::from(is_shared && ours.singular),
            counts[2] + 1,
        ];
    }
    // Neither the other lanes, nor the depth, nor the last batch changes a digit.
    for (lanes, depth) in [(3..4, Depth::Whole), (9..LANES, Depth::Modes)] {
        let mut again = batch(fit, lanes.clone());
        shared.refit_batch(lanes.start, &mut again, depth);
        for (Slot { estimates: a, .. }, Slot { estimates: b, .. }) in again.iter().zip(&ours[lanes]) {
            if !exact.search.is_held() || depth < Depth::Whole {
                assert_eq!(
                    (a.criterion, a.parameters.all(), &a.se),
                    (b.criterion, b.parameters.all(), &b.se)
                );
                assert_eq!(a.detail.modes, b.detail.modes);
            }
        }
    }
}

#[test]
fn shared_refits_equal_exact_ones() {
    let mut counts = [0; 3];
    for seed in 0..cases(48) {
        let choice = [0, 6, 2, 0, 6, 1][seed % 6];
        let (scale, crossed) =
            if choice == 1 { (150, false) } else { ([2, 8, 25][seed / 6 % 3], seed % 6 == 4) };
        let fit =
            scaled_model(scale, seed as u64, &structure(choice), crossed, [0, 1, 3, 14, 30][seed % 5], None);
        let fit = stretched(&fit, if choice == 1 { 2.0 } else { [1.0, 0.0, 0.2, 5.0][seed / 7 % 4] });
        let own = hold(&fit, seed / 3, 0.0).at(&fit, &fit.parameters);
        let constraint = if seed % 11 > 7 && !own.value.is_nan() { own.on(&fit) } else { Constraint::None };
        let basis = Arc::new(Basis::new(&fit, seed % 7 > 2).unwrap());
        let search = Search::new(&basis, &fit, &constraint);
        match &fit.model.groups.hierarchy {
            Some(tree) => compare(Linear::new(Nested::new(&basis, tree), basis, search), &fit, &mut counts),
            None => {
                let structure = CarriedInformation::new(elimination(&basis).unwrap(), &basis);
                compare(Linear::new(structure, basis, search), &fit, &mut counts)
            }
        }
    }
    let [shared, singular, all] = counts;
    assert!(2 * shared > all && shared < all && 20 * singular > shared, "{counts:?}");
}
