//! What passes from a scheme to an engine.

use crate::data::groups::{Factor, Hierarchy};
use crate::numeric::cache::stretch;

/// Which rows a replicate is made of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Selection {
    /// The rows of the data, in their order.
    #[default]
    All,
    /// Whole outermost clusters, listed in the replicate's tree.
    Clusters,
    /// Any rows, listed in the replicate's tree.
    Rows,
}

/// Work on the rows is done this many at a time, so that its passes find them in the cache.
pub const STRETCH: usize = 128;

/// The rows of the data that a slice of values belongs to.
#[derive(Clone, Copy)]
pub enum Rows<'a> {
    /// This one and those after it.
    From(usize),
    Listed(&'a [u32]),
}

impl Rows<'_> {
    /// The same without the first `count`.
    pub fn skip(self, count: usize) -> Self {
        match self {
            Self::From(first) => Self::From(first + count),
            Self::Listed(rows) => Self::Listed(&rows[count..]),
        }
    }

    /// Calls `join` on each of `values`, with its row's entry in `column`.
    #[inline(always)]
    pub fn join<T: Copy>(self, values: &mut [f64], column: &[T], mut join: impl FnMut(&mut f64, T)) {
        match self {
            Self::From(first) => {
                let column = stretch(column, first, values.len());
                values.iter_mut().zip(column).for_each(|(v, &c)| join(v, c));
            }
            Self::Listed(rows) => {
                values.iter_mut().zip(rows).for_each(|(v, &row)| join(v, column[row as usize]))
            }
        }
    }
}

/// One bootstrap data set. The default value is the observed data.
#[derive(Clone, Debug, Default)]
pub struct Replicate {
    pub selection: Selection,
    /// The drawn clusters and rows, unless the selection is `All`. A cluster drawn twice is two clusters.
    pub tree: Hierarchy,
    /// The clusters of those rows where factors are crossed. The tree then has no levels.
    pub crossed: Vec<Factor>,
    /// A new response for each selected row. Empty when the rows keep their observed response.
    pub response: Vec<f64>,
    /// The random effects behind a new response: for each factor, cluster by cluster.
    pub effects: Vec<Vec<f64>>,
}

impl Replicate {
    /// The selected rows, unless they are all.
    pub fn rows(&self) -> Option<&[u32]> {
        (self.selection != Selection::All).then_some(&self.tree.rows)
    }

    /// Whether it has the rows of the data, and another response.
    pub fn is_new_response(&self) -> bool {
        self.selection == Selection::All && !self.response.is_empty()
    }

    /// The clusters of the selected rows, for each factor.
    pub fn factors(&self) -> Vec<Factor> {
        let levels = self.tree.levels.iter().enumerate();
        let nested = levels
            .map(|(depth, level)| Factor { index: self.tree.labels(depth), clusters: level.clusters() });
        nested.chain(self.crossed.iter().cloned()).collect()
    }

    /// Selects some `rows`, with their `labels` in each crossed factor.
    pub fn set_crossed(&mut self, rows: Vec<u32>, labels: &[Vec<u32>]) {
        (self.selection, self.tree) = (Selection::Rows, Hierarchy { levels: Vec::new(), rows });
        self.crossed = labels.iter().map(|labels| Factor::of_labels(labels)).collect();
    }

    /// The response at `position` of a depth-first walk, where row `row` of the data lies.
    #[inline(always)]
    pub fn response_at(&self, observed: &[f64], position: usize, row: usize) -> f64 {
        match self.selection {
            _ if self.response.is_empty() => observed[row],
            Selection::All => self.response[row],
            _ => self.response[position],
        }
    }
}
