//! The conditional mode of the spherical effects `u`, alone or jointly with `β`, by Newton's method.
//!
//! Most of the time goes into the rows' terms. So where the likelihood is concave, a search first steps by the terms of
//! the last one, and may stop as soon as the outer search can use it. It then usually needs them once.

use super::curvature::{Curvature, Point};
use super::data::Basis;
use super::likelihood::Likelihood;
use super::rows::Rows;
use super::terms::{Inputs, Terms};
use crate::error::{Failure, Tried};
use crate::model::family::Role;
use crate::model::law::{Law, Link};
use crate::numeric::linalg::lanes::{axpy, dot};
use std::sync::Arc;

/// The predicted fall of the penalised deviance up to which a step is short.
const NEAR: f64 = 1.0;
/// With fewer rows, predicting the mode costs as much as it saves. The tests' random models lie on both sides.
const MANY_ROWS: usize = if cfg!(test) { 70 } else { 256 };

/// Evaluates `body` with the width of a layout's rows, as a constant where it is small.
macro_rules! by_width {
    ($layout:expr, |$width:ident| $body:expr) => {
        by_width!($layout, |$width| $body, 1 2 3)
    };
    ($layout:expr, |$width:ident| $body:expr, $($small:literal)*) => {
        match $layout.width {
            $($small if crate::numeric::linalg::lanes::unrolls!() => {
                let $width = $small;
                $body
            })*
            $width => $body,
        }
    };
}
pub(super) use by_width;

/// The derivatives of some function of the mode, on their way to a gradient.
#[derive(Clone, Default)]
pub struct Slopes {
    /// In each row's `η`, and in each of its sides.
    pub eta: Vec<f64>,
    pub sides: Vec<(usize, Vec<f64>)>,
    /// For each row: `C⁻¹g`, and then the derivatives in its entries of `G`.
    pub g: Vec<f64>,
    /// In the mode, and then `H⁻¹` times those.
    pub adjoint: Point,
    /// For each row: `gᵀC⁻¹g`, and then what the adjoint adds to its `η`.
    pub row: Vec<f64>,
}

#[derive(Clone)]
pub struct Mode {
    pub rows: Arc<Rows>,
    pub inputs: Inputs,
    /// The entries of `G = Z Λ`, by rows.
    pub g: Vec<f64>,
    /// The part of `η` that the search does not move, and `η` itself.
    pub base: Vec<f64>,
    eta: Vec<f64>,
    pub terms: Terms,
    /// The mode. It has a part for `β` only in a joint search.
    pub point: Point,
    /// Minus half the gradient of the penalised deviance at `point`: what the search has left undone.
    pub residual: Point,
    pub curvature: Curvature,
    /// The predicted fall of the penalised deviance below which the search ends.
    pub tolerance: f64,
    /// A larger fall that the search may leave, if it `is_lenient`; and the fall that it has left.
    pub slack: f64,
    pub left: f64,
    step: Point,
    /// Whether `eta` and `terms` are those of a mode of the loaded data.
    is_warm: bool,
    is_lenient: bool,
    is_lognormal: bool,
    /// The number of fixed effects that the search takes in: all or none.
    joint: usize,
    /// What keeps a fixed effect without information solvable. REML's criterion has that factor, so it takes none.
    ridge: f64,
}

impl Mode {
    pub fn new(basis: &Basis, rows: Arc<Rows>) -> Self {
        let (zeros, none) = (vec![0.0; rows.offset.len()], Point::default());
        let (weights, multiplicities) = (rows.weights.clone(), rows.multiplicities.clone());

        let (criterion, is_concave) = (
            basis.criterion,
            basis.likelihood.is_concave()
                && (basis.submodel(Role::Zeros).is_none() || basis.likelihood.law.is_positive()),
        );
        let inputs = Inputs { weights, multiplicities, ..Inputs::default() };
        let mut terms = Terms::new(
            basis.likelihood,
            criterion.observed,
            zeros.len(),
            basis.submodels.last().map(|own| own.role),
        );
        terms.is_paired = !basis.of_zeros.is_empty();
        if criterion.nodes <= 1 {
            terms.forgo_values(&inputs);
        }
        Self {
            inputs,
            terms,
            g: rows.z.to_vec(),
            base: zeros.clone(),
            eta: zeros,
            point: none.clone(),
            residual: none.clone(),
            curvature: Curvature::new(&rows),
            // Under separation β has no mode, and only its fall vanishes.
            tolerance: if basis.criterion.is_joint() { 1e-10 } else { 1e-12 },
            slack: 0.0,
            left: 0.0,
            step: none,
            is_warm: false,
            is_lognormal: basis.likelihood == Likelihood { law: Law::Lognormal, link: Link::Log },
            is_lenient: is_concave
                && rows.offset.len() >= MANY_ROWS
                && criterion.moments.is_none()
                && criterion.nodes <= 1
                && !criterion.is_joint(),
            joint: basis.beta.len() - basis.searched_beta(),
            ridge: if basis.criterion.restricted { 0.0 } else { 1e-6 },
            rows,
        }
    }

    /// Takes other rows, and forgets the last mode.
    pub fn adopt(&mut self, basis: &Basis, rows: Arc<Rows>) {
        if !Arc::ptr_eq(&rows, &self.rows) {
            *self = Self::new(basis, rows);
        }
        self.is_warm = false;
        for point in [&mut self.point, &mut self.residual, &mut self.step] {
            point.reset(self.rows.layout.order(), self.joint);
        }
    }

    /// Sets `eta` and `terms` at `point`, and returns the penalised deviance.
    #[inline(always)]
    fn assess(&mut self, width: usize) -> f64 {
        let random = self.rows.layout.apply(width, &self.g, &self.point.u);
        for ((eta, base), random) in self.eta.iter_mut().zip(&self.base).zip(random) {
            *eta = base + random;
        }
        self.rows.columns().zip(&self.point.beta).for_each(|(x, &beta)| axpy(beta, x, &mut self.eta));
        self.terms.set(&self.inputs, &self.eta) + dot(&self.point.u, &self.point.u)
    }

    /// Sets `residual`, and factorises the Hessian with each row's curvature raised to `least`. False unless it is
    /// positive definite.
    #[inline(always)]
    fn factorise(&mut self, width: usize, least: f64) -> bool {
        let (own, scores, curvature) = (self.terms.curvatures(), self.terms.scores(), &mut self.curvature);
        let (raised, residual) =
            (|value: f64| if value < least { least } else { value }, &mut self.residual.u[..]);
        residual.iter_mut().zip(&self.point.u).for_each(|(out, u)| *out = -u);
        for (out, x) in self.residual.beta.iter_mut().zip(self.rows.columns()) {
            *out = dot(x, scores);
        }
        // One pass over the rows serves both.
        let weights =
            self.rows.layout.rows(width, &self.g).zip(scores).zip(own).map(|((row, &score), &own)| {
                row.add_to(score, residual);
                raised(own)
            });
        curvature.system.factorise(width, &self.g, weights)
            && (self.joint == 0
                || curvature.border(width, &self.rows, &self.g, |i| raised(own[i]), self.ridge))
    }

    /// The same for a rare use, with no loop of its own for each width.
    #[inline(never)]
    fn factorise_fully(&mut self, least: f64) -> bool {
        self.factorise(self.rows.layout.width, least)
    }

    /// Whether the last search ran to its end.
    pub fn is_exact(&self) -> bool {
        self.left < self.tolerance
    }

    /// Sets `left` from `residual`, and starts Newton's `step`.
    fn aim(&mut self) {
        self.step.u.copy_from_slice(&self.residual.u);
        self.step.beta.copy_from_slice(&self.residual.beta);
        self.curvature.start_solve(&mut self.step);
        self.left = self.step.dot(&self.step);
    }

    /// Finishes that step, and takes it.
    fn advance(&mut self) {
        self.curvature.finish_solve(&mut self.step);
        self.point.add(1.0, &self.step);
    }

    /// Moves `point` to the mode of the quadratic that the last search's terms describe.
    #[inline(always)]
    fn predict(&mut self, width: usize) {
        let (u, residual) = (&self.point.u[..], &mut self.residual.u[..]);
        residual.iter_mut().zip(u).for_each(|(out, u)| *out = -u);
        let (terms, before) =
            (self.terms.scores().iter().zip(self.terms.curvatures()), self.base.iter().zip(&self.eta));
        for ((row, (score, curvature)), (base, eta)) in
            self.rows.layout.rows(width, &self.g).zip(terms).zip(before)
        {
            row.add_to(score - curvature * (base - eta + row.times(u)), residual);
        }
        self.aim();
        // A short step can do with the last factorisation.
        if self.left > NEAR {
            if !self.curvature.system.factorise(width, &self.g, self.terms.curvatures().iter().copied()) {
                return;
            }
            self.aim();
        }
        self.advance();
    }

    /// Moves the effects to where they fit the logarithm of a lognormal response.
    ///
    /// Its SD does not shrink with its mean. So where the mean is far too low, the likelihood leads it lower still.
    fn approach_lognormal(&mut self) {
        let (Inputs { y, precisions, .. }, layout) = (&self.inputs, &self.rows.layout);
        let weight = |i: usize| {
            y.get(i).filter(|&&y| y > 0.0).map_or(0.0, |y| (y * precisions[i]).powi(-2).ln_1p().recip())
        };
        let pull = |i: usize| {
            if weight(i) > 0.0 { weight(i) * (y[i].ln() + 0.5 / weight(i) - self.base[i]) } else { 0.0 }
        };
        if self.curvature.system.factorise(layout.width, &self.g, (0..self.base.len()).map(weight)) {
            layout.gather(layout.width, &self.g, (0..self.base.len()).map(pull), &mut self.point.u);
            self.curvature.system.solve(&mut self.point.u);
        }
    }

    /// Moves `point` to the mode, with `curvature` factorised there, and returns the penalised deviance.
    #[inline(always)]
    pub fn find(&mut self, width: usize) -> Tried<f64> {
        if self.is_warm {
            self.predict(width);
        } else if self.is_lognormal {
            self.approach_lognormal();
        }
        loop {
            let found = self.descend(width);
            // A prediction may overshoot. The search is then repeated from zero.
            if !std::mem::replace(&mut self.is_warm, found.is_ok() && self.is_lenient) || found.is_ok() {
                return found;
            }
        }
    }

    /// Newton's method from `point`, which is left at zero if it fails.
    #[inline(always)]
    fn descend(&mut self, width: usize) -> Tried<f64> {
        let enough = if self.is_lenient { self.tolerance.max(self.slack) } else { self.tolerance };
        let mut value = self.assess(width);
        for _ in 0..200 {
            let is_newton = self.factorise(width, f64::NEG_INFINITY);
            // Away from the mode, a likelihood that is not concave may have no Newton step. Negative curvatures then
            // count as zero.
            if !value.is_finite() || !(is_newton || self.factorise_fully(0.0)) {
                break;
            }
            self.aim();
            if self.left < enough {
                if !is_newton {
                    break;
                }
                return Ok(value);
            }
            let (mut length, slack) = (1.0, 1e-13 * value.abs() + 1e-10);
            self.advance();
            let mut next = self.assess(width);
            while length > 1e-12 && (next.is_nan() || next > value + slack) {
                length *= 0.5;
                self.point.add(-length, &self.step);
                next = self.assess(width);
            }
            value = next;
        }
        self.point.reset(self.rows.layout.order(), self.joint);
        Err(Failure::NotFinite)
    }

    /// Takes the step that the last search left undone, which doubles the digits of the mode.
    pub fn polish(&mut self) {
        if self.factorise_fully(f64::NEG_INFINITY) {
            self.aim();
            self.advance();
            self.assess(self.rows.layout.width);
        }
    }
}
