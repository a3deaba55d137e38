//! Resampling schemes and refitting engines for mixed models. Nothing here knows of R.
//!
//! A [`resample::Scheme`] draws a [`replicate::Replicate`], an [`engine::Engine`] refits it, and a
//! [`job::Job`] runs that [`pipeline`] on many threads.

pub mod batch;
pub mod benefit;
mod cache;
pub mod design;
pub mod engine;
pub mod error;
pub mod family;
pub mod fit;
pub mod glmm;
pub mod groups;
pub mod job;
mod linalg;
mod lmm;
pub mod nlmm;
pub mod noise;
mod optimize;
pub mod pipeline;
pub mod qif;
mod quadrature;
pub mod replicate;
pub mod resample;
pub mod rng;
mod sparse;
pub mod special;
pub mod spread;
pub mod study;

#[cfg(test)]
mod testing;
