//! Intervals by inverting a bootstrap test (Carpenter 1999; DiCiccio, Martin and Stern 2001; Lee and Young 2005).
//!
//! To test a value of one quantity, the model is fitted with the quantity held there, and replicates are drawn from
//! that fit. The interval holds the values whose observed root lies between the two tail quantiles of its replicates.
//! Every value uses the same random streams, so the test changes smoothly with it.

mod limit;
mod parameter;
mod profile;
mod target;
mod test;

pub use limit::{LIMIT, Limit};
pub use parameter::parameter;
pub use profile::Trouble;
pub use target::{Contrast, Icc, Target};
pub use test::{Inversion, TEST, Test};
