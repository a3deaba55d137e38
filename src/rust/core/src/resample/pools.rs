//! Drawing a donor for a unit (a cluster or a row) from the units that it may be exchanged with.

use crate::model::effects::Mixture;
use crate::numeric::cache::gather;
use crate::numeric::linalg::lanes::axpy;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, below, normal, pick};

#[derive(Clone, Debug)]
pub struct Pools {
    /// The pool of each unit. Empty when there is only one.
    pool_of: Vec<u32>,
    pub members: Vec<Vec<u32>>,
}

impl Pools {
    /// A pool for each label, or one for all `units`.
    pub fn new(units: usize, labels: Option<&[u32]>) -> Self {
        let Some(labels) = labels else {
            return Self { pool_of: Vec::new(), members: vec![(0..units as u32).collect()] };
        };
        let mut members = vec![Vec::new(); labels.iter().max().map_or(0, |&last| last as usize + 1)];
        labels.iter().enumerate().for_each(|(unit, &label)| members[label as usize].push(unit as u32));
        Self { pool_of: labels.to_vec(), members }
    }

    /// A pool for each pair of a label and a kind, of which either may be left out.
    pub fn crossed(units: usize, labels: Option<&[u32]>, kinds: &[u32]) -> Self {
        let Some(count) = kinds.iter().max().map(|last| last + 1) else { return Self::new(units, labels) };
        let pair = |(unit, kind): (usize, &u32)| count * labels.map_or(0, |labels| labels[unit]) + kind;
        Self::new(units, Some(&kinds.iter().enumerate().map(pair).collect::<Vec<_>>()))
    }

    /// The same pools, in which only some units are donors. Each must keep one.
    pub fn among(mut self, is_donor: impl Fn(usize) -> bool) -> Self {
        if self.pool_of.is_empty() && !(0..self.members[0].len()).all(&is_donor) {
            self.pool_of = vec![0; self.members[0].len()];
        }
        self.members.iter_mut().for_each(|members| members.retain(|&unit| is_donor(unit as usize)));
        self
    }

    /// Every unit is its own donor.
    pub fn own(units: usize) -> Self {
        Self::new(units, Some(&(0..units as u32).collect::<Vec<_>>()))
    }

    #[inline(always)]
    pub fn donor(&self, unit: usize, rng: &mut Stream) -> usize {
        match self.pool_of.get(unit) {
            None => below(rng, self.members[0].len()),
            Some(&pool) => pick(rng, &self.members[pool as usize]) as usize,
        }
    }

    /// Fills `out` with the value of a donor of each unit. The units are `listed`, or else all.
    pub fn fill<T: Copy + Into<f64>>(
        &self,
        values: &[T],
        listed: Option<&[u32]>,
        rng: &mut Stream,
        out: &mut [f64],
    ) {
        // A local copy of the stream stays in registers.
        let mut local = rng.clone();
        if self.pool_of.is_empty() {
            gather(values, out, |_| below(&mut local, values.len()));
        } else {
            gather(values, out, |position| self.donor(unit_at(listed, position), &mut local));
        }
        *rng = local;
    }
}

fn unit_at(listed: Option<&[u32]>, position: usize) -> usize {
    listed.map_or(position, |units| units[position] as usize)
}

impl Mixture {
    /// Shifts the laws of each pool together, so that a draw from the pool has mean zero.
    pub fn centre(&mut self, pools: &Pools) {
        let size = self.width * self.components;
        for members in &pools.members {
            for a in 0..self.width {
                let places =
                    |&unit: &u32| (unit as usize * size + a..(unit as usize + 1) * size).step_by(self.width);
                let total: f64 = members.iter().flat_map(places).map(|at| self.means[at]).sum();
                let mean = total / (members.len() * self.components) as f64;
                members.iter().flat_map(places).for_each(|at| self.means[at] -= mean);
            }
        }
    }

    /// Maps the centred laws of each pool linearly, so that a draw from the pool has the covariance whose Cholesky
    /// factor is `target`. Laws with several components must be point masses.
    pub fn rescale(&mut self, target: &Matrix, pools: &Pools) {
        let (q, components, size) = (self.width, self.components, self.width * self.components);
        for members in pools.members.iter().filter(|members| !members.is_empty()) {
            // The outer products of a unit's mean and of the columns of its root sum to its second moment.
            let mut each_vector = |visit: &mut dyn FnMut(&mut [f64])| {
                for unit in members.iter().map(|&unit| unit as usize) {
                    self.means[unit * size..][..size].chunks_exact_mut(q).for_each(&mut *visit);
                    let root = self.roots.get_mut(unit * q * q..(unit + 1) * q * q).unwrap_or_default();
                    root.chunks_exact_mut(q).for_each(&mut *visit);
                }
            };
            let mut moment = Matrix::zeros(q, q);
            each_vector(&mut |v| {
                (0..q).for_each(|a| axpy(v[a] / (members.len() * components) as f64, v, moment.column_mut(a)))
            });
            let root = moment.semidefinite_root();
            each_vector(&mut |v| {
                let mut rest = v.to_vec();
                v.fill(0.0);
                for a in (0..q).filter(|&a| root.at(a, a) > 0.0) {
                    let score = rest[a] / root.at(a, a);
                    axpy(-score, root.column(a), &mut rest);
                    axpy(score, target.column(a), v);
                }
            });
        }
    }

    /// Fills `out` with a draw from a donor of each unit. The units are `listed`, or else all.
    pub fn fill(&self, pools: &Pools, listed: Option<&[u32]>, rng: &mut Stream, out: &mut [f64]) {
        let q = self.width;
        if q == 1 && self.components == 1 && self.roots.is_empty() {
            return pools.fill(&self.means, listed, rng, out);
        }
        for (position, out) in out.chunks_exact_mut(q).enumerate() {
            let donor = pools.donor(unit_at(listed, position), rng);
            let component = if self.components > 1 { below(rng, self.components) } else { 0 };
            out.copy_from_slice(&self.means[(donor * self.components + component) * q..][..q]);
            if !self.roots.is_empty() {
                self.roots[donor * q * q..][..q * q]
                    .chunks_exact(q)
                    .for_each(|column| axpy(normal(rng), column, out));
            }
        }
    }
}
