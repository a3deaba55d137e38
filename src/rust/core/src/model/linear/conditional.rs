//! The normal law of a linear model's effects and errors given the data, at given parameters.
//!
//! With `b = L u` and standardised errors, `u` has covariance `C⁻¹`, and the error of row `i` variance `gᵢᵀC⁻¹gᵢ`.

use super::fit::Fit;
use crate::error::{Result, require};
use crate::model::description::Model;
use crate::model::effects::{Conditional, Mixture};
use crate::model::predictor::Predictor;
use crate::numeric::linalg::dense::apply;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::sparse::System;
use std::sync::Arc;

/// `C⁻¹` for one model, at any covariance factors and weights.
pub struct Uncertainty {
    model: Arc<Model<Predictor>>,
    system: System,
    /// The entries of `G`, with a column for each row of the data.
    g: Matrix,
    /// For each factor, a row of each cluster.
    some_row: Vec<Vec<usize>>,
}

impl Uncertainty {
    pub fn new(model: Arc<Model<Predictor>>) -> Self {
        let layout = model.effects.layout(&model.groups.factors, model.groups.hierarchy.is_some());
        let mut some_row: Vec<_> =
            model.groups.factors.iter().map(|factor| vec![0; factor.clusters]).collect();
        for (rows, factor) in some_row.iter_mut().zip(&model.groups.factors) {
            factor.index.iter().enumerate().for_each(|(row, &cluster)| rows[cluster as usize] = row);
        }
        Self {
            g: Matrix::zeros(layout.width, model.rows()),
            system: System::new(Arc::new(layout)),
            some_row,
            model,
        }
    }

    /// Inverts `C` for each factor's `L` in `roots`. `whiten` divides a column by the errors' standard deviations.
    fn invert(&mut self, roots: &[Matrix], whiten: impl Fn(&mut [f64])) -> Result<()> {
        let loadings =
            roots.iter().zip(&self.model.mean.z).flat_map(|(root, z)| root.columns().map(move |l| (l, z)));
        let mut column = vec![0.0; self.model.rows()];
        for (a, (loading, z)) in loadings.enumerate() {
            apply(z, loading, &mut column);
            whiten(&mut column);
            self.g.columns_mut().zip(&column).for_each(|(g, &value)| g[a] = value);
        }
        let usable = self.system.factorise(self.g.height(), &self.g, std::iter::repeat(1.0));
        require(usable, "the conditional covariance is not finite")?;
        self.system.invert();
        Ok(())
    }

    /// The entries of `C⁻¹` among the effects of factor `k`, in the cluster of a row.
    fn entry(&self, k: usize) -> impl Fn(usize, usize, usize) -> f64 {
        let first: usize = self.model.effects.patterns[..k].iter().map(|pattern| pattern.q).sum();
        move |row, a, b| self.system.inverse_at(self.g.height(), row, first + a, first + b)
    }

    /// For each factor, a column for each cluster: the covariance matrix of its effects given the data, relative to
    /// `σ²`. `weights` are the prior ones of a linear model, and the working ones of a generalised model.
    pub fn covariances(&mut self, theta: &[f64], weights: &[f64]) -> Result<Vec<Matrix>> {
        require(
            (theta.len(), weights.len()) == (self.model.k(), self.model.rows()),
            "the estimates have the wrong size",
        )?;
        let roots: Vec<Matrix> =
            self.model.effects.patterns.iter().map(|pattern| pattern.lower(theta)).collect();
        self.invert(&roots, |column| column.iter_mut().zip(weights).for_each(|(g, w)| *g *= w.sqrt()))?;
        let of_factor = |(k, root): (usize, &Matrix)| {
            let (q, entry, rows) = (root.order(), self.entry(k), &self.some_row[k]);
            Matrix::from_fn(q * q, rows.len(), |at, cluster| {
                let (a, b) = (at % q, at / q);
                let row_of =
                    |c: usize| (0..=b).map(|d| entry(rows[cluster], c, d) * root.at(b, d)).sum::<f64>();
                (0..=a).map(|c| root.at(a, c) * row_of(c)).sum()
            })
        };
        Ok(roots.iter().enumerate().map(of_factor).collect())
    }
}

pub fn conditional(fit: &Fit) -> Result<Conditional> {
    let roots: Vec<Matrix> = (0..fit.modes.len()).map(|k| fit.effects(k).root).collect();
    let mut inverse = Uncertainty::new(fit.model.clone());
    inverse.invert(&roots, |column| fit.noise.whiten(&fit.model.groups, column))?;
    let of_factor = |(k, root): (usize, &Matrix)| {
        let (q, entry) = (root.order(), inverse.entry(k));
        let root_of = |&row: &usize| {
            root.times(&Matrix::from_fn(q, q, |a, b| entry(row, a, b)).semidefinite_root()).into_values()
        };
        Mixture {
            roots: inverse.some_row[k].iter().flat_map(root_of).collect(),
            ..Mixture::points(fit.modes[k].clone())
        }
    };
    let error_sd = |(row, g): (usize, &[f64])| {
        let solved =
            |a: usize| (0..g.len()).map(|b| inverse.system.inverse_at(g.len(), row, a, b) * g[b]).sum();
        dot(g, &(0..g.len()).map(solved).collect::<Vec<f64>>()).max(0.0).sqrt()
    };
    let residuals = Mixture::points(Matrix::from_columns(1, fit.residuals().unwrap_or_default()));
    Ok(Conditional {
        effects: roots.iter().enumerate().map(of_factor).collect(),
        errors: Mixture { roots: inverse.g.columns().enumerate().map(error_sd).collect(), ..residuals },
    })
}
