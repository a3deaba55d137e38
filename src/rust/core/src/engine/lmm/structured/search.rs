//! The search for the lowest minimum of a structured criterion.

use super::objective::Objective;
use super::reduction::Reduction;
use crate::data::replicate::Replicate;
use crate::engine::map::{CLEAR, Variable};
use crate::error::Tried;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::bfgs::{Bfgs, hessian, positive_inverse};

/// A variable this near an edge is tested against the edge itself, and against a point as far again from it.
const NEAR: f64 = 0.1 * CLEAR;

/// Half the variance from which a variable counts as loosely determined.
const LOOSE: f64 = 0.2;

/// Where rounding errors in the criterion reach about `1e-5`.
const STIFFEST: f64 = 1e9;

#[derive(Clone)]
pub struct Search {
    variables: Vec<Variable>,
    bfgs: Bfgs,
    start: Vec<f64>,
    /// The best point so far, and the one under way.
    pub best: Vec<f64>,
    x: Vec<f64>,
}

impl Search {
    /// Every search begins with the curvature that the observed data have at the start.
    pub fn new<R: Reduction>(objective: &mut Objective<R>) -> Self {
        let variables = objective.linear.map.variables.clone();
        let (k, start) = (variables.len(), objective.linear.map.start());
        let curvature = objective
            .load(&Replicate::default(), false)
            .and_then(|()| hessian(objective, &start, &vec![1e-3; k]));
        objective.stiffest = STIFFEST.max(100.0 * objective.reduction.stiffness());
        let bfgs = Bfgs::new(positive_inverse(&curvature.unwrap_or_else(|_| Matrix::identity(k)), 0.1));
        Self { variables, bfgs, best: start.clone(), x: start.clone(), start }
    }

    /// See [`crate::engine::contract::Engine::rough`].
    pub fn loosen(&mut self, slack: f64) {
        self.bfgs.slack = 0.02 * slack.min(1.0);
    }

    /// Leaves the minimum in `best`, with the objective solved there. Returns the criterion, and whether the search
    /// converged.
    ///
    /// With few clusters there can be one minimum on each face of the boundary, and another inside. So a search that
    /// ends near the boundary, or with a loosely determined variable, is repeated from the neutral point. So is one
    /// that is to be `thorough`. Further searches start from there with one variable at each of its rivals.
    pub fn minimise<R: Reduction>(
        &mut self,
        objective: &mut Objective<R>,
        thorough: bool,
    ) -> Tried<(f64, bool)> {
        self.x.copy_from_slice(&self.start);
        let mut outcome = self.descend(objective, false);
        self.best.copy_from_slice(&self.x);
        if self.bfgs.slack > 0.0 && matches!(outcome, Ok((_, true))) {
            return Ok((objective.value(&self.best)?, true));
        }
        let mut starts = vec![];
        let is_regular =
            matches!(outcome, Ok((_, true))) && objective.reduction.stiffness() < 1e-3 * objective.stiffest;
        // Effects may explain the rows at either end of a variance function, and so give a second minimum.
        let has_effects = self.variables.iter().any(Variable::is_scale);
        let is_contested = has_effects && self.variables.iter().any(|variable| !variable.rivals.is_empty());
        let mut is_doubtful = thorough || !is_regular || is_contested;
        for (j, (variable, variance)) in self.variables.iter().zip(self.bfgs.inverse().diagonal()).enumerate()
        {
            is_doubtful |= !variable.is_inside(self.x[j]) || variance > LOOSE * self.x[j].powi(2).max(1.0);
            starts
                .extend(variable.rivals.iter().filter(|_| variance >= variable.firm).map(|&x| Some((j, x))));
        }
        if thorough && !objective.linear.map.normal().is_empty() {
            // Any one variance may be the one that takes a plane's sum to its value.
            let size = self.x.iter().fold(1.0, |size: f64, x| size.max(x.abs()));
            starts.extend(objective.linear.map.scales().map(|j| Some((j, 2.0 * size))));
        }
        for start in is_doubtful.then_some(None).into_iter().chain(starts) {
            self.x.iter_mut().zip(&self.variables).for_each(|(x, variable)| *x = variable.neutral);
            start.into_iter().for_each(|(j, x)| self.x[j] = x);
            let other = self.descend(objective, matches!(outcome, Ok((_, true))));
            if other.is_ok_and(|other| outcome.map_or(true, |own| other.0 < own.0 - 1e-7)) {
                outcome = other;
                self.best.copy_from_slice(&self.x);
            }
        }
        Ok((objective.value(&self.best)?, outcome?.1))
    }

    /// One search, from `x`. A point near an edge may be a saddle: the search goes on if one farther away is better.
    /// Otherwise it moves onto the edge, if that is as good. A `rival` gives up where it comes near the best point.
    fn descend<R: Reduction>(&mut self, objective: &mut Objective<R>, rival: bool) -> Tried<(f64, bool)> {
        let is_known = |x: &[f64]| {
            let folded = |variable: &Variable, x: f64| if variable.is_scale() { x.abs() } else { x };
            let mut triples = self.variables.iter().zip(x).zip(&self.best);
            rival && triples.all(|((own, &x), &best)| (folded(own, x) - folded(own, best)).abs() < 2.0 * NEAR)
        };
        let (mut value, mut converged) = self.bfgs.minimise_until(objective, &mut self.x, is_known)?;
        if !converged && is_known(&self.x) {
            return Ok((f64::INFINITY, false));
        }
        for (i, variable) in self.variables.iter().enumerate() {
            let near = |x: f64| variable.edge_near(x).filter(|edge| (x - edge).abs() < NEAR);
            let mut tried = |x: &mut [f64], entry: f64, bar: f64| {
                let kept = std::mem::replace(&mut x[i], entry);
                let is_lower = objective.value(x).is_ok_and(|value| value < bar);
                x[i] = if is_lower { entry } else { kept };
                is_lower
            };
            let Some(edge) = near(self.x[i]) else { continue };
            let farther = self.x[i] + NEAR.copysign(self.x[i] - edge);
            if tried(&mut self.x, farther, value - 1e-9) {
                (value, converged) = self.bfgs.minimise(objective, &mut self.x)?;
            } else {
                tried(&mut self.x, edge, value + 1e-8);
            }
        }
        Ok((value, converged))
    }
}
