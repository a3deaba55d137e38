//! The two estimates of the information at a maximum-likelihood fit with one grouping factor: `A`, the negative Hessian
//! of the log-likelihood, and `B`, the sum of the outer products of the subjects' scores.
//!
//! `A` comes from central differences of the scores, along directions in which `B` is the identity. So every step is a
//! known share of a standard error, whatever the units and origins of the covariates.

use super::contract::{Depth, Engine, Estimates, Information};
use crate::data::replicate::Replicate;
use crate::error::{Failure, Tried};
use crate::model::family::Role;
use crate::model::linear::Fit;
use crate::model::parameters::{Part, Sizes};
use crate::numeric::linalg::dense::solve_lower_transposed;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::linalg::qr::decompose;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::Stream;
use crate::numeric::tolerance;
use std::sync::Arc;

/// Where `A` is this many times `B`, the scores are only what the optimiser has left of zero.
const VANISHED: f64 = 1e5;

/// The derivatives of the log-likelihood of the replicate that an engine last refitted.
pub trait Subjects: Clone + Send + Sync + 'static {
    /// The step of a difference, in standard errors: as short as the precision of the scores allows.
    const STEP: f64;

    fn engine(&mut self) -> &mut dyn Engine;

    /// The last estimates, in the coordinates of the other methods.
    fn point(&mut self, replicate: &Replicate, estimates: &Estimates) -> Vec<f64>;

    /// The scores, with a row for each subject.
    fn each(&mut self, replicate: &Replicate, x: &[f64]) -> Tried<Matrix>;

    /// The first `count` entries of their sum.
    fn total(&mut self, x: &[f64], count: usize) -> Tried<Vec<f64>>;

    /// The parameters in which [`Information`] is given.
    fn natural(&mut self, x: &[f64]) -> Vec<f64>;
}

fn moved(x: &[f64], length: f64, direction: &[f64]) -> Vec<f64> {
    let mut out = x.to_vec();
    axpy(length, direction, &mut out);
    out
}

fn slope([mut ahead, behind]: [Vec<f64>; 2], step: f64) -> Vec<f64> {
    ahead.iter_mut().zip(behind).for_each(|(ahead, behind)| *ahead = (*ahead - behind) / (2.0 * step));
    ahead
}

fn information<E: Subjects>(own: &mut E, replicate: &Replicate, x: &[f64]) -> Tried<Information> {
    let (p, mut scores) = (x.len(), own.each(replicate, x)?);
    for column in scores.columns_mut() {
        let mean = column.iter().sum::<f64>() / column.len() as f64;
        column.iter_mut().for_each(|score| *score -= mean);
    }
    let root = decompose(scores, tolerance::AMPLIFIED).1;
    if !root.diagonal().all(|pivot| pivot > 0.0) {
        return Err(Failure::FewScores);
    }
    // Direction `j` moves only the first `j + 1` coordinates, so one triangle of `A` needs only their scores.
    let mut directions = Matrix::identity(p);
    directions.columns_mut().for_each(|column| solve_lower_transposed(&root, p, column));
    let (mut hessian, mut jacobian) = (Matrix::zeros(p, p), Matrix::zeros(p, p));
    for (j, direction) in directions.columns().enumerate() {
        let mut change = |step: f64| -> Tried<Vec<f64>> {
            let [ahead, behind] = [-step, step].map(|length| own.total(&moved(x, length, direction), j + 1));
            Ok(slope([ahead?, behind?], step))
        };
        // Where the scores are small, a step by them is long.
        let short = E::STEP / VANISHED.sqrt();
        let (mut step, mut fall) = (E::STEP, change(E::STEP));
        if !fall.as_ref().is_ok_and(|fall| (0.0..30.0).contains(&dot(fall, &direction[..=j]))) {
            let curvature = dot(&change(short).map_err(|_| Failure::FewScores)?, &direction[..=j]);
            if curvature > VANISHED {
                return Err(Failure::FewScores);
            }
            step = E::STEP / curvature.max(30.0).sqrt();
            fall = change(step);
        }
        let fall = fall?;
        for i in 0..=j {
            let entry = dot(&fall, &directions.column(i)[..=j]);
            hessian.set(i, j, entry);
            hessian.set(j, i, entry);
        }
        let ends = [step, -step].map(|length| own.natural(&moved(x, length, direction)));
        jacobian.column_mut(j).copy_from_slice(&slope(ends, step));
    }
    let factor = hessian.clone().semidefinite_root();
    if !factor.diagonal().all(|pivot| pivot > 0.0) {
        return Err(Failure::Irregular);
    }
    // The gradient is zero, so both matrices change their coordinates alike.
    let back = jacobian.general_inverse().transposed();
    Ok(Information {
        log_ratio: -2.0 * factor.diagonal().map(f64::ln).sum::<f64>(),
        hessian: back.times(&factor).outer_square(),
        scores: back.outer_square(),
    })
}

/// Refits as the engine of `E` does, and always gives the [`Information`]. A fit that is not an inner maximum has none,
/// and fails.
#[derive(Clone)]
pub struct WithInformation<E> {
    pub subjects: E,
    pub fit: Arc<Fit>,
}

impl<E: Subjects> Engine for WithInformation<E> {
    fn refit(&mut self, replicate: &Replicate, rng: &mut Stream, depth: Depth, out: &mut Estimates) -> Tried {
        assert!(replicate.rows().is_none(), "the subjects are those of the data");
        self.subjects.engine().refit(replicate, rng, depth, out)?;
        let is_limit =
            Role::NAMED.iter().any(|own| self.fit.is_at_limit(own.1, &out.parameters[Part::Family]));
        if out.singular || is_limit || !out.converged {
            return Err(Failure::Irregular);
        }
        let x = self.subjects.point(replicate, out);
        out.detail.information = information(&mut self.subjects, replicate, &x)?;
        Ok(())
    }

    fn criterion_at_start(&mut self) -> Tried<f64> {
        self.subjects.engine().criterion_at_start()
    }

    fn sizes(&self) -> Sizes {
        self.fit.model.sizes()
    }
}
