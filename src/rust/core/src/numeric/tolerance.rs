//! When a column, a pivot or an eigenvalue counts as zero. Each tolerance is a share of the size that it started from.

/// Nothing but rounding is left. For columns that are known to be independent, such as those that a fitter has kept.
pub const ROUNDING: f64 = 1e-14;

/// For the rank of a matrix that is itself the result of a few products, such as a covariance matrix.
pub const COMPUTED: f64 = 1e-13;

/// For the columns of `Z` within one cluster, which often has fewer rows than effects.
pub const CLUSTER: f64 = 1e-11;

/// For columns of data whose rank nobody has checked.
pub const COLLINEAR: f64 = 1e-10;

/// For the eigenvalues and squared pivots of cross-products, which keep only half the digits of their columns.
pub const SQUARED: f64 = 1e-10;

/// For columns that are divided by what is left of them, and then scaled up: reflated predictions, for example.
pub const AMPLIFIED: f64 = 1e-9;

/// A row whose leverage is this close to one has a coefficient of its own.
pub const LEVERAGE: f64 = 1e-8;

/// A covariance factor with a pivot below this, in units of the residual standard deviation, is reported as singular. It
/// is the threshold of lme4's `isSingular()`.
pub const SINGULAR: f64 = 1e-4;
