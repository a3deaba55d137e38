//! Sample quantiles by the nine definitions of Hyndman and Fan (1996), numbered as in R.

use crate::error::{Result, require};

/// A rank this close to a whole number is that number: `n p` is seldom exact in binary.
const FUZZ: f64 = 4.0 * f64::EPSILON;

#[derive(Clone, Copy, Debug)]
pub struct Definition(usize);

impl Definition {
    pub fn new(number: usize) -> Result<Self> {
        require((1..=9).contains(&number), "a type of quantile is a number from 1 to 9")
            .map(|()| Self(number))
    }

    /// The rank of the lower order statistic, counted from one, and the weight of the next.
    fn rank(self, n: f64, p: f64) -> (f64, f64) {
        let shift = [0.0, 0.0, -0.5, 0.0, 0.5, p, 1.0 - p, (p + 1.0) / 3.0, p / 4.0 + 0.375][self.0 - 1];
        let rank = if self.0 == 7 { 1.0 + (n - 1.0) * p } else { n * p + shift };
        let whole = (rank - rank.round()).abs() <= FUZZ * rank.abs();
        let (lower, excess) = if whole { (rank.round(), 0.0) } else { (rank.floor(), rank - rank.floor()) };
        let weight = match self.0 {
            1 if whole => 0.0,
            2 if whole => 0.5,
            3 if whole => lower.rem_euclid(2.0),
            1..=3 => 1.0,
            _ => excess,
        };
        (lower, weight)
    }

    /// The `p`-quantile of `values`, which it reorders. They must not be NaN; it is if there are none.
    pub fn quantile(self, values: &mut [f64], p: f64) -> f64 {
        if values.is_empty() || p.is_nan() {
            return f64::NAN;
        }
        let n = values.len() as f64;
        let (lower, weight) = self.rank(n, p);
        let (_, &mut below, larger) =
            values.select_nth_unstable_by(lower.clamp(1.0, n) as usize - 1, f64::total_cmp);
        let next = larger.iter().copied().reduce(f64::min).filter(|_| lower >= 1.0 && weight > 0.0);
        match next {
            Some(above) if weight == 1.0 => above,
            Some(above) if above != below => (1.0 - weight) * below + weight * above,
            _ => below,
        }
    }
}
