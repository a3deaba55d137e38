//! One grouping factor, or nested ones: clusters are eliminated from the inside out, and derivatives
//! come back from the outside in.

use super::basis::Basis;
use super::kernel::Accumulator;
use super::leaves::{self, Leaves};
use super::moments::Moments;
use super::node::Nodes;
use super::products::{self, Products, Remainders, Shape};
use super::root::Root;
use super::structure::{Size, Structure};
use crate::data::groups::{Hierarchy, Level};
use crate::data::replicate::{Replicate, Rows, Selection};
use crate::engine::contract::Depth;
use crate::error::Tried;
use crate::numeric::linalg::lanes::{Lanes, LogProduct, WIDTH, axpy};
use std::sync::{Arc, OnceLock};

/// The observed data, reduced. All threads share it.
struct Data {
    basis: Arc<Basis>,
    tree: Hierarchy,
    /// Whether that has the rows in the order of the data.
    sorted: bool,
    remainders: Remainders,
    /// The remainder of the observed response.
    y: Vec<f64>,
    products: Products,
    size: Size,
    /// For each outermost cluster its share of `within` and then of the log weight; made on first use,
    /// and empty where it would take more memory than the rows do.
    shares: OnceLock<Vec<f64>>,
}

impl Data {
    fn shares(&self) -> &[f64] {
        self.shares.get_or_init(|| {
            let (shape, clusters) = (self.products.shape, self.tree.levels[0].clusters());
            let length = shape.dense().pow(2) + 1;
            if clusters * length > (self.y.len() * shape.r).max(1 << 22) {
                return Vec::new();
            }
            let mut shares = vec![0.0; clusters * length];
            for (cluster, share) in shares.chunks_exact_mut(length).enumerate() {
                let span = self.tree.span(0, cluster);
                products::add_within(shape, &self.remainders, span.clone(), share);
                products::add_within_response(shape, &self.remainders, span.clone(), &self.y[span], share);
                share[length - 1] =
                    self.basis.log_weight(self.tree.rows_of(0, cluster).iter().map(|&r| r as usize));
            }
            shares
        })
    }
}

#[derive(Clone)]
pub struct Nested {
    data: Arc<Data>,
    /// The loaded replicate: its products, and its levels above the innermost.
    products: Products,
    levels: Vec<Level>,
    selection: Selection,
    remainders: Remainders,
    y: Vec<f64>,
    leaves: Leaves,
    nodes: Vec<Nodes>,
    accumulator: Accumulator,
    root: Root,
    keep_scores: bool,
    leaf_scores: Vec<Lanes>,
    node_scores: Vec<Vec<f64>>,
}

impl Nested {
    pub fn new(basis: &Arc<Basis>, tree: &Hierarchy) -> Self {
        let (p, k) = (basis.model.p(), basis.model.k());
        let (innermost, outer) = basis.model.effects.patterns.split_last().expect("a design has a factor");
        let upper = outer.iter().map(|pattern| pattern.q).sum();
        let r = upper + p + 1;
        let (mut products, mut remainders) =
            (Products::new(Shape { q: innermost.q, upper, r }), Remainders::default());
        let rows = || tree.rows.iter().map(|&row| row as usize);
        let (mut y, mut scratch) = (Vec::with_capacity(tree.rows.len()), Vec::new());
        let fetch =
            |first, y: &mut _| basis.centre(&Replicate::default(), Rows::Listed(&tree.rows), first, y);
        products::reduce_design(basis, tree, &mut remainders, &mut products);
        products::reduce_response(&remainders, None, tree, fetch, Some(&mut y), &mut scratch, &mut products);
        let size = Size { rows: y.len(), log_weight: basis.log_weight(rows()) };

        let mut offset = upper;
        let nodes = outer.iter().map(|pattern| {
            offset -= pattern.q;
            Nodes::new(pattern, offset, r, k)
        });
        let matrix = vec![0.0; r * r];
        let (tangents, gamma, omega) = (vec![matrix.clone(); k], vec![0.0; r], matrix.clone());
        let mut nested = Self {
            products: products.clone(),
            levels: vec![Level::default(); outer.len()],
            selection: Selection::All,
            remainders: Remainders::default(),
            y: Vec::new(),
            leaves: Leaves::new(innermost, r),
            nodes: nodes.collect(),
            accumulator: Accumulator { r, is_alone: outer.is_empty(), matrix, tangents, gamma, omega },
            root: Root::new(0, p, basis.reml, k),
            keep_scores: false,
            leaf_scores: Vec::new(),
            node_scores: vec![Vec::new(); outer.len()],
            data: Arc::new(Data {
                basis: basis.clone(),
                tree: tree.clone(),
                sorted: tree.rows.is_sorted(),
                remainders,
                y,
                products,
                size,
                shares: OnceLock::new(),
            }),
        };
        adopt(tree, &mut nested.levels, &mut nested.nodes);
        nested
    }

    /// Eliminates everything inside the cluster `parent` of the level above `depth`.
    fn outward(&mut self, depth: usize, parent: usize, derivatives: bool, log_det: &mut LogProduct) {
        if depth == self.nodes.len() {
            axpy(1.0, self.products.outer_of(parent), &mut self.accumulator.matrix);
            let batches = self.products.batches_of(parent);
            return leaves::outward(&mut self.leaves, batches, derivatives, &mut self.accumulator, log_det);
        }
        for cluster in self.children(depth, parent) {
            self.outward(depth + 1, cluster, derivatives, log_det);
            log_det.push_one(self.nodes[depth].outward(cluster, derivatives, &mut self.accumulator));
        }
    }

    /// Adds the moments of everything inside the cluster `parent` of the level above `depth`.
    fn inward(&mut self, depth: usize, parent: usize, moments: &mut Moments) {
        if depth == self.nodes.len() {
            let counted = self.products.shape.upper + self.root.counted;
            let scores = self.keep_scores.then_some(&mut self.leaf_scores);
            return leaves::inward(
                &mut self.leaves,
                self.products.batches_of(parent),
                &self.accumulator,
                counted,
                scores,
            );
        }
        for cluster in self.children(depth, parent) {
            let score = self.nodes[depth].inward(cluster, &mut self.accumulator, moments);
            if self.keep_scores {
                self.node_scores[depth].extend_from_slice(score);
            }
            self.inward(depth + 1, cluster, moments);
        }
    }

    fn children(&self, depth: usize, parent: usize) -> std::ops::Range<usize> {
        if depth == 0 { 0..self.levels[0].clusters() } else { self.levels[depth - 1].children(parent) }
    }
}

/// Takes over the levels of `tree` above the innermost.
fn adopt(tree: &Hierarchy, levels: &mut [Level], nodes: &mut [Nodes]) {
    for ((level, nodes), new) in levels.iter_mut().zip(nodes).zip(&tree.levels) {
        level.starts.clone_from(&new.starts);
        level.source.clone_from(&new.source);
        nodes.resize(new.clusters());
    }
}

impl Structure for Nested {
    fn load(&mut self, replicate: &Replicate) -> Size {
        let (data, basis) = (&*self.data, &*self.data.basis);
        let selection = match replicate.selection {
            Selection::Clusters if data.shares().is_empty() => Selection::Rows,
            selection => selection,
        };
        let tree = if selection == Selection::All { &data.tree } else { &replicate.tree };
        if selection != Selection::All || self.selection != Selection::All {
            adopt(tree, &mut self.levels, &mut self.nodes);
        }
        let mut size = Size { rows: tree.rows.len(), log_weight: 0.0 };
        match selection {
            Selection::All => {
                if self.selection != Selection::All {
                    self.products = data.products.clone();
                }
                size = data.size;
            }
            Selection::Clusters => {
                self.products.gather(&data.products, tree);
                let length = self.products.within.len() + 1;
                for &cluster in &tree.levels[0].source {
                    let share = &data.shares()[cluster as usize * length..][..length];
                    axpy(1.0, share, &mut self.products.within);
                    size.log_weight += share[length - 1];
                }
            }
            Selection::Rows => {
                products::reduce_design(basis, tree, &mut self.remainders, &mut self.products);
                size.log_weight = basis.log_weight(tree.rows.iter().map(|&row| row as usize));
            }
        }
        self.selection = selection;
        if selection != Selection::Clusters || !replicate.response.is_empty() {
            let rows = if selection == Selection::All && data.sorted {
                Rows::From(0)
            } else {
                Rows::Listed(&tree.rows)
            };
            let fetch = |first, y: &mut _| basis.centre(replicate, rows, first, y);
            let remainders = if selection == Selection::Rows { &self.remainders } else { &data.remainders };
            let source = (selection == Selection::Clusters).then_some(&data.tree);
            products::reduce_response(remainders, source, tree, fetch, None, &mut self.y, &mut self.products);
        }
        size
    }

    fn eliminate(&mut self, x: &[f64], moments: Option<&mut Moments>) -> Tried<f64> {
        self.leaves.pattern.unpack(x, &mut self.leaves.sigma);
        self.nodes.iter_mut().for_each(|nodes| nodes.pattern.unpack(x, &mut nodes.sigma));
        self.accumulator.matrix.fill(0.0);
        self.accumulator.tangents.iter_mut().for_each(|tangent| tangent.fill(0.0));
        let mut log_det = LogProduct::default();
        self.outward(0, 0, moments.is_some(), &mut log_det);

        // The root is the trailing corner of the accumulator.
        let Shape { upper, r, .. } = self.products.shape;
        let dense = r - upper;
        let corner = |c: usize| (upper + c) * r + upper..(upper + c + 1) * r;
        let extract = |from: &[f64], to: &mut [f64]| {
            for (c, column) in to.chunks_exact_mut(dense).enumerate() {
                column.copy_from_slice(&from[corner(c)]);
            }
        };
        extract(&self.accumulator.matrix, &mut self.root.matrix);
        axpy(1.0, &self.products.within, &mut self.root.matrix);
        self.root.solve()?;
        if let Some(moments) = moments {
            self.accumulator
                .tangents
                .iter()
                .zip(&mut self.root.tangents)
                .for_each(|(from, to)| extract(from, to));
            self.root.differentiate(0, moments);
            self.accumulator.gamma[upper..].copy_from_slice(&self.root.gamma);
            for (c, column) in self.root.omega.chunks_exact(dense).enumerate() {
                self.accumulator.omega[corner(c)].copy_from_slice(column);
            }
            self.leaf_scores.clear();
            self.node_scores.iter_mut().for_each(Vec::clear);
            self.inward(0, 0, moments);
            self.leaves.sums.drain(&self.leaves.pattern, moments);
            self.nodes.iter_mut().for_each(|nodes| nodes.sums.drain(&nodes.pattern, moments));
        }
        Ok(log_det.value())
    }

    fn root(&self) -> &Root {
        &self.root
    }

    fn set_depth(&mut self, depth: Depth) {
        self.keep_scores = depth >= Depth::Modes;
    }

    fn scores(&self, factor: usize, replicate: &Replicate) -> Vec<f64> {
        let q = self.data.basis.model.effects.patterns[factor].q;
        let by_position = self.node_scores.get(factor).cloned().unwrap_or_else(|| {
            let of_lane = |&lane: &u32| {
                let batch = &self.leaf_scores[lane as usize / WIDTH * q..][..q];
                batch.iter().map(move |score| score.0[lane as usize % WIDTH])
            };
            self.products.lane.iter().flat_map(of_lane).collect()
        });
        if replicate.selection != Selection::All {
            return by_position;
        }
        let mut by_number = by_position.clone();
        for (score, &cluster) in by_position.chunks_exact(q).zip(&self.data.tree.levels[factor].source) {
            by_number[cluster as usize * q..][..q].copy_from_slice(score);
        }
        by_number
    }
}
