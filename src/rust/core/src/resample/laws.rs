//! Laws of random effects, for the parametric bootstrap and for simulating data that break its
//! assumption.

use crate::error::{Error, Result, require};
use crate::numeric::linalg::lanes::axpy;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, fill_normal, normal};
use rand::RngExt;
use rand_distr::ChiSquared;

/// All but the mixture have mean zero and are scaled to a given covariance.
#[derive(Clone, Debug)]
pub enum EffectLaw {
    Normal,
    /// Multivariate t, with more than two degrees of freedom.
    T(f64),
    /// Independent standardised chi-squared variables, mixed by the Cholesky factor. Two degrees of
    /// freedom give the exponential law.
    ChiSquared(f64),
    /// Normal components: a weight, a mean and a Cholesky factor for each.
    Mixture(Vec<(f64, Vec<f64>, Matrix)>),
}

impl EffectLaw {
    /// Checks that the law can give `q` effects.
    pub fn check(&self, q: usize) -> Result<()> {
        match self {
            Self::Normal => Ok(()),
            Self::T(df) => {
                require(*df > 2.0 && df.is_finite(), "a t law needs more than 2 degrees of freedom")
            }
            Self::ChiSquared(df) => {
                require(*df > 0.0 && df.is_finite(), "a chi-squared law needs positive degrees of freedom")
            }
            Self::Mixture(parts)
                if !parts.is_empty() && parts.iter().all(|p| p.1.len() == q && p.2.order() == q) =>
            {
                Ok(())
            }
            Self::Mixture(_) => {
                Err(Error::Invalid(format!("each component of the mixture must have {q} dimensions")))
            }
        }
    }

    /// Fills `out` with draws of effects, whose covariance has the Cholesky factor `root`.
    pub fn fill(&self, root: &Matrix, rng: &mut Stream, out: &mut [f64]) {
        let chi_squared =
            |df: f64, rng: &mut Stream| ChiSquared::new(df).map_or(f64::NAN, |law| rng.sample(law));
        let add_normal = |root: &Matrix, scale: f64, rng: &mut Stream, out: &mut [f64]| {
            root.columns().for_each(|column| axpy(scale * normal(rng), column, out));
        };
        if let (Self::Normal, &[sd]) = (self, &root[..]) {
            fill_normal(rng, out);
            return out.iter_mut().for_each(|value| *value *= sd);
        }
        out.fill(0.0);
        for out in out.chunks_exact_mut(root.order()) {
            match self {
                Self::Normal => add_normal(root, 1.0, rng, out),
                Self::T(df) => add_normal(root, ((df - 2.0) / chi_squared(*df, rng)).sqrt(), rng, out),
                Self::ChiSquared(df) => root.columns().for_each(|column| {
                    axpy((chi_squared(*df, rng) - df) / (2.0 * df).sqrt(), column, out);
                }),
                Self::Mixture(parts) => {
                    let mut left = rng.random::<f64>();
                    let mut passed = |weight: f64| {
                        left -= weight;
                        left < 0.0
                    };
                    let (_, mean, root) =
                        parts.iter().find(|part| passed(part.0)).unwrap_or(&parts[parts.len() - 1]);
                    out.copy_from_slice(mean);
                    add_normal(root, 1.0, rng, out);
                }
            }
        }
    }
}
