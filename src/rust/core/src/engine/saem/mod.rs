//! The engine for nonlinear models: SAEM (Kuhn and Lavielle 2005).

mod average;
mod flow;
mod forecast;
mod importance;
mod information;
mod maximise;
mod normals;
mod observed;
mod outcomes;
mod phases;
mod refit;
mod sampler;
mod scoring;
mod search;
mod spec;
mod surface;

pub use refit::Saem;
pub use spec::{Schedule, Watch};
