//! The coefficients of the errors' structure, as formulas of free variables.

use super::variables::Variables;
use crate::model::errors::arma::{Levinson, from_partials, partials};
use crate::model::errors::correlation::{Correlation, Form, pairs};
use crate::model::errors::spread::SpreadForm;
use crate::model::errors::structure::{ErrorStructure, least_exchangeable};
use crate::numeric::matrix::Matrix;
use crate::numeric::order::sort_by;
use crate::numeric::tape::{Expression, constants};

/// Every coefficient. `fitted` has their values at the fit, and `held` those that do not move. `least` is the least
/// exchangeable correlation that a replicate allows.
pub fn coefficients<'t>(
    structure: &ErrorStructure,
    fitted: &[f64],
    held: &[Option<f64>],
    least: Expression<'t>,
    variables: &mut Variables<'t>,
) -> Vec<Expression<'t>> {
    let mut out = Vec::new();
    if let Some(correlation) = &structure.correlation {
        for arm in 0..correlation.arms.clusters {
            let (fitted, held) = (correlation.of_arm(fitted, arm), correlation.of_arm(held, arm));
            out.extend(of_correlation(correlation, fitted, held, least, variables));
        }
    }
    for (spread, first) in structure.placed_spreads() {
        for (at, (&value, held)) in fitted[first..].iter().zip(&held[first..]).take(spread.size()).enumerate()
        {
            out.push(match held {
                Some(value) => (*value).into(),
                None if spread.is_exponent(at) => {
                    let unit = spread.exponent_unit(at);
                    let exponent = variables.real(value / unit) * unit;
                    match spread.form {
                        // The constant may rule the low end of the covariate, or the high end, or neither.
                        SpreadForm::ShiftedPower => variables.also_from(&[-2.0, 0.3, 2.0], 0.0),
                        // With few rows, the effects may explain those at one end almost exactly.
                        _ => variables.also_from(&[-1.5, 1.5], 0.008),
                    }
                    exponent
                }
                None if spread.form == SpreadForm::Ratio => variables.real(value.ln()).exp(),
                None => {
                    let rival = spread.typical_log_power(&fitted[first..], at);
                    (variables.fading(value.ln() - rival, [-3.0, 3.0]) + rival).exp()
                }
            });
        }
    }
    out
}

fn of_correlation<'t>(
    correlation: &Correlation,
    fitted: &[f64],
    held: &[Option<f64>],
    least: Expression<'t>,
    variables: &mut Variables<'t>,
) -> Vec<Expression<'t>> {
    if let Some(all) = held.iter().copied().collect::<Option<Vec<f64>>>() {
        return constants(&all);
    }
    match correlation.form {
        Form::Arma { p, .. } => {
            let mut out = polynomial(&fitted[..p], &held[..p], 1.0, variables);
            let is_mixed = 0 < p && p < fitted.len() && !held.iter().any(Option::is_some);
            // Roots that nearly cancel may lie at either end.
            if is_mixed {
                variables.also_from(&[-1.2, 0.0, 1.2], 0.0);
            }
            out.extend(polynomial(&fitted[p..], &held[p..], -1.0, variables));
            out
        }
        Form::Continuous => {
            let spacing = correlation.spacing();
            let log_range = variables.fading(-(-spacing * fitted[0].ln()).ln(), [-1.0, 6.0]);
            vec![((-log_range).exp() / -spacing).exp()]
        }
        Form::Exchangeable => {
            let own = least_exchangeable(correlation.longest());
            let place = variables.open(2.0 * (fitted[0] - own) / (1.0 - own) - 1.0);
            vec![least + (-least + 1.0) * (place + 1.0) * 0.5]
        }
        Form::General { visits } => general(visits, fitted, held, variables),
        Form::Toeplitz { .. } => toeplitz(fitted, held, variables),
        Form::Antedependent { .. } | Form::Known => {
            let own = |(&value, held): (&f64, &Option<f64>)| {
                held.map_or_else(|| variables.open(value), Expression::from)
            };
            fitted.iter().zip(held).map(own).collect()
        }
        Form::Spatial { nugget, .. } => {
            let spacing = correlation.spacing();
            let farthest = correlation.keys.iter().copied().fold(spacing, f64::max);
            let inside = [-0.5, (20.0 * farthest / spacing).ln()];
            let mut range = || {
                let log_range = variables.fading((fitted[0] / spacing).ln(), inside);
                variables
                    .also_from(&[0.0, 0.25, 0.5, 0.9].map(|share| share * (farthest / spacing).ln()), 0.0);
                log_range.exp() * spacing
            };
            let mut out = vec![held[0].map_or_else(&mut range, Expression::from)];
            out.extend(
                nugget
                    .then(|| held[1].map_or_else(|| variables.closed(fitted[1], 0.0, 0.2), Expression::from)),
            );
            out
        }
    }
}

/// The coefficients `φ` of an ARMA process, or with a `sign` of minus one its `θ`.
///
/// A moving average can lie on its boundary. With one coefficient held, the others are variables themselves, and the
/// criterion is not finite where they leave their region.
fn polynomial<'t>(
    fitted: &[f64],
    held: &[Option<f64>],
    sign: f64,
    variables: &mut Variables<'t>,
) -> Vec<Expression<'t>> {
    if held.iter().any(Option::is_some) {
        let own = |(&value, held): (&f64, &Option<f64>)| {
            held.map_or_else(|| variables.real(value), Expression::from)
        };
        return feasible_start(fitted, held, sign).iter().zip(held).map(own).collect();
    }
    let signed: Vec<Expression> = constants(fitted).into_iter().map(|value| value * sign).collect();
    let mut own = |partial: Expression| {
        if sign > 0.0 {
            variables.open(partial.value())
        } else {
            variables.closed(partial.value(), -1.0, 0.0)
        }
    };
    let free: Vec<Expression> = partials(&signed).into_iter().map(&mut own).collect();
    from_partials(&free).into_iter().map(|value| value * sign).collect()
}

/// Coefficients near `fitted` that have the `held` value and lie within their region, if such are found.
///
/// A coefficient is linear in each partial autocorrelation, so those are moved one at a time until it has its value.
fn feasible_start(fitted: &[f64], held: &[Option<f64>], sign: f64) -> Vec<f64> {
    const LARGEST: f64 = 1.0 - 1e-4;
    let signed: Vec<Expression> = constants(fitted).into_iter().map(|value| value * sign).collect();
    let mut own: Vec<f64> = partials(&signed).into_iter().map(|r| r.value().clamp(-0.95, 0.95)).collect();
    let coefficients = |own: &[f64]| {
        from_partials(&constants(own)).into_iter().map(|c| sign * c.value()).collect::<Vec<_>>()
    };
    for (at, value) in held.iter().enumerate().filter_map(|(at, held)| Some((at, (*held)?))) {
        for j in (0..own.len()).cycle().skip(at).take(4 * own.len()) {
            let before = coefficients(&own)[at];
            own[j] += 1.0;
            let slope = coefficients(&own)[at] - before;
            let step = if slope.abs() > 1e-9 { (value - before) / slope } else { 0.0 };
            own[j] = (own[j] - 1.0 + step).clamp(-LARGEST, LARGEST);
        }
    }
    coefficients(&own)
}

/// The correlation at each lag, from the partial autocorrelations. One that is held fixes its own, and the criterion is
/// not finite where that leaves its range.
fn toeplitz<'t>(fitted: &[f64], held: &[Option<f64>], variables: &mut Variables<'t>) -> Vec<Expression<'t>> {
    let (mut at_fit, mut own) = (Levinson::default(), Levinson::default());
    for (&value, held) in fitted.iter().zip(held) {
        let start = at_fit.partial_for(value.into());
        at_fit.push(start);
        own.push(match *held {
            Some(value) => own.partial_for(value.into()),
            None => variables.open(start.value()),
        });
    }
    own.correlations.split_off(1)
}

/// A general correlation matrix, as the inner products of the rows of a triangle.
///
/// Each row is a point on a sphere, in stereographic coordinates. So a singular matrix, which may be the estimate where
/// there are random effects too, lies at a finite distance. The visits of a held pair come first, and fix the second
/// row.
fn general<'t>(
    visits: usize,
    fitted: &[f64],
    held: &[Option<f64>],
    variables: &mut Variables<'t>,
) -> Vec<Expression<'t>> {
    let fixed = pairs(visits).zip(held).find_map(|(pair, held)| Some((pair, (*held)?)));
    let mut order: Vec<usize> = (0..visits).collect();
    sort_by(&mut order, |&visit| fixed.is_none_or(|((a, b), _)| visit != a && visit != b));
    let mut place = order.clone();
    order.iter().enumerate().for_each(|(at, &visit)| place[visit] = at);
    let mut matrix = Matrix::identity(visits);
    for ((a, b), &value) in pairs(visits).zip(fitted) {
        matrix.set(place[a].max(place[b]), place[a].min(place[b]), value);
    }
    let root = matrix.semidefinite_root();
    let mut row = |i: usize| -> Vec<Expression<'t>> {
        let mut entry = |j: usize| match fixed {
            Some((_, value)) if i == 1 => (value / (1.0 + (1.0 - value * value).sqrt())).into(),
            _ => variables.real(root.at(i, j) / (1.0 + root.at(i, i))),
        };
        let entries: Vec<Expression> = (0..i).map(&mut entry).collect();
        let scale = (entries.iter().map(|&entry| entry * entry).sum::<Expression>() + 1.0).recip() * 2.0;
        entries.into_iter().map(|entry| entry * scale).chain([scale - 1.0]).collect()
    };
    let rows: Vec<Vec<Expression>> = (0..visits).map(&mut row).collect();
    pairs(visits)
        .map(|(a, b)| rows[place[a]].iter().zip(&rows[place[b]]).map(|(&x, &y)| x * y).sum())
        .collect()
}
