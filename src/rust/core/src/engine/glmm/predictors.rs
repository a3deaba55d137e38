//! The submodels of one replicate: from their variables to the rows' likelihoods, and back for the gradient.

use super::data::Basis;
use super::rows::{Rows, classify};
use super::terms::Inputs;
use crate::model::family::Role;
use crate::model::law::Law;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::special::{logistic, softplus};
use crate::numeric::tweedie::Series;

#[derive(Clone, Default)]
pub struct Predictors {
    /// For each submodel, its value in each class.
    values: Vec<Vec<f64>>,
    /// For each class of the zeros, how many rows it counts for.
    masses: Vec<f64>,
    /// Rows of one kind have the same level. For each row its kind, and for each kind its first row and its level.
    kinds: Vec<u32>,
    firsts: Vec<u32>,
    levels: Vec<[f64; 3]>,
    series: Series,
    /// For each row, its [`Law::category`].
    categories: Vec<u32>,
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
                    let parts = 2 + usize::from(basis.likelihood.law == Law::Tweedie);
                    inputs.levels[..parts].iter_mut().for_each(|column| column.resize(n, 0.0));
                }
                Role::Zeros => {
                    self.masses = vec![0.0; submodel.offset.len()];
                    // Paired rows have that part themselves.
                    (0..n).filter(|_| basis.of_zeros.is_empty()).for_each(|i| {
                        self.masses[classes[i] as usize] += inputs.multiplicities.get(i).unwrap_or(&1.0)
                    });
                    inputs.odds.resize(n, 0.0);
                }
                Role::Common => {
                    self.categories =
                        inputs.y.iter().map(|&y| basis.likelihood.law.category(y) as u32).collect();
                    inputs.common.iter_mut().for_each(|column| column.resize(n, 0.0));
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
                    outside =
                        values.iter().zip(&self.masses).map(|(&z, mass)| 2.0 * mass * softplus(z)).sum();
                }
                Role::Common => {
                    let padded = basis.likelihood.law.padded(values);
                    self.series.set_power(padded[1]);
                    (0..2).for_each(|j| spread(&padded[j..], &self.categories, &mut inputs.common[j]));
                }
            }
        }
        let level = |&row: &u32| {
            let (likelihood, i) = (basis.likelihood, row as usize);
            likelihood.level(
                likelihood.level_argument(inputs.y[i], inputs.weights[i]),
                inputs.precisions[i],
                &mut self.series,
            )
        };
        self.levels.clear();
        self.levels.extend(self.firsts.iter().map(level));
        for (j, column) in inputs.levels.iter_mut().enumerate() {
            column.iter_mut().zip(&self.kinds).for_each(|(out, &kind)| *out = self.levels[kind as usize][j]);
        }
        outside
    }

    /// The gradient in the variables, from the derivatives in each row's sides, with the part that [`Self::set`]
    /// returns.
    pub fn gradient(&mut self, basis: &Basis, rows: &Rows, slopes: &[(usize, Vec<f64>)], out: &mut [f64]) {
        // The common values come last, and have two sides.
        for (k, (submodel, (_, own))) in basis.submodels.iter().zip(slopes).enumerate() {
            self.sums.clear();
            let outside = |(class, &z): (usize, &f64)| {
                if submodel.role == Role::Zeros { 2.0 * self.masses[class] * logistic(z) } else { 0.0 }
            };
            self.sums.extend(self.values[k].iter().enumerate().map(outside));
            if submodel.role == Role::Common {
                let mut padded = vec![0.0; self.sums.len() + 2];
                for (&category, (lower, upper)) in
                    self.categories.iter().cycle().zip(own.iter().zip(&slopes[k + 1].1))
                {
                    padded[category as usize] += lower;
                    padded[category as usize + 1] += upper;
                }
                self.sums.copy_from_slice(&padded[1..padded.len() - 1]);
            } else if let [sum] = &mut self.sums[..] {
                *sum += own.iter().sum::<f64>();
            } else {
                rows.classes[k]
                    .iter()
                    .zip(own)
                    .for_each(|(&class, slope)| self.sums[class as usize] += slope);
            }
            out[submodel.span.clone()]
                .iter_mut()
                .zip(submodel.x.columns())
                .for_each(|(out, x)| *out = dot(x, &self.sums));
        }
    }
}
