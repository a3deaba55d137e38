//! One refit of a generalised model.

use super::data::Basis;
use super::detail::stiffen;
use super::objective::Mapped;
use super::starts::{Rivals, moderate, search_from};
use crate::data::replicate::Replicate;
use crate::engine::contract::{Depth, Detail, Engine, Estimates};
use crate::error::{Failure, Tried};
use crate::model::constraint::Constraint;
use crate::model::law::Law;
use crate::model::parameters::{Parameters, Sizes};
use crate::numeric::linalg::dense::solve_lower_transposed;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::linalg::qr::triangular_root;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::bfgs::{self, Bfgs, Smooth};
use crate::numeric::rng::Stream;
use crate::numeric::tape::{Expression, constants};
use std::sync::Arc;

/// A standard deviation below this is tested against zero.
const SMALL: f64 = 0.02;
/// An SD whose standard error is below this share of it is firmly determined.
const FIRM: f64 = 0.2;
/// A submodel this far outside its moderate range is where the criterion is nearly flat.
const FLAT: f64 = 3.0;

#[derive(Clone)]
pub struct Generalised {
    pub(super) basis: Arc<Basis>,
    pub(super) criterion: Mapped,
    is_held: bool,
    bfgs: Bfgs,
    /// The variables that set how much some effect varies.
    diagonal: Vec<usize>,
    start: Vec<f64>,
    rivals: Rivals,
    pub(super) x: Vec<f64>,
}

impl Generalised {
    pub fn new(basis: Arc<Basis>, constraint: &Constraint) -> Self {
        let mut criterion = Mapped::new(&basis, constraint);
        let (mut start, diagonal) = (criterion.map.start(), criterion.map.scales().collect());
        let (first, nearest) =
            (start.len() - basis.searched_family(), basis.submodels.iter().flat_map(|own| &own.nearest));
        start[first..].iter_mut().zip(nearest).for_each(|(x, shift)| *x += shift);
        moderate(&basis, &mut start);
        criterion.objective.load(&Replicate::default());
        let mut bfgs = search_from(&mut criterion, &start);
        // Each evaluation of a wide model is costly, and what is left is spread over many fixed effects.
        bfgs.tolerance *= (basis.searched_beta() as f64 / 10.0).clamp(1.0, 30.0).powi(2);
        // A predictor that runs to a limit halves the rest of its fall with each step, so each digit costs three more.
        if basis.searched_family() > 0 {
            bfgs.tolerance = bfgs.tolerance.max(1e-7);
        }
        let rivals = Rivals::new(&mut criterion, &start, &bfgs);
        Self {
            basis,
            criterion,
            is_held: !constraint.is_none(),
            bfgs,
            diagonal,
            x: start.clone(),
            start,
            rivals,
        }
    }

    /// Looks for a better minimum of a model with added zeros. A replicate with `drawn` rows gets the wider search.
    fn try_rivals(&mut self, drawn: bool, outcome: &mut (f64, bool)) {
        let is_extreme = |x: &[f64]| moderate(&self.basis, &mut x.to_vec()) > 0.0;
        let count = self.rivals.count(drawn, is_extreme(&self.x));
        for at in 0..count {
            if let Some(x) = self.rivals.explore(at, &mut self.criterion, &self.x, outcome.0) {
                self.try_from(x, outcome);
            }
        }
    }

    fn value_with(&mut self, i: usize, entry: f64) -> f64 {
        let kept = std::mem::replace(&mut self.x[i], entry);
        let value = self.criterion.evaluate(&self.x, &mut self.bfgs.gradient).unwrap_or(f64::INFINITY);
        self.x[i] = kept;
        value
    }

    /// Searches from another point, and keeps the better of that end and `x`, whose `outcome` is given.
    ///
    /// An end that has not converged does not displace one that has. The Laplace criterion falls without bound where
    /// the curvature at the mode vanishes, and that is no estimate.
    fn try_from(&mut self, rival: Vec<f64>, outcome: &mut (f64, bool)) {
        let (best, mode) = (std::mem::replace(&mut self.x, rival), self.criterion.mode().point.clone());
        match self.descend() {
            Ok(other) if other.0 < outcome.0 - 1e-7 && (other.1 || !outcome.1) => *outcome = other,
            // Where the likelihood is not concave, the effects may have come to another mode.
            _ => (self.x, self.criterion.mode().point) = (best, mode),
        }
    }

    /// Leaves the minimum in `x`, with the mode found there, and tells whether the search converged. A `thorough`
    /// search also starts from the map's rival points.
    fn minimise(&mut self, drawn: bool, thorough: bool) -> Tried<(f64, bool)> {
        self.x.copy_from_slice(&self.start);
        let mut outcome = self.descend()?;
        self.try_rivals(drawn, &mut outcome);
        if thorough {
            for rival in self.criterion.map.rivals(&self.x[..self.criterion.covariances]) {
                let mut rival = [&rival, &self.x[rival.len()..]].concat();
                moderate(&self.basis, &mut rival);
                self.try_from(rival, &mut outcome);
            }
        }
        if self.criterion.objective.set_damped(true) {
            return self.follow_damped(outcome.1);
        }
        Ok((self.criterion.settle(&self.x, &mut self.bfgs.gradient)?, outcome.1))
    }

    /// Goes on from `x` by lme4's own iteration for the dispersion. Its evaluations are costly, and one is often
    /// enough.
    fn follow_damped(&mut self, converged: bool) -> Tried<(f64, bool)> {
        let (mut bfgs, before) =
            (Bfgs::new(self.bfgs.inverse().clone()), self.criterion.objective.evaluations);
        let zeros: Vec<usize> = self.diagonal.iter().copied().filter(|&i| self.x[i] == 0.0).collect();
        bfgs.tolerance = 2e-6;
        let (mut value, settled) = bfgs.minimise(&mut self.criterion, &mut self.x)?;
        if self.criterion.objective.evaluations > before + 1 {
            for i in zeros {
                if self.value_with(i, 0.0) < value + bfgs.tolerance {
                    self.x[i] = 0.0;
                }
            }
            value = self.criterion.evaluate(&self.x, &mut bfgs.gradient)?;
        }
        Ok((value, converged && settled))
    }

    /// One search, from `x`.
    ///
    /// A small standard deviation may be a saddle. The search goes on if a larger one is better; otherwise
    /// it becomes zero if that is as good.
    fn descend(&mut self) -> Tried<(f64, bool)> {
        let (mut value, mut converged) = self.bfgs.minimise(&mut self.criterion, &mut self.x)?;
        for at in 0..self.diagonal.len() {
            let i = self.diagonal[at];
            let larger = (self.x[i].abs() + SMALL).copysign(self.x[i]);
            if self.x[i].abs() < SMALL && self.value_with(i, larger) < value {
                self.x[i] = larger;
                (value, converged) = self.bfgs.minimise(&mut self.criterion, &mut self.x)?;
            }
            if self.x[i].abs() < SMALL && self.value_with(i, 0.0) < value + 10.0 * self.bfgs.tolerance {
                self.x[i] = 0.0;
            }
        }
        Ok((value, converged))
    }

    /// The covariance matrices that follow from the Hessian in the search's own variables. The mode is lost.
    fn add_tied_covariances(&mut self, flat: bool, detail: &mut Detail) {
        let (x, basis) = (self.x.clone(), self.basis.clone());
        self.criterion.objective.set_damped(false);
        let Ok(mut hessian) = bfgs::hessian(&mut self.criterion, &x, &vec![2e-3; x.len()]) else { return };
        stiffen(&mut hessian, if flat { basis.searched_family() } else { 0 });
        // An angle has no effect where its SD is zero.
        (0..self.criterion.covariances).for_each(|j| hessian.set(j, j, hessian.at(j, j) + 1e-6));
        let Some(half) = hessian.inverse() else { return };
        let mut rows = vec![Vec::new(); basis.model.sizes().total()];
        for j in 0..x.len() {
            let [above, below] = [1e-5, -1e-5].map(|step| {
                let moved: Vec<f64> = (0..x.len()).map(|i| x[i] + step * f64::from(i == j)).collect();
                basis.model.natural(&self.parameters(&moved).0)
            });
            let slopes = above.all().iter().zip(below.all()).map(|(above, below)| (above - below) / 2e-5);
            rows.iter_mut().zip(slopes).for_each(|(row, slope)| row.push((j, slope)));
        }
        let (fixed, others) = rows.split_at(basis.beta.len());
        if basis.searched_beta() > 0 {
            detail.vcov = half.sandwiched(fixed).scaled(2.0);
        }
        detail.variance_vcov = half.sandwiched(others).scaled(2.0);
    }

    /// The parameters at `x`, and whether some covariance matrix is singular.
    pub(super) fn parameters(&mut self, x: &[f64]) -> (Parameters, bool) {
        let (basis, Mapped { map, objective, .. }) = (&*self.basis, &mut self.criterion);
        let (entries, others) = map.run(x).split_at(objective.laplace.entries.len());
        let (searched, family) = others.split_at(basis.searched_beta());
        let mut beta = [searched, &objective.laplace.mode.point.beta].concat();
        solve_lower_transposed(&basis.x_triangle, basis.beta.len(), &mut beta);
        axpy(1.0, &basis.beta, &mut beta);
        let (mut theta, mut singular) = (vec![0.0; basis.theta.len()], false);
        let (width, mut first) = (basis.rows.layout.width, 0);
        let mut all = Matrix::zeros(width, width);
        objective.laplace.entries.iter().zip(entries).for_each(|(&(a, b), &entry)| all.set(a, b, entry));
        for (pattern, scaling) in
            basis.model.effects.patterns.iter().zip(&basis.scalings).filter(|own| own.0.q > 0)
        {
            let (mut scratch, lambda) = (vec![0.0; 2 * pattern.q * pattern.q], all.block(first, pattern.q));
            let lower =
                if self.is_held || !pattern.ties.is_empty() { triangular_root(&lambda) } else { lambda };
            singular |= scaling.report(pattern, &lower, &mut scratch, &mut theta);
            first += pattern.q;
        }
        let family = match &objective.moments {
            Some(moments) => vec![moments.sigma(&objective.laplace)],
            None => basis
                .submodels
                .iter()
                .flat_map(|own| own.parameters(&constants(&family[own.span.clone()])))
                .map(Expression::value)
                .collect(),
        };
        (Parameters::new([&beta, &theta, &[], &family]), singular)
    }
}

impl Engine for Generalised {
    fn refit(&mut self, replicate: &Replicate, _: &mut Stream, depth: Depth, out: &mut Estimates) -> Tried {
        if replicate.response.iter().any(|y| y.is_nan()) {
            return Err(Failure::OutOfRange);
        }
        if replicate.rows().is_some_and(<[u32]>::is_empty) {
            return Err(Failure::NotEstimable);
        }
        self.criterion.objective.load(replicate);
        if replicate.rows().is_some() && !self.basis.is_estimable(&self.criterion.objective.laplace.mode.rows)
        {
            return Err(Failure::NotEstimable);
        }
        if self.basis.lacks_category(&self.criterion.objective.laplace.mode.inputs) {
            return Err(Failure::AbsentCategory);
        }
        let is_rough = self.bfgs.slack > 0.0;
        (out.criterion, out.converged) = if is_rough {
            self.x.copy_from_slice(&self.start);
            self.bfgs.minimise(&mut self.criterion, &mut self.x)?
        } else {
            self.minimise(replicate.rows().is_some(), depth == Depth::Whole && self.is_held)?
        };
        (out.parameters, out.singular) = self.parameters(&self.x.clone());
        let objective = &mut self.criterion.objective;
        (out.evaluations, out.separated) = (objective.evaluations, !is_rough && objective.is_separated());
        out.converged &= !out.separated;
        if depth == Depth::Parameters {
            out.se = vec![f64::NAN; self.basis.beta.len()];
            return Ok(());
        }
        let mut vcov_root = objective.vcov_root();
        if self.basis.likelihood.law == Law::Ordinal && self.basis.searched_beta() > 0 {
            vcov_root.0 = self.criterion.vcov_root_with_cuts(&self.x);
        }
        let objective = &mut self.criterion.objective;
        out.se = vcov_root.0.columns().map(|column| dot(column, column).sqrt()).collect();
        if depth >= Depth::Modes {
            out.detail = objective.detail(out.parameters.theta(), vcov_root);
        }
        if depth == Depth::Whole && !self.is_held {
            let flat = moderate(&self.basis, &mut self.x.clone()) > FLAT;
            if self.basis.model.effects.has_ties() {
                self.add_tied_covariances(flat, &mut out.detail);
            } else {
                objective.add_hessian(
                    &out.parameters,
                    &self.x[self.basis.theta.len()..],
                    flat,
                    &mut out.detail,
                );
            }
        }
        Ok(())
    }

    /// A rough search trusts its quadratic model. That fails with added zeros, and where an SD may well be zero.
    fn rough(&self, slack: f64) -> Option<Box<dyn Engine>> {
        let is_firm = |&i: &usize| 2.0 * self.bfgs.guess().at(i, i) < (FIRM * self.start[i]).powi(2);
        let mut own = self.clone();
        own.bfgs.slack = slack;
        (self.rivals.count(true, true) == 0 && self.diagonal.iter().all(is_firm)).then(|| Box::new(own) as _)
    }

    fn criterion_at_start(&mut self) -> Tried<f64> {
        self.criterion.objective.load(&Replicate::default());
        self.criterion.objective.set_damped(true);
        self.x = self.criterion.map.fitted();
        self.criterion.evaluate(&self.x, &mut self.bfgs.gradient)
    }

    fn sizes(&self) -> Sizes {
        self.basis.model.sizes()
    }
}
