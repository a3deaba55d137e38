//! Linear algebra on plain slices.
//!
//! A refit works mostly on matrices of order one to four, where the set-up of a faer call costs more than the
//! arithmetic. These routines loop directly at such sizes and hand larger ones to faer. The microseconds of each,
//! ours against faer's on one core of an AMD EPYC:
//!
//! | order | eigenvectors | general inverse | QR of 2,000 rows |
//! | --: | --: | --: | --: |
//! | 2 | 0.26, 0.67 | 0.10, 0.70 | 7, 20 |
//! | 4 | 1.7, 2.4 | 0.28, 1.4 | 15, 37 |
//! | 8 | 9.0, 4.6 | 0.83, 1.9 | 50, 89 |
//! | 24 | 217, 38 | 11, 9.6 | 386, 367 |
//! | 48 | 1,570, 137 | 181, 28 | 4,700, 1,040 |
//!
//! Jacobi's eigenvectors stay beyond order 6, up to [`dense::LARGE`]: there they serve covariance matrices of effects
//! in different units, whose small eigenvalues only they get to full relative accuracy. A QR that must zero its
//! dependent columns is ours at every order, as faer's does not do that.

pub mod batch;
pub mod dense;
pub mod eigen;
pub mod lanes;
pub mod packed;
pub mod qr;
