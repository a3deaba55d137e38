//! The criterion `deviance(û) + |û|² + log |C|`, and its gradient.
//!
//! `log |C|` depends on the parameters directly and through the mode. With `tᵢ = Wᵢ′ gᵢᵀC⁻¹gᵢ`, one solve
//! `v = H⁻¹ Gᵀ t` with the Hessian `H` of the mode carries the second path for all parameters at once.

use super::data::Basis;
use super::mode::{Mode, Slopes, by_width};
use super::predictors::Predictors;
use super::products::{combine, entry_product, transform};
use super::quadrature::Quadrature;
use super::terms::sides;
use crate::data::replicate::Replicate;
use crate::error::{Failure, Tried};
use crate::model::family::Role;
use crate::numeric::linalg::dense::solve;
use crate::numeric::linalg::lanes::{LogProduct, axpy, dot, dots};
use crate::numeric::sparse::System;
use multiversion::multiversion;
use std::sync::Arc;

/// A function of `θ`; then of the fixed effects, unless the mode takes them in; and then of the submodels' variables.
#[derive(Clone)]
pub struct Laplace {
    pub basis: Arc<Basis>,
    pub mode: Mode,
    /// `C` with the expected weights, where they differ from the curvature.
    expected: Option<System>,
    /// For each parameter in `θ`, its row and column among the entries of a row of `Z`.
    pub entries: Vec<(usize, usize)>,
    /// `Λ` for one row.
    lambda: Vec<f64>,
    quadrature: Option<Quadrature>,
    predictors: Predictors,
    /// The parts of the criterion that do not depend on the mode: of the data alone, and of the submodels.
    constant: f64,
    outside: f64,
    /// The penalised deviance at the mode.
    penalised: f64,
    pub log_det: f64,
    /// `Σ Wᵢ gᵢᵀC⁻¹gᵢ`, the derivative of `log_det` in the logarithm of a factor of all weights.
    pub effective: f64,
    slopes: Slopes,
}

impl Laplace {
    pub fn new(basis: Arc<Basis>) -> Self {
        let nodes = basis.criterion.nodes;
        Self {
            mode: Mode::new(&basis, basis.rows.clone()),
            expected: None,
            entries: Vec::new(),
            lambda: Vec::new(),
            quadrature: (nodes > 1).then(|| Quadrature::new(nodes)),
            predictors: Predictors::default(),
            constant: 0.0,
            outside: 0.0,
            penalised: 0.0,
            log_det: 0.0,
            effective: 0.0,
            slopes: Slopes {
                sides: basis
                    .submodels
                    .iter()
                    .flat_map(|own| sides(own.role))
                    .map(|side| (side, Vec::new()))
                    .collect(),
                ..Slopes::default()
            },
            basis,
        }
    }

    pub fn load(&mut self, replicate: &Replicate) {
        let (basis, mode) = (&*self.basis, &mut self.mode);
        let row = |position: usize| replicate.rows().map_or(position, |rows| rows[position] as usize);
        let mut y = std::mem::take(&mut mode.inputs.y);
        y.clear();
        let count = replicate.rows().map_or(basis.response.len(), <[u32]>::len);
        y.extend((0..count).map(|position| replicate.response_at(&basis.response, position, row(position))));
        let rows = basis.rows.of(&basis.model, replicate, &mut y);
        mode.adopt(
            basis,
            if basis.of_zeros.is_empty() { rows } else { Arc::new(rows.paired(&basis.of_zeros)) },
        );
        mode.inputs.y = y;
        let (layout, inputs) = (&mode.rows.layout, &mut mode.inputs);
        let current = self.expected.as_ref().is_some_and(|system| Arc::ptr_eq(&system.layout, layout));
        if !(basis.criterion.observed || basis.likelihood.is_canonical() || current) {
            self.expected = Some(System::new(layout.clone()));
        }
        let (n, times) = (inputs.y.len(), |i: usize| inputs.multiplicities.get(i).copied().unwrap_or(1.0));
        // A criterion by moments has a constant of its own.
        let rows = (0..n).filter(|_| basis.criterion.moments.is_none());
        self.constant =
            rows.map(|i| times(i) * basis.likelihood.constant(inputs.y[i], inputs.weights[i])).sum();
        if basis.criterion.restricted {
            self.constant += basis
                .x_triangle
                .diagonal()
                .map(|pivot| (pivot * pivot / std::f64::consts::TAU).ln())
                .sum::<f64>();
        }
        self.predictors.load(basis, &mode.rows, inputs);
        let n = mode.rows.offset.len();
        self.slopes.eta.resize(n, 0.0);
        self.slopes.row.resize(n, 0.0);
        self.slopes.g.resize(mode.g.len(), 0.0);
        self.slopes.sides.iter_mut().for_each(|own| own.1.resize(n, 0.0));
        self.quadrature.iter_mut().for_each(|quadrature| quadrature.load(mode));
    }

    /// Finds the mode at `x`.
    pub fn locate(&mut self, x: &[f64]) -> Tried {
        locate(self, x)
    }

    /// The criterion at the last mode. Writes its gradient.
    pub fn criterion(&mut self, gradient: &mut [f64]) -> Tried<f64> {
        differentiate(self, true, gradient)
    }

    /// The deviance alone.
    pub fn deviance(&mut self, gradient: &mut [f64]) -> Tried<f64> {
        differentiate(self, false, gradient)
    }

    #[inline(always)]
    fn locate_at(&mut self, width: usize, x: &[f64]) -> Tried {
        let (mode, (theta, rest)) = (&mut self.mode, x.split_at(self.entries.len()));
        let (rows, (beta, family)) = (&*mode.rows, rest.split_at(self.basis.searched_beta()));
        self.lambda.clear();
        self.lambda.resize(width * width, 0.0);
        self.entries.iter().zip(theta).for_each(|(&(a, b), value)| self.lambda[b * width + a] += value);
        transform(width, &self.lambda, &rows.z, &mut mode.g);
        combine(&rows.offset, &rows.x, beta, &mut mode.base);
        self.outside = self.predictors.set(&self.basis, rows, family, &mut mode.inputs);
        self.penalised = mode.find(width)?;
        Ok(())
    }

    /// Starts `slopes` with the direct derivatives of the deviance.
    #[inline(always)]
    fn start_slopes(&mut self) {
        let (slopes, terms) = (&mut self.slopes, &self.mode.terms);
        let set =
            |out: &mut [f64], own: &[f64]| out.iter_mut().zip(own).for_each(|(out, own)| *out = -2.0 * own);
        set(&mut slopes.eta, terms.scores());
        for (side, own) in &mut slopes.sides {
            set(own, terms.in_side(*side)[0]);
        }
        slopes.adjoint.reset(self.mode.point.u.len(), self.mode.point.beta.len());
    }

    /// For REML: extends each row's `gᵀC⁻¹g` and `C⁻¹g` to the fixed effects, and returns what those add to `log |C|`.
    fn extend_to_beta(&mut self) -> f64 {
        let (Mode { rows, g, curvature, .. }, slopes) = (&self.mode, &mut self.slopes);
        let (p, width) = (rows.x.width(), rows.layout.width);
        let (mut rest, mut solved) = (vec![0.0; p], vec![0.0; p]);
        let cross = |j: usize, column: u32| curvature.cross[j * rows.layout.order() + column as usize];
        for (i, (g, columns)) in
            g.chunks_exact(width).zip(rows.layout.columns.chunks_exact(width)).enumerate()
        {
            for (j, rest) in rest.iter_mut().enumerate() {
                *rest = rows.x.at(i, j) - (0..width).map(|a| cross(j, columns[a]) * g[a]).sum::<f64>();
            }
            solved.copy_from_slice(&rest);
            solve(&curvature.schur, p, &mut solved);
            slopes.row[i] += dot(&rest, &solved);
            for (out, &column) in slopes.g[i * width..].iter_mut().zip(columns) {
                *out -= (0..p).map(|j| cross(j, column) * solved[j]).sum::<f64>();
            }
        }
        (0..p).map(|j| 2.0 * curvature.schur[j * (p + 1)].ln()).sum()
    }

    /// Returns `log |C|`, and adds its direct derivatives, and those in the mode, to `slopes`.
    #[inline(always)]
    fn add_determinant(&mut self, width: usize) -> f64 {
        let system = self.expected.as_mut().unwrap_or(&mut self.mode.curvature.system);
        let mut log_det = LogProduct::default();
        system.pivots().for_each(|pivot| log_det.push_one(pivot));
        self.log_det = log_det.value();
        system.invert();
        let outputs = self.slopes.g.chunks_exact_mut(width).zip(&mut self.slopes.row);
        for ((g, inverse), (solved, leverage)) in
            self.mode.g.chunks_exact(width).zip(system.inverse_rows(width)).zip(outputs)
        {
            let mut sum = 0.0;
            for a in 0..width {
                solved[a] = (0..width).map(|b| inverse(a, b) * g[b]).sum();
                sum += solved[a] * g[a];
            }
            *leverage = sum;
        }
        if let Some(Quadrature { stretch, .. }) = &self.quadrature {
            for ((solved, leverage), &j) in
                self.slopes.g.iter_mut().zip(&mut self.slopes.row).zip(&system.layout.columns)
            {
                (*solved, *leverage) = (*solved * stretch[j as usize], *leverage * stretch[j as usize]);
            }
        }
        let fixed = if self.basis.criterion.restricted { self.extend_to_beta() } else { 0.0 };
        let (Mode { rows, g, terms, .. }, slopes) = (&self.mode, &mut self.slopes);
        self.effective = dot(&slopes.row, terms.weights());
        for (side, own) in &mut slopes.sides {
            for ((out, leverage), slope) in own.iter_mut().zip(&slopes.row).zip(terms.in_side(*side)[2]) {
                *out += leverage * slope;
            }
        }
        if terms.is_paired {
            // The weights of a row's three copies all depend on the predictors of the first two.
            let (n, slopes, in_odds) =
                (rows.offset.len() / 3, &mut slopes.row, terms.in_side(Role::Zeros as usize)[2]);
            for i in 0..n {
                let tilt = |own: &[f64]| (0..3).map(|k| slopes[k * n + i] * own[k * n + i]).sum();
                (slopes[i], slopes[n + i], slopes[2 * n + i]) =
                    (tilt(terms.weight_slopes()), tilt(in_odds), 0.0);
            }
        } else {
            slopes.row.iter_mut().zip(terms.weight_slopes()).for_each(|(tilt, slope)| *tilt *= slope);
        }
        let (adjoint, outputs) = (&mut slopes.adjoint.u[..], slopes.row.iter().zip(&mut slopes.eta));
        for (row, (tilt, eta)) in rows.layout.rows(width, g).zip(outputs) {
            *eta += *tilt;
            row.add_to(*tilt, adjoint);
        }
        slopes.adjoint.beta.iter_mut().zip(rows.columns()).for_each(|(out, x)| *out += dot(x, &slopes.row));
        self.log_det + fixed
    }

    /// Carries `slopes` through the mode, and adds them to `gradient`. Returns the first-order effect of having stopped
    /// just short of the mode.
    #[inline(always)]
    fn pull_back(&mut self, width: usize, gradient: &mut [f64]) -> f64 {
        let (Mode { rows, g, terms, point, .. }, slopes) = (&self.mode, &mut self.slopes);
        self.mode.curvature.solve(&mut slopes.adjoint);
        let (u, adjoint) = (&point.u[..], &slopes.adjoint.u[..point.u.len()]);
        slopes.row.iter_mut().zip(rows.layout.apply(width, g, adjoint)).for_each(|(out, moved)| *out = moved);
        rows.columns().zip(&slopes.adjoint.beta).for_each(|(x, &v)| axpy(v, x, &mut slopes.row));
        for ((out, moved), curvature) in slopes.eta.iter_mut().zip(&slopes.row).zip(terms.curvatures()) {
            *out -= curvature * moved;
        }
        let each_row = slopes.g.chunks_exact_mut(width).zip(rows.layout.columns.chunks_exact(width));
        let own = slopes.eta.iter().zip(terms.scores()).zip(terms.weights());
        for ((out, columns), ((&slope, &score), &weight)) in each_row.zip(own) {
            for b in 0..width {
                let column = columns[b] as usize;
                out[b] = 2.0 * weight * out[b] + slope * u[column] + score * adjoint[column];
            }
        }
        for (side, own) in &mut slopes.sides {
            for ((out, moved), slope) in own.iter_mut().zip(&slopes.row).zip(terms.in_side(*side)[1]) {
                *out += moved * slope;
            }
        }
        let (theta, rest) = gradient.split_at_mut(self.entries.len());
        for (out, &(a, b)) in theta.iter_mut().zip(&self.entries) {
            *out += if width == 1 {
                dot(&rows.z, &slopes.g)
            } else {
                entry_product(width, &rows.z, a, &slopes.g, b)
            };
        }
        let (beta, family) = rest.split_at_mut(self.basis.searched_beta());
        dots(&rows.x, &slopes.eta, beta);
        self.predictors.gradient(&self.basis, rows, &slopes.sides, family);
        slopes.adjoint.dot(&self.mode.residual)
    }

    /// The criterion if `whole`, and otherwise the deviance.
    #[inline(always)]
    fn differentiate_at(&mut self, width: usize, whole: bool, gradient: &mut [f64]) -> Tried<f64> {
        gradient.fill(0.0);
        self.start_slopes();
        let (mode, mut value) = (&self.mode, self.penalised);
        if whole {
            if let Some(system) = &mut self.expected {
                if !system.factorise(width, &mode.g, mode.terms.weights().iter().copied()) {
                    return Err(Failure::NotFinite);
                }
            }
            if let Some(quadrature) = &mut self.quadrature {
                let system = self.expected.as_ref().unwrap_or(&mode.curvature.system);
                value = quadrature.integrate(mode, system, &mut self.slopes, gradient);
            } else if !mode.is_exact() {
                // Short of the mode the penalised deviance has a slope. Its first-order effect counts the fall twice.
                self.slopes.adjoint.add(-2.0, &mode.residual);
                value += mode.left;
            }
            value += self.constant + self.add_determinant(width);
        } else {
            let Slopes { eta, g, adjoint, .. } = &mut self.slopes;
            g.fill(0.0);
            mode.rows.layout.gather(width, &mode.g, eta.iter().copied(), &mut adjoint.u);
            adjoint.beta.iter_mut().zip(mode.rows.columns()).for_each(|(out, x)| *out = dot(x, eta));
            value -= dot(&mode.point.u, &mode.point.u);
        }
        value += self.outside + self.pull_back(width, gradient);
        if value.is_finite() && gradient.iter().all(|v| v.is_finite()) {
            Ok(value)
        } else {
            Err(Failure::NotFinite)
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn locate(laplace: &mut Laplace, x: &[f64]) -> Tried {
    by_width!(laplace.mode.rows.layout, |width| laplace.locate_at(width, x))
}

#[multiversion(targets("x86_64+avx2"))]
fn differentiate(laplace: &mut Laplace, whole: bool, gradient: &mut [f64]) -> Tried<f64> {
    by_width!(laplace.mode.rows.layout, |width| laplace.differentiate_at(width, whole, gradient))
}
