//! Which rows belong together.

use crate::error::{Error, Result, require};
use std::ops::Range;

/// One grouping factor: the cluster of each row, numbered from zero with none empty.
#[derive(Clone, Debug)]
pub struct Factor {
    pub index: Vec<u32>,
    pub clusters: usize,
}

impl Factor {
    pub fn new(index: Vec<u32>) -> Result<Self> {
        let clusters = index.iter().max().map_or(0, |&last| last as usize + 1);
        require((1..=index.len()).contains(&clusters), "a grouping factor has no rows or an empty level")?;
        let mut seen = vec![false; clusters];
        index.iter().for_each(|&cluster| seen[cluster as usize] = true);
        require(seen.iter().all(|&seen| seen), "a grouping factor has an empty level")?;
        Ok(Self { index, clusters })
    }

    /// The factor with a cluster for each of the `labels` that occurs, numbered as they first appear.
    pub fn of_labels(labels: &[u32]) -> Self {
        let (mut numbers, mut clusters) =
            (vec![None; labels.iter().max().map_or(0, |&last| last as usize + 1)], 0);
        let number = |&label: &u32| {
            *numbers[label as usize].get_or_insert_with(|| {
                clusters += 1;
                clusters as u32 - 1
            })
        };
        Self { index: labels.iter().map(number).collect(), clusters }
    }

    /// For each cluster its value of `labels`, if that never varies within a cluster.
    pub fn constant(&self, labels: &[u32]) -> Option<Vec<u32>> {
        let mut value = vec![0; self.clusters];
        self.index.iter().zip(labels).for_each(|(&cluster, &label)| value[cluster as usize] = label);
        self.index
            .iter()
            .zip(labels)
            .all(|(&cluster, &label)| value[cluster as usize] == label)
            .then_some(value)
    }
}

/// One level of a [`Hierarchy`].
#[derive(Clone, Debug, Default)]
pub struct Level {
    /// Cluster `j` holds the items `starts[j]..starts[j + 1]` of the next level, or those rows.
    pub starts: Vec<u32>,
    /// What cluster `j` stands for. In the data's own hierarchy this is its number in the grouping
    /// factor; in a resample, the position in the data's hierarchy of the cluster that it copies.
    pub source: Vec<u32>,
}

impl Level {
    pub fn clusters(&self) -> usize {
        self.source.len()
    }

    #[inline(always)]
    pub fn children(&self, cluster: usize) -> Range<usize> {
        self.starts[cluster] as usize..self.starts[cluster + 1] as usize
    }
}

/// Nested clusters, outermost level first, with the rows in depth-first order.
#[derive(Clone, Debug, Default)]
pub struct Hierarchy {
    pub levels: Vec<Level>,
    /// The row of the data at each position.
    pub rows: Vec<u32>,
}

impl Hierarchy {
    /// The hierarchy of factors that are nested, outermost first.
    pub fn new(factors: &[Factor]) -> Self {
        let mut rows: Vec<u32> = (0..factors[0].index.len() as u32).collect();
        for factor in factors.iter().rev() {
            rows.sort_by_key(|&row| factor.index[row as usize]);
        }
        let mut levels = vec![Level::default(); factors.len()];
        for (position, &row) in rows.iter().enumerate() {
            for (depth, factor) in factors.iter().enumerate() {
                let cluster = factor.index[row as usize];
                if levels[depth].source.last() != Some(&cluster) {
                    let first_child = levels.get(depth + 1).map_or(position, Level::clusters);
                    levels[depth].starts.push(first_child as u32);
                    levels[depth].source.push(cluster);
                }
            }
        }
        let mut hierarchy = Self { levels, rows };
        hierarchy.close();
        hierarchy
    }

    /// Empties the hierarchy for a new resample of the given depth.
    pub fn clear(&mut self, depth: usize) {
        self.levels.resize_with(depth, Level::default);
        self.rows.clear();
        for level in &mut self.levels {
            level.starts.clear();
            level.source.clear();
        }
    }

    /// How many items lie one level below `depth`.
    pub fn count_below(&self, depth: usize) -> usize {
        self.levels.get(depth + 1).map_or(self.rows.len(), Level::clusters)
    }

    /// Ends the last cluster of each level.
    pub fn close(&mut self) {
        for depth in 0..self.levels.len() {
            let end = self.count_below(depth) as u32;
            self.levels[depth].starts.push(end);
        }
    }

    pub fn innermost(&self) -> &Level {
        &self.levels[self.levels.len() - 1]
    }

    /// The positions in `rows` of one cluster.
    pub fn span(&self, depth: usize, cluster: usize) -> Range<usize> {
        self.levels[depth..].iter().fold(cluster..cluster + 1, |range, level| {
            level.starts[range.start] as usize..level.starts[range.end] as usize
        })
    }

    /// The rows of one cluster.
    pub fn rows_of(&self, depth: usize, cluster: usize) -> &[u32] {
        &self.rows[self.span(depth, cluster)]
    }

    /// The cluster at `depth` of each position.
    pub fn labels(&self, depth: usize) -> Vec<u32> {
        let clusters = 0..self.levels[depth].clusters();
        clusters.flat_map(|cluster| self.span(depth, cluster).map(move |_| cluster as u32)).collect()
    }
}

/// The grouping factors of a model, fewest clusters first.
#[derive(Clone, Debug)]
pub struct Groups {
    pub factors: Vec<Factor>,
    /// `None` when factors are crossed.
    pub hierarchy: Option<Hierarchy>,
}

impl Groups {
    pub fn new(factors: Vec<Factor>) -> Result<Self> {
        require(!factors.is_empty(), "the model has no grouping factor")?;
        let ordered = |pair: &[Factor]| {
            pair[0].index.len() == pair[1].index.len() && pair[0].clusters <= pair[1].clusters
        };
        require(
            factors.windows(2).all(ordered),
            "grouping factors must be of one length, fewest clusters first",
        )?;
        let nested = factors.windows(2).all(|pair| pair[1].constant(&pair[0].index).is_some());
        let hierarchy = nested.then(|| Hierarchy::new(&factors));
        Ok(Self { factors, hierarchy })
    }

    pub fn rows(&self) -> usize {
        self.factors[0].index.len()
    }

    /// The earlier factors that factor `k` lies within. One that has none is an *outer* factor.
    pub fn parents(&self, k: usize) -> Vec<usize> {
        (0..k).filter(|&other| self.factors[k].constant(&self.factors[other].index).is_some()).collect()
    }

    /// The hierarchy, for a scheme that cannot do without.
    pub fn nested(&self) -> Result<&Hierarchy> {
        let message = "this scheme needs nested grouping factors, and these are crossed";
        self.hierarchy.as_ref().ok_or_else(|| Error::Invalid(message.to_owned()))
    }
}
