//! The tests and limits of an inversion, and of a robust one.
//!
//! A robust interval is the smallest that holds two. One is the plain interval. The other draws residuals and divides
//! each root by a sandwich's inflation, and alone covers too seldom with a few normal clusters.

use super::limit::Limit;
use super::quantity::Quantity;
use super::test::{Inversion, Test};
use crate::run::nested::{Procedure, Sequence, Step};
use crate::run::pipeline::Resampling;
use crate::run::table::Table;
use std::ops::ControlFlow;
use std::sync::Arc;

pub struct Inversions {
    pub plain: Arc<Inversion>,
    robust: Option<Arc<Inversion>>,
}

type Merge = fn(&[f64], &[f64]) -> Vec<f64>;

struct Both(Sequence, Merge);

impl Procedure for Both {
    fn next(&mut self, finished: Vec<Table>) -> Step {
        match self.0.next(finished) {
            ControlFlow::Continue(step) => step,
            ControlFlow::Break(answers) => Step::Answer(self.1(&answers[0], &answers[1])),
        }
    }
}

/// The larger of two numbers; NaN if one is.
fn larger(a: f64, b: f64) -> f64 {
    if a.is_nan() || a > b { a } else { b }
}

/// The answer of the outer of two limits.
fn outer(outward: f64, a: &[f64], b: &[f64]) -> Vec<f64> {
    let wrapped = [a[0], b[0]].into_iter().find(|&limit| limit == -outward * f64::INFINITY);
    let limit = wrapped.unwrap_or(outward * larger(outward * a[0], outward * b[0]));
    vec![limit, a[1].max(b[1]), a[2] + b[2], a[3].max(b[3]), a[4].max(b[4])]
}

/// The answer of a test that rejects only what two reject on the same side.
fn milder(a: &[f64], b: &[f64]) -> Vec<f64> {
    vec![larger(a[0], b[0]), (0.5 * (a[1] + b[1])).trunc(), -larger(-a[2], -b[2]), a[3].max(b[3])]
}

impl Inversions {
    /// They are robust if there is a way to draw `residuals`.
    pub fn new(plain: Inversion, residuals: Option<Resampling>) -> Self {
        let robust =
            residuals.map(|resampling| Inversion { resampling, is_sandwiched: true, ..plain.clone() });
        Self { plain: Arc::new(plain), robust: robust.map(Arc::new) }
    }

    fn each(
        &self,
        quantity: &Quantity,
        open: impl Fn(Arc<Inversion>) -> Box<dyn Procedure>,
        merge: Merge,
    ) -> Box<dyn Procedure> {
        let Some(robust) = self.robust.clone().filter(|_| !quantity.is_fixed()) else {
            return open(self.plain.clone());
        };
        let mut both = Sequence::default();
        [self.plain.clone(), robust].into_iter().for_each(|inversion| both.push(open(inversion)));
        Box::new(Both(both, merge))
    }

    /// Its answer is a [`super::LIMIT`].
    pub fn limit(&self, quantity: &Quantity, upper: bool) -> Box<dyn Procedure> {
        let merge: Merge = if upper { |a, b| outer(1.0, a, b) } else { |a, b| outer(-1.0, a, b) };
        self.each(quantity, |own| Box::new(Limit::new(own, quantity.clone(), upper)), merge)
    }

    /// Its answer is a [`super::TEST`].
    pub fn test(&self, quantity: &Quantity, value: f64) -> Box<dyn Procedure> {
        self.each(quantity, |own| Box::new(Test::new(own, quantity.clone(), value)), milder)
    }
}
