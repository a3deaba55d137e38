//! Schemes, engines and statistics together, on threads.

pub mod dropout;
pub mod first_fit;
pub mod inversion;
pub mod job;
pub mod nested;
pub mod oracle;
pub mod pipeline;
mod pool;
pub mod power;
pub mod study;
pub mod table;
