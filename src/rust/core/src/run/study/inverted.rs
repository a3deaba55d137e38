//! Whether the inverted interval of one parameter covers the truth, and perhaps its limits.

use crate::run::inversion::{Inversion, Limit, Target, Test};
use crate::run::nested::{Procedure, Sequence, Step};
use crate::run::table::Table;
use std::ops::ControlFlow;
use std::sync::Arc;

/// Its answer is one summary, which is NaN if the scheme cannot test the parameter, or the truth is undefined.
pub struct Inverted(Sequence);

impl Inverted {
    pub fn new(
        inversion: &Arc<Inversion>,
        target: Option<&Arc<dyn Target>>,
        truth: f64,
        with_limits: bool,
    ) -> Self {
        let mut parts = Sequence::default();
        if let Some(target) = target.filter(|target| inversion.can_test(target) && !truth.is_nan()) {
            parts.push(Test::new(inversion.clone(), target.clone(), truth));
            for upper in [false, true].into_iter().filter(|_| with_limits) {
                parts.push(Limit::new(inversion.clone(), target.clone(), upper));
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
        let (side, usable) = match answers.first().map(Vec::as_slice) {
            Some(&[_, side, usable, _]) => (side, usable),
            _ => (f64::NAN, f64::NAN),
        };
        Step::Answer(vec![f64::NAN, f64::NAN, limit(0), limit(1), usable, side])
    }
}
