//! Which rows there are and how they belong together, in the data and in a replicate.

pub mod events;
pub mod groups;
pub(crate) mod numbering;
pub mod replicate;
pub(crate) mod timeline;
pub(crate) mod units;
