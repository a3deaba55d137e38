//! One refit of a generalised model.

use super::charted::Charted;
use super::data::Basis;
use crate::data::replicate::Replicate;
use crate::engine::contract::{Detail, Engine, Estimates};
use crate::error::Failure;
use crate::model::parameters::{Parameters, Sizes};
use crate::model::target::Constraint;
use crate::numeric::linalg::dense::{self, solve_lower, solve_lower_transposed};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::linalg::qr::triangular_root;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::bfgs::{self, Bfgs, Smooth};
use crate::numeric::rng::Stream;
use std::sync::Arc;

/// The least standard deviation to start from. The gradient vanishes at zero, so a search cannot leave it.
const LEAST_START: f64 = 0.2;
/// A standard deviation below this is tested against zero.
const SMALL: f64 = 0.02;
/// A fitted linear predictor with a variance above this has run off to infinity.
const SEPARATED: f64 = 1e4;

#[derive(Clone)]
pub struct Generalised {
    basis: Arc<Basis>,
    criterion: Charted,
    is_held: bool,
    bfgs: Bfgs,
    /// The variables that set how much some effect varies.
    diagonal: Vec<usize>,
    start: Vec<f64>,
    x: Vec<f64>,
}

impl Generalised {
    pub fn new(basis: Arc<Basis>, nodes: usize, constraint: Option<Constraint>) -> Self {
        let mut criterion = Charted::new(&basis, nodes, constraint);
        let (k, diagonal): (_, Vec<usize>) = (criterion.size(), criterion.chart.scales().collect());
        let mut start = criterion.chart.start.clone();
        diagonal.iter().for_each(|&i| start[i] = start[i].max(LEAST_START));
        start.resize(k, 0.0);
        criterion.laplace.load(&Replicate::default());
        let hessian =
            bfgs::hessian(&mut criterion, &start, &vec![1e-2; k]).unwrap_or_else(|_| Matrix::zeros(k, k));
        let bfgs = Bfgs::new(bfgs::positive_inverse(&hessian, 0.1));
        Self { basis, criterion, is_held: constraint.is_some(), bfgs, diagonal, x: start.clone(), start }
    }

    fn value_with(&mut self, i: usize, entry: f64) -> f64 {
        let kept = std::mem::replace(&mut self.x[i], entry);
        let value = self.criterion.evaluate(&self.x, &mut self.bfgs.gradient).unwrap_or(f64::INFINITY);
        self.x[i] = kept;
        value
    }

    /// Leaves the minimum in `x`, with the mode found there, and tells whether the search converged. A `thorough` search
    /// also starts from the chart's rival points.
    fn minimise(&mut self, thorough: bool) -> Result<(f64, bool), Failure> {
        self.x.copy_from_slice(&self.start);
        let mut outcome = self.descend()?;
        if thorough {
            let (mut best, chart) = (self.x.clone(), self.criterion.chart.clone());
            for rival in chart.rivals(&best.clone()[..chart.start.len()]) {
                self.x[..rival.len()].copy_from_slice(&rival);
                if let Some(other) = self.descend().ok().filter(|other| other.0 < outcome.0 - 1e-7) {
                    (best, outcome) = (self.x.clone(), other);
                }
                self.x.copy_from_slice(&best);
            }
            self.criterion.evaluate(&self.x, &mut self.bfgs.gradient)?;
        }
        Ok(outcome)
    }

    /// One search, from `x`.
    ///
    /// A small standard deviation may be a saddle. The search goes on if a larger one is better; otherwise
    /// it becomes zero if that is as good.
    fn descend(&mut self) -> Result<(f64, bool), Failure> {
        let (mut value, mut converged) = self.bfgs.minimise(&mut self.criterion, &mut self.x)?;
        for at in 0..self.diagonal.len() {
            let i = self.diagonal[at];
            let larger = (self.x[i].abs() + SMALL).copysign(self.x[i]);
            if self.x[i].abs() < SMALL && self.value_with(i, larger) < value {
                self.x[i] = larger;
                (value, converged) = self.bfgs.minimise(&mut self.criterion, &mut self.x)?;
            }
            if self.x[i].abs() < SMALL && self.value_with(i, 0.0) < value + 1e-8 {
                self.x[i] = 0.0;
            }
        }
        Ok((self.criterion.evaluate(&self.x, &mut self.bfgs.gradient)?, converged))
    }

    /// Whether some fitted value is undetermined even with the random effects known.
    fn is_separated(&self) -> bool {
        let (mode, p) = (&self.criterion.laplace.mode, self.basis.beta.len());
        let mut gram = vec![0.0; p * p];
        for (j, x) in mode.rows.columns().enumerate() {
            let weighted: Vec<f64> = x.iter().zip(&mode.terms).map(|(x, terms)| x * terms.weight).collect();
            mode.rows
                .columns()
                .enumerate()
                .skip(j)
                .for_each(|(i, other)| gram[j * p + i] = dot(other, &weighted));
        }
        let mut row = vec![0.0; p];
        // A row's variance is at most the inverse of its weight.
        let undetermined = |i: usize, factor: &[f64], row: &mut [f64]| {
            row.iter_mut().zip(mode.rows.columns()).for_each(|(out, x)| *out = x[i]);
            solve_lower(factor, p, row);
            dot(row, row) > SEPARATED
        };
        let mut faint = (0..mode.y.len())
            .filter(|&i| mode.rows.weights[i] > 0.0 && mode.terms[i].weight * SEPARATED < 1.0);
        !dense::cholesky(&mut gram, p, p) || faint.any(|i| undetermined(i, &gram, &mut row))
    }

    /// `Bᵀ`, for the covariance `B Bᵀ` of `β` at fixed `θ`, and `log |XᵀV⁻¹X|`.
    fn vcov_root(&mut self) -> (Matrix, f64) {
        let (mode, p) = (&mut self.criterion.laplace.mode, self.basis.beta.len());
        let (width, terms) = (mode.rows.layout.width, &mode.terms);
        let usable = mode.curvature.system.factorise(width, &mode.g, terms.iter().map(|t| t.weight))
            && mode.curvature.border(width, &mode.rows, &mode.g, |i| terms[i].weight, 1e-11);
        let mut vcov_root = if usable { Matrix::identity(p) } else { Matrix::filled(p, p, f64::NAN) };
        let mut log_det = 0.0;
        for j in 0..p {
            for triangle in [&self.basis.x_triangle[..], &mode.curvature.schur] {
                solve_lower(triangle, p, vcov_root.column_mut(j));
                log_det += 2.0 * triangle[j * (p + 1)].ln();
            }
        }
        (vcov_root, log_det)
    }

    /// The Hessian in the user's `θ` and in those of `β` that the search moves.
    fn hessian(&mut self, theta: &[f64]) -> Option<Matrix> {
        // The user's Λ is linear in the engine's, but only if that may be a full block.
        let (k, p) = (theta.len(), self.x.len() - theta.len());
        let (mut entries, mut point, mut first) = (Vec::new(), Vec::new(), 0);
        let mut jacobian = vec![Vec::new(); k + p];
        for (pattern, scaling) in self.basis.model.effects.patterns.iter().zip(&self.basis.scalings) {
            let (q, lambda) = (pattern.q, scaling.backward.times(&pattern.lower(theta)));
            for (a, b) in
                pattern.blocks.iter().flat_map(|r| r.clone().flat_map(|a| r.clone().map(move |b| (a, b))))
            {
                for (j, (c, _)) in pattern.indexed().filter(|(_, entry)| entry.1 == b) {
                    jacobian[j].push((entries.len(), scaling.backward[c * q + a]));
                }
                entries.push((first + a, first + b));
                point.push(lambda[b * q + a]);
            }
            first += q;
        }
        for j in 0..p {
            jacobian[k + j].extend((0..=j).map(|i| (entries.len() + i, self.basis.x_triangle[i * p + j])));
        }
        point.extend_from_slice(&self.x[k..]);
        let triangular = std::mem::replace(&mut self.criterion.laplace.entries, entries);
        let full = bfgs::hessian(&mut self.criterion.laplace, &point, &vec![2e-3; point.len()]);
        self.criterion.laplace.entries = triangular;
        Some(full.ok()?.sandwiched(&jacobian))
    }

    fn detail(&mut self, parameters: &Parameters, (root, log_det_fixed): (Matrix, f64)) -> Detail {
        let (theta, k, p) = (parameters.theta(), parameters.theta().len(), root.order());
        let vcov = Matrix::from_fn(p, p, |i, j| dot(root.column(j), root.column(i)));
        let mut detail = Detail {
            vcov,
            log_det_random: self.criterion.laplace.log_det,
            log_det_fixed,
            ..Detail::default()
        };
        let (mode, basis) = (&self.criterion.laplace.mode, self.basis.clone());
        let layout = &mode.rows.layout;
        let mut scores = vec![0.0; layout.order()];
        layout.gather(layout.width, &mode.rows.z, mode.terms.iter().map(|t| t.score), &mut scores);
        for ((pattern, scaling), places) in
            basis.model.effects.patterns.iter().zip(&basis.scalings).zip(&layout.places)
        {
            let own: Vec<f64> = places.iter().map(|&place| scores[place as usize]).collect();
            scaling.report_modes(pattern, theta, &Matrix::from_columns(pattern.q, own), &mut detail);
        }
        let (Some(hessian), order) = ((!self.is_held).then(|| self.hessian(theta)).flatten(), self.x.len())
        else {
            return detail;
        };
        if let Some(half) = hessian.inverse() {
            let mut jacobian = vec![Vec::new(); k];
            for pattern in &basis.model.effects.patterns {
                let lambda = pattern.lower(theta);
                for (i, (a, b)) in pattern.indexed() {
                    let slope = |c, d| {
                        f64::from(a == c) * lambda[d * pattern.q + b]
                            + f64::from(b == c) * lambda[d * pattern.q + a]
                    };
                    jacobian[i].extend(pattern.indexed().map(|(j, (c, d))| (j, slope(c, d))));
                }
            }
            detail.variance_vcov = half.sandwiched(&jacobian).scaled(2.0);
            if order > k {
                detail.vcov = half.block(k, p).scaled(2.0);
            }
        }
        detail.hessian = hessian;
        detail
    }
}

impl Engine for Generalised {
    fn refit(
        &mut self,
        replicate: &Replicate,
        _: &mut Stream,
        detail: bool,
        out: &mut Estimates,
    ) -> Result<(), Failure> {
        self.criterion.laplace.load(replicate);
        if replicate.rows().is_some() && !self.criterion.laplace.mode.rows.is_estimable() {
            return Err(Failure::NotEstimable);
        }
        (out.criterion, out.converged) = self.minimise(detail && self.is_held)?;
        (out.evaluations, out.separated) = (self.criterion.laplace.evaluations, self.is_separated());
        out.converged &= !out.separated;
        let (basis, k, p) = (self.basis.clone(), self.basis.theta.len(), self.basis.beta.len());
        let chart = &self.criterion.chart;
        let mut beta = [&self.x[chart.start.len()..], &self.criterion.laplace.mode.point.beta].concat();
        solve_lower_transposed(&basis.x_triangle, p, &mut beta);
        axpy(1.0, &basis.beta, &mut beta);
        let mut theta = vec![0.0; k];
        out.singular = false;
        for (factor, (pattern, scaling)) in
            basis.model.effects.patterns.iter().zip(&basis.scalings).enumerate()
        {
            let (mut scratch, lambda) =
                (vec![0.0; 2 * pattern.q * pattern.q], chart.lambda(factor, pattern.q, &self.x));
            let lower = if self.is_held { triangular_root(&lambda) } else { lambda };
            out.singular |= scaling.report(pattern, &lower, &mut scratch, &mut theta);
        }
        out.parameters = Parameters::new([&beta, &theta, &[], &[]]);
        let vcov_root = self.vcov_root();
        out.se = vcov_root.0.columns().map(|column| dot(column, column).sqrt()).collect();
        if detail {
            out.detail = self.detail(&out.parameters, vcov_root);
        }
        Ok(())
    }

    fn criterion_at_start(&mut self) -> Result<f64, Failure> {
        self.criterion.laplace.load(&Replicate::default());
        self.x.fill(0.0);
        let start = &self.criterion.chart.start;
        self.x[..start.len()].copy_from_slice(start);
        self.criterion.evaluate(&self.x, &mut self.bfgs.gradient)
    }

    fn sizes(&self) -> Sizes {
        self.basis.model.sizes()
    }

    fn fork(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }
}
