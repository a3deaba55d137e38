//! Linear algebra on plain slices.
//!
//! A refit works mostly on matrices of order one to ten, where the set-up of a faer call costs more
//! than the arithmetic. These routines loop directly at such sizes and hand larger ones to faer.

pub mod dense;
pub mod eigen;
pub mod lanes;
pub mod packed;
pub mod qr;
