//! The reduction for nested factors, or none. It takes a replicate one *block* of alike clusters at a time.
//!
//! A block has the rows of a pattern. Its columns are the pattern's `Z`, then some *sets* `[X y]`, and then some `y`
//! whose `X` is zero. The sets may be the clusters themselves. But an orthogonal mixture of alike clusters has the same
//! likelihood, and one is taken that leaves few sets, however many clusters there are.

use super::kernel::{Level, cross, entry, inner};
use super::layout::{Block, Layout, Shared};
use super::patterns::{Patterns, descendants};
use super::reduction::Reduction;
use super::whitening::Whitening;
use crate::data::replicate::{Replicate, Selection};
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::root::Root;
use crate::engine::lmm::structure::Size;
use crate::engine::map::Places;
use crate::error::{Failure, Tried};
use crate::model::errors::structure::ErrorStructure;
use crate::numeric::linalg::dense::semidefinite_cholesky;
use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH};
use crate::numeric::matrix::Matrix;
use crate::numeric::tolerance;
use multiversion::multiversion;
use std::sync::Arc;

#[derive(Clone)]
pub struct Blocks {
    shared: Arc<Shared>,
    /// Those of the loaded replicate.
    patterns: Arc<Patterns>,
    layout: Layout,
    whitening: Whitening,
    levels: Vec<Level>,
    white: Vec<Lanes>,
    solved: Vec<Lanes>,
    /// A square matrix over the columns of a set, row by row.
    square: Vec<Lanes>,
    column: Vec<f64>,
    root: Root,
}

impl Blocks {
    pub fn new(basis: Arc<Basis>, structure: Arc<ErrorStructure>, places: Places) -> Self {
        let shared = Arc::new(Shared::new(basis.clone(), structure.clone()));
        let levels =
            basis.z.iter().zip(&shared.packed.levels).map(|(z, lanes)| Level::new(z.width(), lanes.start));
        Self {
            patterns: shared.patterns.clone(),
            layout: Layout::default(),
            whitening: Whitening::new(structure, places),
            levels: levels.collect(),
            white: Vec::new(),
            solved: Vec::new(),
            square: vec![Lanes::ZERO; WIDTH * shared.packed.x_width.pow(2)],
            column: vec![0.0; basis.model.p()],
            root: Root::new(0, basis.model.p(), basis.reml, 0),
            shared,
        }
    }

    /// Solves the root for the cross-products in `square`, and `squares` more of `y`.
    fn solve_root(&mut self, squares: f64) -> Tried {
        let (order, lanes) = (self.root.n + 1, self.shared.packed.x_width);
        for a in 0..order {
            (0..=a).for_each(|b| self.root.matrix[b * order + a] = entry(&self.square[a * lanes..], b));
        }
        self.root.matrix[order * order - 1] += squares;
        self.root.solve()
    }
}

/// Adds the cross-products of a block's sets in two arrays to the lower triangle of `square`, and returns those of its
/// other columns of `y`.
#[inline(always)]
fn accumulate(shared: &Shared, block: &Block, arrays: [&[Lanes]; 2], square: &mut [Lanes]) -> f64 {
    let (first, lanes) = (shared.packed.z_width, shared.packed.x_width);
    for set in (0..block.sets).map(|set| first + set * lanes) {
        for a in 0..lanes {
            for b in 0..a + 1 {
                let sums = cross(arrays, block.width, [set + a, set + b], WIDTH);
                for i in 0..WIDTH {
                    square[(WIDTH * a + i) * lanes + b] += sums[i];
                }
            }
        }
    }
    let rest = first + block.sets * lanes;
    let rows = arrays[0].chunks_exact(block.width).zip(arrays[1].chunks_exact(block.width));
    if rest < block.width {
        rows.map(|(left, right)| inner(&left[rest..], &right[rest..])).sum()
    } else {
        0.0
    }
}

/// Returns the effects' share of `log |V|`, and what [`accumulate`] does.
#[multiversion(targets("x86_64+avx2"))]
fn forward(own: &mut Blocks, values: &[f64]) -> (f64, f64) {
    let (mut log_det, mut squares) = (0.0, 0.0);
    for block in &own.layout.blocks {
        let (pattern, width, count) =
            (&own.patterns.patterns[block.pattern], block.width, block.members.len() as f64);
        let (white, solved) = (&mut own.white[block.lanes.clone()], &mut own.solved[block.lanes.clone()]);
        own.whitening.whiten(values, pattern, width, &own.layout.data[block.lanes.clone()], white);
        solved.copy_from_slice(white);
        for span in &pattern.spans {
            let lanes = span.rows.start * width..span.rows.end * width;
            log_det += count
                * own.levels[span.factor].eliminate(&white[lanes.clone()], &mut solved[lanes], width, count);
        }
        squares += accumulate(&own.shared, block, [white, solved], &mut own.square);
    }
    (log_det, squares)
}

/// Turns `solved` into `J`, by the upper triangle in `square` for sets and by `scale` for other columns, and takes the
/// gradient from that.
#[multiversion(targets("x86_64+avx2"))]
fn backward(own: &mut Blocks, values: &[f64], scale: f64, slopes: &mut [f64]) {
    let (first, lanes) = (own.shared.packed.z_width, own.shared.packed.x_width);
    for block in &own.layout.blocks {
        let (pattern, width) = (&own.patterns.patterns[block.pattern], block.width);
        let (white, j) = (&mut own.white[block.lanes.clone()], &mut own.solved[block.lanes.clone()]);
        for row in j.chunks_exact_mut(width) {
            let (sets, rest) = row[first..].split_at_mut(block.sets * lanes);
            rest.iter_mut().for_each(|value| *value = *value * Lanes::splat(scale));
            for set in sets.chunks_exact_mut(lanes) {
                for lane in (0..lanes).rev() {
                    let (mut sum, column) = (Lanes::ZERO, &own.square[lane * lanes * WIDTH..]);
                    for (values, by) in set[..=lane].iter().zip(column.chunks_exact(WIDTH)) {
                        let part = |i: usize| Lanes::splat(values.0[i]) * by[i];
                        sum += (part(0) + part(1)) + (part(2) + part(3));
                    }
                    set[lane] = sum;
                }
            }
        }
        for span in &pattern.spans {
            let lanes = span.rows.start * width..span.rows.end * width;
            own.levels[span.factor].differentiate(&white[lanes.clone()], &j[lanes], width);
        }
        own.whitening.differentiate(values, pattern, width, [j, white], slopes);
    }
}

impl Reduction for Blocks {
    fn load(&mut self, replicate: &Replicate, whole: bool) -> Tried<(Size, usize)> {
        let (shared, tree) = (&*self.shared, self.shared.tree_of(replicate));
        if replicate.selection == Selection::Rows {
            self.patterns = Arc::new(Patterns::new(tree, &shared.packed, &shared.structure));
        } else if !Arc::ptr_eq(&self.patterns, &shared.patterns) {
            self.patterns = shared.patterns.clone();
        }
        self.layout.fill(shared, &self.patterns, replicate, whole);
        self.white.resize(self.layout.data.len(), Lanes::ZERO);
        self.solved.resize(self.layout.data.len(), Lanes::ZERO);
        let counted = |block: &Block| (&self.patterns.patterns[block.pattern], block.members.len() as f64);
        let longest = self.whitening.count(self.layout.blocks.iter().map(counted));
        if replicate.selection != Selection::All {
            self.whitening.check_counts(longest)?;
        }
        let log_weight = shared.basis.log_weight(tree.rows.iter().map(|&row| row as usize));
        Ok((Size { rows: tree.rows.len(), log_weight }, longest))
    }

    fn solve(&mut self, values: &[f64]) -> Tried<f64> {
        let of_errors = self.whitening.factorise(values)?;
        for (level, pattern) in self.levels.iter_mut().zip(&self.shared.basis.model.effects.patterns) {
            pattern.unpack(values, &mut level.lambda);
            semidefinite_cholesky(&mut level.lambda, level.q);
            level.slopes.fill(0.0);
            level.stiffness = 0.0;
        }
        self.square.fill(Lanes::ZERO);
        let (of_effects, squares) = forward(self, values);
        self.solve_root(squares)?;
        Ok(of_errors + of_effects)
    }

    fn root(&self) -> &Root {
        &self.root
    }

    fn root_mut(&mut self) -> &mut Root {
        &mut self.root
    }

    fn differentiate(&mut self, values: &[f64], weight: f64, slopes: &mut [f64]) {
        // A set becomes `[X L⁻ᵀ, √weight residuals]`, or under ML just the last. This is stored a lane of columns at a
        // time.
        let (p, height) = (self.root.n, WIDTH * self.shared.packed.x_width);
        self.square.fill(Lanes::ZERO);
        let mut set =
            |a: usize, b: usize, value: f64| self.square[b / WIDTH * height + a].0[b % WIDTH] = value;
        self.root.gamma.iter().enumerate().for_each(|(a, gamma)| set(a, p, weight.sqrt() * gamma));
        for a in 0..self.root.counted {
            self.column.iter_mut().enumerate().for_each(|(b, value)| *value = f64::from(a == b));
            self.root.whiten_fixed(&mut self.column);
            (a..p).for_each(|b| set(a, b, self.column[b]));
        }
        backward(self, values, weight.sqrt(), slopes);
        self.whitening.finish(values, slopes);
        for (level, pattern) in self.levels.iter().zip(&self.shared.basis.model.effects.patterns) {
            for (i, (a, b)) in pattern.indexed() {
                slopes[i] += level.slopes[b * level.q + a] * if a == b { 1.0 } else { 2.0 };
            }
        }
    }

    fn scores(&self, factor: usize, replicate: &Replicate) -> Matrix {
        let (tree, packed) = (self.shared.tree_of(replicate), &self.shared.packed);
        let mut out = Matrix::zeros(self.levels[factor].q, tree.levels[factor].clusters());
        for block in &self.layout.blocks {
            let spans =
                self.patterns.patterns[block.pattern].spans.iter().filter(|span| span.factor == factor);
            for (span, (set, &member)) in spans.flat_map(|span| {
                self.layout.members[block.members.clone()]
                    .iter()
                    .enumerate()
                    .map(move |member| (span, member))
            }) {
                let position =
                    descendants(tree, member as usize).nth(factor).map_or(0, |own| own.start) + span.number;
                let is_all = replicate.selection == Selection::All;
                let scores = out.column_mut(if is_all {
                    tree.levels[factor].source[position] as usize
                } else {
                    position
                });
                for row in span.rows.clone().map(|row| block.lanes.start + row * block.width) {
                    let own = &self.solved[row + packed.z_width + set * packed.x_width..];
                    let residual: f64 =
                        self.root.gamma.iter().enumerate().map(|(a, gamma)| gamma * entry(own, a)).sum();
                    let z = &self.white[row + packed.levels[factor].start..];
                    scores.iter_mut().enumerate().for_each(|(a, score)| *score += entry(z, a) * residual);
                }
            }
        }
        out
    }

    fn is_estimable(&mut self) -> bool {
        self.square.fill(Lanes::ZERO);
        for block in &self.layout.blocks {
            accumulate(&self.shared, block, [&self.layout.data[block.lanes.clone()]; 2], &mut self.square);
        }
        self.solve_root(0.0) != Err(Failure::NotEstimable) && self.root.least_pivot() > tolerance::SQUARED
    }

    fn stiffness(&self) -> f64 {
        self.levels.iter().map(|level| level.stiffness).fold(0.0, f64::max)
    }

    fn is_degenerate(&self, values: &[f64]) -> bool {
        self.whitening.is_degenerate(values)
    }
}
