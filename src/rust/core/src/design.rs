//! A mixed model without its response or its estimates.
//!
//! The linear predictor is `η = offset + Xβ + Σₖ Zₖ bₖ`. The effects of one cluster of factor `k` are
//! normal with covariance `σ² Σₖ`, where `Σₖ = Λₖ Λₖᵀ` is block-diagonal with a block for each term.
//! `θ` lists the lower triangles of those blocks of `Λ` by columns, as lme4 does (Bates et al. 2015).

use crate::error::{Result, require};
use crate::family::Family;
use crate::groups::Groups;
use std::ops::Range;

/// The criterion that a refit minimises.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Ml,
    Reml,
    /// A generalised model, with lme4's `nAGQ`.
    Generalised {
        family: Family,
        nodes: usize,
    },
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
}

impl Pattern {
    /// The patterns of consecutive factors, from the sizes of their blocks.
    pub fn sequence(factors: &[Vec<usize>]) -> Vec<Self> {
        let mut first = 0;
        let pattern = |sizes: &Vec<usize>| {
            let (mut q, mut blocks, mut entries) = (0, Vec::new(), Vec::new());
            for &size in sizes {
                entries.extend((q..q + size).flat_map(|b| (b..q + size).map(move |a| (a, b))));
                blocks.push(q..q + size);
                q += size;
            }
            first += entries.len();
            Self { q, blocks, parameters: first - entries.len()..first, entries }
        };
        factors.iter().map(pattern).collect()
    }

    /// The lower-triangular matrix whose entries are this factor's part of `theta`.
    pub fn lower(&self, theta: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.q * self.q];
        for (&(a, b), &value) in self.entries.iter().zip(&theta[self.parameters.clone()]) {
            out[b * self.q + a] = value;
        }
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

/// The number of covariance parameters of all factors.
pub fn parameter_count(patterns: &[Pattern]) -> usize {
    patterns.last().map_or(0, |last| last.parameters.end)
}

/// The orders of the blocks of all factors.
pub fn block_sizes(patterns: &[Pattern]) -> Vec<usize> {
    patterns.iter().flat_map(|pattern| pattern.blocks.iter().map(Range::len)).collect()
}

#[derive(Clone, Debug)]
pub struct Design {
    pub groups: Groups,
    /// `X`, by columns.
    pub x: Vec<f64>,
    /// For each factor the `q` columns of `Zₖ` before they are spread over clusters.
    pub z: Vec<Vec<f64>>,
    pub patterns: Vec<Pattern>,
    pub offset: Vec<f64>,
    /// Prior weights; for a binomial response, the numbers of trials.
    pub weights: Vec<f64>,
    pub method: Method,
}

impl Design {
    /// Checks that the parts agree in size and are finite.
    pub fn checked(self) -> Result<Self> {
        let n = self.rows();
        let sized = self.x.len() % n == 0
            && self.offset.len() == n
            && self.weights.len() == n
            && self.z.len() == self.groups.factors.len()
            && self.z.len() == self.patterns.len()
            && self
                .z
                .iter()
                .zip(&self.patterns)
                .all(|(z, pattern)| pattern.q > 0 && z.len() == n * pattern.q);
        require(sized, "the parts of the design differ in size")?;
        let values = self.z.iter().chain([&self.x, &self.offset, &self.weights]);
        require(values.flatten().all(|v| v.is_finite()), "the design has values that are not finite")?;
        Ok(self)
    }

    pub fn rows(&self) -> usize {
        self.groups.rows()
    }

    /// The number of fixed effects.
    pub fn p(&self) -> usize {
        self.x.len() / self.rows()
    }

    /// The length of `θ`.
    pub fn k(&self) -> usize {
        parameter_count(&self.patterns)
    }
}
