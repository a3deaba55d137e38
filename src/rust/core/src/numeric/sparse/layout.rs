//! Where the rows of `G` meet the columns of `C`.

use super::pattern::{Pattern, reordering, upper_triangle};
use std::sync::Arc;

/// The numbers below `count`, dealt in turn from several stretches of them.
///
/// Neighbouring rows, or nested clusters, tend to add to the same sums, and each addition then waits for the last. In
/// this order they seldom do.
pub fn interleaved(count: usize) -> Vec<u32> {
    let stretch = count.div_ceil(7).max(1);
    (0..stretch).flat_map(|first| (first..count).step_by(stretch)).map(|at| at as u32).collect()
}

/// One grouping factor's part of `G`.
pub struct Grouping<'a> {
    /// The cluster of each row.
    pub index: &'a [u32],
    pub clusters: usize,
    /// The number of effects of a cluster.
    pub q: usize,
}

/// One row of `G`.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub g: &'a [f64],
    pub columns: &'a [u32],
}

impl Row<'_> {
    #[inline(always)]
    pub fn times(self, u: &[f64]) -> f64 {
        (0..self.g.len()).map(|a| self.g[a] * u[self.columns[a] as usize]).sum()
    }

    /// Adds a multiple of it to `out`.
    #[inline(always)]
    pub fn add_to(self, weight: f64, out: &mut [f64]) {
        for a in 0..self.g.len() {
            out[self.columns[a] as usize] += self.g[a] * weight;
        }
    }
}

/// Where everything lies. It depends on the grouping alone.
pub struct Layout {
    /// The number of entries in a row of `G`.
    pub width: usize,
    /// For each factor the column of each effect, cluster by cluster.
    pub places: Vec<Vec<u32>>,
    /// The columns of each row's entries.
    pub columns: Vec<u32>,
    /// For each row, where the product of its entries `a ≥ b` goes among the values of `C`.
    pub(super) slots: Vec<u32>,
    pub(super) pattern: Arc<Pattern>,
}

impl Layout {
    /// Nested factors, outermost first, make no fill-in as they stand.
    /// Others are reordered by approximate minimum degree.
    pub fn new(factors: &[Grouping], nested: bool) -> Self {
        let (width, mut order) = (factors.iter().map(|factor| factor.q).sum(), 0);
        let mut places = vec![Vec::new(); factors.len()];
        for k in (0..factors.len()).rev() {
            let Grouping { clusters, q, .. } = factors[k];
            places[k].resize(clusters * q, 0);
            for (at, cluster) in interleaved(clusters).into_iter().enumerate() {
                let own = if nested && factors.len() > 1 { cluster as usize } else { at };
                (0..q).for_each(|a| places[k][own * q + a] = (order + at * q + a) as u32);
            }
            order += places[k].len();
        }
        let columns_by = |places: &[Vec<u32>]| {
            let mut columns = Vec::with_capacity(factors[0].index.len() * width);
            for row in 0..factors[0].index.len() {
                for (k, factor) in factors.iter().enumerate() {
                    columns
                        .extend_from_slice(&places[k][factor.index[row] as usize * factor.q..][..factor.q]);
                }
            }
            columns
        };
        if !nested {
            let new = reordering(&upper_triangle(&columns_by(&places), width, order));
            places.iter_mut().flatten().for_each(|place| *place = new[*place as usize]);
        }
        let columns = columns_by(&places);
        let pattern = Arc::new(Pattern::new(&upper_triangle(&columns, width, order)));
        let mut slots = Vec::with_capacity(columns.len() * (width + 1) / 2);
        for row in columns.chunks_exact(width) {
            (0..width).for_each(|a| slots.extend(row[..=a].iter().map(|&other| pattern.slot(row[a], other))));
        }
        Self { width, places, columns, slots, pattern }
    }

    /// The layout of some of the rows, among which each set of columns must still occur.
    pub fn select(&self, rows: &[u32]) -> Self {
        let pick = |all: &[u32], size: usize| -> Vec<u32> {
            rows.iter().flat_map(|&row| &all[row as usize * size..][..size]).copied().collect()
        };
        Self {
            width: self.width,
            places: self.places.clone(),
            columns: pick(&self.columns, self.width),
            slots: pick(&self.slots, self.width * (self.width + 1) / 2),
            pattern: self.pattern.clone(),
        }
    }

    /// The order of `C`.
    pub fn order(&self) -> usize {
        self.pattern.head + self.pattern.tail
    }

    /// The number of entries of the Cholesky factor, and about the multiplications that make it.
    pub fn fill(&self) -> (usize, f64) {
        self.pattern.fill
    }

    /// `out = Gᵀ values`.
    #[inline(always)]
    pub fn gather(&self, width: usize, g: &[f64], values: impl Iterator<Item = f64>, out: &mut [f64]) {
        out.fill(0.0);
        for (row, value) in self.rows(width, g).zip(values) {
            row.add_to(value, out);
        }
    }

    /// The rows of `G`. `width` is passed so that it may be a constant.
    #[inline(always)]
    pub fn rows<'a>(&'a self, width: usize, g: &'a [f64]) -> impl Iterator<Item = Row<'a>> {
        g.chunks_exact(width).zip(self.columns.chunks_exact(width)).map(|(g, columns)| Row { g, columns })
    }

    /// The entries of `G u`.
    #[inline(always)]
    pub fn apply<'a>(&'a self, width: usize, g: &'a [f64], u: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        self.rows(width, g).map(move |row| row.times(u))
    }
}
