//! Which rows there are and how they belong together, in the data and in a replicate.

pub mod groups;
pub mod replicate;
pub(crate) mod units;
