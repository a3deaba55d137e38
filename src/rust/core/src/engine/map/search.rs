//! A map as a search sees it.

use super::variables::{Kind, Variable, Variables};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::tape::{Expression, Program};

#[derive(Clone)]
pub struct VariableMap {
    pub program: Program,
    pub variables: Vec<Variable>,
    /// Under a plane: the slopes that pick its gap from the values. And the last point on it, with the normal there.
    pick: Vec<f64>,
    point: Vec<f64>,
    normal: Vec<f64>,
}

impl VariableMap {
    /// `gap` is zero on a plane that the `outputs` do not meet by their form.
    pub fn new<'t>(
        variables: Variables<'t>,
        mut outputs: Vec<Expression<'t>>,
        gap: Option<Expression<'t>>,
    ) -> Self {
        let pick = gap.map_or(Vec::new(), |_| outputs.iter().map(|_| 0.0).chain([1.0]).collect());
        outputs.extend(gap);
        let (program, zeros) = (variables.tape.program(&outputs), vec![0.0; variables.all.len()]);
        Self { program, variables: variables.all, pick, point: zeros.clone(), normal: zeros }
    }

    /// The values at `x`. Under a plane they are those of a near point on it, or NaN if none is found.
    pub fn run(&mut self, x: &[f64]) -> &[f64] {
        self.program.run(x);
        if !self.pick.is_empty() && !self.project(x) {
            self.program.values.fill(f64::NAN);
        }
        &self.program.values
    }

    /// Newton's method along the gradient of the gap.
    fn project(&mut self, x: &[f64]) -> bool {
        self.point.copy_from_slice(x);
        let mut distance = f64::INFINITY;
        for _ in 0..100 {
            self.program.pull_back(&self.pick, &mut self.normal);
            let length = dot(&self.normal, &self.normal).sqrt();
            self.normal.iter_mut().for_each(|entry| *entry /= length);
            if distance.abs() < 1e-8 {
                return true;
            }
            distance = dot(&self.program.values, &self.pick) / length;
            axpy(-distance.clamp(-1.0, 1.0), &self.normal, &mut self.point);
            self.program.run(&self.point);
        }
        false
    }

    /// Writes the gradient of a function that has these `slopes` in the last values. It lies along any plane.
    pub fn pull_back(&mut self, slopes: &[f64], gradient: &mut [f64]) {
        self.program.pull_back(slopes, gradient);
        if !self.pick.is_empty() {
            axpy(-dot(gradient, &self.normal), &self.normal, gradient);
        }
    }

    /// The variables at the fit.
    pub fn fitted(&self) -> Vec<f64> {
        self.variables.iter().map(|variable| variable.fitted).collect()
    }

    /// A point near the fit that is clear of all edges, and is on any plane.
    pub fn start(&mut self) -> Vec<f64> {
        let mut start: Vec<f64> = self.variables.iter().map(Variable::start).collect();
        self.run(&start);
        self.retract(&mut start);
        start
    }

    /// Moves the `x` of the last run to the point that it stood for.
    pub fn retract(&self, x: &mut [f64]) {
        if !self.pick.is_empty() {
            x.copy_from_slice(&self.point);
        }
    }

    /// That of the plane at the last run; empty if there is none.
    pub fn normal(&self) -> &[f64] {
        if self.pick.is_empty() { &[] } else { &self.normal }
    }

    /// The variables that set how much some effect varies.
    pub fn scales(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.variables.len()).filter(|&j| self.variables[j].is_scale())
    }

    /// Other values of the leading variables than those `found`, to search from when the first search ends near a
    /// boundary or the answer matters most.
    ///
    /// With few clusters there can be one minimum on each face of the boundary, and another inside. The first point is
    /// inside. Then come one with the loadings reversed, and one near each face.
    pub fn rivals(&self, found: &[f64]) -> Vec<Vec<f64>> {
        let (all, is_loading) = (0..found.len(), |j: usize| self.variables[j].kind == Kind::Loading);
        let inside = |small: Option<usize>| {
            all.clone().map(|j| if Some(j) == small { 0.1 } else { self.variables[j].neutral }).collect()
        };
        let reversed = all.clone().map(|j| if is_loading(j) { -found[j] } else { found[j] }).collect();
        let faces = self.scales().filter(|_| found.len() > 1).map(|j| inside(Some(j)));
        [inside(None)]
            .into_iter()
            .chain(all.clone().any(is_loading).then_some(reversed))
            .chain(faces)
            .collect()
    }
}
