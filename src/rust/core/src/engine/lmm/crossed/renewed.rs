//! Rows that were drawn from crossed factors.
//!
//! They meet in new ways, so nothing that was worked out from the design still holds. Each such replicate becomes a
//! model of its own, with an engine of its own.

use crate::data::groups::Groups;
use crate::data::replicate::Replicate;
use crate::engine::contract::{Depth, Engine, Estimates, Slot};
use crate::error::{Failure, Result, Tried};
use crate::model::linear::Fit;
use crate::model::parameters::Sizes;
use crate::numeric::rng::Stream;
use std::sync::Arc;

type Maker = dyn Fn(&Fit) -> Result<Box<dyn Engine>> + Send + Sync;

#[derive(Clone)]
pub struct Renewed {
    /// The engine for the data's own rows.
    plain: Box<dyn Engine>,
    fit: Arc<Fit>,
    make: Arc<Maker>,
}

impl Renewed {
    pub fn new(fit: &Fit, make: Arc<Maker>) -> Result<Self> {
        Ok(Self { plain: make(fit)?, fit: Arc::new(fit.clone()), make })
    }
}

impl Engine for Renewed {
    fn refit(&mut self, replicate: &Replicate, rng: &mut Stream, depth: Depth, out: &mut Estimates) -> Tried {
        let Some(rows) = replicate.rows() else { return self.plain.refit(replicate, rng, depth, out) };
        if rows.len() <= self.fit.model.p() {
            return Err(Failure::NotEstimable);
        }
        // The factors keep their order, even if their sizes no longer do.
        let groups = Groups { factors: replicate.factors(), hierarchy: None };
        let made = self.fit.with_rows(rows, groups, &replicate.response).and_then(|fit| (self.make)(&fit));
        made.map_err(|_| Failure::NotEstimable)?.refit(&Replicate::default(), rng, depth, out)
    }

    fn lanes(&self) -> usize {
        self.plain.lanes()
    }

    fn refit_batch(&mut self, first: usize, batch: &mut [Slot], depth: Depth) {
        if batch.iter().all(|slot| slot.replicate.rows().is_none()) {
            return self.plain.refit_batch(first, batch, depth);
        }
        batch.iter_mut().for_each(|slot| slot.refit_alone(self, depth));
    }

    fn rough(&self, slack: f64) -> Option<Box<dyn Engine>> {
        self.plain.rough(slack)
    }

    fn criterion_at_start(&mut self) -> Tried<f64> {
        self.plain.criterion_at_start()
    }

    fn sizes(&self) -> Sizes {
        self.plain.sizes()
    }
}
