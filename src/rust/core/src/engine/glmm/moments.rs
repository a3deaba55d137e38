//! lme4's criterion for a Gamma, inverse Gaussian or Gaussian response, whose dispersion comes from its deviance `D`.
//!
//! It is `A(D) + |û|² + log |C|`, where `A` is minus twice the log-likelihood of R's `glm()`, at the dispersion
//! `D / n`. The mode and `C` have another dispersion. Before version 2.1 that is one. Since then it starts at one, and
//! in each of 100 iterations its logarithm moves a tenth of the way to that of `D / (n − q)`, for the rank `q` of
//! `[X Z]` (lme4's vignette "glmer"). That stops short of the fixed point, by enough to change the criterion by 0.01 or
//! more.
//!
//! So a refit first minimises the criterion at the fixed point, which Newton's method finds in a few steps. It then
//! goes on with lme4's iteration, differentiated as it runs.

use super::criterion::Moments;
use super::curvature::Curvature;
use super::laplace::Laplace;
use super::rows::Rows;
use crate::error::{Failure, Tried};
use crate::model::law::Law;
use crate::numeric::linalg::lanes::{axpy, dot};
use std::sync::Arc;

const DAMPING: f64 = 0.1;

/// The rank of `[X Z]`, whose entries are of about the size `unit`.
///
/// As `θ` grows, `log |C|` grows with the rank of `Z`, and `log |XᵀV⁻¹X|` falls with each column of `X` that `Z` spans.
fn joint_rank(rows: &Rows, unit: f64) -> f64 {
    let (mut curvature, width, p) = (Curvature::new(rows), rows.layout.width, rows.x.width());
    let mut log_det = |theta: f64| -> f64 {
        let g: Vec<f64> = rows.z.iter().map(|z| z * theta / unit).collect();
        let usable = curvature.system.factorise(width, &g, std::iter::repeat(1.0))
            && curvature.border(width, rows, &g, |_| 1.0, 0.0);
        let fixed = (0..p).map(|j| curvature.schur[j * (p + 1)].powi(2));
        if usable { curvature.system.pivots().chain(fixed).map(f64::ln).sum() } else { f64::NAN }
    };
    p as f64 + ((log_det(1e4) - log_det(1e3)) / 100f64.ln()).round()
}

/// It is a function of the arguments of [`Laplace`] but the last, which gives the logarithm `d` of the precision.
#[derive(Clone, Default)]
pub struct ByMoments {
    rule: Moments,
    /// Whether to follow lme4's iteration, and not go to its fixed point.
    pub damped: bool,
    /// The rows that `freedom`, which is `n − q`, was worked out for. In it, `n` is the sum of the weights.
    rows: Option<Arc<Rows>>,
    pub freedom: f64,
    /// The `n` of `A`, and the part of `A` that does not depend on `D`.
    count: f64,
    constant: f64,
    /// `d` at the last mode, and what `C` adds to it.
    precision: f64,
    lag: f64,
}

impl ByMoments {
    pub fn new(rule: Moments) -> Self {
        Self { rule, ..Self::default() }
    }

    /// Whether the criterion depends on `damped`.
    pub fn iterates(&self) -> bool {
        self.rule.iterations > 0
    }

    pub fn load(&mut self, laplace: &Laplace) {
        let (basis, rows, y) = (&*laplace.basis, &laplace.mode.rows, &laplace.mode.inputs.y);
        let total: f64 = rows.weights.iter().sum();
        if !self.rows.as_ref().is_some_and(|known| Arc::ptr_eq(known, rows)) {
            self.freedom = total - if self.rule.corrected { joint_rank(rows, basis.unit) } else { 0.0 };
            self.rows = Some(rows.clone());
        }
        // A weight divides a Gaussian row's variance. In the other laws it multiplies the row's log-likelihood.
        (self.count, self.constant) = if basis.likelihood.law == Law::Gaussian {
            (y.len() as f64, -rows.weights.iter().map(|w| w.ln()).sum::<f64>())
        } else {
            (total, y.iter().zip(&rows.weights).map(|(&y, w)| w * basis.likelihood.constant(y, 1.0)).sum())
        };
        self.precision = basis.submodels[0].offset[0];
        self.damped = false;
    }

    /// lme4's `sigma()` at the last mode. Before version 2.1, it is from the Pearson residuals and the effects.
    pub fn sigma(&self, laplace: &Laplace) -> f64 {
        if self.iterates() {
            return (-0.5 * (self.precision + self.lag)).exp();
        }
        let (terms, u) = (&laplace.mode.terms, &laplace.mode.point.u);
        let squares =
            terms.scores().iter().zip(terms.weights()).filter(|own| *own.1 > 0.0).map(|(s, w)| s * s / w);
        ((squares.sum::<f64>() + dot(u, u)) / terms.scores().len() as f64).sqrt()
    }

    pub fn evaluate(&mut self, laplace: &mut Laplace, x: &[f64], gradient: &mut [f64]) -> Tried<f64> {
        let (k, basis, exact) = (x.len(), laplace.basis.clone(), laplace.mode.tolerance);
        let (origin, sign) = (basis.submodels[0].offset[0], basis.submodels[0].x[0]);
        let settles = self.iterates() && !self.damped;
        let (mut point, mut d) = ([x, &[0.0]].concat(), if settles { self.precision } else { 0.0 });
        // `own` is the gradient of `T = D eᵈ` in all of `point`. The other two are those of `d` and `log T` in `x`.
        let (mut own, mut of_d, mut of_log) = (vec![0.0; k + 1], vec![0.0; k], vec![0.0; k]);
        let mut left = if settles { 100 } else { self.rule.iterations.max(1) };
        let (deviance, gap) = loop {
            (point[k], left) = ((d - origin) / sign, left - 1);
            // A mode that only leads to the next dispersion can be rougher.
            laplace.mode.tolerance = if settles || left == 0 { exact } else { 1e4 * exact };
            let found = laplace.locate(&point);
            laplace.mode.tolerance = exact;
            let deviance = found.and_then(|()| laplace.deviance(&mut own))?;
            let (gap, in_d) = ((self.freedom / deviance).ln(), own[k] / sign);
            for j in 0..k {
                of_d[j] = if settles { -own[j] / in_d } else { of_d[j] };
                of_log[j] = (own[j] + in_d * of_d[j]) / deviance;
            }
            let is_last = if settles { gap.abs() < 1e-11 } else { left == 0 };
            if is_last {
                break (deviance, if self.iterates() { gap } else { 0.0 });
            } else if left == 0 || !gap.is_finite() {
                return Err(Failure::NotFinite);
            } else if settles {
                d += (gap / (in_d / deviance).max(0.1)).clamp(-2.0, 2.0);
            } else {
                d += DAMPING * gap;
                axpy(-DAMPING, &of_log, &mut of_d);
            }
        };
        (self.precision, self.lag) = (d, DAMPING * gap);
        laplace.mode.terms.scale_weights(self.lag.exp());
        let whole = laplace.criterion(&mut own)?;
        let [level, level_slope, _] =
            basis.likelihood.level(1.0, self.count * d.exp() / deviance, &mut Default::default());
        // The derivatives of `A` in `log D`, and of the rest in `log T`.
        let in_deviance = 2.0 * self.count * level_slope;
        let in_log = -deviance - if self.iterates() { DAMPING * laplace.effective } else { 0.0 };
        for j in 0..k {
            gradient[j] =
                own[j] + own[k] / sign * of_d[j] + in_log * of_log[j] + in_deviance * (of_log[j] - of_d[j]);
        }
        let value = whole - deviance + self.constant + self.count * (1.0 - 2.0 * level);
        if value.is_finite() { Ok(value) } else { Err(Failure::NotFinite) }
    }
}
