//! A coverage study: data sets are simulated from a true model, and each is fitted and bootstrapped. Only summaries of
//! each bootstrap are kept.

mod data_set;
mod inverted;
mod plan;
mod resampled;
mod truth;

pub use data_set::study;
pub use plan::{Bootstrap, Measure, Plan, SUMMARY, Term};
pub use truth::Truth;
