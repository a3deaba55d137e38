//! The cases bootstrap (Loy and Korobova): clusters and rows drawn with replacement, at any levels.

use super::pools::Pools;
use super::scheme::Scheme;
use crate::data::groups::{Groups, Hierarchy};
use crate::data::replicate::{Replicate, Selection};
use crate::error::{Error, Result, require};
use crate::numeric::rng::{Stream, below};
use std::iter::repeat_n;

/// Beyond this many clusters, those drawn are listed in the data's order, so that memory is read in sequence.
const MANY: usize = 1000;

pub struct Case {
    hierarchy: Hierarchy,
    /// Whether each level is resampled, outermost first and rows last.
    levels: Vec<bool>,
    /// The outermost clusters, by position.
    pools: Pools,
}

impl Case {
    pub fn new(groups: &Groups, levels: &[bool], strata: Option<&[u32]>) -> Result<Self> {
        let hierarchy = groups.nested()?.clone();
        require(
            levels.len() == hierarchy.levels.len() + 1,
            "there must be one choice for each level and the rows",
        )?;
        let top = &hierarchy.levels[0];
        let by_position = |strata: &[u32]| {
            let by_cluster = groups.factors[0].constant(strata);
            let by_cluster =
                by_cluster.ok_or_else(|| Error::Invalid("strata vary within a cluster".to_owned()))?;
            Ok(top.source.iter().map(|&cluster| by_cluster[cluster as usize]).collect::<Vec<_>>())
        };
        let pools = Pools::new(top.clusters(), strata.map(by_position).transpose()?.as_deref());
        Ok(Self { hierarchy, levels: levels.to_vec(), pools })
    }
}

/// Begins a copy of a cluster in `out`. Its children follow.
pub(super) fn open_cluster(depth: usize, cluster: usize, out: &mut Hierarchy) {
    let start = out.count_below(depth) as u32;
    out.levels[depth].starts.push(start);
    out.levels[depth].source.push(cluster as u32);
}

/// Appends to `out` a copy of one cluster of `data`, in which `child(depth, count)` may choose each of
/// the `count` children at `depth`.
pub(super) fn copy_cluster(
    data: &Hierarchy,
    depth: usize,
    cluster: usize,
    child: &mut impl FnMut(usize, usize) -> Option<usize>,
    out: &mut Hierarchy,
) {
    open_cluster(depth, cluster, out);
    let children = data.levels[depth].children(cluster);
    for own in children.clone() {
        let chosen = child(depth + 1, children.len()).map_or(own, |drawn| children.start + drawn);
        if depth + 1 == data.levels.len() {
            out.rows.push(data.rows[chosen]);
        } else {
            copy_cluster(data, depth + 1, chosen, child, out);
        }
    }
}

impl Scheme for Case {
    fn draw(&self, rng: &mut Stream, out: &mut Replicate) {
        out.selection = if self.levels[1..].contains(&true) { Selection::Rows } else { Selection::Clusters };
        out.tree.clear(self.hierarchy.levels.len());
        let clusters = self.hierarchy.levels[0].clusters();
        let sorted = self.levels[0] && clusters > MANY;
        let mut counts = vec![0u32; if sorted { clusters } else { 0 }];
        (0..counts.len()).for_each(|slot| counts[self.pools.donor(slot, rng)] += 1);
        let mut in_order = counts.iter().enumerate().flat_map(|(j, &count)| repeat_n(j, count as usize));
        for slot in 0..clusters {
            let cluster = in_order
                .next()
                .unwrap_or_else(|| if self.levels[0] { self.pools.donor(slot, rng) } else { slot });
            let mut child = |depth: usize, count: usize| self.levels[depth].then(|| below(rng, count));
            copy_cluster(&self.hierarchy, 0, cluster, &mut child, &mut out.tree);
        }
        out.tree.close();
    }
}
