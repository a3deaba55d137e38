//! The rows of one data set. Rows of counts that are alike in all things are merged into one, which counts for them
//! all.

use crate::data::groups::Factor;
use crate::data::replicate::Replicate;
use crate::model::description::Model;
use crate::model::predictor::{Predictor, select};
use crate::numeric::linalg::dense::cholesky;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::sparse::{Grouping, Layout, interleaved};
use crate::numeric::tolerance;
use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, OnceLock};

/// The class of each key, and the first member of each class.
pub fn classify<K: Hash + Eq>(keys: impl Iterator<Item = K>) -> (Vec<u32>, Vec<u32>) {
    let (mut known, mut firsts) = (HashMap::new(), Vec::new());
    let class_of = |(row, key): (usize, K)| {
        *known.entry(key).or_insert_with(|| {
            firsts.push(row as u32);
            firsts.len() as u32 - 1
        })
    };
    (keys.enumerate().map(class_of).collect(), firsts)
}

/// Whether the columns of `x`, whose entries are of about the size `unit`, are independent.
pub fn is_full_rank(x: &Matrix, unit: f64) -> bool {
    let (p, size) = (x.width(), x.height() as f64 * unit * unit);
    let mut gram: Vec<f64> = x.columns().flat_map(|a| x.columns().map(move |b| dot(a, b) / size)).collect();
    cholesky(&mut gram, p, p) && (0..p).all(|j| gram[j * (p + 1)].powi(2) > tolerance::SQUARED)
}

/// A model without random effects is given one whose column is zero.
pub fn layout_of(model: &Model<Predictor>, factors: &[Factor], nested: bool) -> Arc<Layout> {
    Arc::new(if model.k() == 0 {
        Layout::new(&[Grouping { index: &vec![0; factors[0].index.len()], clusters: 1, q: 1 }], true)
    } else {
        model.effects.layout(factors, nested)
    })
}

/// The design of one data set.
pub struct Rows {
    pub layout: Arc<Layout>,
    /// `X̃`.
    pub x: Matrix,
    /// The entries of `Z̃`, with a column for each row of the data.
    pub z: Matrix,
    /// The user's offset plus the fitted `Xβ`, so that the engine's coefficients are changes.
    pub offset: Vec<f64>,
    pub weights: Vec<f64>,
    /// Empty if all are one.
    pub multiplicities: Vec<f64>,
    /// For each submodel, the class of each row.
    pub classes: Vec<Vec<u32>>,
    /// Rows of one cell differ in nothing but their response. Empty if too few share one for merging to pay.
    pub cells: Vec<u32>,
    /// The same rows in [`interleaved`] order, and that order.
    pub spread: OnceLock<(Arc<Rows>, Vec<u32>)>,
}

impl Rows {
    pub fn columns(&self) -> std::slice::ChunksExact<'_, f64> {
        self.x.columns()
    }

    fn entries(&self, row: usize) -> &[u32] {
        &self.layout.columns[row * self.layout.width..][..self.layout.width]
    }

    /// Sets `cells`. `x` is the model's own matrix, in which equal rows have no rounding between them.
    pub fn find_cells(&mut self, x: &Matrix) {
        let (n, width) = (self.offset.len(), self.layout.width);
        // One column with many values settles it.
        let is_varied = |column: &[f64]| {
            let mut own = column.to_vec();
            own.sort_unstable_by(f64::total_cmp);
            2 * own.chunk_by(|a, b| a == b).count() > n
        };
        if x.columns().any(is_varied) {
            return;
        }
        let key = |row: usize| -> Vec<u64> {
            let columns = x.columns().chain([&self.offset[..], &self.weights]);
            let numbers = columns.map(|column| &column[row]).chain(&self.z[row * width..][..width]);
            let labels = self.classes.iter().map(|classes| &classes[row]).chain(self.entries(row));
            numbers.map(|value| value.to_bits()).chain(labels.map(|&label| u64::from(label))).collect()
        };
        let (cells, firsts) = classify((0..n).map(key));
        self.cells = if 2 * firsts.len() <= n { cells } else { Vec::new() };
    }

    fn select(&self, rows: &[u32], layout: Arc<Layout>) -> Self {
        Self {
            x: self.x.select_rows(rows),
            z: Matrix::from_fn(layout.width, rows.len(), |a, at| self.z.at(a, rows[at] as usize)),
            offset: select(&self.offset, rows),
            weights: select(&self.weights, rows),
            multiplicities: select(&self.multiplicities, rows),
            classes: self.classes.iter().map(|classes| select(classes, rows)).collect(),
            cells: select(&self.cells, rows),
            spread: OnceLock::new(),
            layout,
        }
    }

    /// Each row three times: with the effects of the mean, with those `of_zeros`, and with their difference.
    pub fn paired(&self, of_zeros: &[bool]) -> Self {
        let n = self.offset.len();
        let rows: Vec<u32> = (0..n as u32).cycle().take(3 * n).collect();
        let mut new = self.select(&rows, Arc::new(self.layout.select(&rows)));
        new.x.columns_mut().chain([&mut new.offset[..]]).for_each(|column| column[n..2 * n].fill(0.0));
        for (at, z) in new.z.columns_mut().enumerate() {
            let signs = [[1.0, 0.0], [0.0, 1.0], [1.0, -1.0]][at / n];
            z.iter_mut().zip(of_zeros).for_each(|(z, &own)| *z *= signs[usize::from(own)]);
        }
        new
    }

    /// The rows that a replicate of `model` has drawn, in its new clusters.
    fn drawn(&self, model: &Model<Predictor>, replicate: &Replicate, rows: &[u32]) -> Self {
        let mut new = self.select(rows, layout_of(model, &replicate.factors(), replicate.crossed.is_empty()));
        new.cells = classify(new.cells.iter().enumerate().map(|(row, cell)| (cell, new.entries(row)))).0;
        new
    }

    /// One row for each cell and value of `y`, which is cut down to match. Zeros come first, so that few blocks have
    /// any.
    fn merged(&self, y: &mut Vec<f64>) -> Self {
        let key = |row: usize| (y[row] != 0.0, self.cells[row], y[row].to_bits());
        let mut order: Vec<_> = (0..y.len()).map(|row| (key(row), row as u32)).collect();
        order.sort_unstable();
        let times = |own: &(_, u32)| self.multiplicities.get(own.1 as usize).unwrap_or(&1.0);
        let (firsts, multiplicities): (Vec<u32>, Vec<f64>) = order
            .chunk_by(|a, b| a.0 == b.0)
            .map(|run| (run[0].1, run.iter().map(times).sum::<f64>()))
            .unzip();
        *y = firsts.iter().map(|&row| y[row as usize]).collect();
        Self { multiplicities, ..self.select(&firsts, Arc::new(self.layout.select(&firsts))) }
    }

    /// The rows of a `replicate` of these. `y` has its responses, and is left with those of the rows returned.
    pub fn of(
        self: &Arc<Self>,
        model: &Model<Predictor>,
        replicate: &Replicate,
        y: &mut Vec<f64>,
    ) -> Arc<Self> {
        let rows = replicate
            .rows()
            .map_or_else(|| self.clone(), |rows| Arc::new(self.drawn(model, replicate, rows)));
        if !rows.cells.is_empty() {
            return Arc::new(rows.merged(y));
        } else if replicate.rows().is_some() {
            return rows;
        }
        let (spread, order) = self.spread.get_or_init(|| {
            let order = interleaved(y.len());
            (Arc::new(self.select(&order, Arc::new(self.layout.select(&order)))), order)
        });
        *y = order.iter().map(|&row| y[row as usize]).collect();
        spread.clone()
    }
}
