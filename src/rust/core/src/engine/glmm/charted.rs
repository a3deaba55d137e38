//! The criterion as the search sees it.

use super::data::Basis;
use super::laplace::Laplace;
use super::mode::Mode;
use super::moments::ByMoments;
use crate::data::replicate::Replicate;
use crate::engine::chart::Chart;
use crate::error::Failure;
use crate::model::target::Constraint;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::bfgs::Smooth;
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
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        self.evaluations += 1;
        match &mut self.moments {
            Some(moments) => moments.evaluate(&mut self.laplace, x, gradient),
            None => self.laplace.locate(x).and_then(|()| self.laplace.criterion(gradient)),
        }
    }
}

/// The same, with the variables of a [`Chart`] in place of `θ`.
#[derive(Clone)]
pub struct Charted {
    pub objective: Objective,
    pub chart: Chart,
    /// The arguments of `objective`, which has an entry for each term of the chart, and its gradient.
    point: Vec<f64>,
    gradient: Vec<f64>,
    /// The arguments and the value of the last evaluation, if that ran to its end. Otherwise the arguments are empty.
    settled: (Vec<f64>, f64),
}

impl Charted {
    pub fn new(basis: &Arc<Basis>, constraint: Option<Constraint>) -> Self {
        let patterns = &basis.model.effects.patterns;
        let lambdas: Vec<Matrix> = patterns.iter().map(|pattern| pattern.lower(&basis.theta)).collect();
        let chart = Chart::new(patterns, &basis.scalings, &lambdas, None, constraint);
        let before = |factor: usize| patterns[..factor].iter().map(|pattern| pattern.q).sum::<usize>();
        let mut laplace = Laplace::new(basis.clone());
        laplace.entries =
            chart.terms.iter().map(|t| (before(t.factor) + t.row, before(t.factor) + t.column)).collect();
        let point = vec![0.0; chart.terms.len() + basis.searched_beta() + basis.searched_sides()];
        let objective =
            Objective { laplace, moments: basis.criterion.moments.map(ByMoments::new), evaluations: 0 };
        Self { objective, chart, gradient: point.clone(), point, settled: Default::default() }
    }

    pub fn mode(&mut self) -> &mut Mode {
        &mut self.objective.laplace.mode
    }

    /// The criterion at `x`, with the mode found there. A search that ended at `x` has usually done that.
    pub fn settle(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        if !x.is_empty() && self.settled.0 == x { Ok(self.settled.1) } else { self.evaluate(x, gradient) }
    }

    /// The number of its arguments.
    pub fn size(&self) -> usize {
        self.chart.start.len() + self.point.len() - self.chart.terms.len()
    }
}

impl Smooth for Charted {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        let (Chart { terms, start, .. }, chart) = (&self.chart, &self.chart);
        for (entry, term) in self.point.iter_mut().zip(terms) {
            *entry = term.weight * chart.multiplier(term.variable, x).0;
        }
        self.point[terms.len()..].copy_from_slice(&x[start.len()..]);
        self.settled.0.clear();
        let value = self.objective.evaluate(&self.point, &mut self.gradient)?;
        gradient[..start.len()].fill(0.0);
        for (slope, term) in self.gradient.iter().zip(terms) {
            term.variable
                .iter()
                .for_each(|&j| gradient[j] += slope * term.weight * chart.multiplier(Some(j), x).1);
        }
        gradient[start.len()..].copy_from_slice(&self.gradient[terms.len()..]);
        if self.objective.laplace.mode.is_exact() {
            self.settled.0.extend_from_slice(x);
            self.settled.1 = value;
        }
        Ok(value)
    }

    fn approximate(&mut self, x: &[f64], slack: f64, gradient: &mut [f64]) -> Result<(f64, f64), Failure> {
        self.mode().slack = slack;
        let value = self.evaluate(x, gradient);
        let mode = self.mode();
        mode.slack = 0.0;
        Ok((value?, if mode.is_exact() { 0.0 } else { mode.left }))
    }
}
