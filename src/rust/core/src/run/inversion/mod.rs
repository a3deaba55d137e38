//! Intervals by inverting a bootstrap test (Carpenter 1999; DiCiccio, Martin and Stern 2001; Lee and Young 2005).
//!
//! To test a value of one quantity, the model is fitted with the quantity held there, and replicates are drawn from
//! that fit. The interval holds the values whose observed root lies between the two tail quantiles of its replicates.
//! Every value uses the same random streams, so the test changes smoothly with it.

mod bend;
mod centres;
mod chain;
mod climb;
mod function;
mod hull;
mod limit;
mod null;
mod parameter;
mod profile;
mod quantity;
mod region;
mod screen;
mod steps;
mod tangent;
mod target;
mod test;

pub use function::{Centre, Function};
pub use hull::Inversions;
pub use limit::LIMIT;
pub use null::Trouble;
pub use parameter::parameter;
pub use quantity::{Quantity, delta_error};
pub use target::{Contrast, Icc, Target};
pub use test::{Inversion, TEST};
