//! Which outermost clusters have the same covariance matrix, whatever the parameters.
//!
//! Such clusters share a *pattern*, and with it a factorisation. Rows are packed four columns to a [`Lanes`].

use crate::data::groups::Hierarchy;
use crate::data::numbering::Numbering;
use crate::engine::lmm::basis::Basis;
use crate::model::errors::structure::ErrorStructure;
use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH};
use crate::numeric::matrix::Matrix;
use crate::numeric::order::sort_by;
use crate::numeric::tolerance;
use std::ops::Range;

/// The rows of the data.
pub struct Packed {
    /// For each factor, the lanes of its columns in a row of `z`. The innermost comes first.
    pub levels: Vec<Range<usize>>,
    pub z_width: usize,
    pub z: Vec<Lanes>,
    /// The lanes of `[X y]`, with zeros for `y`.
    pub x_width: usize,
    pub x: Vec<Lanes>,
}

fn pack(matrix: &Matrix, first: usize, width: usize, out: &mut [Lanes]) {
    for (j, column) in matrix.columns().enumerate() {
        column
            .iter()
            .enumerate()
            .for_each(|(row, &value)| out[row * width + first + j / WIDTH].0[j % WIDTH] = value);
    }
}

impl Packed {
    pub fn new(basis: &Basis) -> Self {
        let (n, mut z_width, mut levels) = (basis.model.rows(), 0, vec![0..0; basis.z.len()]);
        for (level, z) in levels.iter_mut().zip(&basis.z).rev() {
            *level = z_width..z_width + z.width().div_ceil(WIDTH);
            z_width = level.end;
        }
        let x_width = basis.model.p() / WIDTH + 1;
        let (mut z, mut x) = (vec![Lanes::ZERO; n * z_width], vec![Lanes::ZERO; n * x_width]);
        basis.z.iter().zip(&levels).for_each(|(own, level)| pack(own, level.start, z_width, &mut z));
        pack(&basis.x, 0, x_width, &mut x);
        Self { levels, z_width, z, x_width, x }
    }

    #[inline(always)]
    pub fn z_of(&self, row: u32) -> &[Lanes] {
        &self.z[row as usize * self.z_width..][..self.z_width]
    }

    #[inline(always)]
    pub fn x_of(&self, row: u32) -> &[Lanes] {
        &self.x[row as usize * self.x_width..][..self.x_width]
    }
}

/// One cluster of one factor, within a pattern.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Span {
    pub factor: usize,
    /// How many of that factor's clusters come before it in the pattern.
    pub number: usize,
    pub rows: Range<usize>,
}

pub struct Pattern {
    /// The rows of its first cluster, in the order in which the engine takes them.
    pub rows: Vec<u32>,
    pub classes: Vec<u32>,
    /// Innermost first.
    pub spans: Vec<Span>,
    /// The rows of each series, and its shape.
    pub series: Vec<(Range<usize>, usize)>,
    /// Orthonormal matrices, row by row, that span the `X` of all its clusters. `None` if it would take too many.
    pub axes: Option<Vec<Vec<Lanes>>>,
}

/// One outermost cluster.
pub struct Member {
    pub pattern: usize,
    /// For each row of the pattern, its place among the cluster's.
    pub places: Vec<u32>,
    /// Those of its `X` on the pattern's axes. It lacks trailing zeros.
    pub coordinates: Vec<f64>,
}

pub struct Patterns {
    pub patterns: Vec<Pattern>,
    pub members: Vec<Member>,
}

/// For each factor, the position of the first of its clusters within outermost `cluster`, and of the first after it.
pub fn descendants(tree: &Hierarchy, cluster: usize) -> impl Iterator<Item = Range<usize>> + '_ {
    tree.levels.iter().scan(cluster..cluster + 1, |range, level| {
        let children = level.starts[range.start] as usize..level.starts[range.end] as usize;
        Some(std::mem::replace(range, children))
    })
}

fn bits(lanes: &[Lanes]) -> impl Iterator<Item = u64> + '_ {
    lanes.iter().flat_map(|lanes| lanes.0.map(f64::to_bits))
}

impl Pattern {
    /// That of one outermost cluster, and the places of its rows.
    fn of(tree: &Hierarchy, cluster: usize, packed: &Packed, structure: &ErrorStructure) -> (Self, Vec<u32>) {
        let (own, first) = (tree.rows_of(0, cluster), tree.span(0, cluster).start);
        let (mut spans, mut series) = (Vec::new(), Vec::new());
        for (factor, clusters) in descendants(tree, cluster).enumerate() {
            spans.extend(clusters.enumerate().map(|(number, at)| {
                let Range { start, end } = tree.span(factor, at);
                Span { factor, number, rows: start - first..end - first }
            }));
        }
        sort_by(&mut spans, |span| std::cmp::Reverse(span.factor));
        let mut places: Vec<u32> = (0..own.len() as u32).collect();
        for span in spans.iter().filter(|span| span.factor + 1 == tree.levels.len()) {
            let (places, row) = (&mut places[span.rows.clone()], |place: &u32| own[*place as usize] as usize);
            let Some(correlation) = &structure.correlation else {
                let (class, z) =
                    (|place| structure.class_of[row(&place)], |place| bits(packed.z_of(row(&place) as u32)));
                places.sort_by(|&a, &b| class(a).cmp(&class(b)).then_with(|| z(a).cmp(z(b))));
                continue;
            };
            let (number, time) =
                (|place: &u32| correlation.index[row(place)], |place| correlation.times[row(&place)]);
            places.sort_by(|a, b| number(a).cmp(&number(b)).then(time(*a).total_cmp(&time(*b))));
            let mut start = span.rows.start;
            for run in places.chunk_by(|a, b| number(a) == number(b)) {
                series.push((
                    start..start + run.len(),
                    correlation.shape_of[number(&run[0]) as usize] as usize,
                ));
                start += run.len();
            }
        }
        spans.retain(|span| !packed.levels[span.factor].is_empty());
        let rows: Vec<u32> = places.iter().map(|&place| own[place as usize]).collect();
        let classes = rows.iter().map(|&row| structure.class_of[row as usize]).collect();
        (Self { rows, classes, spans, series, axes: Some(Vec::new()) }, places)
    }

    /// The coordinates of one cluster's `x`, after adding an axis for it if need be.
    fn coordinates(&mut self, mut x: Vec<Lanes>, most: usize) -> Vec<f64> {
        let Some(axes) = &mut self.axes else { return Vec::new() };
        let inner =
            |a: &[Lanes], b: &[Lanes]| a.iter().zip(b).fold(Lanes::ZERO, |sum, (&a, &b)| sum + a * b).total();
        let (before, mut out) = (inner(&x, &x).sqrt(), vec![0.0; axes.len()]);
        // The second pass removes what rounding left of the axes.
        for at in (0..axes.len()).chain(0..axes.len()) {
            let along = inner(&axes[at], &x);
            x.iter_mut().zip(&axes[at]).for_each(|(x, &axis)| *x -= Lanes::splat(along) * axis);
            out[at] += along;
        }
        let left = inner(&x, &x).sqrt();
        if left > tolerance::COLLINEAR * before {
            axes.push(x.into_iter().map(|x| x / Lanes::splat(left)).collect());
            out.push(left);
        }
        self.axes.take_if(|axes| axes.len() > most);
        out
    }
}

impl Patterns {
    /// Those of the clusters that `tree` lists.
    pub fn new(tree: &Hierarchy, packed: &Packed, structure: &ErrorStructure) -> Self {
        let (mut numbering, mut patterns) = (Numbering::default(), Vec::<Pattern>::new());
        let member = |cluster: usize| {
            let (own, places) = Pattern::of(tree, cluster, packed, structure);
            let z: Vec<u64> = own.rows.iter().flat_map(|&row| bits(packed.z_of(row))).collect();
            let pattern =
                numbering.number((z, own.classes.clone(), own.spans.clone(), own.series.clone())) as usize;
            let x = own.rows.iter().flat_map(|&row| packed.x_of(row).iter().copied()).collect();
            if pattern == patterns.len() {
                patterns.push(own);
            }
            Member {
                pattern,
                places,
                coordinates: patterns[pattern].coordinates(x, 2 * WIDTH * packed.x_width),
            }
        };
        let members = (0..tree.levels[0].clusters()).map(member).collect();
        Self { patterns, members }
    }
}
