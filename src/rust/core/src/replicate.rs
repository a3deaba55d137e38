//! What passes from a scheme to an engine.

use crate::groups::Hierarchy;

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

/// One bootstrap data set. The default value is the observed data.
#[derive(Clone, Debug, Default)]
pub struct Replicate {
    pub selection: Selection,
    /// The drawn clusters and rows, unless the selection is `All`. A cluster drawn twice is two clusters.
    pub tree: Hierarchy,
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
