//! Prediction of random effects by quadratic inference functions (Wang, Tsai and Qu 2012; Wang 2019).
//!
//! The estimates are the fixed point of two steps. Given `β`, the effects minimise
//! `Σᵢ |Zᵢᵀ(yᵢ − μᵢ)|² + λ₁² |b|² + λ₂² |P b|²`. Given the effects, `β` solves `DᵀC⁻g = 0`, where `g` sums
//! the subjects' extended scores, `C` their outer products, and `D` their expected derivatives.
//!
//! Alternating the two contracts very slowly. Here `b` is solved exactly for each `β`, and the step in `β`
//! allows for how `b` will follow it. Every matrix is block-diagonal plus a low rank, so the cost is linear
//! in the number of subjects.

mod effects;
mod fixed;
mod panel;
mod projection;
mod tuning;

pub use fixed::{Solution, Solver};
pub use panel::{Panel, Structure};
pub use tuning::{cross_validation, information_criterion};
