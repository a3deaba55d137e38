//! Resampling schemes and refitting engines for mixed models. Nothing here knows of R.
//!
//! A scheme draws a replicate from a model, an engine refits it, and a job runs that pipeline on many threads.
//!
//! The modules are layers, and each uses only those above it in this list.

// The blank lines keep rustfmt from sorting them.
pub mod error;

pub mod numeric;

pub mod data;

pub mod model;

pub mod resample;

pub mod engine;

pub mod statistic;

pub mod run;

pub mod qif;

#[cfg(test)]
mod testing;
