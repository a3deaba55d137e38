//! The process `xₜ = φ₁xₜ₋₁ + … + aₜ + θ₁aₜ₋₁ + …`, with the signs of Pinheiro and Bates (2000, section 5.3).
//!
//! It is stationary exactly when the partial autocorrelations of `φ` lie between −1 and 1, and invertible when those of
//! `−θ` do. The Durbin–Levinson recursion passes between the two forms.

use crate::numeric::tape::Expression;

/// The coefficients of one order more, whose last is `partial`.
fn extended<'t>(lower: &[Expression<'t>], partial: Expression<'t>) -> Vec<Expression<'t>> {
    lower
        .iter()
        .zip(lower.iter().rev())
        .map(|(&own, &mirrored)| own - partial * mirrored)
        .chain([partial])
        .collect()
}

/// The coefficients `φ` that have these partial autocorrelations.
pub fn from_partials<'t>(partials: &[Expression<'t>]) -> Vec<Expression<'t>> {
    partials.iter().fold(Vec::new(), |lower, &partial| extended(&lower, partial))
}

/// The inverse of [`from_partials`].
pub fn partials<'t>(coefficients: &[Expression<'t>]) -> Vec<Expression<'t>> {
    let mut out = coefficients.to_vec();
    for order in (1..out.len()).rev() {
        let (higher, partial) = (out[..order].to_vec(), out[order]);
        let scale = (-partial * partial + 1.0).recip();
        (0..order).for_each(|j| out[j] = (higher[j] + partial * higher[order - 1 - j]) * scale);
    }
    out
}

/// The recursion, as far as it has come.
pub struct Levinson<'t> {
    /// From lag zero.
    pub correlations: Vec<Expression<'t>>,
    coefficients: Vec<Expression<'t>>,
    /// The share of the variance that those do not predict.
    left: Expression<'t>,
}

impl Default for Levinson<'_> {
    fn default() -> Self {
        Self { correlations: vec![1.0.into()], coefficients: Vec::new(), left: 1.0.into() }
    }
}

impl<'t> Levinson<'t> {
    /// The next correlation, if its partial one is zero.
    fn predicted(&self) -> Expression<'t> {
        self.coefficients.iter().zip(self.correlations.iter().rev()).map(|(&weight, &own)| weight * own).sum()
    }

    /// The partial autocorrelation that gives the next lag this `correlation`.
    pub fn partial_for(&self, correlation: Expression<'t>) -> Expression<'t> {
        (correlation - self.predicted()) * self.left.recip()
    }

    pub fn push(&mut self, partial: Expression<'t>) {
        self.correlations.push(self.predicted() + partial * self.left);
        self.left = self.left * (-partial * partial + 1.0);
        self.coefficients = extended(&self.coefficients, partial);
    }
}

/// The autocorrelations of an autoregression, from lag zero to `last` at least.
fn autoregressive<'t>(coefficients: &[Expression<'t>], last: usize) -> Vec<Expression<'t>> {
    let mut own = Levinson::default();
    partials(coefficients).into_iter().for_each(|partial| own.push(partial));
    own.coefficients = coefficients.to_vec();
    while own.correlations.len() <= last {
        own.correlations.push(own.predicted());
    }
    own.correlations
}

/// The autocorrelations at `lags`. The process is a moving average of an autoregression. They are NaN unless it is
/// stationary and invertible, or on the boundary of that.
pub fn autocorrelations<'t>(
    phi: &[Expression<'t>],
    theta: &[Expression<'t>],
    lags: &[f64],
) -> Vec<Expression<'t>> {
    let last = lags.iter().fold(0.0, |last: f64, &lag| last.max(lag)) as usize;
    let inner = autoregressive(phi, last + theta.len());
    let weights: Vec<Expression> = [1.0.into()].into_iter().chain(theta.iter().copied()).collect();
    let overlap =
        |shift: usize| weights.iter().zip(&weights[shift..]).map(|(&a, &b)| a * b).sum::<Expression>();
    let overlaps: Vec<Expression> = (0..weights.len()).map(overlap).collect();
    let covariance = |lag: usize| {
        let shifted = |shift: usize| overlaps[shift] * (inner[lag + shift] + inner[lag.abs_diff(shift)]);
        overlaps[0] * inner[lag] + (1..weights.len()).map(shifted).sum::<Expression>()
    };
    let negated: Vec<Expression> = theta.iter().map(|&value| -value).collect();
    let precision = covariance(0).recip();
    let precision =
        partials(phi).into_iter().chain(partials(&negated)).fold(precision, Expression::unless_beyond_one);
    lags.iter().map(|&lag| covariance(lag as usize) * precision).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::tape::constants;
    use crate::testing::assert_close;

    fn values(formulas: Vec<Expression>) -> Vec<f64> {
        formulas.into_iter().map(Expression::value).collect()
    }

    #[test]
    fn autocorrelations_are_those_of_the_infinite_moving_average() {
        let (phi, theta) = ([0.5, 0.2, -0.3], [0.4, -0.3]);
        let mut psi = vec![1.0];
        for j in 1..400 {
            let past: f64 = phi.iter().zip(psi.iter().rev()).map(|(phi, psi)| phi * psi).sum();
            psi.push(past + theta.get(j - 1).unwrap_or(&0.0));
        }
        let covariance = |lag: usize| psi.iter().zip(&psi[lag..]).map(|(a, b)| a * b).sum::<f64>();
        let got = autocorrelations(&constants(&phi), &constants(&theta), &[1.0, 2.0, 7.0]);
        assert_close(&values(got), &[1, 2, 7].map(|lag| covariance(lag) / covariance(0)), 1e-12);
        assert_close(&values(from_partials(&partials(&constants(&phi)))), &phi, 1e-14);
    }

    #[test]
    fn an_explosive_process_has_none() {
        assert!(values(autocorrelations(&constants(&[0.7, 0.5]), &[], &[1.0]))[0].is_nan());
    }
}
