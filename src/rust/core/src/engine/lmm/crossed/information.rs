//! The information about the covariance entries of crossed factors, without the cost of computing it.
//!
//! It is minus the derivative of the traces, so differences of those give it exactly. That is done once, at the fit.
//! From there it is carried along. The traces of a factor are the entries of `K̄ = SSᵀ`, the mean over its clusters of
//! `ZᵀPZ`, and in the *whitened* entries `SᵀΣS` the information hardly changes. What does change is learnt from the
//! traces on the way, by BFGS updates. A search that is slow all the same gets the exact one again.

use super::elimination::Elimination;
use crate::data::replicate::Replicate;
use crate::engine::contract::Depth;
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::moments::Moments;
use crate::engine::lmm::root::Root;
use crate::engine::lmm::structure::{Size, Structure};
use crate::error::Tried;
use crate::numeric::linalg::dense::{apply, cholesky};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;
use crate::numeric::order::sort_by;
use std::sync::Arc;

/// The step of the differences, in whitened entries.
const NUDGE: f64 = 2e-4;
/// A move that is longer than this, in whitened entries, teaches nothing of its end. One that is shorter than the
/// second is lost in rounding.
const SHORT: [f64; 2] = [0.3, 1e-5];
/// After this many short moves in a row, the information is computed again.
const PATIENCE: usize = 9;

/// A point, with its traces and the matrix that whitens a change from it.
#[derive(Clone, Default)]
struct Place {
    x: Vec<f64>,
    traces: Vec<f64>,
    whitening: Matrix,
}

impl Place {
    fn new(basis: &Basis, x: &[f64], traces: &[f64]) -> Self {
        let mut whitening = Matrix::zeros(x.len(), x.len());
        for (pattern, factor) in basis.model.effects.patterns.iter().zip(&basis.model.groups.factors) {
            let (q, largest) =
                (pattern.q, x[pattern.parameters.clone()].iter().fold(0.0, |most, v| v.max(most)));
            let mut root = Matrix::zeros(q, q);
            // The data may say nothing at all of some effect.
            for ridge in (0..9).map(|tries| 1e-7 * 10f64.powi(tries) / (1.0 + largest)) {
                for (i, (a, b)) in pattern.indexed() {
                    let mean = traces[i] / factor.clusters as f64;
                    root.set(a, b, if a == b { mean + ridge } else { 0.5 * mean });
                }
                if cholesky(&mut root, q, q) {
                    break;
                }
            }
            for (j, (a, b)) in pattern.indexed() {
                for (i, (c, d)) in pattern.indexed() {
                    let mirrored = if a == b { 0.0 } else { root.at(b, c) * root.at(a, d) };
                    whitening.set(i, j, root.at(a, c) * root.at(b, d) + mirrored);
                }
            }
        }
        Self { x: x.to_vec(), traces: traces.to_vec(), whitening }
    }
}

#[derive(Clone)]
pub struct CarriedInformation {
    elimination: Box<dyn Elimination>,
    basis: Arc<Basis>,
    /// The fit, and the whitened information there.
    origin: Option<Arc<(Place, Matrix)>>,
    /// The same for the last derivatives of this replicate.
    last: Option<(Place, Matrix)>,
    short_moves: usize,
    detailed: bool,
}

impl CarriedInformation {
    pub fn new(elimination: Box<dyn Elimination>, basis: &Arc<Basis>) -> Self {
        let mut new = Self {
            elimination,
            basis: basis.clone(),
            origin: None,
            last: None,
            short_moves: 0,
            detailed: false,
        };
        new.elimination.load(&Replicate::default());
        new.origin = new.measure(&basis.start, 1).ok().map(Arc::new);
        new
    }

    fn traces_at(&mut self, x: &[f64]) -> Tried<Vec<f64>> {
        let mut traces = vec![0.0; x.len()];
        self.elimination.solve(x)?;
        self.elimination.add_traces(&mut traces);
        Ok(traces)
    }

    /// The whitened information at `x`, by one-sided differences of the first or second `order`. They add to the
    /// covariances, which so stay positive semidefinite.
    fn measure(&mut self, x: &[f64], order: usize) -> Tried<(Place, Matrix)> {
        let (k, basis) = (x.len(), self.basis.clone());
        let place = Place::new(&basis, x, &self.traces_at(x)?);
        let (back, mut out) = (place.whitening.clone().general_inverse(), Matrix::zeros(k, k));
        let weights: &[f64] = if order == 1 { &[1.0] } else { &[2.0, -0.5] };
        for pattern in &basis.model.effects.patterns {
            // Variances come first, as a covariance moves together with its two.
            let mut entries: Vec<(usize, (usize, usize))> = pattern.indexed().collect();
            sort_by(&mut entries, |&(_, (a, b))| a != b);
            for (j, (a, b)) in entries {
                let is_own = |&(_, (c, d)): &(usize, (usize, usize))| a != b && c == d && (c == a || c == b);
                let variances: Vec<usize> = pattern.indexed().filter(is_own).map(|own| own.0).collect();
                let (mut moved, mut fall) = (x.to_vec(), vec![0.0; k]);
                for weight in weights {
                    variances.iter().chain([&j]).for_each(|&i| axpy(NUDGE, back.column(i), &mut moved));
                    let change =
                        self.traces_at(&moved)?.into_iter().zip(&place.traces).map(|(new, old)| old - new);
                    fall.iter_mut().zip(change).for_each(|(fall, change)| *fall += weight * change / NUDGE);
                }
                for i in 0..k {
                    let known: f64 = variances.iter().map(|&variance| out.at(i, variance)).sum();
                    out.set(i, j, dot(back.column(i), &fall) - known);
                }
            }
        }
        Ok((place, Matrix::from_fn(k, k, |i, j| 0.5 * (out.at(i, j) + out.at(j, i)))))
    }

    /// Updates the whitened `information` by the move from `old` to `new`.
    fn learn(&mut self, old: &Place, new: &Place, information: &mut Matrix) {
        let k = new.x.len();
        let midway = Matrix::from_fn(k, k, |i, j| 0.5 * (old.whitening.at(i, j) + new.whitening.at(i, j)));
        let less = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>();
        let (mut step, mut expected) = (vec![0.0; k], vec![0.0; k]);
        apply(&midway, &less(&new.x, &old.x), &mut step);
        let length = step.iter().fold(0.0, |most, v| v.abs().max(most));
        self.short_moves = if length < SHORT[0] { self.short_moves + 1 } else { 0 };
        if !(SHORT[1]..SHORT[0]).contains(&length) {
            return;
        }
        let fall = less(&old.traces, &new.traces);
        let found: Vec<f64> = midway.general_inverse().columns().map(|column| dot(column, &fall)).collect();
        apply(information, &step, &mut expected);
        let (before, after) = (dot(&step, &expected), dot(&step, &found));
        if before > 0.0 && after > 0.1 * before {
            for (j, column) in information.columns_mut().enumerate() {
                axpy(found[j] / after, &found, column);
                axpy(-expected[j] / before, &expected, column);
            }
        }
    }
}

impl Structure for CarriedInformation {
    fn load(&mut self, replicate: &Replicate) -> Size {
        (self.last, self.short_moves) = (None, 0);
        self.elimination.load(replicate)
    }

    fn eliminate(&mut self, x: &[f64], moments: Option<&mut Moments>) -> Tried<f64> {
        let Some(moments) = moments else { return self.elimination.solve(x) };
        let origin = self.origin.clone();
        let is_lost = (self.last.is_none() && origin.is_none()) || self.short_moves >= PATIENCE;
        let known = if self.detailed || is_lost {
            self.short_moves = 0;
            Some(self.measure(x, 1 + usize::from(self.detailed))?)
        } else {
            origin.as_deref().filter(|origin| origin.0.x == x).cloned()
        };
        let log_det = self.elimination.solve(x)?;
        self.elimination.add_forms(moments);
        let (place, information) = match (known, self.last.take().or_else(|| origin.as_deref().cloned())) {
            (Some(known), _) => known,
            (None, last) => {
                let (old, mut information) = last.expect("a search that has none is lost");
                self.elimination.add_traces(&mut moments.trace);
                let place = Place::new(&self.basis, x, &moments.trace);
                self.learn(&old, &place, &mut information);
                (place, information)
            }
        };
        moments.trace.copy_from_slice(&place.traces);
        let stretched = information.times(&place.whitening);
        for (j, column) in stretched.columns().enumerate() {
            (0..=j).for_each(|i| moments.add(i, j, dot(place.whitening.column(i), column), 0.0));
        }
        self.last = Some((place, information));
        Ok(log_det)
    }

    fn root(&self) -> &Root {
        self.elimination.root()
    }

    fn set_depth(&mut self, depth: Depth) {
        self.detailed = depth == Depth::Whole;
    }

    fn scores(&self, factor: usize, _replicate: &Replicate) -> Vec<f64> {
        self.elimination.scores(factor)
    }
}
