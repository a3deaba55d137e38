//! The cases bootstrap for crossed factors (Owen 2007; Owen and Eckles 2012).
//!
//! The clusters of each factor are drawn independently, and a row is kept as often as the product of its clusters'
//! counts. A factor that lies within others, such as their interaction, has its own clusters in each copy of theirs. If
//! it is drawn too, that is done within each such copy. So are the rows, which lie within all factors.

use super::scheme::Scheme;
use crate::data::groups::{Factor, Groups};
use crate::data::replicate::Replicate;
use crate::error::{Result, require};
use crate::numeric::rng::{Stream, below};

/// The rank of each key among the different ones, and their number.
fn ranks<K: Ord + Copy>(keys: &[K]) -> Factor {
    let mut different = keys.to_vec();
    different.sort_unstable();
    different.dedup();
    let index = keys.iter().map(|key| different.partition_point(|other| other < key) as u32).collect();
    Factor { index, clusters: different.len() }
}

/// The cells that each of `cells` is cut into by `labels`.
fn refined(cells: &Factor, labels: &[u32]) -> Factor {
    ranks(&cells.index.iter().zip(labels).map(|(&cell, &label)| (cell, label)).collect::<Vec<_>>())
}

/// One factor, or the rows.
struct Stage {
    is_drawn: bool,
    /// The earlier factors that it lies within.
    parents: Vec<usize>,
    /// The *family* of each row. A family's clusters have the same parents and stratum, and may be exchanged.
    family_of: Vec<u32>,
    /// The place of each row's cluster in its family, and the size of each family.
    place_of: Vec<u32>,
    sizes: Vec<u32>,
}

impl Stage {
    fn new(
        groups: &Groups,
        factor: &Factor,
        parents: Vec<usize>,
        is_drawn: bool,
        strata: Option<&[u32]>,
    ) -> Self {
        let strata = strata.filter(|strata| parents.is_empty() && factor.constant(strata).is_some());
        let whole = ranks(strata.unwrap_or(&vec![0; groups.rows()]));
        let families = parents.iter().fold(whole, |cells, &k| refined(&cells, &groups.factors[k].index));
        let mut sizes = vec![0; families.clusters];
        let of_cluster = factor.constant(&families.index).expect("a cluster lies within its parents");
        let next_place = |&family: &u32| {
            sizes[family as usize] += 1;
            sizes[family as usize] - 1
        };
        let places: Vec<u32> = of_cluster.iter().map(next_place).collect();
        let place_of = factor.index.iter().map(|&cluster| places[cluster as usize]).collect();
        Self { is_drawn, parents, family_of: families.index, place_of, sizes }
    }

    /// Repeats each of the `rows` for each copy of its cluster, and adds the new clusters to their `labels`.
    fn apply(&self, rng: &mut Stream, rows: &mut Vec<u32>, labels: &mut Vec<Vec<u32>>) {
        let index = rows.iter().map(|&row| self.family_of[row as usize]).collect();
        let families = Factor { index, clusters: self.sizes.len() };
        let copies = self.parents.iter().fold(families, |cells, &k| refined(&cells, &labels[k]));
        let mut sizes = vec![0; copies.clusters];
        for (&copy, &row) in copies.index.iter().zip(&*rows) {
            sizes[copy as usize] = self.sizes[self.family_of[row as usize] as usize] as usize;
        }
        // For each copy of a family, the counts of its clusters.
        let (mut firsts, mut counts) = (Vec::new(), Vec::new());
        for size in sizes {
            let first = counts.len();
            firsts.push(first);
            counts.resize(first + size, u32::from(!self.is_drawn));
            (0..size).filter(|_| self.is_drawn).for_each(|_| counts[first + below(rng, size)] += 1);
        }
        let ends: Vec<u32> =
            counts.iter().scan(0, |end, count| Some(*end + count).inspect(|next| *end = *next)).collect();
        let (mut sources, mut own) = (Vec::new(), Vec::new());
        for (position, (&copy, &row)) in copies.index.iter().zip(&*rows).enumerate() {
            let at = firsts[copy as usize] + self.place_of[row as usize] as usize;
            own.extend(ends[at] - counts[at]..ends[at]);
            sources.resize(own.len(), position);
        }
        for column in labels.iter_mut().chain([rows]) {
            *column = sources.iter().map(|&position| column[position]).collect();
        }
        labels.push(own);
    }
}

pub struct CrossedCase {
    rows: u32,
    factors: usize,
    stages: Vec<Stage>,
}

impl CrossedCase {
    /// `drawn` has a choice for each factor, and then for the rows. `strata` serve the outer factors that lie within
    /// them.
    pub fn new(groups: &Groups, drawn: &[bool], strata: Option<&[u32]>) -> Result<Self> {
        let (factors, rows) = (groups.factors.len(), groups.rows() as u32);
        require(drawn.len() == factors + 1, "there must be one choice for each factor and the rows")?;
        let stage = |k: usize| Stage::new(groups, &groups.factors[k], groups.parents(k), drawn[k], strata);
        let mut stages: Vec<Stage> = (0..factors).map(stage).collect();
        if drawn[factors] {
            let each_row = Factor { index: (0..rows).collect(), clusters: rows as usize };
            stages.push(Stage::new(groups, &each_row, (0..factors).collect(), true, None));
        }
        Ok(Self { rows, factors, stages })
    }

    /// Whether all its replicates are the data, because each cluster that it draws is alone in its family.
    pub fn is_idle(&self) -> bool {
        self.stages.iter().all(|stage| !stage.is_drawn || stage.sizes.iter().all(|&size| size == 1))
    }
}

impl Scheme for CrossedCase {
    fn draw(&self, rng: &mut Stream, out: &mut Replicate) {
        let (mut rows, mut labels) = ((0..self.rows).collect(), Vec::new());
        self.stages.iter().for_each(|stage| stage.apply(rng, &mut rows, &mut labels));
        out.set_crossed(rows, &labels[..self.factors]);
    }
}
