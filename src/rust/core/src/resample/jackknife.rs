//! The jackknife, whose replicates each lack one cluster.

use super::case::{copy_cluster, open_cluster};
use super::recipe::Recipe;
use crate::data::groups::{Groups, Hierarchy};
use crate::data::replicate::{Replicate, Selection};
use std::ops::Range;

/// A cluster that is left out.
#[derive(Clone, Copy)]
pub struct Unit {
    pub factor: usize,
    pub cluster: u32,
    /// Clusters are exchangeable within a stratum. No two factors share one.
    pub stratum: u32,
}

pub struct Jackknife {
    groups: Groups,
    pub units: Vec<Unit>,
}

impl Jackknife {
    /// That of a bootstrap by `recipe`. It takes the outer factors that the recipe draws, or else all of them.
    pub fn new(groups: &Groups, recipe: &Recipe, strata: Option<&[u32]>) -> Self {
        let mut outer: Vec<usize> =
            (0..groups.factors.len()).filter(|&k| groups.parents(k).is_empty()).collect();
        let is_drawn = |&k: &usize| matches!(recipe, Recipe::Case(drawn) if drawn.get(k) == Some(&true));
        if outer.iter().any(is_drawn) {
            outer.retain(is_drawn);
        }
        Self::of(groups, outer.into_iter(), strata)
    }

    /// That of any `factors`.
    pub fn of(groups: &Groups, factors: impl Iterator<Item = usize>, strata: Option<&[u32]>) -> Self {
        let mut units: Vec<Unit> = Vec::new();
        for factor in factors {
            let (own, first) =
                (&groups.factors[factor], units.iter().map(|unit| unit.stratum + 1).max().unwrap_or(0));
            let strata =
                strata.and_then(|strata| own.constant(strata)).unwrap_or_else(|| vec![0; own.clusters]);
            units.extend((0..).zip(strata).map(|(cluster, own)| Unit {
                factor,
                cluster,
                stratum: first + own,
            }));
        }
        Self { groups: groups.clone(), units }
    }

    pub fn leave_out(&self, index: usize, out: &mut Replicate) {
        let Unit { factor, cluster, .. } = self.units[index];
        let Some(data) = &self.groups.hierarchy else {
            let factors = &self.groups.factors;
            let rows: Vec<u32> = (0..self.groups.rows() as u32)
                .filter(|&row| factors[factor].index[row as usize] != cluster)
                .collect();
            let labels: Vec<Vec<u32>> =
                factors.iter().map(|own| rows.iter().map(|&row| own.index[row as usize]).collect()).collect();
            return out.set_crossed(rows, &labels);
        };
        out.selection = if factor == 0 { Selection::Clusters } else { Selection::Rows };
        out.tree.clear(data.levels.len());
        let position = data.levels[factor].source.iter().position(|&own| own == cluster);
        let left = data.span(factor, position.expect("each cluster has rows"));
        (0..data.levels[0].clusters()).for_each(|own| copy_without(data, 0, own, &left, &mut out.tree));
        out.tree.close();
    }
}

/// Appends to `out` a copy of one cluster of `data`, unless all its rows are among those that are `left` out.
fn copy_without(data: &Hierarchy, depth: usize, cluster: usize, left: &Range<usize>, out: &mut Hierarchy) {
    let rows = data.span(depth, cluster);
    if rows.end <= left.start || rows.start >= left.end {
        copy_cluster(data, depth, cluster, &mut |_, _| None, out);
    } else if rows != *left {
        open_cluster(depth, cluster, out);
        data.levels[depth]
            .children(cluster)
            .for_each(|child| copy_without(data, depth + 1, child, left, out));
    }
}
