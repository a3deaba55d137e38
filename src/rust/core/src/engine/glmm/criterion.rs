//! The forms that the fitters give the Laplace approximation.

/// What a generalised fit minimises. The default is lme4's `nAGQ = 0`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Criterion {
    /// lme4's `nAGQ`: zero takes `β` from the joint mode, and more than one is adaptive quadrature for a scalar effect.
    pub nodes: usize,
    /// Whether the determinant has the observed curvature, as in glmmTMB, or its expectation, as in lme4.
    pub observed: bool,
    /// Whether `β` is integrated out with the effects. That is REML for a Gaussian response.
    pub restricted: bool,
    /// Without this, a dispersion is estimated as the other parameters are.
    pub moments: Option<Moments>,
}

/// How lme4 finds the dispersion of a scaled law from its deviance: see `moments.rs`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    /// Its `maxPhiIter`; zero before version 2.1.
    pub iterations: usize,
    /// Its `disp_dof_correction`.
    pub corrected: bool,
}

impl Criterion {
    /// Whether it is a log-likelihood in which the search moves every parameter.
    pub fn is_likelihood(self) -> bool {
        !self.is_joint() && self.moments.is_none()
    }

    /// Whether `β` is found with the mode.
    pub(super) fn is_joint(self) -> bool {
        self.nodes == 0 || self.restricted
    }
}
