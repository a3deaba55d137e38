//! Which resampling was asked for, and which models it suits.

use super::case::Case;
use super::crossed::CrossedCase;
use super::reb::Reb;
use super::reflate::Reflation;
use super::scheme::{ConditionalLaws, Scheme};
use super::two_stage::{Between, TwoStage, Within};
use super::wild::{Auxiliary, Correction, Wild};
use crate::data::groups::Groups;
use crate::error::{Error, Result, require};
use crate::model::errors::Errors;
use crate::model::population::Population;
use crate::numeric::rng::Stream;

#[derive(Clone, Debug)]
pub enum Recipe {
    /// Effects or clusters, and then errors.
    TwoStage(TwoStage),
    /// Whether to resample each factor, and last the rows.
    Case(Vec<bool>),
    Wild(Correction, Auxiliary),
    /// The random effect block bootstrap.
    Reb {
        reflate: bool,
    },
}

/// What a scheme needs of a model.
struct Needs {
    errors: bool,
    linear_mean: bool,
    nesting: bool,
    effects: bool,
    /// Whether its replicates differ only because clusters do.
    clusters: bool,
    /// Whether they differ only because a cluster's rows do.
    rows: bool,
}

fn is_idle(groups: &Groups, drawn: &[bool]) -> bool {
    drawn.first() == Some(&false)
        && CrossedCase::new(groups, drawn, None).is_ok_and(|scheme| scheme.is_idle())
}

impl Recipe {
    fn needs(&self) -> Needs {
        match self {
            Self::TwoStage(stages) => {
                let individual = stages.within == Within::Individual;
                let own_errors = stages.within == Within::Conditional && stages.own_law;
                Needs {
                    errors: individual || stages.is_conditional(),
                    linear_mean: false,
                    nesting: individual || own_errors || matches!(stages.between, Between::Case),
                    effects: stages.is_conditional(),
                    clusters: false,
                    rows: individual,
                }
            }
            Self::Case(levels) => {
                let (clusters, rows) =
                    (!levels.iter().skip(1).any(|&drawn| drawn), levels.first() == Some(&false));
                Needs { errors: false, linear_mean: false, nesting: false, effects: false, clusters, rows }
            }
            Self::Wild(..) | Self::Reb { .. } => {
                let effects = matches!(self, Self::Reb { .. });
                Needs { errors: true, linear_mean: true, nesting: true, effects, clusters: true, rows: false }
            }
        }
    }

    /// Why this does not suit `population`, as the end of a sentence that begins with the scheme's name.
    pub fn obstacle(&self, population: &Population) -> Option<&'static str> {
        let (needs, groups, is_bare) =
            (self.needs(), population.groups(), population.covariance().size() == 0);
        if needs.errors && matches!(population.errors(), Errors::None) {
            Some("needs residuals that can be added to a fitted value, and this is a generalised model")
        } else if needs.linear_mean && !matches!(population, Population::Linear(_)) {
            Some("needs a linear model")
        } else if needs.nesting && groups.hierarchy.is_none() {
            Some("needs nested grouping factors, and this model's are crossed")
        } else if matches!(self, Self::Case(drawn) if groups.hierarchy.is_none() && is_idle(groups, drawn)) {
            Some("would draw only within cells of the crossed factors, and each cell has one member")
        } else if is_bare && needs.effects {
            Some("needs random effects, and this model has none")
        } else if is_bare && needs.clusters && groups.factors[0].clusters == 1 {
            Some("needs independent clusters, and all this model's rows are one series")
        } else if is_bare && needs.rows && groups.factors[0].clusters == groups.rows() {
            Some("draws within clusters, and each of this model's is one row")
        } else {
            None
        }
    }

    /// Whether its draws from a fit keep nothing that the fit's fixed effects have missed, and if `variances` nothing
    /// that its covariances have. Only then can it draw under a null hypothesis about them. Every test asks this.
    pub fn imposes_null(&self, variances: bool) -> bool {
        match self {
            Self::TwoStage(stages) => {
                let keeps_clusters = matches!(stages.between, Between::None | Between::Case)
                    || stages.within == Within::Individual
                    || stages.own_law
                    || !stages.kept.is_empty();
                !keeps_clusters
            }
            Self::Wild(..) | Self::Reb { .. } => !variances,
            Self::Case(_) => false,
        }
    }

    /// Whether such a test can be inverted. The draws must then also have the size of the held fit's variances.
    pub fn is_invertible(&self, variances: bool) -> bool {
        let misses_variance = match self {
            Self::TwoStage(stages) => {
                let reflates = matches!(stages.between, Between::Residual) || stages.within == Within::Global;
                stages.jitter > 0.0 || (reflates && stages.reflation == Reflation::None)
            }
            other => matches!(other, Self::Reb { .. }),
        };
        self.imposes_null(variances) && !misses_variance
    }

    /// This recipe, for drawing from a fit that is held at a null hypothesis.
    pub fn under_null(&self) -> Self {
        match self {
            Self::TwoStage(stages) => Self::TwoStage(TwoStage { matched: true, ..stages.clone() }),
            other => other.clone(),
        }
    }

    /// The scheme for one fit. `strata` has a label for each row, numbered from zero.
    pub fn scheme(
        &self,
        population: &Population,
        strata: Option<&[u32]>,
        laws: ConditionalLaws,
        rng: &mut Stream,
    ) -> Result<Box<dyn Scheme>> {
        let rows = population.groups().rows();
        let labelled = |strata: &[u32]| strata.len() == rows && strata.iter().all(|&s| (s as usize) < rows);
        require(strata.is_none_or(labelled), "there must be one stratum for each row")?;
        if let Some(obstacle) = self.obstacle(population) {
            return Err(Error::Invalid(format!("this scheme {obstacle}")));
        }
        Ok(match (self, population) {
            (Self::TwoStage(stages), _) => Box::new(stages.scheme(population, strata, laws, rng)?),
            (Self::Case(drawn), _) if population.groups().hierarchy.is_none() => {
                Box::new(CrossedCase::new(population.groups(), drawn, strata)?)
            }
            (Self::Case(levels), _) => Box::new(Case::new(population.groups(), levels, strata)?),
            (Self::Wild(correction, auxiliary), Population::Linear(fit)) => {
                Box::new(Wild::new(fit, *correction, *auxiliary))
            }
            (Self::Reb { reflate }, Population::Linear(fit)) => Box::new(Reb::new(fit.clone(), *reflate)?),
            _ => unreachable!("a scheme that needs a linear mean has one"),
        })
    }
}
