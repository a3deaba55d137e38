//! The roughest of refits: generalised least squares at the fitted variance ratios. It gives no criterion.

use super::basis::Basis;
use super::crossed::least_variance;
use super::fitted::{Fitted, Responses};
use super::report::Reporter;
use crate::data::replicate::Replicate;
use crate::engine::contract::{Depth, Engine, Estimates, Slot};
use crate::error::Tried;
use crate::model::parameters::{Part, Sizes};
use crate::numeric::linalg::batch::{Batch, LANES, ZEROS};
use crate::numeric::rng::Stream;
use std::sync::Arc;

#[derive(Clone)]
pub struct Unmoved {
    basis: Arc<Basis>,
    fitted: Arc<Fitted>,
    /// The fitted `θ`, and the standard errors in units of `σ`.
    estimates: Estimates,
    responses: Responses,
    scores: Vec<Batch>,
}

impl Unmoved {
    pub fn new(basis: &Arc<Basis>, reporter: &Reporter) -> Option<Self> {
        let entries = basis.model.effects.patterns.iter().flat_map(|pattern| pattern.indexed());
        let least = least_variance(&basis.model, 1);
        let centre: Vec<f64> =
            entries.map(|(i, (a, b))| if a == b { basis.start[i].max(least) } else { 0.0 }).collect();
        let fitted = Arc::new(Fitted::new(basis, &centre, &reporter.x_inverse)?);
        let mut estimates =
            Estimates { criterion: f64::NAN, se: fitted.unit_errors(), ..Estimates::default() };
        reporter.clone().report_variances(basis, &centre, 1.0, &mut estimates);
        Some(Self {
            basis: basis.clone(),
            fitted,
            estimates,
            responses: Responses::default(),
            scores: Vec::new(),
        })
    }
}

impl Engine for Unmoved {
    fn refit(&mut self, replicate: &Replicate, _: &mut Stream, depth: Depth, out: &mut Estimates) -> Tried {
        let mut batch = [Slot { replicate: replicate.clone(), ..Slot::default() }];
        self.refit_batch(0, &mut batch, depth);
        *out = std::mem::take(&mut batch[0].estimates);
        Ok(())
    }

    fn lanes(&self) -> usize {
        LANES
    }

    fn refit_batch(&mut self, first: usize, batch: &mut [Slot], _: Depth) {
        let model = &self.basis.model;
        self.fitted.load(&self.basis, first, batch, &mut self.responses, &mut self.scores);
        self.scores.fill(ZEROS);
        let beta = self.fitted.beta(&self.responses, &self.scores);
        let degrees = (model.rows() - if self.basis.reml { model.p() } else { 0 }) as f64;
        for (Slot { estimates, outcome, .. }, lane) in batch.iter_mut().zip(first..) {
            let sigma = (self.responses.squares[lane] / degrees).sqrt();
            (*estimates, *outcome) = (self.estimates.clone(), Ok(()));
            estimates.parameters[Part::Errors][0] = sigma;
            estimates.se.iter_mut().for_each(|error| *error *= sigma);
            let moved = self.basis.beta.iter().zip(&beta).map(|(fitted, own)| fitted + own[lane]);
            estimates.parameters[Part::Mean].iter_mut().zip(moved).for_each(|(out, beta)| *out = beta);
        }
    }

    fn criterion_at_start(&mut self) -> Tried<f64> {
        Ok(self.estimates.criterion)
    }

    fn sizes(&self) -> Sizes {
        self.basis.model.sizes()
    }
}
