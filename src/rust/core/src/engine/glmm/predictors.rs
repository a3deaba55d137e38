//! The side predictors of one replicate: from their variables to the rows' likelihoods, and back for the gradient.

use super::data::Basis;
use super::rows::{Rows, classify};
use super::terms::Inputs;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::special::logistic;

/// The predictors of one replicate.
#[derive(Clone, Default)]
pub struct Predictors {
    /// For each predictor, its value in each class.
    values: [Vec<f64>; 2],
    /// For each class of the zeros, how many rows it counts for.
    masses: Vec<f64>,
    /// Rows of one kind have the same level. For each row its kind, and for each kind its first row and its level.
    kinds: Vec<u32>,
    firsts: Vec<u32>,
    levels: Vec<[f64; 2]>,
    sums: Vec<f64>,
}

impl Predictors {
    /// Takes the response in `inputs`, and gives its other columns their lengths.
    pub fn load(&mut self, basis: &Basis, rows: &Rows, inputs: &mut Inputs) {
        let n = inputs.y.len();
        inputs.precisions.resize(n, 1.0);
        if basis.sides[0].is_some() && basis.criterion.moments.is_none() {
            let argument =
                |i: usize| basis.likelihood.level_argument(inputs.y[i], inputs.weights[i]).to_bits();
            (self.kinds, self.firsts) = classify((0..n).map(|i| (rows.classes[0][i], argument(i))));
            inputs.levels.iter_mut().for_each(|column| column.resize(n, 0.0));
        }
        if let Some(zeros) = &basis.sides[1] {
            self.masses = vec![0.0; zeros.offset.len()];
            for (i, &class) in rows.classes[1].iter().enumerate() {
                self.masses[class as usize] += inputs.multiplicities.get(i).unwrap_or(&1.0);
            }
            inputs.odds.resize(n, 0.0);
        }
    }

    /// Writes what follows from the `variables` to `inputs`, and returns the part of `−2 Σ ℓ` that the rows leave out.
    pub fn set(&mut self, basis: &Basis, rows: &Rows, variables: &[f64], inputs: &mut Inputs) -> f64 {
        let spread = |values: &[f64], classes: &[u32], out: &mut [f64]| match values {
            &[value] => out.fill(value),
            _ => out.iter_mut().zip(classes).for_each(|(out, &class)| *out = values[class as usize]),
        };
        for (k, side, span) in basis.each_side() {
            side.values(&variables[span], &mut self.values[k]);
        }
        self.values[0].iter_mut().for_each(|value| *value = value.exp());
        spread(&self.values[0], &rows.classes[0], &mut inputs.precisions);
        spread(&self.values[1], &rows.classes[1], &mut inputs.odds);
        let level = |&row: &u32| {
            let (likelihood, i) = (basis.likelihood, row as usize);
            likelihood.level(likelihood.level_argument(inputs.y[i], inputs.weights[i]), inputs.precisions[i])
        };
        self.levels.clear();
        self.levels.extend(self.firsts.iter().map(level));
        for (j, column) in inputs.levels.iter_mut().enumerate() {
            column.iter_mut().zip(&self.kinds).for_each(|(out, &kind)| *out = self.levels[kind as usize][j]);
        }
        let softplus = |z: f64| z.max(0.0) + (-z.abs()).exp().ln_1p();
        self.values[1].iter().zip(&self.masses).map(|(&z, mass)| 2.0 * mass * softplus(z)).sum()
    }

    /// The gradient in the variables, from the derivatives in each row's predictors, with the part that [`Self::set`]
    /// returns.
    pub fn gradient(&mut self, basis: &Basis, rows: &Rows, slopes: &[Vec<f64>; 2], out: &mut [f64]) {
        for (k, side, span) in basis.each_side() {
            self.sums.clear();
            let own = |(class, &z): (usize, &f64)| {
                if k == 1 { 2.0 * self.masses[class] * logistic(z) } else { 0.0 }
            };
            self.sums.extend(self.values[k].iter().enumerate().map(own));
            if let [sum] = &mut self.sums[..] {
                *sum += slopes[k].iter().sum::<f64>();
            } else {
                rows.classes[k]
                    .iter()
                    .zip(&slopes[k])
                    .for_each(|(&class, slope)| self.sums[class as usize] += slope);
            }
            out[span].iter_mut().zip(side.x.columns()).for_each(|(out, x)| *out = dot(x, &self.sums));
        }
    }
}
