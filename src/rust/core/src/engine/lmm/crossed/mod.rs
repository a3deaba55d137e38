//! Crossed factors.
//!
//! An [`elimination::Elimination`] gives the criterion and all its derivatives but the information, which would cost
//! several times as much. [`information::CarriedInformation`] supplies that.

mod blocked;
mod elimination;
mod information;
mod leaves;
mod renewed;
mod scalars;
mod sparse;
mod spherical;

use super::basis::Basis;
use crate::error::{Error, Result};
pub(super) use blocked::Blocked;
pub(super) use elimination::Elimination;
pub(super) use information::CarriedInformation;
pub(super) use renewed::Renewed;
pub(super) use sparse::Sparse;
pub(super) use spherical::least_variance;
use std::sync::Arc;

/// With fewer effects outside the largest factor, a dense factorisation is always fast.
const NARROW: usize = 100;
/// With more, each of its matrices would take over 200 MB.
const WIDEST: usize = 5000;
/// The most entries of a sparse factor, which then takes 1 GB with its inverse.
pub(super) const FULLEST: usize = 50_000_000;
/// About how much faster a dense kernel does its arithmetic than a sparse one.
const DENSE_PACE: f64 = 20.0;

/// The factorisation that promises less work.
pub(super) fn elimination(basis: &Arc<Basis>) -> Result<Box<dyn Elimination>> {
    let (effects, factors) = (&basis.model.effects, &basis.model.groups.factors);
    let sizes = factors.iter().zip(&effects.patterns).map(|(factor, pattern)| factor.clusters * pattern.q);
    let width: usize = sizes.rev().skip(1).sum();
    if width > NARROW {
        let layout = effects.layout(factors, false);
        let (entries, work) = layout.fill();
        if entries <= FULLEST && (width > WIDEST || DENSE_PACE * work < (width as f64).powi(3) / 3.0) {
            return Ok(Box::new(Sparse::new(basis, layout)));
        } else if width > WIDEST {
            return Err(Error::Unsupported(format!(
                "its factors are so densely crossed that their Cholesky factor has {entries} entries, and the engine \
                 holds {FULLEST}"
            )));
        }
    }
    Ok(Box::new(Blocked::new(basis)))
}
