//! The covariance of the random effects.
//!
//! The effects of one cluster of factor `k` are normal with covariance `s² Λₖ Λₖᵀ`, where `s` is the unit that the
//! errors give, and `Λₖ` is block-diagonal with a block for each term. `θ` lists the lower triangles of those blocks by
//! columns, as lme4 does (Bates et al. 2015). That is so even where a [`Tie`] leaves fewer parameters to estimate.
//!
//! A factor may have no effects, and then only says which rows belong together.

use super::errors::structure::least_exchangeable;
use crate::data::groups::Factor;
use crate::error::{Result, require};
use crate::numeric::linalg::packed::{block_starts, diagonal, triangle};
use crate::numeric::matrix::Matrix;
use crate::numeric::sparse::{Grouping, Layout};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TieForm {
    /// Each effect is a block.
    Independent,
    /// They are one block, in which all pairs have the correlation `ρ`.
    Exchangeable,
    /// They are one block, with `ρ` to the power of the lag.
    Autoregressive,
}

/// A structure on the covariance of some adjacent effects.
#[derive(Clone, Debug)]
pub struct Tie {
    pub effects: Range<usize>,
    pub form: TieForm,
    /// Whether they have one variance.
    pub equal: bool,
}

impl Tie {
    /// The power of `ρ` that is the correlation of two effects.
    pub fn exponent(&self, lag: usize) -> i32 {
        (if self.form == TieForm::Autoregressive { lag } else { lag.min(1) }) as i32
    }

    pub fn least_correlation(&self) -> f64 {
        if self.form == TieForm::Exchangeable { least_exchangeable(self.effects.len()) } else { -1.0 }
    }

    /// The `ρ` at which effects with this lag have the correlation `value`. If there are two, it has the sign of
    /// `like`.
    pub fn correlation_giving(&self, lag: usize, value: f64, like: f64) -> f64 {
        let exponent = self.exponent(lag);
        value.abs().powf(f64::from(exponent).recip()).copysign(if exponent % 2 == 0 { like } else { value })
    }

    /// The `ρ` of a `covariance` matrix that has this structure; zero if fewer than two effects vary.
    pub fn correlation(&self, covariance: &Matrix) -> f64 {
        let sds: Vec<f64> = covariance.diagonal().map(f64::sqrt).collect();
        let varying = triangle(sds.len()).filter(|&(a, b)| a != b && sds[a] * sds[b] > 0.0);
        let nearest = varying.min_by_key(|&(a, b)| ((a - b + 1) % 2, a - b));
        nearest.map_or(0.0, |(a, b)| {
            self.correlation_giving(a - b, covariance.at(a, b) / (sds[a] * sds[b]), 1.0)
        })
    }
}

/// The block-diagonal pattern of one factor's covariance matrix.
#[derive(Clone, Debug)]
pub struct Pattern {
    /// The number of effects in a cluster.
    pub q: usize,
    /// The effects of each block.
    pub blocks: Vec<Range<usize>>,
    /// The row and column of each parameter, with row ≥ column.
    pub entries: Vec<(usize, usize)>,
    /// Where these parameters lie in `θ`.
    pub parameters: Range<usize>,
    pub ties: Vec<Tie>,
}

impl Pattern {
    /// The tie that an effect belongs to.
    pub fn tie_of(&self, effect: usize) -> Option<&Tie> {
        self.ties.iter().find(|tie| tie.effects.contains(&effect))
    }

    /// The lower-triangular matrix whose entries are this factor's part of `theta`.
    pub fn lower(&self, theta: &[f64]) -> Matrix {
        let mut out = Matrix::zeros(self.q, self.q);
        self.indexed().for_each(|(i, (a, b))| out.set(a, b, theta[i]));
        out
    }

    /// Writes the symmetric matrix whose entries are this factor's part of `values`.
    pub fn unpack(&self, values: &[f64], out: &mut [f64]) {
        out[..self.q * self.q].fill(0.0);
        for (&(a, b), &value) in self.entries.iter().zip(&values[self.parameters.clone()]) {
            out[b * self.q + a] = value;
            out[a * self.q + b] = value;
        }
    }

    /// Writes the lower triangle of `matrix` to this factor's part of `values`.
    pub fn pack(&self, matrix: &[f64], values: &mut [f64]) {
        for (&(a, b), value) in self.entries.iter().zip(&mut values[self.parameters.clone()]) {
            *value = matrix[b * self.q + a];
        }
    }

    /// Each parameter's place in `θ`, with its row and column.
    pub fn indexed(&self) -> impl Iterator<Item = (usize, (usize, usize))> + '_ {
        self.parameters.clone().zip(self.entries.iter().copied())
    }
}

/// The covariance matrices of all factors.
#[derive(Clone, Debug)]
pub struct Covariance {
    pub patterns: Vec<Pattern>,
}

impl Covariance {
    /// From the sizes of the blocks of each factor.
    pub fn new(factors: &[Vec<usize>]) -> Self {
        let mut first = 0;
        let pattern = |sizes: &Vec<usize>| {
            let (mut q, mut blocks, mut entries) = (0, Vec::new(), Vec::new());
            for &size in sizes {
                entries.extend((q..q + size).flat_map(|b| (b..q + size).map(move |a| (a, b))));
                blocks.push(q..q + size);
                q += size;
            }
            first += entries.len();
            Pattern { q, blocks, parameters: first - entries.len()..first, entries, ties: Vec::new() }
        };
        Self { patterns: factors.iter().map(pattern).collect() }
    }

    /// The same with these ties in each factor.
    pub fn with_ties(mut self, ties: Vec<Vec<Tie>>) -> Result<Self> {
        for (pattern, ties) in self.patterns.iter_mut().zip(ties) {
            let suits = |tie: &Tie| match tie.form {
                TieForm::Independent => tie.effects.clone().all(|a| pattern.blocks.contains(&(a..a + 1))),
                _ => pattern.blocks.contains(&tie.effects),
            };
            require(
                ties.iter().all(|tie| tie.effects.len() > 1 && suits(tie)),
                "a tie does not match the blocks",
            )?;
            pattern.ties = ties;
        }
        Ok(self)
    }

    pub fn has_ties(&self) -> bool {
        self.patterns.iter().any(|pattern| !pattern.ties.is_empty())
    }

    /// The factor whose parameter has this `place` in `θ`, and its row and column.
    pub fn locate(&self, place: usize) -> (usize, (usize, usize)) {
        let factor = self.patterns.partition_point(|pattern| pattern.parameters.end <= place);
        (factor, self.patterns[factor].entries[place - self.patterns[factor].parameters.start])
    }

    /// The length of `θ`.
    pub fn size(&self) -> usize {
        self.patterns.last().map_or(0, |last| last.parameters.end)
    }

    /// The orders of the blocks of all factors.
    pub fn block_sizes(&self) -> Vec<usize> {
        self.patterns.iter().flat_map(|pattern| pattern.blocks.iter().map(Range::len)).collect()
    }

    /// The sparse layout of these effects in the clusters of `factors`.
    pub(crate) fn layout(&self, factors: &[Factor], nested: bool) -> Layout {
        let groupings = factors.iter().zip(&self.patterns).map(|(factor, pattern)| Grouping {
            index: &factor.index,
            clusters: factor.clusters,
            q: pattern.q,
        });
        Layout::new(&groupings.collect::<Vec<_>>(), nested)
    }

    /// Writes the matrices as users read them, in the layout of `θ`: standard deviations on the diagonal, and
    /// correlations below it. A correlation with an effect that does not vary is NaN.
    pub fn report(&self, theta: &[f64], unit: f64, out: &mut [f64]) {
        for (start, q) in block_starts(&self.block_sizes()) {
            let lambda = |a: usize, c: usize| theta[start + diagonal(q, c) + a - c];
            let covariance = |a: usize, b: usize| (0..=b).map(|c| lambda(a, c) * lambda(b, c)).sum::<f64>();
            let sd = |a: usize| covariance(a, a).sqrt();
            for ((a, b), out) in triangle(q).zip(&mut out[start..]) {
                *out =
                    if a == b { unit * sd(a) } else { (covariance(a, b) / (sd(a) * sd(b))).clamp(-1.0, 1.0) };
            }
        }
    }

    /// For each value of [`Self::report`], its derivatives in the entries of the `Λₖ Λₖᵀ`, as pairs of a place in `θ`
    /// and a slope. If the errors give a `unit`, the derivative in its logarithm has the place after `θ`.
    pub fn report_slopes(&self, theta: &[f64], unit: Option<f64>) -> Vec<Vec<(usize, f64)>> {
        let (mut relative, mut rows) = (theta.to_vec(), Vec::new());
        self.report(theta, 1.0, &mut relative);
        for (start, q) in block_starts(&self.block_sizes()) {
            for ((a, b), i) in triangle(q).zip(start..) {
                let (first, second) = (start + diagonal(q, a), start + diagonal(q, b));
                let tilt = |j: usize| (j, -0.5 * relative[i] / relative[j].powi(2));
                rows.push(match unit {
                    _ if a != b => {
                        vec![(i, 1.0 / (relative[first] * relative[second])), tilt(first), tilt(second)]
                    }
                    Some(unit) => vec![(i, 0.5 * unit / relative[i]), (theta.len(), unit * relative[i])],
                    None => vec![(i, 0.5 / relative[i])],
                });
            }
        }
        rows
    }
}
