//! A coverage study: data sets are simulated from a true model, and each is fitted and bootstrapped.
//!
//! A data set can take minutes, so it is worked through in short steps and can be left and taken up again.
//! Only summaries of each bootstrap are kept.

use crate::batch;
use crate::engine::Estimates;
use crate::error::Result;
use crate::job::Job;
use crate::pipeline::{Output, Source, Statistic};
use crate::replicate::Replicate;
use crate::resample::{EffectLaw, Population, Recipe, Scheme, TwoStage};
use crate::rng::{child_seed, stream};
use crate::special::normal_quantile;
use crate::spread;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// `β`, the standard deviations and correlations, and `σ`.
struct Reported {
    sizes: Vec<usize>,
    width: usize,
}

impl Statistic for Reported {
    fn width(&self) -> usize {
        self.width
    }

    fn needs_detail(&self) -> bool {
        false
    }

    fn append(&self, estimates: &Estimates, out: &mut Vec<f64>) {
        out.extend_from_slice(&estimates.beta);
        let start = out.len();
        out.resize(start + estimates.theta.len(), 0.0);
        spread::spreads(&self.sizes, &estimates.theta, estimates.sigma, &mut out[start..]);
        out.push(estimates.sigma);
    }
}

/// One bootstrap of each data set.
pub struct Method {
    pub recipe: Recipe,
    pub strata: Option<Vec<u32>>,
}

pub struct Plan {
    pub methods: Vec<Method>,
    pub replicates: u64,
    /// The lower tail probability of an interval.
    pub tail: f64,
    /// The `p`-quantile of `n` values has rank `(n + 1 − 2 offset) p + offset`: one for R's type 7, zero for
    /// type 6.
    pub offset: f64,
    pub seed: u64,
}

/// A data set under way.
struct Progress {
    index: u64,
    fit: Option<Arc<dyn Population>>,
    /// The bootstrap under way, and its replicates so far.
    job: Option<Job>,
    values: Vec<f64>,
    /// For the Wald method and then each finished bootstrap, a [`Study::SUMMARY`] of each parameter.
    summaries: Vec<f64>,
}

struct Setting {
    plan: Plan,
    truth: Arc<dyn Population>,
    simulator: Box<dyn Scheme>,
    reported: Arc<Reported>,
}

pub struct Study {
    setting: Setting,
    open: Vec<Progress>,
}

fn quantile(sorted: &[f64], p: f64, offset: f64) -> f64 {
    let last = sorted.len() as f64 - 1.0;
    let rank = ((last + 2.0 - 2.0 * offset) * p + offset - 1.0).clamp(0.0, last);
    let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
    below + rank.fract() * (above - below)
}

impl Setting {
    /// The length of one method's summaries.
    fn block(&self) -> usize {
        Study::SUMMARY.len() * self.reported.width
    }

    fn length(&self) -> usize {
        self.block() * (1 + self.plan.methods.len())
    }

    /// Simulates and fits a data set, and writes its Wald intervals.
    fn begin(&self, progress: &mut Progress) -> Option<Arc<dyn Population>> {
        let (mut data, mut estimates) = (Replicate::default(), Estimates::default());
        let rng = &mut stream(self.plan.seed, progress.index);
        self.simulator.draw(rng, &mut data);
        self.truth.engine().ok()?.refit(&data, rng, true, &mut estimates).ok()?;
        if estimates.separated {
            return None;
        }
        let mut values = Vec::new();
        self.reported.append(&estimates, &mut values);
        let Estimates { beta, theta, sigma, detail, .. } = &estimates;
        let spreads = spread::covariance(&self.reported.sizes, theta, *sigma, &detail.variance_vcov);
        let variances =
            detail.vcov.iter().step_by(beta.len() + 1).chain(spreads.iter().step_by(theta.len() + 2));
        let z = normal_quantile(self.plan.tail);
        for (value, se) in values.into_iter().zip(variances.map(|variance| variance.sqrt())) {
            progress.summaries.extend([value, se, value + z * se, value - z * se, 1.0]);
        }
        self.truth.with_estimates(data.response, &estimates).ok()
    }

    fn summarise(&self, progress: &mut Progress) {
        let Plan { tail, offset, replicates, .. } = self.plan;
        for j in 0..self.reported.width {
            let column = progress.values.iter().skip(j).step_by(self.reported.width);
            let mut values: Vec<f64> = column.copied().filter(|v| v.is_finite()).collect();
            values.sort_unstable_by(f64::total_cmp);
            let n = values.len() as f64;
            let mean = values.iter().sum::<f64>() / n;
            let sd = (values.iter().map(|v| (v - mean).powi(2)).sum::<f64>() / (n - 1.0)).sqrt();
            let limit = |p: f64| if n > 1.0 { quantile(&values, p, offset) } else { f64::NAN };
            progress.summaries.extend([mean, sd, limit(tail), limit(1.0 - tail), n / replicates as f64]);
        }
        (progress.job, progress.values) = (None, Vec::new());
    }

    fn start_job(&self, progress: &Progress, fit: &Arc<dyn Population>) -> Result<Job> {
        let method = &self.plan.methods[progress.summaries.len() / self.block() - 1];
        // All methods share a seed, so that none depends on which others were asked for.
        let seed = child_seed(child_seed(self.plan.seed, u64::MAX), progress.index);
        let scheme =
            method.recipe.scheme(fit.clone(), method.strata.as_deref(), &mut stream(seed, u64::MAX))?;
        Ok(Job::new(Source::Scheme(scheme), vec![fit.engine()?], seed, 1))
    }

    fn advance(&self, progress: &mut Progress, deadline: Instant) {
        let mut step = 1;
        while progress.summaries.len() < self.length() && Instant::now() < deadline {
            let done = (progress.values.len() / self.reported.width) as u64;
            match (&progress.fit, &mut progress.job) {
                (None, _) => {
                    progress.fit = self.begin(progress);
                    if progress.fit.is_none() {
                        progress.summaries = vec![f64::NAN; self.length()];
                    }
                }
                (Some(fit), None) => match self.start_job(progress, fit) {
                    Ok(job) => progress.job = Some(job),
                    Err(_) => self.summarise(progress),
                },
                (_, Some(job)) if done < self.plan.replicates => {
                    let (started, range) = (Instant::now(), done..self.plan.replicates.min(done + step));
                    progress.values.append(
                        &mut job.refit(range, 0, &Output::Statistic(self.reported.clone()))[0].values,
                    );
                    step *=
                        if started.elapsed() < Duration::from_millis(5) && step < 1 << 16 { 2 } else { 1 };
                }
                _ => self.summarise(progress),
            }
        }
        if progress.summaries.len() == self.length() {
            progress.fit = None;
        }
    }
}

impl Study {
    /// What is kept of one method for one parameter. `usable` is the share of replicates with a value.
    pub const SUMMARY: [&str; 5] = ["centre", "se", "lower", "upper", "usable"];

    pub fn new(truth: Arc<dyn Population>, law: EffectLaw, plan: Plan) -> Result<Self> {
        let rng = &mut stream(plan.seed, u64::MAX);
        let simulator = Recipe::TwoStage(TwoStage::parametric(law)).scheme(truth.clone(), None, rng)?;
        for method in &plan.methods {
            method.recipe.scheme(truth.clone(), method.strata.as_deref(), rng)?;
        }
        let (p, k) = truth.engine()?.sizes();
        let reported = Arc::new(Reported { sizes: truth.block_sizes(), width: p + k + 1 });
        Ok(Self { setting: Setting { plan, truth, simulator, reported }, open: Vec::new() })
    }

    /// Works on some data sets for about `budget`. Call it again with the same range until it returns their
    /// summaries.
    pub fn advance(&mut self, indices: Range<u64>, threads: usize, budget: Duration) -> Option<Vec<f64>> {
        if !self.open.iter().map(|progress| progress.index).eq(indices.clone()) {
            let fresh =
                |index| Progress { index, fit: None, job: None, values: Vec::new(), summaries: Vec::new() };
            self.open = indices.map(fresh).collect();
        }
        let (setting, deadline) = (&self.setting, Instant::now() + budget);
        batch::run(&mut vec![(); threads], self.open.iter_mut(), |(), progress| {
            setting.advance(progress, deadline)
        });
        let finished = self.open.iter().all(|progress| progress.summaries.len() == setting.length());
        finished.then(|| self.open.drain(..).flat_map(|progress| progress.summaries).collect())
    }
}
