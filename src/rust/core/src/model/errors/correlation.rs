//! The correlation of errors within a *series* of rows. The forms are those of Pinheiro and Bates (2000, section 5.3).
//!
//! A correlation depends on a pair of rows only through one number, such as their distance. Each such *key* is listed
//! once, so that a formula is evaluated once however many pairs share it. Series may belong to *arms*, each of which
//! has its own coefficients and keys.

use super::arma::autocorrelations;
use crate::data::groups::{Factor, Groups};
use crate::data::numbering::Numbering;
use crate::error::{Error, Result, require};
use crate::model::predictor::select;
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
    /// One for each lag between visits.
    Toeplitz { visits: usize },
    /// One for each visit with the next. That of any pair is the product of those between them.
    Antedependent { visits: usize },
    /// Each pair's is given.
    Known,
}

impl Form {
    /// The number of coefficients of one arm.
    pub fn size(self) -> usize {
        match self {
            Self::Arma { p, q } => p + q,
            Self::Continuous | Self::Exchangeable => 1,
            Self::General { visits } => visits * visits.saturating_sub(1) / 2,
            Self::Spatial { nugget, .. } => 1 + usize::from(nugget),
            Self::Toeplitz { visits } | Self::Antedependent { visits } => visits.saturating_sub(1),
            Self::Known => 0,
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

    fn at_keys<'t>(self, coefficients: &[Expression<'t>], keys: &[f64]) -> Vec<Expression<'t>> {
        let each = |at: &dyn Fn(f64) -> Expression<'t>| {
            keys.iter().map(|&key| if self.is_chain() && key == 0.0 { 0.0.into() } else { at(key) }).collect()
        };
        match self {
            Self::Arma { p: 1, q: 0 } => each(&|gap| coefficients[0].powi(gap as i32)),
            Self::Arma { p, .. } => autocorrelations(&coefficients[..p], &coefficients[p..], keys),
            Self::Continuous => each(&|gap| (coefficients[0].ln() * gap).exp()),
            Self::Exchangeable => each(&|_| coefficients[0]),
            Self::General { .. } => each(&|pair| coefficients[pair as usize]),
            Self::Spatial { squared, .. } => {
                let (power, share) =
                    (1 + i32::from(squared), coefficients.get(1).map_or(1.0.into(), |&n| -n + 1.0));
                let rate = coefficients[0].powi(-power);
                each(&|distance| (rate * -distance.powi(power)).exp() * share)
            }
            Self::Toeplitz { .. } => each(&|lag| coefficients[lag as usize - 1]),
            Self::Antedependent { visits } => {
                let product = |(a, b): (usize, usize)| {
                    coefficients[a + 1..b].iter().fold(coefficients[a], |all, &own| all * own)
                };
                let products: Vec<Expression> = pairs(visits).map(product).collect();
                each(&|pair| products[pair as usize])
            }
            Self::Known => each(&Expression::from),
        }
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
    /// The arm of each series.
    pub arms: Factor,
    pub keys: Vec<f64>,
    /// The arm of each key.
    owners: Vec<usize>,
    /// The keys of a series, by their numbers, for each *shape* that a series has. In a chain there is one for each
    /// row: its gap from the row before, or how many come before it; zero for the first. Otherwise there is one for
    /// each of its [`pairs`].
    pub shapes: Vec<Vec<u32>>,
    /// The shape of each series.
    pub shape_of: Vec<u32>,
}

impl Correlation {
    /// `given` has a number for the [`pairs`] of each series: a distance if the form is spatial, or a known
    /// correlation. Without `arms` there is one.
    pub fn new(
        form: Form,
        index: Factor,
        times: Vec<f64>,
        given: &[Vec<f64>],
        arms: Option<Factor>,
    ) -> Result<Self> {
        let arms = arms.map_or_else(|| Factor::new(vec![0; index.clusters]), Ok)?;
        require(times.len() == index.index.len(), "there must be one time for each row")?;
        require(arms.index.len() == index.clusters, "there must be one arm for each series")?;
        let mut series = vec![Vec::new(); index.clusters];
        index.index.iter().enumerate().for_each(|(row, &own)| series[own as usize].push(row as u32));
        let (mut keys, mut shapes, mut shape_of) = (Numbering::default(), Numbering::default(), Vec::new());
        for (number, rows) in series.iter_mut().enumerate() {
            sort_by(rows, |&row| times[row as usize]);
            let own: Vec<f64> = rows.iter().map(|&row| times[row as usize]).collect();
            let (shape, arm) = (keys_of(form, &own, given.get(number))?, arms.index[number] as usize);
            shape_of.push(shapes.number(shape.iter().map(|key| keys.number((arm, key.to_bits()))).collect()));
        }
        let (owners, keys) =
            keys.into_items().into_iter().map(|(arm, key)| (arm, f64::from_bits(key))).unzip();
        let shapes = shapes.into_items();
        Ok(Self { form, index: index.index, times, series, arms, keys, owners, shapes, shape_of })
    }

    /// That of some distinct `rows`. Fails if they lack an arm.
    pub fn select_rows(&self, rows: &[u32]) -> Result<Self> {
        let index = Factor::of_labels(&select(&self.index, rows));
        let sources = index.constant(&select(&self.index, rows)).unwrap_or_default();
        let mut is_kept = vec![false; self.index.len()];
        rows.iter().for_each(|&row| is_kept[row as usize] = true);
        let given = |&source: &u32| {
            let (own, shape) = (&self.series[source as usize], self.shape_of[source as usize] as usize);
            let both = pairs(own.len()).map(|(a, b)| is_kept[own[a] as usize] && is_kept[own[b] as usize]);
            both.zip(&self.shapes[shape])
                .filter(|pair| pair.0)
                .map(|pair| self.keys[*pair.1 as usize])
                .collect()
        };
        let arms = Factor::new(select(&self.arms.index, &sources))?;
        let given: Vec<Vec<f64>> = sources.iter().map(given).collect();
        Self::new(self.form, index, select(&self.times, rows), &given, Some(arms))
    }

    /// The number of coefficients.
    pub fn size(&self) -> usize {
        self.arms.clusters * self.form.size()
    }

    /// Those of one `arm`, from a list that begins with `all` of them.
    pub fn of_arm<'a, T>(&self, all: &'a [T], arm: usize) -> &'a [T] {
        &all[arm * self.form.size()..][..self.form.size()]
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
        let of_arm = |arm: usize| {
            let keys = self.keys.iter().zip(&self.owners).filter(|own| *own.1 == arm).map(|own| *own.0);
            self.form.at_keys(self.of_arm(coefficients, arm), &keys.collect::<Vec<_>>()).into_iter()
        };
        let mut found: Vec<_> = (0..self.arms.clusters).map(of_arm).collect();
        self.owners.iter().filter_map(|&arm| found[arm].next()).collect()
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
fn keys_of(form: Form, times: &[f64], given: Option<&Vec<f64>>) -> Result<Vec<f64>> {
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
        Form::General { visits } | Form::Antedependent { visits } | Form::Toeplitz { visits }
            if times[0] < 0.0 || times[times.len() - 1] >= visits as f64 =>
        {
            return Err(Error::Invalid("a visit is out of range".to_owned()));
        }
        Form::General { visits } | Form::Antedependent { visits } => {
            let before = |visit: f64| visit * (2.0 * visits as f64 - 1.0 - visit) / 2.0;
            pairs(times.len()).map(|pair| before(times[pair.0]) + gap(pair) - 1.0).collect()
        }
        Form::Spatial { .. } | Form::Known => {
            let given = given.filter(|given| given.len() == pairs(times.len()).count());
            given.cloned().ok_or(Error::Invalid("there must be one number for each pair".to_owned()))?
        }
        _ => pairs(times.len()).map(gap).collect(),
    })
}
