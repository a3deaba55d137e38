//! The jackknife, whose replicates each lack one cluster of an outer factor.

use super::case::copy_cluster;
use super::recipe::Recipe;
use crate::data::groups::Groups;
use crate::data::replicate::{Replicate, Selection};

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
        let mut units: Vec<Unit> = Vec::new();
        for factor in outer {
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
        out.selection = Selection::Clusters;
        out.tree.clear(data.levels.len());
        for position in
            (0..data.levels[0].clusters()).filter(|&position| data.levels[0].source[position] != cluster)
        {
            copy_cluster(data, 0, position, &mut |_, _| None, &mut out.tree);
        }
        out.tree.close();
    }
}
