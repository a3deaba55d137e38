//! The covariances `Σ̃` of the scaled effects, and their factors `Λ̃`, as expressions of free variables.

use super::blocks::{Held, Square, root};
use super::variables::{Variables, angle_of};
use crate::engine::scaling::{Scaling, entry_slopes};
use crate::model::constraint::Constraint;
use crate::model::covariance::{Covariance, Tie, TieForm};
use crate::model::parameters::Part;
use crate::numeric::matrix::Matrix;
use crate::numeric::tape::Expression;
use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

pub struct Effects<'a, 't> {
    pub covariance: &'a Covariance,
    pub scalings: &'a [Scaling],
    /// Each factor's triangular `Λ̃` at the fit.
    pub fitted: Vec<Matrix>,
    pub constraint: &'a Constraint,
    /// One over the unit of the effects. Only a held SD needs it.
    pub inverse_unit: Expression<'t>,
}

/// The factor that a plane of a linear model can be solved for, because it makes that variance a sum of the others and
/// of `σ²`, as an ICC does. Each factor must have one effect.
pub fn solvable(covariance: &Covariance, constraint: &Constraint) -> Option<usize> {
    let (weights, value) = constraint.plane()?;
    let (theta, (&of_sigma, rest)) = (weights.theta(), weights[Part::Errors].split_first()?);
    let factor = theta.iter().position(|&weight| weight > 0.0)?;
    let is_sum = |(k, &weight): (usize, &f64)| k == factor || weight == 0.0 || weight.max(of_sigma) < 0.0;
    let is_pure = weights.beta().iter().chain(rest).chain([&value]).all(|&weight| weight == 0.0);
    (is_pure
        && of_sigma <= 0.0
        && theta.len() == covariance.patterns.len()
        && theta.iter().enumerate().all(is_sum))
    .then_some(factor)
}

impl<'t> Effects<'_, 't> {
    /// What is held among some `effects` of a factor, which are numbered from the first of them.
    fn held(&self, factor: usize, effects: &Range<usize>) -> Option<Held<'t>> {
        let (place, value) = self.constraint.on(Part::Effects)?;
        let (own, (a, b)) = self.covariance.locate(place);
        (own == factor && effects.contains(&a)).then(|| match [b - effects.start, a - effects.start] {
            [b, a] if a == b => Held::Sd(a, self.inverse_unit * value),
            pair => Held::Correlation(pair, value),
        })
    }

    /// Each factor's `Λ̃`, without the effects that have a tie, and without a factor that is `solved` for.
    pub fn roots(&self, solved: Option<usize>, variables: &mut Variables<'t>) -> Vec<Square<'t>> {
        let mut all = Vec::new();
        for (k, pattern) in self.covariance.patterns.iter().enumerate() {
            let mut rows = vec![vec![0.0.into(); pattern.q]; pattern.q];
            for span in
                pattern.blocks.iter().filter(|span| pattern.tie_of(span.start).is_none() && solved != Some(k))
            {
                let [lambda, forward] =
                    [&self.fitted[k], &self.scalings[k].forward].map(|own| own.block(span.start, span.len()));
                for (row, own) in
                    rows[span.clone()].iter_mut().zip(root(&lambda, &forward, self.held(k, span), variables))
                {
                    row[span.clone()].copy_from_slice(&own);
                }
            }
            all.push(rows);
        }
        all
    }

    /// The entries of all `Σ̃`, in the order of `θ`, given their [`Self::roots`].
    pub fn entries(&self, roots: &[Square<'t>], variables: &mut Variables<'t>) -> Vec<Expression<'t>> {
        let mut out = self.products(roots);
        for (k, pattern) in self.covariance.patterns.iter().enumerate() {
            for tie in &pattern.ties {
                let (first, (sds, angle)) = (tie.effects.start, self.tied(k, tie, variables));
                let rho = angle.sin().powi(2) * (1.0 - tie.least_correlation()) + tie.least_correlation();
                for (i, (a, b)) in pattern.indexed().filter(|(_, (a, _))| tie.effects.contains(a)) {
                    out[i] = sds[a - first] * sds[b - first] * rho.powi(tie.exponent(a - b));
                }
            }
        }
        out
    }

    /// The entries of the squares of some `roots`.
    pub fn products(&self, roots: &[Square<'t>]) -> Vec<Expression<'t>> {
        let product = |rows: &Square<'t>, (a, b): (usize, usize)| {
            rows[a].iter().zip(&rows[b]).map(|(&x, &y)| x * y).sum()
        };
        let each = self.covariance.patterns.iter().zip(roots);
        each.flat_map(|(pattern, rows)| pattern.entries.iter().map(move |&entry| product(rows, entry)))
            .collect()
    }

    /// Each factor's whole `Λ̃`. That of exchangeable effects is their symmetric root, which is smooth in the angle.
    pub fn whole_roots(&self, variables: &mut Variables<'t>) -> Vec<Square<'t>> {
        let mut roots = self.roots(None, variables);
        for (k, (pattern, rows)) in self.covariance.patterns.iter().zip(&mut roots).enumerate() {
            for tie in &pattern.ties {
                let (first, (sds, angle)) = (tie.effects.start, self.tied(k, tie, variables));
                let (sine, cosine, q) = (angle.sin(), (angle + FRAC_PI_2).sin(), sds.len() as f64);
                let (rho, fresh) = (sine.powi(2) * 2.0 - 1.0, sine * cosine * 2.0);
                let apart = cosine * (q / (q - 1.0)).sqrt();
                let shared = (sine * q.sqrt() - apart) * q.recip();
                for (a, b) in (0..sds.len()).flat_map(|a| (0..sds.len()).map(move |b| (a, b))) {
                    let entry = match tie.form {
                        TieForm::Exchangeable => shared + apart * f64::from(a == b),
                        TieForm::Autoregressive if b == 0 => rho.powi(a as i32),
                        TieForm::Autoregressive if b <= a => rho.powi((a - b) as i32) * fresh,
                        _ => f64::from(a == b).into(),
                    };
                    rows[first + a][first + b] = sds[a] * entry;
                }
            }
        }
        roots
    }

    /// The SDs of a tie's scaled effects, and the [`Variables::angle`] of their `ρ`.
    fn tied(
        &self,
        factor: usize,
        tie: &Tie,
        variables: &mut Variables<'t>,
    ) -> (Vec<Expression<'t>>, Expression<'t>) {
        let units: Vec<f64> = tie.effects.clone().map(|a| self.scalings[factor].forward.at(a, a)).collect();
        let fitted = self.fitted[factor].outer_square().block(tie.effects.start, units.len());
        let (held, least) =
            (self.held(factor, &tie.effects), units.iter().copied().fold(f64::INFINITY, f64::min));
        let common = tie.equal.then(|| match held {
            Some(Held::Sd(_, sd)) => sd,
            _ => variables.pivot(fitted[0].sqrt() * units[0] / least) * least,
        });
        let sd = |(a, variance): (usize, f64)| match (common, held) {
            (Some(sd), _) => sd / units[a],
            (_, Some(Held::Sd(effect, sd))) if effect == a => sd / units[a],
            _ => variables.square(variance.sqrt()),
        };
        let (sds, rho) = (fitted.diagonal().enumerate().map(sd).collect(), tie.correlation(&fitted));
        match (tie.form, held) {
            (TieForm::Independent, _) => (sds, 0.0.into()),
            (_, Some(Held::Correlation([a, b], value))) => {
                (sds, angle_of(tie.correlation_giving(b - a, value, rho), tie.least_correlation()).into())
            }
            _ => (sds, variables.angle(rho, tie.least_correlation(), 0.0)),
        }
    }

    /// A weighted sum of the user's variances and covariances, from the `entries` of the `Σ̃`.
    pub fn weighted(&self, weights: &[f64], entries: &[Expression<'t>]) -> Expression<'t> {
        let rows = entry_slopes(self.covariance, self.scalings).into_iter().zip(weights);
        rows.flat_map(|(row, weight)| row.into_iter().map(move |(j, slope)| entries[j] * (weight * slope)))
            .sum()
    }
}
