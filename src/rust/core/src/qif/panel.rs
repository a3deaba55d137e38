//! Repeated measurements, subject by subject and visit by visit.

use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::special::logistic;
use std::ops::Range;

/// The working correlation, whose inverse is a combination of the identity and at most one other matrix `M`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Structure {
    Independence,
    /// `M` joins any two visits.
    Exchangeable,
    /// `M` joins consecutive visits. A missed visit breaks the chain.
    Ar1,
}

#[derive(Clone, Debug)]
pub struct Panel {
    /// Subject `i` has the rows `starts[i]..starts[i + 1]`.
    pub starts: Vec<usize>,
    /// The number of each row's visit, ascending within a subject.
    pub visit: Vec<u32>,
    pub y: Vec<f64>,
    pub offset: Vec<f64>,
    /// `Xᵀ` and `Zᵀ`, with a column for each row of the data.
    pub x: Matrix,
    pub z: Matrix,
    pub logistic: bool,
    pub structure: Structure,
}

impl Panel {
    /// The number of fixed effects.
    pub fn p(&self) -> usize {
        self.x.height()
    }

    /// The number of effects of a subject.
    pub fn q(&self) -> usize {
        self.z.height()
    }

    pub fn subjects(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn rows_of(&self, subject: usize) -> Range<usize> {
        self.starts[subject]..self.starts[subject + 1]
    }

    #[inline]
    pub fn x_row(&self, row: usize) -> &[f64] {
        self.x.column(row)
    }

    #[inline]
    pub fn z_row(&self, row: usize) -> &[f64] {
        self.z.column(row)
    }

    /// The mean of a row, given its subject's effects `b`.
    #[inline]
    pub fn mean(&self, row: usize, beta: &[f64], b: &[f64]) -> f64 {
        let eta = self.offset[row] + dot(self.x_row(row), beta) + dot(self.z_row(row), b);
        if self.logistic { logistic(eta) } else { eta }
    }

    /// The variance function, and its derivative in the linear predictor.
    #[inline]
    pub fn variance(&self, mean: f64) -> (f64, f64) {
        let variance = (mean * (1.0 - mean)).max(1e-14);
        if self.logistic { (variance, variance * (1.0 - 2.0 * mean)) } else { (1.0, 0.0) }
    }

    /// The same subjects as if one visit had never been planned.
    pub fn without_visit(&self, omitted: u32) -> Self {
        let kept = |row: &usize| self.visit[*row] != omitted;
        let rows: Vec<usize> = (0..self.y.len()).filter(kept).collect();
        let select = |values: &[f64]| rows.iter().map(|&row| values[row]).collect();
        let columns =
            |matrix: &Matrix| Matrix::from_fn(matrix.height(), rows.len(), |j, at| matrix.at(j, rows[at]));
        let mut starts = vec![0];
        (0..self.subjects()).for_each(|i| starts.push(starts[i] + self.rows_of(i).filter(kept).count()));
        Self {
            starts,
            visit: self
                .visit
                .iter()
                .filter(|&&v| v != omitted)
                .map(|&v| v - u32::from(v > omitted))
                .collect(),
            y: select(&self.y),
            offset: select(&self.offset),
            x: columns(&self.x),
            z: columns(&self.z),
            ..*self
        }
    }
}
