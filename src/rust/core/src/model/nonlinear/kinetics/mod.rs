//! The amounts in a system of compartments, under a table of events.

mod abreast;
mod compartments;
mod courses;
mod decays;
mod equations;
mod exact;
mod forcing;
mod inputs;
mod integrate;
mod interpreter;
mod job;
mod linear;
mod modal;
mod modes;
mod sheet;
mod spectra;
mod steady;

pub use courses::{Courses, Kinetics, System};
pub use equations::Equations;
pub use integrate::Precision;
pub use sheet::Sheet;
