//! The criterion as a function of the variables of a [`Chart`], and then of the fixed effects.

use super::data::Basis;
use super::laplace::Laplace;
use crate::engine::chart::Chart;
use crate::error::Failure;
use crate::model::target::Constraint;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::bfgs::Smooth;
use std::sync::Arc;

#[derive(Clone)]
pub struct Charted {
    pub laplace: Laplace,
    pub chart: Chart,
    /// The arguments of `laplace`, which has an entry for each term of the chart, and its gradient.
    point: Vec<f64>,
    gradient: Vec<f64>,
}

impl Charted {
    pub fn new(basis: &Arc<Basis>, nodes: usize, constraint: Option<Constraint>) -> Self {
        let patterns = &basis.model.effects.patterns;
        let lambdas: Vec<Matrix> = patterns.iter().map(|pattern| pattern.lower(&basis.theta)).collect();
        let chart = Chart::new(patterns, &basis.scalings, &lambdas, None, constraint);
        let before = |factor: usize| patterns[..factor].iter().map(|pattern| pattern.q).sum::<usize>();
        let mut laplace = Laplace::new(basis.clone(), nodes);
        laplace.entries =
            chart.terms.iter().map(|t| (before(t.factor) + t.row, before(t.factor) + t.column)).collect();
        let point = vec![0.0; chart.terms.len() + if nodes == 0 { 0 } else { basis.beta.len() }];
        Self { laplace, chart, gradient: point.clone(), point }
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
        let value = self.laplace.evaluate(&self.point, &mut self.gradient)?;
        gradient[..start.len()].fill(0.0);
        for (slope, term) in self.gradient.iter().zip(terms) {
            term.variable
                .iter()
                .for_each(|&j| gradient[j] += slope * term.weight * chart.multiplier(Some(j), x).1);
        }
        gradient[start.len()..].copy_from_slice(&self.gradient[terms.len()..]);
        Ok(value)
    }
}
