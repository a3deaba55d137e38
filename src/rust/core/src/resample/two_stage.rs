//! Schemes that draw the variation between clusters and within them separately (Thai et al. 2013,
//! Table 1). The parametric, residual and conditional bootstraps are cases of it.

use super::case::Case;
use super::laws::EffectLaw;
use super::pools::Pools;
use super::reflate::{Divisor, Reflation, reflate, shortfall};
use super::scheme::{ConditionalLaws, Scheme};
use crate::data::groups::Factor;
use crate::data::replicate::{Replicate, Rows};
use crate::error::{Result, require};
use crate::model::effects::{Effects, Mixture};
use crate::model::population::Population;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{Stream, fill_normal, normal};

#[derive(Clone, Debug)]
pub enum Between {
    /// Each cluster keeps its predicted effects.
    None,
    /// Outermost clusters are drawn, with their predicted effects.
    Case,
    /// Effects are drawn from the reflated predictions.
    Residual,
    Parametric(EffectLaw),
    /// Effects are drawn from their laws given the data (Kaisaridi, Ursino and Comets 2026).
    Conditional,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Within {
    /// Errors are drawn from all reflated residuals.
    Global,
    /// Errors are drawn from the reflated residuals of the row's own innermost cluster.
    Individual,
    Parametric,
    Conditional,
}

#[derive(Clone, Debug)]
pub struct TwoStage {
    pub between: Between,
    /// Has no effect on a generalised model, whose response is drawn from its family.
    pub within: Within,
    pub reflation: Reflation,
    pub divisor: Divisor,
    /// Whether conditional draws come from the cluster's own law rather than from the pool of all.
    pub own_law: bool,
    /// Normal noise for the random intercepts, as a multiple of the residual standard deviation.
    pub jitter: f64,
    /// Whether conditional draws are scaled to the model's covariances. They have those only at a free ML fit.
    pub matched: bool,
    /// For each factor, the effects that keep their predictions although the others are drawn. Empty if none do.
    pub kept: Vec<Vec<usize>>,
    /// What parametric errors are, if not standard normal.
    pub misfit: Option<Misfit>,
}

/// Standardised errors that break a model's assumptions.
#[derive(Clone, Debug)]
pub struct Misfit {
    pub law: EffectLaw,
    /// The standard deviation of each row of the data.
    pub sd: Vec<f64>,
}

/// With more rows, the residuals are drawn from a copy in single precision, of which the cache holds twice as much.
const MANY_ROWS: usize = 500_000;

/// Where one kind of value comes from.
enum Source {
    Fixed(Matrix),
    Law {
        law: EffectLaw,
        root: Matrix,
    },
    Donors(Mixture, Pools),
    /// Standardised residuals, beyond [`MANY_ROWS`].
    Rounded(Vec<f32>, Pools),
    StandardNormal,
    Misfit(Misfit),
    Zero,
}

impl Source {
    fn fill(&self, listed: Option<&[u32]>, rng: &mut Stream, out: &mut [f64]) {
        match self {
            Self::Fixed(values) => out.copy_from_slice(values),
            Self::Law { law, root } => law.fill(root, rng, out),
            Self::Donors(values, pools) => values.fill(pools, listed, rng, out),
            Self::Rounded(values, pools) => pools.fill(values, listed, rng, out),
            Self::StandardNormal => fill_normal(rng, out),
            Self::Misfit(Misfit { law, sd }) => {
                law.fill(&Matrix::identity(1), rng, out);
                listed.map_or(Rows::From(0), Rows::Listed).join(out, sd, |error, sd| *error *= sd);
            }
            Self::Zero => out.fill(0.0),
        }
    }
}

struct FactorSource {
    source: Source,
    q: usize,
    clusters: usize,
    /// The intercept's place among the effects, and the standard deviation of the noise added to it.
    jitter: Option<(usize, f64)>,
    /// Each effect that is not drawn, with its prediction in each cluster.
    kept: Vec<(usize, Vec<f64>)>,
}

pub struct TwoStageScheme {
    population: Population,
    clusters: Option<Case>,
    factors: Vec<FactorSource>,
    errors: Source,
    warnings: Vec<String>,
}

/// An occasion draws from those of its subject's stratum that have rows.
fn occasion_pools(effects: &Effects, subjects: &Factor, strata: Option<&[u32]>) -> Pools {
    let (rows, slots) = (effects.first_rows(), effects.modes.width() / subjects.clusters);
    let labels = strata.and_then(|labels| subjects.constant(labels));
    let labels: Option<Vec<u32>> = labels.map(|own| (0..rows.len()).map(|at| own[at / slots]).collect());
    Pools::new(rows.len(), labels.as_deref()).among(|at| rows[at].is_some())
}

impl TwoStage {
    /// Effects from `law`, and normal errors.
    pub fn parametric(law: EffectLaw) -> Self {
        let (within, reflation, divisor) = (Within::Parametric, Reflation::None, Divisor::N);
        let between = Between::Parametric(law);
        Self {
            between,
            within,
            reflation,
            divisor,
            own_law: false,
            jitter: 0.0,
            matched: false,
            kept: Vec::new(),
            misfit: None,
        }
    }

    pub(super) fn is_conditional(&self) -> bool {
        matches!(self.between, Between::Conditional) || self.within == Within::Conditional
    }

    pub(super) fn scheme(
        &self,
        population: &Population,
        strata: Option<&[u32]>,
        laws: ConditionalLaws,
        rng: &mut Stream,
    ) -> Result<TwoStageScheme> {
        let groups = population.groups();
        let conditional = self.is_conditional().then(|| laws(population, rng)).transpose()?;
        let mut reached = true;
        let mut reflated = |mut values: Matrix, root: &Matrix, pools: &Pools| {
            reached &= reflate(&mut values, root, pools, self.reflation, self.divisor);
            Mixture::points(values)
        };
        let centred = |law: &Mixture, root: &Matrix, pools: &Pools| {
            let mut law = law.clone();
            law.centre(pools);
            if self.matched {
                law.rescale(root, pools);
            }
            law
        };

        let mut factors = Vec::new();
        for (k, effects) in population.effects().into_iter().enumerate() {
            let (q, clusters) = (effects.root.order(), effects.modes.width());
            let kept = self.kept.iter().skip(k).take(1).flatten().filter(|&&a| a < q);
            let kept = kept.map(|&a| (a, effects.modes.columns().map(|modes| modes[a]).collect())).collect();
            let pools = match groups.factors.get(k) {
                // A crossed factor whose clusters reach across strata is drawn without them.
                Some(factor) => {
                    Pools::new(clusters, strata.and_then(|labels| factor.constant(labels)).as_deref())
                }
                None => occasion_pools(&effects, &groups.factors[0], strata),
            };
            let source = match (&self.between, &conditional) {
                _ if q == 0 => Source::Zero,
                (Between::Parametric(law), _) => {
                    law.check(q)?;
                    Source::Law { law: law.clone(), root: effects.root }
                }
                (Between::Residual, _) => {
                    Source::Donors(reflated(effects.modes.clone(), &effects.root, &pools), pools)
                }
                (Between::Conditional, Some(laws)) => {
                    let law = centred(&laws.effects[k], &effects.root, &pools);
                    Source::Donors(law, if self.own_law { Pools::own(clusters) } else { pools })
                }
                _ => Source::Fixed(effects.modes.clone()),
            };
            let jitter = effects.intercept.filter(|_| self.jitter > 0.0).map(|(a, sd)| (a, self.jitter * sd));
            factors.push(FactorSource { source, q, clusters, jitter, kept });
        }
        let jittered = factors.iter().any(|factor| factor.jitter.is_some());
        require(
            self.jitter == 0.0 || jittered,
            "`rbootnoise` needs a random intercept, and the model has none",
        )?;

        let pools = Pools::crossed(groups.rows(), strata, population.endpoints());
        let donors = |values: Mixture, pools: Pools, individual: bool| -> Result<Source> {
            if !individual {
                return Ok(Source::Donors(values, pools));
            }
            let innermost = &groups.factors[groups.nested()?.levels.len() - 1];
            Ok(Source::Donors(
                values,
                Pools::crossed(groups.rows(), Some(&innermost.index), population.endpoints()),
            ))
        };
        let (residuals, unit) =
            (population.residuals(rng).map(|r| Matrix::from_columns(1, r)), Matrix::identity(1));
        let errors = match (residuals, self.within, &conditional) {
            (None, ..) => Source::Zero,
            (_, Within::Parametric, _) => match &self.misfit {
                Some(misfit) => {
                    misfit.law.check(1)?;
                    require(
                        misfit.sd.len() == groups.rows(),
                        "there must be one standard deviation for each row",
                    )?;
                    Source::Misfit(misfit.clone())
                }
                None => Source::StandardNormal,
            },
            (_, Within::Conditional, Some(laws)) => {
                donors(centred(&laws.errors, &unit, &pools), pools, self.own_law)?
            }
            (Some(residuals), Within::Global, _) if residuals.len() > MANY_ROWS => {
                let values = reflated(residuals, &unit, &pools).means;
                Source::Rounded(values.iter().map(|&value| value as f32).collect(), pools)
            }
            (Some(residuals), within, _) => {
                donors(reflated(residuals, &unit, &pools), pools, within == Within::Individual)?
            }
        };

        let outermost: Vec<bool> = (0..=groups.factors.len()).map(|depth| depth == 0).collect();
        let clusters = matches!(self.between, Between::Case).then(|| Case::new(groups, &outermost, strata));
        let (clusters, warnings) = (clusters.transpose()?, Vec::from_iter((!reached).then(shortfall)));
        Ok(TwoStageScheme { population: population.clone(), clusters, factors, errors, warnings })
    }
}

impl Scheme for TwoStageScheme {
    fn draw(&self, rng: &mut Stream, out: &mut Replicate) {
        let groups = self.population.groups();
        if let Some(clusters) = &self.clusters {
            clusters.draw(rng, out);
        }
        out.effects.resize_with(self.factors.len(), Vec::new);
        for (factor, effects) in self.factors.iter().zip(&mut out.effects) {
            effects.resize(factor.clusters * factor.q, 0.0);
            factor.source.fill(None, rng, effects);
            for (a, modes) in &factor.kept {
                effects[*a..].iter_mut().step_by(factor.q).zip(modes).for_each(|(b, mode)| *b = *mode);
            }
            if let Some((intercept, sd)) = factor.jitter {
                effects[intercept..].iter_mut().step_by(factor.q).for_each(|b| *b += sd * normal(rng));
            }
        }
        let mut errors = std::mem::take(&mut out.response);
        errors.resize(out.rows().map_or(groups.rows(), <[u32]>::len), 0.0);
        self.errors.fill(out.rows(), rng, &mut errors);
        out.response = errors;
        self.population.respond(out, rng);
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
