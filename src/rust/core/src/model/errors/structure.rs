//! Errors with the covariance `σ² D C D`, where a correlation gives `C`, and variance functions and weights give `D`.
//!
//! The *coefficients* are those of the correlation, and then of each variance function. Any of them may be held at a
//! value. The others are the errors' parameters after `σ`.

use super::correlation::{Correlation, Form};
use super::spread::Spread;
use crate::data::groups::{Factor, Groups};
use crate::data::numbering::Numbering;
use crate::error::{Result, require};
use crate::model::predictor::select;
use crate::numeric::tape::{Expression, constants};

#[derive(Clone, Debug)]
pub struct ErrorStructure {
    pub correlation: Option<Correlation>,
    pub spreads: Vec<Spread>,
    /// For each coefficient, the value at which it is held, if it is.
    pub held: Vec<Option<f64>>,
    pub holds_sigma: bool,
    /// The *class* of each row. All variance functions treat the rows of a class alike.
    pub class_of: Vec<u32>,
    /// For each class one of its rows, and its share of all rows.
    pub classes: Vec<(usize, f64)>,
}

/// The values that a coefficient can take.
#[derive(Clone, Copy, Debug)]
pub struct Domain {
    pub ends: [f64; 2],
    /// A change that matters, if the domain is unbounded.
    pub unit: f64,
}

impl ErrorStructure {
    pub fn new(
        rows: usize,
        correlation: Option<Correlation>,
        spreads: Vec<Spread>,
        held: Vec<Option<f64>>,
        holds_sigma: bool,
    ) -> Result<Self> {
        let size = correlation.iter().map(Correlation::size).chain(spreads.iter().map(Spread::size)).sum();
        let sized = |spread: &Spread| spread.covariate.len() == rows && spread.strata.index.len() == rows;
        let is_empty = correlation.as_ref().is_some_and(|own| own.size() == 0 && own.form != Form::Known);
        let usable = held.len() == size && spreads.iter().all(sized) && !is_empty;
        require(usable, "the parts of the errors' structure differ in size")?;
        let (mut numbering, mut classes) = (Numbering::default(), Vec::new());
        let class = |row: usize| {
            let key =
                spreads.iter().map(|spread| (spread.strata.index[row], spread.covariate[row].to_bits()));
            let class = numbering.number(key.collect::<Vec<_>>());
            classes.resize(classes.len().max(class as usize + 1), (row, 0.0));
            classes[class as usize].1 += 1.0 / rows as f64;
            class
        };
        let class_of = (0..rows).map(class).collect();
        Ok(Self { correlation, spreads, held, holds_sigma, class_of, classes })
    }

    /// That of independent errors, whose variances differ only by their weights.
    pub fn plain(rows: usize) -> Self {
        let (class_of, classes) = (vec![0; rows], vec![(0, 1.0)]);
        Self {
            correlation: None,
            spreads: Vec::new(),
            held: Vec::new(),
            holds_sigma: false,
            class_of,
            classes,
        }
    }

    /// That of some `rows`, which must be distinct if they are correlated. Fails if they lack a stratum.
    pub fn select_rows(&self, rows: &[u32]) -> Result<Self> {
        let spread = |own: &Spread| {
            let strata = Factor::new(select(&own.strata.index, rows))?;
            Ok(Spread { form: own.form, strata, covariate: select(&own.covariate, rows) })
        };
        let correlation = self.correlation.as_ref().map(|own| own.select_rows(rows)).transpose()?;
        let spreads = self.spreads.iter().map(spread).collect::<Result<_>>()?;
        Self::new(rows.len(), correlation, spreads, self.held.clone(), self.holds_sigma)
    }

    pub fn check(&self, groups: &Groups) -> Result<()> {
        require(
            self.class_of.len() == groups.rows(),
            "the errors' structure has other rows than the design",
        )?;
        self.correlation.iter().try_for_each(|correlation| correlation.check(groups))
    }

    /// The places of the coefficients that are not held.
    pub fn free(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.held.len()).filter(|&at| self.held[at].is_none())
    }

    /// All the coefficients, given the `free` ones.
    pub fn coefficients(&self, free: &[f64]) -> Vec<f64> {
        let mut free = free.iter().copied();
        self.held.iter().map(|held| held.or_else(|| free.next()).unwrap_or(f64::NAN)).collect()
    }

    /// Each variance function, with the place of its first coefficient.
    pub fn placed_spreads(&self) -> impl Iterator<Item = (&Spread, usize)> {
        let first = self.correlation.as_ref().map_or(0, Correlation::size);
        self.spreads.iter().scan(first, |next, spread| {
            *next += spread.size();
            Some((spread, *next - spread.size()))
        })
    }

    /// For each class, the logarithm of what the variance functions multiply its SD by.
    pub fn log_sds<'t>(&self, coefficients: &[Expression<'t>]) -> Vec<Expression<'t>> {
        let of_row =
            |row: usize| self.placed_spreads().map(|(own, at)| own.log_sd(&coefficients[at..], row)).sum();
        self.classes.iter().map(|class| of_row(class.0)).collect()
    }

    /// The mean of [`Self::log_sds`] over the rows.
    pub fn level<'t>(&self, log_sds: &[Expression<'t>]) -> Expression<'t> {
        log_sds.iter().zip(&self.classes).map(|(&log_sd, class)| log_sd * class.1).sum()
    }

    /// The same at given numbers.
    pub fn level_at(&self, coefficients: &[f64]) -> f64 {
        self.level(&self.log_sds(&constants(coefficients))).value()
    }

    /// That of each coefficient. Those of an ARMA process or a general correlation matrix also restrict each other.
    pub fn domains(&self) -> Vec<Domain> {
        let (bounded, positive) = (
            |lower: f64, upper: f64| Domain { ends: [lower, upper], unit: 1.0 },
            |unit: f64| Domain { ends: [0.0, f64::INFINITY], unit },
        );
        let mut domains = Vec::new();
        if let Some(correlation) = &self.correlation {
            let of_order = |order: usize| polynomial_ranges(order).into_iter();
            match correlation.form {
                Form::Arma { p, q } => {
                    domains.extend(of_order(p).map(|[lower, upper]| bounded(lower, upper)));
                    domains.extend(of_order(q).map(|[lower, upper]| bounded(-upper, -lower)));
                }
                Form::Continuous => domains.push(bounded(0.0, 1.0)),
                Form::Exchangeable => domains.push(bounded(least_exchangeable(correlation.longest()), 1.0)),
                Form::General { .. } | Form::Toeplitz { .. } | Form::Antedependent { .. } | Form::Known => {
                    domains.resize(correlation.form.size(), bounded(-1.0, 1.0))
                }
                Form::Spatial { nugget, .. } => {
                    domains.push(positive(correlation.spacing()));
                    domains.extend(nugget.then(|| bounded(0.0, 1.0)));
                }
            }
            domains = domains.repeat(correlation.arms.clusters);
        }
        for spread in &self.spreads {
            let real =
                |at| Domain { ends: [f64::NEG_INFINITY, f64::INFINITY], unit: spread.exponent_unit(at) };
            domains.extend(
                (0..spread.size()).map(|at| if spread.is_exponent(at) { real(at) } else { positive(1.0) }),
            );
        }
        domains
    }
}

/// The least correlation that so many variables can all have with each other.
pub fn least_exchangeable(count: usize) -> f64 {
    -1.0 / (count.max(2) - 1) as f64
}

/// The range of each coefficient of a stationary autoregression. Its extremes have all their roots at 1 or −1.
fn polynomial_ranges(order: usize) -> Vec<[f64; 2]> {
    let mut ranges = vec![[0.0f64; 2]; order];
    for at_one in 0..=order {
        let mut polynomial = vec![1.0];
        for root in (0..order).map(|j| if j < at_one { 1.0 } else { -1.0 }) {
            polynomial.push(0.0);
            (1..polynomial.len()).rev().for_each(|j| polynomial[j] -= root * polynomial[j - 1]);
        }
        for (range, term) in ranges.iter_mut().zip(&polynomial[1..]) {
            *range = [range[0].min(-term), range[1].max(-term)];
        }
    }
    ranges
}
