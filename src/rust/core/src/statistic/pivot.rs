//! What a test of one value of one quantity is made of.

use crate::numeric::special::normal_cdf;

/// Two criteria that differ by less than this are those of one fit.
const SAME_FIT: f64 = 1e-7;
/// Roots this close are tied. A root magnifies the error of a small difference, so this is wider than the rule of
/// [`tally`].
const TIE: f64 = 1e-5;

/// How many `replicates` are at least as large as an `observed` statistic, and how many have a value.
///
/// Discrete data can repeat the statistic, and on a boundary it is zero, both up to the precision of a refit. So values
/// tie within a millionth of the statistic, or of its `unit` if that is larger.
pub fn tally(observed: f64, replicates: impl Iterator<Item = f64>, unit: f64) -> [f64; 2] {
    let (least, usable) =
        (observed - 1e-6 * observed.abs().max(unit), replicates.filter(|own| !(own + observed).is_nan()));
    usable.fold([0.0; 2], |[extreme, count], own| [extreme + f64::from(own >= least), count + 1.0])
}

/// The signed root of the likelihood ratio, from the free fit's `excess` over the null value, and the `rise` of the
/// criterion when that is held. An undefined correlation is compatible with every value.
pub fn signed_root(excess: f64, rise: f64) -> f64 {
    if rise < SAME_FIT || (excess.is_nan() && !rise.is_nan()) { 0.0 } else { rise.sqrt().copysign(excess) }
}

/// An observed root among its replicates, with large values as the evidence against the null.
#[derive(Clone, Copy, Debug)]
pub struct Tail {
    pub root: f64,
    /// How many replicates are at least as large, and how many there are.
    pub extreme: usize,
    pub usable: usize,
    /// Whether the estimate is on a boundary of its range.
    pub on_boundary: bool,
}

impl Tail {
    pub fn new(root: f64, replicates: &[f64], on_boundary: bool) -> Self {
        let extreme = replicates.iter().filter(|&&other| other >= root - TIE).count();
        Self { root, extreme, usable: replicates.len(), on_boundary }
    }

    /// The one-sided p-value.
    ///
    /// When an estimate is on a boundary, values next to it can be rejected, although they fit the data as well as it
    /// does: the clusters are then more alike than any variance explains. An interval would shrink to that point. So
    /// such a p-value is at least that of a normal deviate of twice the root.
    pub fn p_value(self) -> f64 {
        let counted = (self.extreme + 1) as f64 / (self.usable + 1) as f64;
        if self.on_boundary { counted.max(normal_cdf(-2.0 * self.root)) } else { counted }
    }

    pub fn rejects(self, tail: f64) -> bool {
        self.p_value() <= tail * (1.0 + 1e-9)
    }
}
