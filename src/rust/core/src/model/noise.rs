//! The covariance of a linear model's errors, as a map to and from independent ones of unit variance.

use super::errors::Errors;
use crate::data::groups::Groups;
use crate::data::replicate::{Replicate, Rows, Selection};
use crate::error::{Result, require};
use crate::numeric::linalg::dense::{cholesky, solve_lower};
use crate::numeric::matrix::Matrix;

#[derive(Clone, Debug)]
pub struct Noise {
    /// The standard deviation of each row's error, or just one if they are equal.
    sd: Vec<f64>,
    /// The Cholesky factor of the correlation matrix of each innermost cluster, in the order of the
    /// hierarchy. Empty for independent errors.
    roots: Vec<Matrix>,
}

/// Multiplies by a lower-triangular matrix, in place, the values that `at` points to.
fn mix(root: &[f64], size: usize, values: &mut [f64], at: impl Fn(usize) -> usize) {
    for i in (0..size).rev() {
        values[at(i)] = (0..=i).map(|j| root[j * size + i] * values[at(j)]).sum();
    }
}

fn roots_of(groups: &Groups, correlations: &[Matrix]) -> Result<Vec<Matrix>> {
    let level = groups.nested()?.innermost();
    require(correlations.len() == level.clusters(), "there must be one correlation matrix for each cluster")?;
    let root_of = |(cluster, &source): (usize, &u32)| {
        let (size, mut root) = (level.children(cluster).len(), correlations[source as usize].clone());
        let usable = (root.height(), root.width()) == (size, size) && cholesky(&mut root, size, size);
        require(usable, "the fitted correlation matrix of a cluster is not positive definite").map(|()| root)
    };
    level.source.iter().enumerate().map(root_of).collect()
}

impl Noise {
    pub fn new(groups: &Groups, errors: &Errors, sigma: f64, weights: &[f64]) -> Result<Self> {
        let weights = if weights.windows(2).all(|pair| pair[0] == pair[1]) { &weights[..1] } else { weights };
        let roots = match errors {
            Errors::Scaled { correlations } if errors.is_correlated() => roots_of(groups, correlations)?,
            _ => Vec::new(),
        };
        Ok(Self { sd: weights.iter().map(|w| sigma / w.sqrt()).collect(), roots })
    }

    fn is_correlated(&self) -> bool {
        !self.roots.is_empty()
    }

    /// Turns one value for each row of the data into a standardised one.
    pub fn whiten(&self, groups: &Groups, values: &mut [f64]) {
        values.iter_mut().zip(self.sd.iter().cycle()).for_each(|(value, sd)| *value /= sd);
        let Some(hierarchy) = &groups.hierarchy else { return };
        for (cluster, root) in self.roots.iter().enumerate() {
            let rows = &hierarchy.rows[hierarchy.innermost().children(cluster)];
            let mut block: Vec<f64> = rows.iter().map(|&row| values[row as usize]).collect();
            solve_lower(root, rows.len(), &mut block);
            rows.iter().zip(block).for_each(|(&row, value)| values[row as usize] = value);
        }
    }

    /// Gives independent values the errors' correlation, for the rows of a replicate that keeps clusters whole.
    /// With [`Self::scale`] it undoes [`Self::whiten`].
    pub fn colour(&self, groups: &Groups, replicate: &Replicate, values: &mut [f64]) {
        match &groups.hierarchy {
            Some(hierarchy) if self.is_correlated() && replicate.selection == Selection::All => {
                for (cluster, root) in self.roots.iter().enumerate() {
                    let rows = &hierarchy.rows[hierarchy.innermost().children(cluster)];
                    mix(root, rows.len(), values, |i| rows[i] as usize);
                }
            }
            Some(_) if self.is_correlated() => {
                let level = replicate.tree.innermost();
                for (cluster, &source) in level.source.iter().enumerate() {
                    let span = level.children(cluster);
                    mix(&self.roots[source as usize], span.len(), values, |i| span.start + i);
                }
            }
            _ => {}
        }
    }

    /// Multiplies by the standard deviations of `rows`.
    pub fn scale(&self, rows: Rows, values: &mut [f64]) {
        match self.sd[..] {
            [sd] => values.iter_mut().for_each(|value| *value *= sd),
            _ => rows.join(values, &self.sd, |value, sd| *value *= sd),
        }
    }
}
