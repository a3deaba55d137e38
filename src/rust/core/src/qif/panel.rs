//! Repeated measurements, subject by subject and visit by visit.

use crate::linalg::lanes::dot;
use crate::special::logistic;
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
    pub p: usize,
    pub q: usize,
    /// Subject `i` has the rows `starts[i]..starts[i + 1]`.
    pub starts: Vec<usize>,
    /// The number of each row's visit, ascending within a subject.
    pub visit: Vec<u32>,
    pub y: Vec<f64>,
    pub offset: Vec<f64>,
    /// `X` and `Z`, row by row.
    pub x: Vec<f64>,
    pub z: Vec<f64>,
    pub logistic: bool,
    pub structure: Structure,
}

impl Panel {
    pub fn subjects(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn rows_of(&self, subject: usize) -> Range<usize> {
        self.starts[subject]..self.starts[subject + 1]
    }

    #[inline]
    pub fn x_row(&self, row: usize) -> &[f64] {
        &self.x[row * self.p..][..self.p]
    }

    #[inline]
    pub fn z_row(&self, row: usize) -> &[f64] {
        &self.z[row * self.q..][..self.q]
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
        let select = |values: &[f64], width: usize| {
            (0..self.y.len()).filter(kept).flat_map(|row| &values[row * width..][..width]).copied().collect()
        };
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
            y: select(&self.y, 1),
            offset: select(&self.offset, 1),
            x: select(&self.x, self.p),
            z: select(&self.z, self.q),
            ..*self
        }
    }
}
