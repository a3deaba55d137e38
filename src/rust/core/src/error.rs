//! What can go wrong: with a whole job, or with one replicate.

/// A job that cannot be run. The message is written for the user.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    /// The engines cannot represent the model; the reason completes "…because".
    #[error("{0}")]
    Unsupported(String),
}

pub type Result<T> = std::result::Result<T, Error>;

/// Fails with `message` unless `condition` holds.
pub fn require(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Invalid(message.to_owned())) }
}

/// Why one replicate has no estimates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error(
        "the fixed effects are not estimable in this resample: a level or a covariate is absent or collinear"
    )]
    NotEstimable,
    #[error("the model fits the data exactly, so the residual variance is zero")]
    PerfectFit,
    #[error("the likelihood is not finite")]
    NotFinite,
    #[error("a stratum of the variance function is absent from this resample")]
    AbsentStratum,
    #[error("a visit is absent from this resample, or no cluster has it together with some other")]
    AbsentVisit,
    #[error("the errors' covariance matrix is not positive definite where the likelihood is greatest")]
    NotDefinite,
    #[error("a drawn mean is outside the range of the family")]
    OutOfRange,
    #[error("the fit is singular, has a parameter at a limit of its range, or has not converged")]
    Irregular,
    #[error("some parameter is redundant, or too few subjects bear on it")]
    FewScores,
    #[error("a category of the response is absent from this resample")]
    AbsentCategory,
    #[error("an endpoint is absent from this resample")]
    AbsentEndpoint,
}

/// What work on one replicate comes to.
pub type Tried<T = ()> = std::result::Result<T, Failure>;

impl Failure {
    /// Every failure, in the order of their codes.
    pub const ALL: [Self; 11] = [
        Self::NotEstimable,
        Self::PerfectFit,
        Self::NotFinite,
        Self::AbsentStratum,
        Self::AbsentVisit,
        Self::NotDefinite,
        Self::OutOfRange,
        Self::Irregular,
        Self::FewScores,
        Self::AbsentCategory,
        Self::AbsentEndpoint,
    ];

    /// Its place in [`Self::ALL`], from one.
    pub fn code(self) -> i32 {
        self as i32 + 1
    }
}
