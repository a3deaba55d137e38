//! A variance function: what the SD of a row's error is multiplied by (Pinheiro and Bates 2000, section 5.2).

use crate::data::groups::Factor;
use crate::numeric::tape::Expression;

/// With `v` the row's covariate, and the coefficients those of its stratum.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SpreadForm {
    /// `δ`.
    Ratio,
    /// `|v|^δ`.
    Power,
    /// `exp(δ v)`.
    Exponential,
    /// `c + |v|^δ`. Every stratum's `c` comes before any `δ`.
    ShiftedPower,
}

#[derive(Clone, Debug)]
pub struct Spread {
    pub form: SpreadForm,
    pub strata: Factor,
    pub covariate: Vec<f64>,
}

impl Spread {
    /// The number of coefficients.
    pub fn size(&self) -> usize {
        self.strata.clusters * if self.form == SpreadForm::ShiftedPower { 2 } else { 1 }
    }

    /// Whether a coefficient is a `δ` in an exponent. Any other is positive.
    pub fn is_exponent(&self, coefficient: usize) -> bool {
        self.form != SpreadForm::Ratio && coefficient + self.strata.clusters >= self.size()
    }

    /// What a row's exponent is multiplied by.
    fn base(&self, row: usize) -> f64 {
        if self.form == SpreadForm::Exponential {
            self.covariate[row]
        } else {
            self.covariate[row].abs().ln()
        }
    }

    /// The logarithm of the multiplier of a row.
    pub fn log_sd<'t>(&self, coefficients: &[Expression<'t>], row: usize) -> Expression<'t> {
        let stratum = self.strata.index[row] as usize;
        let first = coefficients[stratum];
        match self.form {
            SpreadForm::Power | SpreadForm::Exponential => first * self.base(row),
            SpreadForm::ShiftedPower if self.covariate[row] != 0.0 => {
                (first + (coefficients[self.strata.clusters + stratum] * self.base(row)).exp()).ln()
            }
            SpreadForm::Ratio | SpreadForm::ShiftedPower => first.ln(),
        }
    }

    /// The mean of `log |v|^δ` over the rows of a stratum, under [`SpreadForm::ShiftedPower`].
    pub fn typical_log_power(&self, coefficients: &[f64], stratum: usize) -> f64 {
        let rows = (0..self.covariate.len()).filter(|&row| self.strata.index[row] as usize == stratum);
        let bases = rows.map(|row| self.base(row)).filter(|base| base.is_finite());
        coefficients[self.strata.clusters + stratum] * bases.clone().sum::<f64>()
            / bases.count().max(1) as f64
    }

    /// The change in an exponent that moves the rows' `log_sd` by about one, relative to each other.
    pub fn exponent_unit(&self, coefficient: usize) -> f64 {
        let (stratum, n) = ((coefficient % self.strata.clusters) as u32, self.covariate.len() as f64);
        let slopes = (0..self.covariate.len()).map(|row| {
            Some(self.base(row))
                .filter(|base| base.is_finite() && self.strata.index[row] == stratum)
                .unwrap_or(0.0)
        });
        let mean = slopes.clone().sum::<f64>() / n;
        let unit = (slopes.map(|slope| (slope - mean).powi(2)).sum::<f64>() / n).sqrt().recip();
        if unit * mean.abs() < 1e12 { unit } else { 1.0 }
    }
}
