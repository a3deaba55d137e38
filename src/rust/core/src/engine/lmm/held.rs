//! A linear refit under a constraint that its map meets by its form.
//!
//! The criterion has exact derivatives in the entries of the `Σ̃`, and in the precision `τ = 1/σ²` where the constraint
//! ties that. The map carries them over to its variables.

use super::criterion::Criterion;
use super::moments::Moments;
use super::structure::Parts;
use crate::engine::map::{Kind, LinearMap, VariableMap};
use crate::error::{Failure, Tried};
use crate::numeric::optimize::newton::{Objective, Outcome, Slopes};
use crate::numeric::optimize::unconstrained::Unconstrained;

/// The curvature in the logarithm of a pivot below which one search is not enough. It is the free engine's rule.
const WEAK: f64 = 12.0;
/// A rival search pauses where it predicts a fall below the first of these. It goes on unless it is then above the best
/// minimum by the second, or is within the third of it by the information.
const RIVAL: [f64; 3] = [0.01, 2.0, 0.05];

/// The criterion as a function of the map's variables.
#[derive(Clone)]
pub struct Forms {
    pub map: VariableMap,
    /// `τ` at the last point, unless it is profiled out.
    precision: Option<f64>,
    /// The criterion's derivatives in the entries with `σ` profiled out, and with `τ` after them.
    profiled: Slopes,
    extended: Slopes,
}

impl Forms {
    /// The entries at `x`.
    fn set(&mut self, x: &[f64]) -> &[f64] {
        let (k, values) = (self.profiled.gradient.len(), self.map.run(x));
        self.precision = self.precision.map(|_| values[k]);
        &values[..k]
    }

    /// Fills `extended`, from the criterion's last evaluation.
    fn extend<S: Parts>(&mut self, criterion: &Criterion<S>) {
        let (Moments { k, trace, score, information, quadratic }, out) =
            (&criterion.moments, &mut self.extended);
        let k = *k;
        let Some(precision) = self.precision else { return };
        for i in 0..k {
            out.gradient[i] = trace[i] - precision * score[i];
            for j in 0..k {
                let at = i.min(j) * k + i.max(j);
                out.hessian[i * (k + 1) + j] = 2.0 * precision * quadratic[at] - information[at];
            }
            (out.hessian[i * (k + 1) + k], out.hessian[k * (k + 1) + i]) = (-score[i], -score[i]);
        }
        out.gradient[k] = criterion.structure.squares() - criterion.degrees() / precision;
        out.hessian[k * (k + 2)] = criterion.degrees() / (precision * precision);
    }
}

pub struct Mapped<'a, S>(pub &'a mut Forms, pub &'a mut Criterion<S>);

impl<S: Parts> Objective for Mapped<'_, S> {
    fn evaluate(&mut self, x: &[f64], slopes: Option<&mut Slopes>) -> Tried<f64> {
        let Self(forms, criterion) = self;
        let k = forms.set(x).len();
        let mut value = criterion
            .evaluate(&forms.map.program.values[..k], slopes.is_some().then_some(&mut forms.profiled))?;
        value += forms.precision.map_or(0.0, |precision| criterion.cost_of(precision));
        if let Some(slopes) = slopes {
            forms.extend(criterion);
            let outer = if forms.precision.is_some() { &forms.extended } else { &forms.profiled };
            forms.map.pull_back(&outer.gradient, &mut slopes.gradient);
            forms.map.program.pull_back_twice(&outer.hessian, &mut slopes.hessian);
        }
        if value.is_finite() { Ok(value) } else { Err(Failure::NotFinite) }
    }
}

#[derive(Clone)]
pub struct Held {
    pub forms: Forms,
    newton: Unconstrained,
    /// See [`crate::engine::contract::Engine::rough`].
    pub slack: f64,
    best: Vec<f64>,
}

impl Held {
    /// For `k` entries.
    pub fn new(LinearMap { map, places, .. }: LinearMap, k: usize) -> Self {
        let (newton, best, precision) =
            (Unconstrained::new(map.variables.len()), map.fitted(), places.precision.map(|_| 1.0));
        Self {
            forms: Forms { map, precision, profiled: Slopes::new(k), extended: Slopes::new(k + 1) },
            newton,
            slack: 0.0,
            best,
        }
    }

    /// Writes the entries of the `Σ̃` at the minimum. The map's rival points are tried too if the search is to be
    /// `thorough`, or the data determine some variance weakly.
    pub fn minimise<S: Parts>(
        &mut self,
        criterion: &mut Criterion<S>,
        thorough: bool,
        entries: &mut [f64],
    ) -> Tried<Outcome> {
        self.best.iter_mut().zip(&self.forms.map.variables).for_each(|(x, variable)| *x = variable.fitted);
        let mut outcome = self.newton.minimise(
            &mut Mapped(&mut self.forms, criterion),
            &mut self.best,
            0.03 * self.slack,
        )?;
        let (m, hessian, map) = (self.best.len(), &self.newton.slopes.hessian, &self.forms.map);
        let is_weak = |j: usize| {
            self.best[j].powi(2) * hessian[j * (m + 1)]
                < if map.variables[j].kind == Kind::Root { 4.0 * WEAK } else { WEAK }
        };
        if thorough || !outcome.converged || (self.slack == 0.0 && map.scales().any(is_weak)) {
            for mut rival in map.rivals(&self.best) {
                entries.copy_from_slice(self.forms.set(&self.best));
                let paused =
                    self.newton.minimise(&mut Mapped(&mut self.forms, criterion), &mut rival, RIVAL[0]);
                let is_near = criterion.distance(self.forms.set(&rival), entries) < RIVAL[2];
                let is_open = |other: &Outcome| {
                    let excess = other.value - outcome.value;
                    !outcome.converged || excess < 0.0 || (excess < RIVAL[1] && !is_near)
                };
                let objective = &mut Mapped(&mut self.forms, criterion);
                match paused.ok().filter(is_open).map(|_| self.newton.minimise(objective, &mut rival, 0.0)) {
                    Some(Ok(other)) if other.value < outcome.value - 1e-7 => {
                        (self.best, outcome) = (rival, other)
                    }
                    _ => outcome.current = false,
                }
            }
        }
        entries.copy_from_slice(self.forms.set(&self.best));
        Ok(outcome)
    }

    /// `σ` at the last minimum, unless it was profiled out.
    pub fn sigma(&self) -> Option<f64> {
        self.forms.precision.map(|precision| precision.sqrt().recip())
    }
}
