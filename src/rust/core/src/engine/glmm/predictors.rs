//! The submodels of one replicate: from their variables to the rows' likelihoods, and back for the gradient.

use super::data::Basis;
use super::rows::{Rows, classify};
use super::terms::Inputs;
use crate::model::family::Role;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::special::logistic;

#[derive(Clone, Default)]
pub struct Predictors {
    /// For each submodel, its value in each class.
    values: Vec<Vec<f64>>,
    /// For each class of the zeros, how many rows it counts for.
    masses: Vec<f64>,
    /// Rows of one kind have the same level. For each row its kind, and for each kind its first row and its level.
    kinds: Vec<u32>,
    firsts: Vec<u32>,
    levels: Vec<[f64; 2]>,
    sums: Vec<f64>,
}

/// Gives each row the value of its class.
fn spread(values: &[f64], classes: &[u32], out: &mut [f64]) {
    match values {
        &[value] => out.fill(value),
        _ => out.iter_mut().zip(classes).for_each(|(out, &class)| *out = values[class as usize]),
    }
}

impl Predictors {
    /// Takes the response in `inputs`, and gives its other columns their lengths.
    pub fn load(&mut self, basis: &Basis, rows: &Rows, inputs: &mut Inputs) {
        let n = inputs.y.len();
        inputs.precisions.resize(n, 1.0);
        self.values.resize(basis.submodels.len(), Vec::new());
        for (submodel, classes) in basis.searched_submodels().iter().zip(&rows.classes) {
            match submodel.role {
                Role::Dispersion => {
                    let argument =
                        |i: usize| basis.likelihood.level_argument(inputs.y[i], inputs.weights[i]).to_bits();
                    (self.kinds, self.firsts) = classify((0..n).map(|i| (classes[i], argument(i))));
                    inputs.levels.iter_mut().for_each(|column| column.resize(n, 0.0));
                }
                Role::Zeros => {
                    self.masses = vec![0.0; submodel.offset.len()];
                    (0..n).for_each(|i| {
                        self.masses[classes[i] as usize] += inputs.multiplicities.get(i).unwrap_or(&1.0)
                    });
                    inputs.odds.resize(n, 0.0);
                }
            }
        }
    }

    /// Writes what follows from the `variables` to `inputs`, and returns the part of `−2 Σ ℓ` that the rows leave out.
    pub fn set(&mut self, basis: &Basis, rows: &Rows, variables: &[f64], inputs: &mut Inputs) -> f64 {
        let mut outside = 0.0;
        for ((submodel, classes), values) in basis.submodels.iter().zip(&rows.classes).zip(&mut self.values) {
            submodel.values(&variables[submodel.span.clone()], values);
            match submodel.role {
                Role::Dispersion => {
                    values.iter_mut().for_each(|value| *value = value.exp());
                    spread(values, classes, &mut inputs.precisions);
                }
                Role::Zeros => {
                    spread(values, classes, &mut inputs.odds);
                    let softplus = |z: f64| z.max(0.0) + (-z.abs()).exp().ln_1p();
                    outside =
                        values.iter().zip(&self.masses).map(|(&z, mass)| 2.0 * mass * softplus(z)).sum();
                }
            }
        }
        let level = |&row: &u32| {
            let (likelihood, i) = (basis.likelihood, row as usize);
            likelihood.level(likelihood.level_argument(inputs.y[i], inputs.weights[i]), inputs.precisions[i])
        };
        self.levels.clear();
        self.levels.extend(self.firsts.iter().map(level));
        for (j, column) in inputs.levels.iter_mut().enumerate() {
            column.iter_mut().zip(&self.kinds).for_each(|(out, &kind)| *out = self.levels[kind as usize][j]);
        }
        outside
    }

    /// The gradient in the variables, from the derivatives in each row's predictors, with the part that [`Self::set`]
    /// returns.
    pub fn gradient(&mut self, basis: &Basis, rows: &Rows, slopes: &[(Role, Vec<f64>)], out: &mut [f64]) {
        for (k, (submodel, (role, slopes))) in basis.submodels.iter().zip(slopes).enumerate() {
            self.sums.clear();
            let own = |(class, &z): (usize, &f64)| {
                if *role == Role::Zeros { 2.0 * self.masses[class] * logistic(z) } else { 0.0 }
            };
            self.sums.extend(self.values[k].iter().enumerate().map(own));
            if let [sum] = &mut self.sums[..] {
                *sum += slopes.iter().sum::<f64>();
            } else {
                rows.classes[k]
                    .iter()
                    .zip(slopes)
                    .for_each(|(&class, slope)| self.sums[class as usize] += slope);
            }
            out[submodel.span.clone()]
                .iter_mut()
                .zip(submodel.x.columns())
                .for_each(|(out, x)| *out = dot(x, &self.sums));
        }
    }
}
