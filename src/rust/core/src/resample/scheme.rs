//! The contract of a scheme: a random stream goes in, a replicate comes out.

use crate::data::replicate::Replicate;
use crate::error::Result;
use crate::model::effects::Conditional;
use crate::model::population::Population;
use crate::numeric::rng::Stream;

pub trait Scheme: Send + Sync {
    /// Overwrites `out`, which is new or was last filled by this scheme.
    fn draw(&self, rng: &mut Stream, out: &mut Replicate);

    /// What the user should know about these draws.
    fn warnings(&self) -> &[String] {
        &[]
    }
}

/// Finds the laws of a model's effects and errors given its data. That can take an engine, so a scheme is handed it.
pub type ConditionalLaws = fn(&Population, &mut Stream) -> Result<Conditional>;
