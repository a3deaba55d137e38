//! The search for one limit of an interval.
//!
//! It works on the scale of the root, signed so that it grows outward. There the critical value changes slowly, so the
//! next value to test is the one whose root is the last critical value. The first is the limit of the profile or Wald
//! interval. Two or three tests are usually enough.

use super::null::{Found, Next, Null, Path, Trouble};
use super::quantity::Quantity;
use super::screen::{Guesses, Screen};
use super::test::Inversion;
use crate::numeric::special::normal_quantile;
use crate::run::nested::{Procedure, Step};
use crate::run::table::Table;
use crate::statistic::pivot::Tail;
use std::ops::ControlFlow;
use std::sync::Arc;

const MOST_TESTS: usize = 30;
/// After this many tests on one side of the limit, the steps grow geometrically.
const PATIENCE: usize = 4;
/// The search ends within this many Monte Carlo standard errors of the limit.
const SETTLED: f64 = 0.5;

/// The answer of a [`Limit`]. `trouble` is a [`Trouble::code`] or zero. `lost` is the most replicates that one test
/// lost, and `short` is one if the draws of some test fell short of their covariances. A limit that
/// is infinite with the wrong sign has passed a pole and come back from the other side, so the interval has no limit.
pub const LIMIT: [&str; 5] = ["limit", "trouble", "tests", "lost", "short"];

/// A value that has been tested: its outward root, and how much farther the limit seems to be.
#[derive(Clone, Copy)]
struct Tested {
    root: f64,
    ahead: f64,
}

pub struct Limit {
    inversion: Arc<Inversion>,
    quantity: Quantity,
    upper: bool,
    path: Option<Box<dyn Path>>,
    asked: Option<Screen>,
    /// The outermost value that was accepted, and the innermost that was rejected.
    accepted: Option<Tested>,
    rejected: Option<Tested>,
    tests: usize,
    lost: u64,
    short: bool,
}

impl Limit {
    pub fn new(inversion: Arc<Inversion>, quantity: Quantity, upper: bool) -> Self {
        let (path, asked, accepted, rejected) = (None, None, None, None);
        Self { inversion, quantity, upper, path, asked, accepted, rejected, tests: 0, lost: 0, short: false }
    }

    /// What turns a root into an outward one, and back.
    fn outward(&self) -> f64 {
        if self.upper { -1.0 } else { 1.0 }
    }

    /// The normal critical value.
    fn normal(&self) -> f64 {
        -normal_quantile(self.inversion.tail)
    }

    /// The root below which nothing is rejected: see [`Tail::p_value`].
    fn floor(&self, path: &dyn Path) -> f64 {
        if path.on_boundary() { 0.5 * self.normal() } else { f64::NEG_INFINITY }
    }

    /// The next test, at the value whose outward root is `root`.
    fn aim(&self, path: &mut dyn Path, root: f64) -> Found<Next> {
        let (next, end) = (path.solve(self.outward() * root)?, path.ends()[usize::from(self.upper)]);
        let is_certain =
            |null: &Null| null.value == end.reach && self.outward() * null.root < self.floor(path);
        Ok(if matches!(&next, Next::Test(null) if is_certain(null)) { Next::Limit(end.bound) } else { next })
    }

    /// How much farther the limit seems to be, from the critical value. Where the roots are discrete that can be the
    /// observed one over a whole range, so the p-value has a say too.
    fn ahead(&self, tail: Tail, roots: &mut [f64], rank: usize) -> f64 {
        let critical = *roots.select_nth_unstable_by(tail.usable - rank, f64::total_cmp).1;
        let by_count = self.normal() + normal_quantile(tail.p_value().min(0.5));
        let size = (critical - tail.root).abs().max(0.7 * by_count.abs()).max(1e-6);
        if tail.rejects(self.inversion.tail) { -size } else { size }
    }

    /// Takes in the outward `roots` of the test of `null`, and chooses what follows.
    fn learn(&mut self, path: &mut dyn Path, null: &Null, mut roots: Vec<f64>) -> Found<Next> {
        let (outward, floor) = (self.outward(), self.floor(path));
        (self.tests, self.lost) =
            (self.tests + 1, self.lost.max(self.inversion.replicates - roots.len() as u64));
        let tail = Tail::new(outward * null.root, &roots, path.on_boundary());
        let rank = self.inversion.rank(tail.usable);
        let now = Tested { root: tail.root, ahead: self.ahead(tail, &mut roots, rank) };
        let rejects = now.ahead < 0.0;
        let end = path.ends()[usize::from(self.upper != rejects)];
        if null.value == end.reach {
            return Ok(Next::Limit(end.bound));
        }
        if now.root < floor + 1e-3 && tail.extreme < rank {
            return Ok(Next::Limit(null.value));
        }
        let before = (if rejects { &mut self.rejected } else { &mut self.accepted }).replace(now);
        let noise = (rank as f64).sqrt();
        let mut settled = (tail.extreme as f64 + 0.5 - rank as f64).abs() <= (SETTLED * noise).max(0.5);
        let next = if let (Some(inner), Some(outer)) = (self.accepted, self.rejected) {
            let (gap, share) = (outer.root - inner.root, inner.ahead / (inner.ahead - outer.ahead));
            // The count changes by its own standard error over about 1 / (z √rank) of the root.
            settled |= gap <= 0.5 * SETTLED / (self.normal().max(1.0) * noise);
            inner.root + gap * if settled || self.tests <= PATIENCE { share } else { share.clamp(0.3, 0.7) }
        } else {
            // The secant through the last two tests, or else a step to the critical value.
            let closing = before.map_or(1.0, |before| (before.ahead - now.ahead) / (now.root - before.root));
            let step = now.ahead / if settled || closing.is_nan() { 1.0 } else { closing.clamp(0.25, 2.0) };
            let least = if settled {
                0.0
            } else {
                0.2 * self.tests.saturating_sub(PATIENCE) as f64 * now.root.abs().max(1.0)
            };
            now.root + step.abs().max(least).copysign(step)
        };
        if !settled && self.tests == MOST_TESTS {
            return Err(Trouble::Unsettled);
        }
        Ok(match self.aim(path, next.max(floor))? {
            // The end of the range is a limit only once it has been tested.
            Next::Test(null) if settled && path.ends().iter().all(|end| end.reach != null.value) => {
                Next::Limit(null.value)
            }
            other => other,
        })
    }

    fn step(&mut self, tables: &[Table]) -> Found<Step> {
        let mut path = match self.path.take() {
            Some(path) => path,
            None => self.quantity.path(&self.inversion.fits)?,
        };
        let (next, guesses) = match self.asked.take() {
            Some(mut screen) => match screen.next(&self.inversion, tables)? {
                ControlFlow::Break(roots) => (self.learn(&mut *path, &screen.null, roots)?, screen.guesses),
                ControlFlow::Continue(step) => {
                    (self.path, self.asked) = (Some(path), Some(screen));
                    return Ok(step);
                }
            },
            None => (self.aim(&mut *path, self.normal())?, Guesses::default()),
        };
        match next {
            Next::Limit(limit) => Ok(self.answer(limit, 0.0)),
            Next::Test(null) => {
                let screen = Screen::new(&self.inversion, null, self.outward(), guesses)?;
                (self.path, self.short, self.asked) =
                    (Some(path), self.short || screen.is_short(), Some(screen));
                self.step(&[])
            }
        }
    }

    fn answer(&self, limit: f64, trouble: f64) -> Step {
        Step::Answer(vec![limit, trouble, self.tests as f64, self.lost as f64, f64::from(self.short)])
    }
}

impl Procedure for Limit {
    fn next(&mut self, finished: Vec<Table>) -> Step {
        self.step(&finished).unwrap_or_else(|trouble| self.answer(f64::NAN, trouble.code()))
    }
}
