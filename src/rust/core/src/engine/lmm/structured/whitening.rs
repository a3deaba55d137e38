//! The map `T` that makes the errors of a pattern's rows independent and alike, and the criterion's gradient through
//! it.
//!
//! In whitened rows, the criterion's derivative in the covariance of a block of `m` clusters is `m I − J Jᵀ`. The first
//! part needs only counts. For the second, the change is `2 tr(Jᵀ dT T⁻¹ J)`.

use super::kernel::{inner, subtract};
use super::patterns::Pattern;
use crate::engine::lmm::root::log_det;
use crate::engine::map::Places;
use crate::error::{Failure, Tried};
use crate::model::errors::correlation::{Correlation, Form, pairs};
use crate::model::errors::structure::ErrorStructure;
use crate::numeric::linalg::dense::{cholesky, invert_from_cholesky};
use crate::numeric::linalg::lanes::{Lanes, Real};
use crate::numeric::matrix::Matrix;
use crate::numeric::tolerance;
use std::sync::Arc;

#[derive(Clone)]
pub struct Whitening {
    structure: Arc<ErrorStructure>,
    places: Places,
    /// How often the replicate has each class of row, each shape of series, and each key.
    classes: Vec<f64>,
    shapes: Vec<f64>,
    keys: Vec<f64>,
    /// The Cholesky factor of each shape that is not a chain.
    roots: Vec<Matrix>,
    /// Whether some variance function has a coefficient to estimate.
    has_spreads: bool,
    state: Vec<Lanes>,
    inverse: Vec<f64>,
}

/// The numbers of the things that are there, with their counts.
fn present(counts: &[f64]) -> impl Iterator<Item = (usize, f64)> + '_ {
    counts.iter().copied().enumerate().filter(|&(_, count)| count > 0.0)
}

/// What a chain keeps of its state from one row to the next.
fn kept(correlation: &Correlation) -> Lanes {
    Lanes::splat(f64::from(!correlation.form.is_markov()))
}

impl Whitening {
    pub fn new(structure: Arc<ErrorStructure>, places: Places) -> Self {
        let (mut shapes, mut keys, mut roots, mut size) = (Vec::new(), Vec::new(), Vec::new(), 0);
        if let Some(correlation) = &structure.correlation {
            (shapes, keys) = (vec![0.0; correlation.shapes.len()], vec![0.0; correlation.keys.len()]);
            size = correlation.size();
            let dense = correlation.shapes.iter().filter(|_| !correlation.form.is_chain());
            roots.extend(dense.map(|keys| Matrix::identity((2 * keys.len()).isqrt() + 1)));
        }
        let (classes, has_spreads) =
            (vec![0.0; structure.classes.len()], structure.free().any(|at| at >= size));
        Self {
            structure,
            places,
            classes,
            shapes,
            keys,
            roots,
            has_spreads,
            state: Vec::new(),
            inverse: Vec::new(),
        }
    }

    /// Counts the parts of so many clusters of each pattern, and returns the number of rows in the longest series.
    pub fn count<'a>(&mut self, patterns: impl Iterator<Item = (&'a Pattern, f64)>) -> usize {
        [&mut self.classes, &mut self.shapes, &mut self.keys].into_iter().for_each(|counts| counts.fill(0.0));
        let mut longest = 1;
        for (pattern, count) in patterns {
            pattern.classes.iter().for_each(|&class| self.classes[class as usize] += count);
            for (rows, shape) in &pattern.series {
                self.shapes[*shape] += count;
                longest = longest.max(rows.len());
            }
        }
        if let Some(correlation) = &self.structure.correlation {
            for (shape, count) in present(&self.shapes) {
                correlation.shapes[shape].iter().for_each(|&key| self.keys[key as usize] += count);
            }
        }
        longest
    }

    /// Fails if what was counted says nothing of some coefficient.
    pub fn check_counts(&self, longest: usize) -> Tried {
        let is_estimated = |first: usize, size: usize| self.structure.held[first..][..size].contains(&None);
        for (spread, first) in self.structure.placed_spreads() {
            let mut seen = vec![false; spread.strata.clusters];
            present(&self.classes).for_each(|(class, _)| {
                seen[spread.strata.index[self.structure.classes[class].0] as usize] = true
            });
            if seen.contains(&false) && is_estimated(first, spread.size()) {
                return Err(Failure::AbsentStratum);
            }
        }
        let lacks_pair = |form: Form| {
            longest < 2
                || (matches!(form, Form::General { .. } | Form::Toeplitz { .. }) && self.keys.contains(&0.0))
        };
        match &self.structure.correlation {
            Some(own) if is_estimated(0, own.size()) && lacks_pair(own.form) => Err(Failure::AbsentVisit),
            _ => Ok(()),
        }
    }

    /// Prepares for the map's `values`, and returns the log-determinant of the errors' covariance.
    pub fn factorise(&mut self, values: &[f64]) -> Tried<f64> {
        let (weights, table) = (&values[self.places.weights.clone()], &values[self.places.table.clone()]);
        let mut sum: f64 =
            present(&self.classes).map(|(class, count)| -2.0 * count * weights[class].ln()).sum();
        match &self.structure.correlation {
            Some(correlation) if correlation.form.is_chain() => {
                sum -= present(&self.keys)
                    .map(|(key, count)| 2.0 * count * table[2 * key + 1].ln())
                    .sum::<f64>();
            }
            Some(correlation) => {
                for (shape, count) in present(&self.shapes) {
                    let (size, root) = (self.roots[shape].order(), &mut self.roots[shape]);
                    (0..size).for_each(|a| root.set(a, a, 1.0));
                    pairs(size)
                        .zip(&correlation.shapes[shape])
                        .for_each(|((a, b), &key)| root.set(b, a, table[key as usize]));
                    if !cholesky(root, size, size) {
                        return Err(Failure::NotDefinite);
                    }
                    sum += count * log_det(root.diagonal());
                }
            }
            None => {}
        }
        if sum.is_finite() { Ok(sum) } else { Err(Failure::NotDefinite) }
    }

    /// Whether, at the last `values`, some error has almost no variance given those before it.
    pub fn is_degenerate(&self, values: &[f64]) -> bool {
        let (weights, table) = (&values[self.places.weights.clone()], &values[self.places.table.clone()]);
        let links =
            present(&self.keys).filter(|_| self.roots.is_empty()).map(|(key, _)| table[2 * key + 1].recip());
        let pivots =
            present(&self.shapes).filter_map(|(shape, _)| self.roots.get(shape)).flat_map(Matrix::diagonal);
        let sds = present(&self.classes).map(|(class, _)| weights[class].recip());
        links.chain(pivots).chain(sds).any(|sd| sd < tolerance::SINGULAR)
    }

    /// Writes `T` times `data`, which has `width` lanes in each row.
    #[inline(always)]
    pub fn whiten(
        &mut self,
        values: &[f64],
        pattern: &Pattern,
        width: usize,
        data: &[Lanes],
        out: &mut [Lanes],
    ) {
        let (weights, table) = (&values[self.places.weights.clone()], &values[self.places.table.clone()]);
        for ((out, data), &class) in
            out.chunks_exact_mut(width).zip(data.chunks_exact(width)).zip(&pattern.classes)
        {
            out.iter_mut().zip(data).for_each(|(out, &x)| *out = x * Lanes::splat(weights[class as usize]));
        }
        let Some(correlation) = &self.structure.correlation else { return };
        for (rows, shape) in &pattern.series {
            let out = &mut out[rows.start * width..rows.end * width];
            let Some(root) = self.roots.get(*shape) else {
                let (keys, kept) = (&correlation.shapes[*shape], kept(correlation));
                for lane in 0..width {
                    let mut state = Lanes::ZERO;
                    for (row, &key) in out.chunks_exact_mut(width).zip(keys) {
                        let ([slope, scale], x) = (link(table, key), row[lane]);
                        row[lane] = scale * (x - slope * state);
                        state = x + kept * state;
                    }
                }
                continue;
            };
            for (j, column) in root.columns().enumerate() {
                let (own, later) = out[j * width..].split_at_mut(width);
                let scale = Lanes::splat(column[j].recip());
                own.iter_mut().for_each(|x| *x = *x * scale);
                later
                    .chunks_exact_mut(width)
                    .zip(&column[j + 1..])
                    .for_each(|(row, &entry)| subtract(entry, own, row));
            }
        }
    }

    /// Adds the part of the gradient that the counts give. The slopes of weights must be those in their logarithms so
    /// far.
    pub fn finish(&mut self, values: &[f64], slopes: &mut [f64]) {
        for (class, count) in present(&self.classes) {
            let at = self.places.weights.start + class;
            slopes[at] = if self.has_spreads { (slopes[at] - 2.0 * count) / values[at] } else { 0.0 };
        }
        let Some(correlation) = &self.structure.correlation else { return };
        let (table, slopes) = (&values[self.places.table.clone()], &mut slopes[self.places.table.clone()]);
        if correlation.form.is_chain() {
            return present(&self.keys)
                .for_each(|(key, count)| slopes[2 * key + 1] -= 2.0 * count / table[2 * key + 1]);
        }
        for (shape, count) in present(&self.shapes) {
            let size = self.roots[shape].order();
            self.inverse.resize(size * size, 0.0);
            invert_from_cholesky(&self.roots[shape], size, size, &mut self.inverse);
            for ((a, b), &key) in pairs(size).zip(&correlation.shapes[shape]) {
                slopes[key as usize] += 2.0 * count * self.inverse[a * size + b];
            }
        }
    }

    /// Adds the part of the gradient that one block's `J` gives, and spoils that and `scratch`.
    #[inline(always)]
    pub fn differentiate(
        &mut self,
        values: &[f64],
        pattern: &Pattern,
        width: usize,
        [j, scratch]: [&mut [Lanes]; 2],
        slopes: &mut [f64],
    ) {
        let table = &values[self.places.table.clone()];
        let (of_weights, of_table) =
            slopes[self.places.weights.start..].split_at_mut(self.places.weights.len());
        let Some(correlation) = &self.structure.correlation else {
            let rows = j.chunks_exact(width).zip(&pattern.classes).filter(|_| self.has_spreads);
            return rows.for_each(|(row, &class)| of_weights[class as usize] += 2.0 * inner(row, row));
        };
        for (rows, shape) in &pattern.series {
            let (lanes, classes) = (rows.start * width..rows.end * width, &pattern.classes[rows.clone()]);
            let (j, keys) = (&mut j[lanes.clone()], &correlation.shapes[*shape]);
            if let Some(root) = self.roots.get(*shape) {
                through_root(root, table, keys, width, j, of_table, |row, slope| {
                    of_weights[classes[row] as usize] += slope
                });
                continue;
            }
            self.state.clear();
            self.state.resize(width, Lanes::ZERO);
            let (coloured, kept) = (&mut scratch[lanes], kept(correlation));
            for ((j, coloured), &key) in j.chunks_exact(width).zip(coloured.chunks_exact_mut(width)).zip(keys)
            {
                let ([slope, scale], at) = (link(table, key), 2 * key as usize);
                let (sd, mut along, mut own) = (Lanes::splat(scale.0[0].recip()), Lanes::ZERO, Lanes::ZERO);
                for ((&j, x), state) in j.iter().zip(coloured).zip(&mut self.state) {
                    along += j * *state;
                    own += j * j;
                    *x = j * sd + slope * *state;
                    *state = *x + kept * *state;
                }
                of_table[at] -= 2.0 * scale.0[0] * along.total();
                of_table[at + 1] += 2.0 * sd.0[0] * own.total();
            }
            self.state.fill(Lanes::ZERO);
            let backwards =
                j.chunks_exact(width).zip(coloured.chunks_exact(width)).zip(keys).zip(classes).rev();
            for (((j, coloured), &key), &class) in backwards.take_while(|_| self.has_spreads) {
                let ([slope, scale], mut sum) = (link(table, key), Lanes::ZERO);
                for ((&j, &x), later) in j.iter().zip(coloured).zip(&mut self.state) {
                    sum += (scale * j + *later) * x;
                    *later = kept * *later - slope * scale * j;
                }
                of_weights[class as usize] += 2.0 * sum.total();
            }
        }
    }
}

/// A chain's coefficient and inverse SD at one key.
#[inline(always)]
fn link(table: &[f64], key: u32) -> [Lanes; 2] {
    [Lanes::splat(table[2 * key as usize]), Lanes::splat(table[2 * key as usize + 1])]
}

/// For a series with the Cholesky factor `root`, the derivative in its correlation matrix is `−A Aᵀ`, with `A = L⁻ᵀJ`.
#[inline(always)]
fn through_root(
    root: &Matrix,
    table: &[f64],
    keys: &[u32],
    width: usize,
    j: &mut [Lanes],
    of_table: &mut [f64],
    mut add_to_weight: impl FnMut(usize, f64),
) {
    let mut keys = keys;
    for (a, column) in root.columns().enumerate().rev() {
        let (own, later) = j[a * width..].split_at_mut(width);
        later.chunks_exact(width).zip(&column[a + 1..]).for_each(|(row, &entry)| subtract(entry, row, own));
        let scale = Lanes::splat(column[a].recip());
        own.iter_mut().for_each(|x| *x = *x * scale);
        add_to_weight(a, 2.0 * inner(own, own));
        let own_keys;
        (keys, own_keys) = keys.split_at(keys.len() - (column.len() - a - 1));
        for ((b, row), &key) in (a + 1..).zip(later.chunks_exact(width)).zip(own_keys) {
            let twice = 2.0 * inner(own, row);
            of_table[key as usize] -= twice;
            [a, b].into_iter().for_each(|row| add_to_weight(row, twice * table[key as usize]));
        }
    }
}
