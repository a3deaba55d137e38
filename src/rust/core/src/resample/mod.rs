//! Resampling schemes. A scheme draws replicates from a population, and knows nothing of engines.

mod case;
mod crossed;
mod jackknife;
mod laws;
mod pools;
mod reb;
mod recipe;
mod reflate;
mod scheme;
mod two_stage;
mod wild;

pub use jackknife::{Jackknife, Unit};
pub use laws::EffectLaw;
pub use recipe::Recipe;
pub use reflate::{Divisor, Reflation};
pub use scheme::{ConditionalLaws, Scheme};
pub use two_stage::{Between, Misfit, TwoStage, Within};
pub use wild::{Auxiliary, Correction};

#[cfg(test)]
mod tests;
