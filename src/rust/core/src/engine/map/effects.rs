//! The covariances `Σ̃` of the scaled effects, and their factors `Λ̃`, as expressions of free variables.

use super::blocks::{Held, Square, root};
use super::variables::Variables;
use crate::engine::scaling::{Scaling, entry_slopes};
use crate::model::constraint::Constraint;
use crate::model::covariance::{Covariance, Tie, TieForm};
use crate::model::parameters::Part;
use crate::numeric::matrix::Matrix;
use crate::numeric::tape::Expression;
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
        let mut out = Vec::new();
        for (k, (pattern, rows)) in self.covariance.patterns.iter().zip(roots).enumerate() {
            let product = |&(a, b): &(usize, usize)| {
                rows[a].iter().zip(&rows[b]).map(|(&x, &y)| x * y).sum::<Expression>()
            };
            out.extend(pattern.entries.iter().map(product));
            for tie in &pattern.ties {
                let (first, (sds, rho)) = (tie.effects.start, self.tied(k, tie, variables));
                for (i, (a, b)) in pattern.indexed().filter(|(_, (a, _))| tie.effects.contains(a)) {
                    out[i] = sds[a - first] * sds[b - first] * rho.powi(tie.exponent(a - b));
                }
            }
        }
        out
    }

    /// The SDs of a tie's scaled effects, and their `ρ`.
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
                (sds, tie.correlation_giving(b - a, value, rho).into())
            }
            _ => (sds, variables.closed(rho, tie.least_correlation(), 0.0)),
        }
    }

    /// A weighted sum of the user's variances and covariances, from the `entries` of the `Σ̃`.
    pub fn weighted(&self, weights: &[f64], entries: &[Expression<'t>]) -> Expression<'t> {
        let rows = entry_slopes(self.covariance, self.scalings).into_iter().zip(weights);
        rows.flat_map(|(row, weight)| row.into_iter().map(move |(j, slope)| entries[j] * (weight * slope)))
            .sum()
    }
}
