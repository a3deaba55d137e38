//! The criterion as the search sees it.

use super::data::Basis;
use super::laplace::Laplace;
use super::mode::Mode;
use super::moments::ByMoments;
use crate::data::replicate::Replicate;
use crate::engine::map::{Effects, VariableMap, Variables};
use crate::error::Tried;
use crate::model::constraint::Constraint;
use crate::model::parameters::Part;
use crate::numeric::linalg::dense::solve_lower;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::optimize::bfgs::Smooth;
use crate::numeric::tape::{Expression, Tape};
use std::sync::Arc;

/// The fitter's criterion, as a function of the arguments of [`Laplace`] that are searched for.
#[derive(Clone)]
pub struct Objective {
    pub laplace: Laplace,
    pub moments: Option<ByMoments>,
    pub evaluations: usize,
}

impl Objective {
    pub fn load(&mut self, replicate: &Replicate) {
        self.laplace.load(replicate);
        self.moments.iter_mut().for_each(|moments| moments.load(&self.laplace));
        self.evaluations = 0;
    }

    /// Chooses between lme4's iteration for the dispersion and its fixed point. False if the criterion has neither.
    pub fn set_damped(&mut self, damped: bool) -> bool {
        self.moments.as_mut().is_some_and(|moments| {
            moments.damped = damped;
            moments.iterates()
        })
    }
}

impl Smooth for Objective {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> Tried<f64> {
        self.evaluations += 1;
        match &mut self.moments {
            Some(moments) => moments.evaluate(&mut self.laplace, x, gradient),
            None => self.laplace.locate(x).and_then(|()| self.laplace.criterion(gradient)),
        }
    }
}

/// The same, as a function of the variables of a map: those of the covariances, and then the other arguments
/// themselves.
#[derive(Clone)]
pub struct Mapped {
    pub objective: Objective,
    pub map: VariableMap,
    /// The number of the covariances' variables.
    pub covariances: usize,
    /// The gradient of `objective`.
    gradient: Vec<f64>,
    /// The arguments and the value of the last evaluation, if that ran to its end. Otherwise the arguments are empty.
    settled: (Vec<f64>, f64),
}

impl Mapped {
    pub fn new(basis: &Arc<Basis>, constraint: &Constraint) -> Self {
        let (covariance, others) = (&basis.model.effects, basis.searched_beta() + basis.searched_family());
        let (tape, fitted) = (
            Tape::new(covariance.size() + others),
            covariance.patterns.iter().map(|own| own.lower(&basis.theta)),
        );
        let effects = Effects {
            covariance,
            scalings: &basis.scalings,
            fitted: fitted.collect(),
            constraint,
            inverse_unit: 1.0.into(),
        };
        let (mut variables, mut laplace) = (Variables::new(&tape), Laplace::new(basis.clone()));
        let (roots, mut outputs, mut first) = (effects.whole_roots(&mut variables), Vec::new(), 0);
        for rows in &roots {
            let all = (0..rows.len()).flat_map(|b| (0..rows.len()).map(move |a| (a, b)));
            for (a, b) in all.filter(|&(a, b)| a == b || rows[a][b].value() != 0.0) {
                laplace.entries.push((first + a, first + b));
                outputs.push(rows[a][b]);
            }
            first += rows.len();
        }
        let covariances = variables.all.len();
        outputs.extend((0..others).map(|_| variables.real(0.0)));
        let gap = constraint.plane().map(|(weights, value)| {
            let (mut own, mut slopes) = (outputs[laplace.entries.len()..].to_vec(), weights.beta().to_vec());
            solve_lower(&basis.x_triangle, basis.beta.len(), &mut slopes);
            let family = own.split_off(slopes.len());
            own.extend(basis.submodels.iter().flat_map(|own| own.parameters(&family[own.span.clone()])));
            let others = own
                .iter()
                .zip(slopes.iter().chain(&weights[Part::Family]))
                .map(|(&own, &weight)| own * weight);
            let variances = effects.weighted(weights.theta(), &effects.products(&roots));
            variances + others.sum::<Expression>() + (dot(weights.beta(), &basis.beta) - value)
        });
        let objective =
            Objective { laplace, moments: basis.criterion.moments.map(ByMoments::new), evaluations: 0 };
        let (gradient, map) = (vec![0.0; outputs.len()], VariableMap::new(variables, outputs, gap));
        Self { objective, map, covariances, gradient, settled: Default::default() }
    }

    pub fn mode(&mut self) -> &mut Mode {
        &mut self.objective.laplace.mode
    }

    /// The criterion at `x`, with the mode found there. A search that ended at `x` has usually done that.
    pub fn settle(&mut self, x: &[f64], gradient: &mut [f64]) -> Tried<f64> {
        if !x.is_empty() && self.settled.0 == x { Ok(self.settled.1) } else { self.evaluate(x, gradient) }
    }
}

impl Smooth for Mapped {
    fn retract(&self, x: &mut [f64]) {
        self.map.retract(x)
    }

    fn normal(&self) -> &[f64] {
        self.map.normal()
    }

    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> Tried<f64> {
        self.settled.0.clear();
        let value = self.objective.evaluate(&self.map.run(x)[..self.gradient.len()], &mut self.gradient)?;
        self.map.pull_back(&self.gradient, gradient);
        if self.objective.laplace.mode.is_exact() {
            self.settled.0.extend_from_slice(x);
            self.settled.1 = value;
        }
        Ok(value)
    }

    fn approximate(&mut self, x: &[f64], slack: f64, gradient: &mut [f64]) -> Tried<(f64, f64)> {
        self.mode().slack = slack;
        let value = self.evaluate(x, gradient);
        let mode = self.mode();
        mode.slack = 0.0;
        Ok((value?, if mode.is_exact() { 0.0 } else { mode.left }))
    }
}
