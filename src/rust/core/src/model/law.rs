//! Response distributions and links of generalised models.

use crate::numeric::special::{logistic, normal_cdf};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Identity,
    Log,
    Logit,
    Probit,
    Cloglog,
    /// Its mirror image, which only ordinal models have.
    Loglog,
    Cauchit,
    Inverse,
    Sqrt,
    InverseSquare,
    /// One that the user wrote, under which nothing can be drawn.
    Unknown,
}

impl Link {
    /// The links under which a response can be drawn, with their names in R.
    pub const NAMED: [(&str, Self); 10] = [
        ("identity", Self::Identity),
        ("log", Self::Log),
        ("logit", Self::Logit),
        ("probit", Self::Probit),
        ("cloglog", Self::Cloglog),
        ("ordinal loglog", Self::Loglog),
        ("cauchit", Self::Cauchit),
        ("inverse", Self::Inverse),
        ("sqrt", Self::Sqrt),
        ("1/mu^2", Self::InverseSquare),
    ];

    /// The mean at linear predictor `eta`.
    pub fn mean(self, eta: f64) -> f64 {
        match self {
            Self::Identity => eta,
            Self::Log => eta.exp(),
            Self::Logit => logistic(eta),
            Self::Probit => normal_cdf(eta),
            Self::Cloglog => -(-eta.exp()).exp_m1(),
            Self::Loglog => (-(-eta).exp()).exp(),
            Self::Cauchit => 0.5 + eta.atan() / std::f64::consts::PI,
            Self::Inverse => eta.recip(),
            Self::Sqrt => eta * eta,
            Self::InverseSquare => eta.sqrt().recip(),
            Self::Unknown => f64::NAN,
        }
    }
}

/// With the variance of each at mean `μ` and dispersion `φ`, for a prior weight or a number of trials `w`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Law {
    /// `μ (1 − μ) / w`, for a proportion.
    Binomial,
    /// `μ`.
    Poisson,
    /// `μ + φ μ²`, so that `φ` is the inverse of its size.
    NegativeBinomial,
    /// `μ + φ μ`.
    LinearNegativeBinomial,
    /// `φ μ² / w`.
    Gamma,
    /// `φ μ³ / w`.
    InverseGaussian,
    /// `φ / w`.
    Gaussian,
    /// `μ (1 − μ) φ / (1 + φ)`, so that `φ` is the inverse of the sum of its shapes.
    Beta,
    /// A binomial proportion, whose probability has that beta law.
    BetaBinomial,
    /// The three laws of counts, given that the count is not zero. `μ` and `φ` are those of the whole law.
    TruncatedPoisson,
    TruncatedNegativeBinomial,
    TruncatedLinearNegativeBinomial,
    /// `φ²`.
    Lognormal,
    /// `φ μᵖ`, for a power `p` between one and two: a Poisson number of gamma amounts.
    Tweedie,
    /// Zero below a first cut point of a latent logistic variable, one above a second, and otherwise a beta share
    /// (Kubinec 2023).
    OrderedBeta,
    /// A category from one on: how many cut points `c` a latent variable exceeds, plus one. The link gives the
    /// probability that it does not, from `c − η`.
    Ordinal,
    /// Any other, under which nothing can be drawn.
    Unknown,
}

impl Law {
    /// The laws from which a response can be drawn, with their names in R.
    pub const NAMED: [(&str, Self); 16] = [
        ("binomial", Self::Binomial),
        ("poisson", Self::Poisson),
        ("negative binomial", Self::NegativeBinomial),
        ("nbinom1", Self::LinearNegativeBinomial),
        ("Gamma", Self::Gamma),
        ("inverse.gaussian", Self::InverseGaussian),
        ("gaussian", Self::Gaussian),
        ("beta", Self::Beta),
        ("betabinomial", Self::BetaBinomial),
        ("truncated_poisson", Self::TruncatedPoisson),
        ("truncated_nbinom2", Self::TruncatedNegativeBinomial),
        ("truncated_nbinom1", Self::TruncatedLinearNegativeBinomial),
        ("lognormal", Self::Lognormal),
        ("tweedie", Self::Tweedie),
        ("ordbeta", Self::OrderedBeta),
        ("ordinal", Self::Ordinal),
    ];

    /// The law before any truncation.
    pub fn whole(self) -> Self {
        match self {
            Self::TruncatedPoisson => Self::Poisson,
            Self::TruncatedNegativeBinomial => Self::NegativeBinomial,
            Self::TruncatedLinearNegativeBinomial => Self::LinearNegativeBinomial,
            own => own,
        }
    }

    /// Whether it has cut points or a power, which all rows have in common.
    pub fn has_common(self) -> bool {
        matches!(self, Self::Tweedie | Self::OrderedBeta | Self::Ordinal)
    }

    /// Where the two common values that a response bears on lie in [`Self::padded`].
    pub fn category(self, y: f64) -> usize {
        match self {
            Self::Ordinal => y as usize - 1,
            Self::OrderedBeta => usize::from(y > 0.0) + usize::from(y >= 1.0),
            _ => 1,
        }
    }

    /// Its cut points or its power, from their linear `values`, between two infinities.
    pub fn padded(self, values: &[f64]) -> Vec<f64> {
        let own =
            values.iter().map(|&value| if self == Self::Tweedie { 1.0 + logistic(value) } else { value });
        [f64::NEG_INFINITY].into_iter().chain(own).chain([f64::INFINITY]).collect()
    }

    /// Whether its variance is a multiple of its dispersion, which a prior weight divides.
    pub fn is_scaled(self) -> bool {
        matches!(self, Self::Gamma | Self::InverseGaussian | Self::Gaussian)
    }

    /// Whether it is a law of counts that have no upper limit.
    pub fn is_count(self) -> bool {
        matches!(self.whole(), Self::Poisson | Self::NegativeBinomial | Self::LinearNegativeBinomial)
    }

    /// Whether its response is a proportion of some trials.
    pub fn has_trials(self) -> bool {
        matches!(self, Self::Binomial | Self::BetaBinomial)
    }

    /// Whether it gives no zeros, so that in a zero-inflated model each zero is an added one.
    pub fn is_positive(self) -> bool {
        matches!(self, Self::Gamma | Self::InverseGaussian | Self::Beta | Self::Lognormal)
            || self != self.whole()
    }

    pub fn has_dispersion(self) -> bool {
        !matches!(self.whole(), Self::Binomial | Self::Poisson | Self::Ordinal | Self::Unknown)
    }
}
