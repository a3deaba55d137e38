//! The amounts in a system of compartments, under a table of events.

mod abreast;
mod compartments;
mod courses;
mod equations;
mod inputs;
mod integrate;
mod modes;
mod sheet;
mod steady;

pub use courses::{Courses, Kinetics, System};
pub use equations::Equations;
pub use integrate::Precision;
pub use sheet::Sheet;
