//! The criterion `deviance(û) + |û|² + log |C|`, its refinement by quadrature, and its gradient.
//!
//! `log |C|` depends on the parameters directly and through the mode. With `tᵢ = Wᵢ′ gᵢᵀC⁻¹gᵢ`, one solve
//! `v = H⁻¹ Gᵀ t` with the Hessian `H` of the mode carries the second path for all parameters at once.

use super::data::Basis;
use super::mode::{Mode, Point};
use crate::data::replicate::Replicate;
use crate::error::Failure;
use crate::numeric::linalg::lanes::{LogProduct, axpy, dot};
use crate::numeric::optimize::bfgs::Smooth;
use crate::numeric::quadrature::gauss_hermite;
use crate::numeric::sparse::System;
use multiversion::multiversion;
use std::sync::Arc;

/// A function of `θ` and then, unless the mode takes them in, of the fixed effects.
#[derive(Clone)]
pub struct Laplace {
    basis: Arc<Basis>,
    pub mode: Mode,
    /// `C` with the expected weights, where they differ from the curvature.
    expected: Option<System>,
    /// For each parameter in `θ`, its row and column among the entries of a row of `Z`.
    pub entries: Vec<(usize, usize)>,
    /// Nodes `z` and `log(weight) + z²/2`; empty for the Laplace approximation.
    rule: Vec<(f64, f64)>,
    constant: f64,
    pub log_det: f64,
    pub evaluations: usize,
    adjoint: Point,
    /// For each row: the derivative of the criterion in `η`, and then `W C⁻¹ g`.
    slopes: Vec<f64>,
    solved: Vec<f64>,
    /// For quadrature: by cluster and node, the share of the integral; by row and node, the score; and by
    /// cluster, the factor of `log |C|`.
    shares: Vec<f64>,
    node_scores: Vec<f64>,
    stretch: Vec<f64>,
}

impl Laplace {
    pub fn new(basis: Arc<Basis>, nodes: usize) -> Self {
        let (mut first, mut entries) = (0, Vec::new());
        for pattern in &basis.model.effects.patterns {
            entries.extend(pattern.entries.iter().map(|&(a, b)| (first + a, first + b)));
            first += pattern.q;
        }
        let rule = if nodes > 1 { gauss_hermite(nodes) } else { Vec::new() };
        Self {
            mode: Mode::new(
                basis.likelihood,
                basis.rows.clone(),
                if nodes == 0 { basis.beta.len() } else { 0 },
            ),
            expected: None,
            entries,
            rule: rule.into_iter().map(|(z, weight)| (z, weight.ln() + 0.5 * z * z)).collect(),
            constant: 0.0,
            log_det: 0.0,
            evaluations: 0,
            adjoint: Point::default(),
            slopes: Vec::new(),
            solved: Vec::new(),
            shares: Vec::new(),
            node_scores: Vec::new(),
            stretch: Vec::new(),
            basis,
        }
    }

    pub fn load(&mut self, replicate: &Replicate) {
        let (basis, mode) = (&*self.basis, &mut self.mode);
        mode.adopt(basis.rows_of(replicate));
        let layout = &mode.rows.layout;
        let current = self.expected.as_ref().is_some_and(|system| Arc::ptr_eq(&system.layout, layout));
        if !basis.likelihood.is_canonical() && !current {
            self.expected = Some(System::new(layout.clone()));
        }
        for (position, y) in mode.y.iter_mut().enumerate() {
            let row = replicate.rows().map_or(position, |rows| rows[position] as usize);
            *y = replicate.response_at(&basis.response, position, row);
        }
        self.constant =
            mode.y.iter().zip(&mode.rows.weights).map(|(&y, &w)| basis.likelihood.constant(y, w)).sum();
        self.slopes.resize(mode.y.len(), 0.0);
        self.solved.resize(mode.g.len(), 0.0);
        self.evaluations = 0;
    }

    /// Replaces the value at the mode of a scalar effect by the integral around it, which it returns. Adds
    /// the direct derivatives to `gradient` and `slopes`, and those in `û` to `adjoint`, and sets `stretch`.
    fn integrate(&mut self, gradient: &mut [f64]) -> f64 {
        let (mode, count) = (&self.mode, self.rule.len());
        let system = self.expected.as_ref().unwrap_or(&mode.curvature.system);
        self.stretch.clear();
        self.stretch.extend(system.pivots().map(|pivot| pivot.sqrt().recip()));
        let (rule, sd) = (&self.rule, &self.stretch);
        let node = |j: usize, k: usize| mode.point.u[j] + sd[j] * rule[k].0;
        self.shares.clear();
        self.shares.extend(
            (0..sd.len() * count).map(|at| rule[at % count].1 - 0.5 * node(at / count, at % count).powi(2)),
        );
        self.node_scores.clear();
        for (i, &j) in mode.rows.layout.columns.iter().enumerate() {
            for (k, share) in self.shares[j as usize * count..][..count].iter_mut().enumerate() {
                let eta = mode.base[i] + mode.g[i] * node(j as usize, k);
                let terms = mode.likelihood.terms(eta, mode.y[i], mode.rows.weights[i]);
                *share -= 0.5 * terms.deviance;
                self.node_scores.push(if terms.score.is_finite() { terms.score } else { 0.0 });
            }
        }
        let mut value = 0.0;
        // The derivative in each cluster's standard deviation collects in the room of `solved`.
        let in_sd = &mut self.solved[..sd.len()];
        for (j, shares) in self.shares.chunks_exact_mut(count).enumerate() {
            let top = shares.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            shares.iter_mut().for_each(|share| *share = (*share - top).exp());
            let total: f64 = shares.iter().sum();
            shares.iter_mut().for_each(|share| *share /= total);
            value -= 2.0 * (top + total.ln());
            self.adjoint.u[j] = (0..count).map(|k| 2.0 * shares[k] * node(j, k)).sum();
            in_sd[j] = (0..count).map(|k| 2.0 * shares[k] * node(j, k) * rule[k].0).sum();
        }
        for (i, (&j, scores)) in
            mode.rows.layout.columns.iter().zip(self.node_scores.chunks_exact(count)).enumerate()
        {
            let (j, shares) = (j as usize, &self.shares[j as usize * count..][..count]);
            let tilted: f64 = (0..count).map(|k| -2.0 * shares[k] * scores[k] * rule[k].0).sum();
            self.slopes[i] = -2.0 * dot(shares, scores);
            self.adjoint.u[j] += mode.g[i] * self.slopes[i];
            in_sd[j] += mode.g[i] * tilted;
            gradient[0] += mode.rows.z[i] * sd[j] * tilted;
        }
        self.stretch.iter_mut().zip(in_sd).for_each(|(sd, slope)| *sd = 1.0 - 0.5 * *sd * *slope);
        value
    }

    #[inline(always)]
    fn evaluate_at(&mut self, width: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        self.evaluations += 1;
        let (rows, (theta, beta)) = (self.mode.rows.clone(), x.split_at(self.entries.len()));
        self.mode.g.fill(0.0);
        for (&(a, b), &value) in self.entries.iter().zip(theta) {
            let (a, b) = if width == 1 { (0, 0) } else { (a, b) };
            self.mode
                .g
                .chunks_exact_mut(width)
                .zip(rows.z.chunks_exact(width))
                .for_each(|(g, z)| g[b] += value * z[a]);
        }
        self.mode.base.copy_from_slice(&rows.offset);
        rows.columns().zip(beta).for_each(|(column, &beta)| axpy(beta, column, &mut self.mode.base));
        let mut value = self.mode.find(width)?;
        if let Some(system) = &mut self.expected {
            if !system.factorise(width, &self.mode.g, self.mode.terms.iter().map(|t| t.weight)) {
                return Err(Failure::NotFinite);
            }
        }
        gradient.fill(0.0);
        self.adjoint.reset(self.mode.point.u.len(), self.mode.point.beta.len());
        if self.rule.is_empty() {
            self.slopes
                .iter_mut()
                .zip(&self.mode.terms)
                .for_each(|(slope, terms)| *slope = -2.0 * terms.score);
        } else {
            value = self.integrate(gradient);
        }

        let mode = &mut self.mode;
        let system = self.expected.as_mut().unwrap_or(&mut mode.curvature.system);
        let mut log_det = LogProduct::default();
        system.pivots().for_each(|pivot| log_det.push_one(pivot));
        self.log_det = log_det.value();
        system.invert();
        let each_row = mode.g.chunks_exact(width).zip(rows.layout.columns.chunks_exact(width));
        for (i, ((g, columns), solved)) in each_row.zip(self.solved.chunks_exact_mut(width)).enumerate() {
            let stretch = if self.rule.is_empty() { 1.0 } else { self.stretch[columns[0] as usize] };
            let mut leverage = 0.0;
            for a in 0..width {
                let entry =
                    stretch * (0..width).map(|b| system.inverse_at(width, i, a, b) * g[b]).sum::<f64>();
                leverage += entry * g[a];
                solved[a] = mode.terms[i].weight * entry;
            }
            let tilt = leverage * mode.terms[i].weight_slope;
            self.slopes[i] += tilt;
            (0..width).for_each(|a| self.adjoint.u[columns[a] as usize] += g[a] * tilt);
            self.adjoint.beta.iter_mut().zip(rows.columns()).for_each(|(out, x)| *out += x[i] * tilt);
        }
        mode.curvature.solve(&mut self.adjoint);
        for (i, moved) in rows.layout.apply(width, &mode.g, &self.adjoint.u).enumerate() {
            let fixed: f64 = self.adjoint.beta.iter().zip(rows.columns()).map(|(v, x)| v * x[i]).sum();
            self.slopes[i] -= mode.terms[i].curvature * (moved + fixed);
        }
        for (out, &(a, b)) in gradient.iter_mut().zip(&self.entries) {
            for (i, (z, columns)) in
                rows.z.chunks_exact(width).zip(rows.layout.columns.chunks_exact(width)).enumerate()
            {
                let (u, v) = (mode.point.u[columns[b] as usize], self.adjoint.u[columns[b] as usize]);
                *out +=
                    z[a] * (self.slopes[i] * u + mode.terms[i].score * v + 2.0 * self.solved[i * width + b]);
            }
        }
        gradient[theta.len()..]
            .iter_mut()
            .zip(rows.columns())
            .for_each(|(out, x)| *out = dot(x, &self.slopes));
        // The last term is the first-order effect of stopping just short of the mode.
        let value = self.constant + value + self.log_det + self.adjoint.dot(&mode.residual);
        if value.is_finite() && gradient.iter().all(|v| v.is_finite()) {
            Ok(value)
        } else {
            Err(Failure::NotFinite)
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn evaluate(laplace: &mut Laplace, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
    match laplace.mode.rows.layout.width {
        1 => laplace.evaluate_at(1, x, gradient),
        2 => laplace.evaluate_at(2, x, gradient),
        width => laplace.evaluate_at(width, x, gradient),
    }
}

impl Smooth for Laplace {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        evaluate(self, x, gradient)
    }
}
