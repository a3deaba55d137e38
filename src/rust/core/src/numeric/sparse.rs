//! The sparse matrix `C = Gᵀ W G + I` of any set of grouping factors, where row `i` of `G = Z Λ` has one
//! entry for each effect of each cluster that the row belongs to.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::simplicial::{self, SymbolicSimplicialCholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use std::sync::Arc;

/// One grouping factor's part of `G`.
pub struct Grouping<'a> {
    /// The cluster of each row.
    pub index: &'a [u32],
    pub clusters: usize,
    /// The number of effects of a cluster.
    pub q: usize,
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
    slots: Vec<u32>,
    /// The upper triangle of `C`.
    upper: SymbolicSparseColMat<u32>,
    symbolic: SymbolicSimplicialCholesky<u32>,
}

/// The pattern of the upper triangle of `GᵀG`, and the slots of [`Layout`].
fn upper_pattern(columns: &[u32], width: usize, order: usize) -> (SymbolicSparseColMat<u32>, Vec<u32>) {
    let pairs = || {
        let of_row = |row: &'_ [u32], a: usize, b: usize| (row[a].max(row[b]), row[a].min(row[b]));
        columns
            .chunks_exact(width)
            .flat_map(move |row| (0..width).flat_map(move |a| (0..=a).map(move |b| of_row(row, a, b))))
    };
    let mut entries: Vec<(u32, u32)> = pairs().collect();
    entries.sort_unstable();
    entries.dedup();
    let starts: Vec<u32> =
        (0..=order as u32).map(|c| entries.partition_point(|entry| entry.0 < c) as u32).collect();
    let rows: Vec<u32> = entries.iter().map(|entry| entry.1).collect();
    let slot = |(c, r): (u32, u32)| {
        let (start, end) = (starts[c as usize], starts[c as usize + 1]);
        start + rows[start as usize..end as usize].partition_point(|&other| other < r) as u32
    };
    let slots = pairs().map(slot).collect();
    (SymbolicSparseColMat::new_checked(order, order, starts, None, rows), slots)
}

impl Layout {
    /// Nested factors, outermost first, make no fill-in as they stand.
    /// Others are reordered by approximate minimum degree.
    pub fn new(factors: &[Grouping], nested: bool) -> Self {
        let (width, mut order) = (factors.iter().map(|factor| factor.q).sum(), 0);
        let mut places = vec![Vec::new(); factors.len()];
        for k in (0..factors.len()).rev() {
            places[k].extend(order as u32..(order + factors[k].clusters * factors[k].q) as u32);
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
        const MEMORY: &str = "the sparse factorisation fits in memory";
        if !nested {
            let (upper, _) = upper_pattern(&columns_by(&places), width, order);
            let (mut forward, mut inverse) = (vec![0u32; order], vec![0u32; order]);
            let mut buffer = MemBuffer::new(amd::order_scratch::<u32>(order, upper.compute_nnz()));
            let stack = MemStack::new(&mut buffer);
            amd::order(&mut forward, &mut inverse, upper.as_ref(), Default::default(), stack).expect(MEMORY);
            places.iter_mut().flatten().for_each(|place| *place = inverse[*place as usize]);
        }
        let columns = columns_by(&places);
        let (upper, slots) = upper_pattern(&columns, width, order);
        let mut buffer = MemBuffer::new(StackReq::any_of(&[
            simplicial::prefactorize_symbolic_cholesky_scratch::<u32>(order, upper.compute_nnz()),
            simplicial::factorize_simplicial_symbolic_cholesky_scratch::<u32>(order),
        ]));
        let (stack, mut parents, mut counts) =
            (MemStack::new(&mut buffer), vec![0i32; order], vec![0u32; order]);
        let tree =
            simplicial::prefactorize_symbolic_cholesky(&mut parents, &mut counts, upper.as_ref(), stack);
        let symbolic =
            simplicial::factorize_simplicial_symbolic_cholesky(upper.as_ref(), tree, &counts, stack);
        Self { width, places, columns, slots, upper, symbolic: symbolic.expect(MEMORY) }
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
            upper: self.upper.clone(),
            symbolic: self.symbolic.clone(),
        }
    }

    /// The order of `C`.
    pub fn order(&self) -> usize {
        self.upper.ncols()
    }

    /// The number of entries of the Cholesky factor, and about the multiplications that make it.
    pub fn fill(&self) -> (usize, f64) {
        let work = (0..self.order()).map(|j| (self.factor_column(j).len() as f64).powi(2)).sum();
        (self.symbolic.len_val(), work)
    }

    /// The places of column `j` of the Cholesky factor. The diagonal is first.
    #[inline(always)]
    fn factor_column(&self, j: usize) -> std::ops::Range<usize> {
        self.symbolic.col_ptr()[j] as usize..self.symbolic.col_ptr()[j + 1] as usize
    }

    /// `out = Gᵀ values`.
    #[inline(always)]
    pub fn gather(&self, width: usize, g: &[f64], values: impl Iterator<Item = f64>, out: &mut [f64]) {
        out.fill(0.0);
        for ((g, columns), value) in g.chunks_exact(width).zip(self.columns.chunks_exact(width)).zip(values) {
            (0..width).for_each(|a| out[columns[a] as usize] += g[a] * value);
        }
    }

    /// The entries of `G u`.
    #[inline(always)]
    pub fn apply<'a>(&'a self, width: usize, g: &'a [f64], u: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let rows = g.chunks_exact(width).zip(self.columns.chunks_exact(width));
        rows.map(move |(g, columns)| (0..width).map(|a| g[a] * u[columns[a] as usize]).sum())
    }
}

/// `C` and its factorisation `L D Lᵀ`.
pub struct System {
    pub layout: Arc<Layout>,
    /// The upper triangle of `C`; after `invert`, the same entries of its inverse.
    values: Vec<f64>,
    factor: Vec<f64>,
    /// `C⁻¹` on the pattern of `L`.
    inverse: Vec<f64>,
    marks: Vec<u32>,
    buffer: MemBuffer,
}

impl Clone for System {
    fn clone(&self) -> Self {
        Self::new(self.layout.clone())
    }
}

impl System {
    pub fn new(layout: Arc<Layout>) -> Self {
        let factor = vec![0.0; layout.symbolic.len_val()];
        Self {
            values: vec![0.0; layout.upper.compute_nnz()],
            inverse: factor.clone(),
            factor,
            marks: vec![0; layout.order()],
            buffer: MemBuffer::new(simplicial::factorize_simplicial_numeric_ldlt_scratch::<u32, f64>(
                layout.order(),
            )),
            layout,
        }
    }

    /// Factorises `C` for the given entries of `G` and diagonal of `W`. False if that breaks down.
    #[inline(always)]
    pub fn factorise(&mut self, width: usize, g: &[f64], weights: impl Iterator<Item = f64>) -> bool {
        let layout = &*self.layout;
        self.values.fill(0.0);
        let slots = layout.slots.chunks_exact(width * (width + 1) / 2);
        for ((g, slots), weight) in g.chunks_exact(width).zip(slots).zip(weights) {
            for a in 0..width {
                for b in 0..a + 1 {
                    self.values[slots[a * (a + 1) / 2 + b] as usize] += weight * g[a] * g[b];
                }
            }
        }
        layout.upper.col_ptr()[1..].iter().for_each(|&end| self.values[end as usize - 1] += 1.0);
        if self.factor.len() == layout.order() {
            self.factor.copy_from_slice(&self.values);
            return self.factor.iter().all(|pivot| pivot.is_finite());
        }
        let (matrix, stack) =
            (SparseColMatRef::new(layout.upper.as_ref(), &self.values), MemStack::new(&mut self.buffer));
        simplicial::factorize_simplicial_numeric_ldlt(
            &mut self.factor,
            matrix,
            Default::default(),
            &layout.symbolic,
            stack,
        )
        .is_ok()
    }

    /// The diagonal of `D`.
    pub fn pivots(&self) -> impl Iterator<Item = f64> + '_ {
        (0..self.layout.order()).map(|j| self.factor[self.layout.factor_column(j).start])
    }

    /// `x = C⁻¹ x`.
    pub fn solve(&self, x: &mut [f64]) {
        let rows = self.layout.symbolic.row_idx();
        for j in 0..x.len() {
            let (column, value) = (self.layout.factor_column(j), x[j]);
            x[j] /= self.factor[column.start];
            column.skip(1).for_each(|at| x[rows[at] as usize] -= self.factor[at] * value);
        }
        for j in (0..x.len()).rev() {
            x[j] -= self
                .layout
                .factor_column(j)
                .skip(1)
                .map(|at| self.factor[at] * x[rows[at] as usize])
                .sum::<f64>();
        }
    }

    /// Computes the entries of `C⁻¹` on the pattern of `C`, by Takahashi's recurrence.
    pub fn invert(&mut self) {
        let (layout, rows) = (&*self.layout, self.layout.symbolic.row_idx());
        for j in (0..layout.order()).rev() {
            let (diagonal, end) = (layout.factor_column(j).start, layout.factor_column(j).end);
            for at in diagonal + 1..end {
                self.marks[rows[at] as usize] = at as u32;
                self.inverse[at] = 0.0;
            }
            for at in diagonal + 1..end {
                let later = layout.factor_column(rows[at] as usize);
                let mut own = self.factor[at] * self.inverse[later.start];
                for other in later.skip(1) {
                    let mark = self.marks[rows[other] as usize] as usize;
                    if mark != 0 {
                        self.inverse[mark] -= self.factor[at] * self.inverse[other];
                        own += self.factor[mark] * self.inverse[other];
                    }
                }
                self.inverse[at] -= own;
            }
            self.inverse[diagonal] = self.factor[diagonal].recip();
            for at in diagonal + 1..end {
                self.marks[rows[at] as usize] = 0;
                self.inverse[diagonal] -= self.factor[at] * self.inverse[at];
            }
        }
        // Walking the columns of C in order meets the rows of each column of L in order.
        for c in 0..layout.order() {
            for slot in layout.upper.col_range(c) {
                let r = layout.upper.row_idx()[slot] as usize;
                let start = layout.factor_column(r).start;
                while rows[start + self.marks[r] as usize] as usize != c {
                    self.marks[r] += 1;
                }
                self.values[slot] = self.inverse[start + self.marks[r] as usize];
            }
        }
        self.marks.fill(0);
    }

    /// After `invert`: the entry of `C⁻¹` for the entries `a` and `b` of a row of `G`.
    #[inline(always)]
    pub fn inverse_at(&self, width: usize, row: usize, a: usize, b: usize) -> f64 {
        let (high, low) = (a.max(b), a.min(b));
        self.values[self.layout.slots[row * (width * (width + 1) / 2) + high * (high + 1) / 2 + low] as usize]
    }
}
