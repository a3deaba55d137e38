//! The order in which rows are stored, so that every loop runs over contiguous memory.
//!
//! A unit is one Markov chain of one subject. Units are sorted by falling number of rows. All first rows come
//! first, then all second rows, and so on; so the units that have a `j`-th row are always a prefix.

use crate::data::groups::Hierarchy;
use crate::numeric::order::sort_by;
use std::cmp::Reverse;
use std::ops::Range;

#[derive(Clone, Debug)]
pub struct Units {
    /// The cluster of each unit. The chains of a cluster are neighbours.
    pub cluster: Vec<u32>,
    pub chains: usize,
    /// Where the `j`-th rows are stored.
    pub visits: Vec<Range<usize>>,
    /// For each stored row, its position in the hierarchy and its row of the data.
    pub position: Vec<u32>,
    pub row: Vec<u32>,
}

impl Units {
    pub fn new(tree: &Hierarchy, chains: usize) -> Self {
        let level = tree.innermost();
        let mut cluster: Vec<u32> =
            (0..level.clusters() * chains).map(|unit| (unit / chains) as u32).collect();
        sort_by(&mut cluster, |&j| Reverse(level.children(j as usize).len()));
        let (mut visits, mut position) = (Vec::new(), Vec::new());
        for visit in 0..level.children(cluster[0] as usize).len() {
            let start = position.len();
            position.extend(
                cluster.iter().map_while(|&j| level.children(j as usize).nth(visit)).map(|at| at as u32),
            );
            visits.push(start..position.len());
        }
        let row = position.iter().map(|&at| tree.rows[at as usize]).collect();
        Self { cluster, chains, visits, position, row }
    }

    /// A unit for each of some rows of the data.
    pub fn singles(row: Vec<u32>) -> Self {
        let cluster: Vec<u32> = (0..row.len() as u32).collect();
        Self {
            chains: 1,
            visits: Vec::from_iter(Some(0..row.len())),
            position: cluster.clone(),
            cluster,
            row,
        }
    }

    pub fn count(&self) -> usize {
        self.cluster.len()
    }

    /// A column of the data at each stored row, or at each unit's first.
    pub fn gather(&self, column: &[f64], per_row: bool) -> Vec<f64> {
        self.row[..if per_row { self.row.len() } else { self.count() }]
            .iter()
            .map(|&row| column[row as usize])
            .collect()
    }

    /// The first chain of each cluster, with that cluster.
    pub fn firsts(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.cluster.iter().map(|&j| j as usize).enumerate().step_by(self.chains)
    }
}
