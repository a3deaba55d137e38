//! The correlation of errors within a *series* of rows. The forms are those of Pinheiro and Bates (2000, section 5.3).
//!
//! A correlation depends on a pair of rows only through one number, such as their distance. Each such *key* is listed
//! once, so that a formula is evaluated once however many pairs share it.

use super::arma::autocorrelations;
use crate::data::groups::{Factor, Groups};
use crate::data::numbering::Numbering;
use crate::error::{Error, Result, require};
use crate::numeric::order::sort_by;
use crate::numeric::tape::Expression;

/// The longest lag of an ARMA process, whose autocorrelations come from a recursion over every lag.
const LONGEST_LAG: f64 = 1e5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// At whole times, with `p` coefficients `φ` and then `q` coefficients `θ`.
    Arma { p: usize, q: usize },
    /// `φ` to the power of the gap in time.
    Continuous,
    /// One correlation for all pairs.
    Exchangeable,
    /// One for each pair of visits, which are the times from zero: (0, 1), (0, 2), …, (1, 2), ….
    General { visits: usize },
    /// `exp(−d / range)`, or the same of the square. A nugget is the share of the variance that is not correlated.
    Spatial { squared: bool, nugget: bool },
}

impl Form {
    /// The number of coefficients.
    pub fn size(self) -> usize {
        match self {
            Self::Arma { p, q } => p + q,
            Self::Continuous | Self::Exchangeable => 1,
            Self::General { visits } => visits * visits.saturating_sub(1) / 2,
            Self::Spatial { nugget, .. } => 1 + usize::from(nugget),
        }
    }

    /// Whether an error depends on the past only through the one before it.
    pub fn is_markov(self) -> bool {
        matches!(self, Self::Arma { p: 1, q: 0 } | Self::Continuous)
    }

    /// Whether a series can be whitened in one pass.
    pub fn is_chain(self) -> bool {
        self.is_markov() || self == Self::Exchangeable
    }
}

/// The pairs of `0..size`, in the order of the coefficients of [`Form::General`].
pub fn pairs(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(move |first| (first + 1..size).map(move |second| (first, second)))
}

#[derive(Clone, Debug)]
pub struct Correlation {
    pub form: Form,
    /// The series of each row.
    pub index: Vec<u32>,
    pub times: Vec<f64>,
    /// The rows of each series, in order of time.
    pub series: Vec<Vec<u32>>,
    pub keys: Vec<f64>,
    /// The keys of a series, by their numbers, for each *shape* that a series has. In a chain there is one for each
    /// row: its gap from the row before, or how many come before it; zero for the first. Otherwise there is one for
    /// each of its [`pairs`].
    pub shapes: Vec<Vec<u32>>,
    /// The shape of each series.
    pub shape_of: Vec<u32>,
}

impl Correlation {
    /// `distances` has those of the [`pairs`] of each series, if the form is spatial.
    pub fn new(form: Form, index: Factor, times: Vec<f64>, distances: &[Vec<f64>]) -> Result<Self> {
        require(times.len() == index.index.len(), "there must be one time for each row")?;
        let mut series = vec![Vec::new(); index.clusters];
        index.index.iter().enumerate().for_each(|(row, &own)| series[own as usize].push(row as u32));
        let (mut keys, mut shapes, mut shape_of) = (Numbering::default(), Numbering::default(), Vec::new());
        for (number, rows) in series.iter_mut().enumerate() {
            sort_by(rows, |&row| times[row as usize]);
            let own: Vec<f64> = rows.iter().map(|&row| times[row as usize]).collect();
            let shape = keys_of(form, &own, distances.get(number))?;
            shape_of.push(shapes.number(shape.iter().map(|key| keys.number(key.to_bits())).collect()));
        }
        let keys = keys.into_items().into_iter().map(f64::from_bits).collect();
        Ok(Self { form, index: index.index, times, series, keys, shapes: shapes.into_items(), shape_of })
    }

    /// Checks that each series lies within one innermost cluster.
    pub fn check(&self, groups: &Groups) -> Result<()> {
        let inner = &groups.factors[groups.nested()?.levels.len() - 1].index;
        let is_inside =
            |rows: &Vec<u32>| rows.iter().all(|&row| inner[row as usize] == inner[rows[0] as usize]);
        let usable = self.index.len() == inner.len() && self.series.iter().all(is_inside);
        require(usable, "correlated errors must lie within the innermost clusters")
    }

    /// The number of rows in the longest series.
    pub fn longest(&self) -> usize {
        self.series.iter().map(Vec::len).max().unwrap_or(0)
    }

    /// The median over the rows of the least key above zero that each has: how far a row is from its neighbour.
    pub fn spacing(&self) -> f64 {
        let mut nearest = Vec::new();
        for (rows, &shape) in self.series.iter().zip(&self.shape_of) {
            let keys = self.shapes[shape as usize].iter().map(|&key| self.keys[key as usize]);
            if self.form.is_chain() {
                nearest.extend(keys);
                continue;
            }
            let mut least = vec![f64::INFINITY; rows.len()];
            for ((a, b), key) in pairs(rows.len()).zip(keys) {
                (least[a], least[b]) = (least[a].min(key), least[b].min(key));
            }
            nearest.extend(least);
        }
        nearest.retain(|key| key.is_normal());
        nearest.sort_by(f64::total_cmp);
        nearest.get(nearest.len() / 2).copied().unwrap_or(1.0)
    }

    /// The correlation at each key. That of a chain's row is with the row before it.
    pub fn at_keys<'t>(&self, coefficients: &[Expression<'t>]) -> Vec<Expression<'t>> {
        let (first, coefficients) = (coefficients[0], &coefficients[..self.form.size()]);
        let each = |at: &dyn Fn(f64) -> Expression<'t>| {
            let is_first = |key: f64| self.form.is_chain() && key == 0.0;
            self.keys.iter().map(|&key| if is_first(key) { 0.0.into() } else { at(key) }).collect()
        };
        match self.form {
            Form::Arma { p: 1, q: 0 } => each(&|gap| first.powi(gap as i32)),
            Form::Arma { p, .. } => autocorrelations(&coefficients[..p], &coefficients[p..], &self.keys),
            Form::Continuous => each(&|gap| (first.ln() * gap).exp()),
            Form::Exchangeable => each(&|_| first),
            Form::General { .. } => each(&|pair| coefficients[pair as usize]),
            Form::Spatial { squared, .. } => {
                let (power, share) =
                    (1 + i32::from(squared), coefficients.get(1).map_or(1.0.into(), |&n| -n + 1.0));
                let rate = first.powi(-power);
                each(&|distance| (rate * -distance.powi(power)).exp() * share)
            }
        }
    }

    /// What an engine needs. For a chain that is two numbers for each key: the coefficient by which a row is predicted
    /// from the one before, or from the sum of all before; and the inverse SD of what is left. Otherwise it is
    /// [`Self::at_keys`].
    pub fn table<'t>(&self, coefficients: &[Expression<'t>]) -> Vec<Expression<'t>> {
        let correlations = self.at_keys(coefficients);
        if !self.form.is_chain() {
            return correlations;
        }
        let link = |(rho, &key): (Expression<'t>, &f64)| {
            let earlier = if self.form.is_markov() { 1.0 } else { key };
            let slope = rho / (rho * (earlier - 1.0) + 1.0);
            [slope, (-rho * slope * earlier + 1.0).inverse_root()]
        };
        correlations.into_iter().zip(&self.keys).flat_map(link).collect()
    }
}

/// The keys of one series, which has these ascending `times`.
fn keys_of(form: Form, times: &[f64], distances: Option<&Vec<f64>>) -> Result<Vec<f64>> {
    let is_whole = times.iter().all(|time| time.fract() == 0.0);
    let is_distinct = times.windows(2).all(|pair| pair[0] < pair[1]);
    require(
        is_distinct && (is_whole || form == Form::Continuous),
        "the times of a series do not suit its correlation",
    )?;
    let gap = |(a, b): (usize, usize)| times[b] - times[a];
    Ok(match form {
        Form::Arma { .. } if gap((0, times.len() - 1)) > LONGEST_LAG => {
            return Err(Error::Unsupported(format!("its series span more than {LONGEST_LAG} units of time")));
        }
        _ if form.is_markov() => (0..times.len()).map(|j| gap((j.saturating_sub(1), j))).collect(),
        Form::Exchangeable => (0..times.len()).map(|j| j as f64).collect(),
        Form::General { visits } => {
            let last = visits as f64 - 1.0;
            require(times[0] >= 0.0 && times[times.len() - 1] <= last, "a visit is out of range")?;
            let before = |visit: f64| visit * (2.0 * last + 1.0 - visit) / 2.0;
            pairs(times.len()).map(|pair| before(times[pair.0]) + gap(pair) - 1.0).collect()
        }
        Form::Spatial { .. } => {
            let given = distances.filter(|given| given.len() == pairs(times.len()).count());
            given.cloned().ok_or(Error::Invalid("there must be one distance for each pair".to_owned()))?
        }
        _ => pairs(times.len()).map(gap).collect(),
    })
}
