//! What a study does, and what it keeps.

use crate::engine::choice::Method;
use crate::run::inversion::{Function, Quantity};
use crate::run::pipeline::Resampling;
use crate::statistic::interval::Interval;
use crate::statistic::quantile::Definition;

/// What is kept of one interval for one parameter. `usable` is the share of replicates with a value. `side` is the
/// verdict of an inverted test at the truth: see [`crate::run::inversion::TEST`].
pub const SUMMARY: [&str; 6] = ["centre", "se", "lower", "upper", "usable", "side"];

/// One way of drawing, and the intervals that come from it.
pub struct Bootstrap {
    pub resampling: Resampling,
    pub intervals: Vec<Interval>,
    /// How to draw under a null, if the test is to be inverted too.
    pub inverted: Option<Resampling>,
}

/// What a study has intervals for.
pub struct Term {
    pub measure: Measure,
    /// What its inverted interval is for; `None` for a parameter that the model holds.
    pub quantity: Option<Quantity>,
}

pub enum Measure {
    /// The parameter at this place, as it is reported.
    Parameter(usize),
    /// A function, and its true value.
    Function(Function, f64),
}

pub struct Plan {
    pub terms: Vec<Term>,
    /// How to draw residuals, if inverted intervals are robust.
    pub robust: Option<Resampling>,
    pub method: Method,
    pub bootstraps: Vec<Bootstrap>,
    pub replicates: u64,
    /// The lower tail probability of an interval.
    pub tail: f64,
    pub quantiles: Definition,
    /// Whether the centre of a bootstrap is its median, and not its mean.
    pub median: bool,
    /// Whether an inverted interval covers takes only one test. This many data sets get its limits too.
    pub searched: u64,
}
