//! The contract of an engine: a replicate goes in, estimates come out.

use crate::data::replicate::Replicate;
use crate::error::Tried;
use crate::model::parameters::{Parameters, Sizes};
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, stream};

/// The estimates of one refit.
#[derive(Clone, Debug, Default)]
pub struct Estimates {
    /// Minus twice the log-likelihood, or the REML criterion.
    pub criterion: f64,
    pub parameters: Parameters,
    /// The standard errors of `β`. Those that were not asked for may be NaN.
    pub se: Vec<f64>,
    /// Whether some covariance matrix is not of full rank.
    pub singular: bool,
    pub converged: bool,
    /// Whether some fixed effect ran off to infinity. Such a refit has not converged.
    pub separated: bool,
    /// How often the criterion was evaluated.
    pub evaluations: usize,
    /// Filled only on request.
    pub detail: Detail,
}

/// What a fitted model object holds beyond the estimates.
#[derive(Clone, Debug, Default)]
pub struct Detail {
    /// The conditional modes `b`: for each factor, a column for each cluster.
    pub modes: Vec<Matrix>,
    /// The spherical modes `u`, with `b = Λ u`.
    pub spherical: Vec<Matrix>,
    /// The covariance matrix of `β`.
    pub vcov: Matrix,
    /// `log |ΛᵀZᵀWZΛ + I|`.
    pub log_det_random: f64,
    /// `log |XᵀV⁻¹X|`.
    pub log_det_fixed: f64,
    /// The asymptotic covariance matrix of the entries of the `Λₖ Λₖᵀ`, in the order of `θ`, and then of the errors'
    /// parameters, with `log σ` for `σ`, or of the family's. Empty where the criterion is not convex at the estimates.
    pub variance_vcov: Matrix,
    /// The Hessian of the criterion of a generalised model in `θ`, and then in `β` unless that is profiled out. By
    /// glmmTMB's criterion, the coefficients of the submodels follow.
    pub hessian: Matrix,
    /// Only from [`super::choice::information_engine`], which always gives it.
    pub information: Information,
}

/// Two estimates of the information in `β`, the entries of the effects' covariance matrix, and the parameters of the
/// errors or the family. Effects with a tie have their variances and their correlation in place of entries.
#[derive(Clone, Debug, Default)]
pub struct Information {
    /// `A`, the negative Hessian of the log-likelihood.
    pub hessian: Matrix,
    /// `B`, the sum of the outer products of the subjects' scores.
    pub scores: Matrix,
    /// `log (|B| / |A|)`, found where neither is near to singular.
    pub log_ratio: f64,
}

/// How much of a refit is wanted. Each depth includes those before it, and changes none of their numbers. But the
/// whole of a held fit is searched for from more points.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    Parameters,
    /// The standard error of the last fixed effect.
    LastError,
    /// All standard errors.
    Errors,
    /// The two kinds of modes in [`Detail`].
    Modes,
    /// [`Detail::vcov`], with the other parameters fixed. The whole of a generalised refit has the fitter's in its
    /// place.
    Covariance,
    Whole,
}

impl Depth {
    /// The first of `p` fixed effects whose standard error is wanted.
    pub fn first_error(self, p: usize) -> usize {
        match self {
            Self::Parameters => p,
            Self::LastError => p.saturating_sub(1),
            _ => 0,
        }
    }
}

/// A replicate in a batch, with its random stream and what became of it.
pub struct Slot {
    pub replicate: Replicate,
    pub rng: Stream,
    pub estimates: Estimates,
    pub outcome: Tried,
}

impl Slot {
    /// Refits its replicate by itself.
    pub fn refit_alone(&mut self, engine: &mut (impl Engine + ?Sized), depth: Depth) {
        self.outcome = engine.refit(&self.replicate, &mut self.rng, depth, &mut self.estimates);
    }
}

impl Default for Slot {
    fn default() -> Self {
        Self {
            replicate: Replicate::default(),
            rng: stream(0, 0),
            estimates: Estimates::default(),
            outcome: Ok(()),
        }
    }
}

/// Refits one model. Each thread has its own copy, which owns all the memory that a refit needs.
pub trait Engine: dyn_clone::DynClone + Send + Sync {
    /// Fits the model to `replicate`. The result must not depend on earlier calls.
    fn refit(&mut self, replicate: &Replicate, rng: &mut Stream, depth: Depth, out: &mut Estimates) -> Tried;

    /// How many replicates it can work on together. Replicate `b` has the *lane* `b` modulo that.
    fn lanes(&self) -> usize {
        1
    }

    /// Refits the replicates in the lanes from `first` on. None of their results may depend on the others.
    fn refit_batch(&mut self, _first: usize, batch: &mut [Slot], depth: Depth) {
        batch.iter_mut().for_each(|slot| slot.refit_alone(self, depth));
    }

    /// An engine whose refits of new responses are rough: they search once, and stop within about `slack` of the lowest
    /// criterion. With no bound on that, they need give only `β` and its standard errors. `None` if it has no faster
    /// way than the exact one.
    fn rough(&self, _slack: f64) -> Option<Box<dyn Engine>> {
        None
    }

    /// The criterion of the observed data at the parameters that refits start from.
    fn criterion_at_start(&mut self) -> Tried<f64>;

    /// Those of the parameters that it estimates.
    fn sizes(&self) -> Sizes;
}

dyn_clone::clone_trait_object!(Engine);
