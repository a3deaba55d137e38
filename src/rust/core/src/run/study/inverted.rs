//! Whether the inverted interval of one parameter covers the truth, and perhaps its limits.

use crate::run::inversion::{Inversions, Quantity};
use crate::run::nested::{Procedure, Sequence, Step};
use crate::run::table::Table;
use std::ops::ControlFlow;

/// Its answer is one summary, which is NaN if the scheme cannot test the parameter, or the truth is undefined.
pub struct Inverted(Sequence);

impl Inverted {
    pub fn new(inversions: &Inversions, quantity: Option<&Quantity>, truth: f64, with_limits: bool) -> Self {
        let mut parts = Sequence::default();
        if let Some(quantity) = quantity.filter(|own| inversions.plain.can_test(own) && !truth.is_nan()) {
            parts.push(inversions.test(quantity, truth));
            for upper in [false, true].into_iter().filter(|_| with_limits) {
                parts.push(inversions.limit(quantity, upper));
            }
        }
        Self(parts)
    }
}

impl Procedure for Inverted {
    fn next(&mut self, finished: Vec<Table>) -> Step {
        let answers = match self.0.next(finished) {
            ControlFlow::Continue(step) => return step,
            ControlFlow::Break(answers) => answers,
        };
        let limit = |side: usize| answers.get(1 + side).map_or(f64::NAN, |limit| limit[0]);
        let is_wrapped = limit(0) == f64::INFINITY || limit(1) == f64::NEG_INFINITY;
        let [lower, upper] = if is_wrapped { [f64::NEG_INFINITY, f64::INFINITY] } else { [0, 1].map(limit) };
        let (side, usable) = match answers.first().map(Vec::as_slice) {
            Some(&[_, side, usable, _]) => (side, usable),
            _ => (f64::NAN, f64::NAN),
        };
        Step::Answer(vec![f64::NAN, f64::NAN, lower, upper, usable, side])
    }
}
