//! A system with its events, and the course of each unit through them.

use super::abreast::Abreast;
use super::compartments;
use super::equations::Equations;
use super::exact::{self, Readings};
use super::forcing::Forcing;
use super::integrate::{Integrator, Precision};
use super::interpreter::Interpreter;
use super::job::{Job, Status};
use super::linear::Linear;
use super::sheet::{Sheet, Values};
use super::spectra::Spectra;
use super::steady::steady_states;
use crate::data::events::Events;
use crate::data::timeline::{Delivery, Step, plan};
use crate::data::units::Units;
use crate::error::{Result, require};
use crate::model::nonlinear::program::{MALFORMED, Registers};
use crate::numeric::linalg::lanes::WIDTH;

#[derive(Clone, Debug)]
pub enum System {
    /// A central compartment and up to two around it, perhaps behind a depot. Its constants are the volume and the
    /// clearance of each, and then the rate of absorption.
    Linear { size: usize, depot: bool },
    /// Its constants are the initial amounts, and then those of the equations.
    Equations(Equations),
}

impl System {
    pub fn compartments(&self) -> usize {
        match self {
            Self::Linear { size, depot } => size + usize::from(*depot),
            Self::Equations(equations) => equations.states(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Kinetics {
    pub events: Events,
    system: System,
    /// The part of some equations that is solved exactly.
    linear: Option<Linear>,
    /// The system's constants. Those of a record hold over the interval that ends at it.
    body: Sheet,
    /// For each compartment the lag, the bioavailability and the duration of a dose. Any rates follow them all.
    dosing: Sheet,
}

impl Kinetics {
    pub fn new(events: Events, system: System, mut body: Sheet, dosing: Sheet) -> Result<Self> {
        let constants = match &system {
            &System::Linear { size, depot } => {
                (1..=3).contains(&size).then_some(2 * size + usize::from(depot))
            }
            System::Equations(equations) => Some(equations.states() + equations.constants),
        };
        let settings = [3, 4].map(|count| count * system.compartments());
        require(
            constants == Some(body.outputs.len()) && settings.contains(&dosing.outputs.len()),
            MALFORMED,
        )?;
        let linear = if let System::Equations(own) = &system { Linear::find(own, &mut body) } else { None };
        Ok(Self { events, system, linear, body, dosing })
    }

    /// Whether it always needs the solver.
    pub fn is_stepped(&self) -> bool {
        matches!(self.system, System::Equations(_))
            && self.linear.as_ref().is_none_or(|own| own.rest.is_some())
    }

    /// Whether the amount in a compartment is found as the steps lie abreast.
    fn is_exact(&self, compartment: usize) -> bool {
        matches!(self.system, System::Linear { .. })
            || self.linear.as_ref().is_some_and(|own| own.places[compartment].is_some())
    }

    /// Whether the amount in a compartment can be read. Of a linear system, only the central one can.
    pub fn gives(&self, compartment: usize) -> bool {
        match self.system {
            System::Linear { depot, .. } => compartment == usize::from(depot),
            System::Equations(_) => compartment < self.system.compartments(),
        }
    }

    pub fn suits(&self, rows: usize, parameters: usize) -> bool {
        self.events.places.len() == rows
            && [&self.body, &self.dosing].iter().all(|sheet| sheet.program.parameters() == parameters)
    }
}

pub struct Courses<'a> {
    kinetics: &'a Kinetics,
    /// The course of each unit.
    own: Vec<usize>,
    body: Values<'a>,
    dosing: Values<'a>,
    /// The chains of a subject share a plan, unless its doses depend on their parameters.
    plans: Vec<Vec<Step>>,
    sharing: usize,
    /// The same steps, for what is linear.
    abreast: Abreast,
    spectra: Option<Spectra<'a>>,
    /// For each unit, whether the solver must take its linear part too.
    unsolved: Vec<bool>,
    /// Whether some unit is among them only because the solver failed on the rest of it.
    has_retries: bool,
    /// The number of observations before each unit's, and of all.
    before: Vec<usize>,
    /// The compartments that are read. The solver gives their amounts by unit, then observation, then compartment.
    read: Vec<usize>,
    stepped: Vec<f64>,
    /// For each of them that is linear, its amounts as the steps lie abreast.
    exact: Vec<Vec<f64>>,
    /// For each stored row, the number of its observation, and its place abreast.
    observations: Vec<usize>,
    places: Vec<usize>,
    has_infusions: bool,
    precision: Precision,
}

impl<'a> Courses<'a> {
    pub fn new(kinetics: &'a Kinetics, units: &Units, read: Vec<usize>, precision: Precision) -> Self {
        let events = &kinetics.events;
        let own: Vec<usize> =
            units.row[..units.count()].iter().map(|&row| events.places[row as usize].0).collect();
        let mut before = vec![0];
        own.iter().for_each(|&course| before.push(before[before.len() - 1] + events.sizes[course]));
        let rows = units.visits.iter().flat_map(|visit| units.row[visit.clone()].iter().zip(&before));
        let observations: Vec<usize> =
            rows.map(|(&row, before)| before + events.places[row as usize].1).collect();
        let sharing = if kinetics.dosing.has_parameters() { 1 } else { units.chains };
        Self {
            kinetics,
            body: Values::new(&kinetics.body, &own),
            dosing: Values::new(&kinetics.dosing, &own),
            plans: vec![Vec::new(); own.len() / sharing],
            sharing,
            stepped: Vec::new(),
            exact: vec![Vec::new(); read.len()],
            spectra: kinetics.linear.as_ref().map(|linear| Spectra::new(linear, events.longest_course())),
            has_retries: false,
            unsolved: vec![kinetics.linear.is_none(); own.len()],
            abreast: Abreast::default(),
            places: observations.clone(),
            observations,
            before,
            read,
            own,
            has_infusions: events.has_infusions(),
            precision,
        }
    }

    fn replan(&mut self) {
        let Kinetics { events, system, linear, body, dosing } = self.kinetics;
        let rates = 3 * system.compartments();
        for (steps, unit) in self.plans.iter_mut().zip((0..).step_by(self.sharing)) {
            let delivery = |record: usize, compartment: usize| {
                let item = self.dosing.starts[unit] + dosing.stretches[record] as usize;
                let [lag, bioavailability, duration] =
                    [0, 1, 2].map(|k| self.dosing.output(3 * compartment + k)[item]);
                let has_rates = dosing.outputs.len() > rates;
                let rate = if has_rates { self.dosing.output(rates + compartment)[item] } else { f64::NAN };
                Delivery { lag, bioavailability, duration, rate }
            };
            plan(events, self.own[unit], &body.stretches, delivery, steps);
        }
        let common = if let &System::Linear { depot, .. } = system { 1 + u32::from(depot) } else { 2 };
        if linear.is_some() || matches!(system, System::Linear { .. }) {
            let unit = |unit: usize| {
                (&self.plans[unit / self.sharing][..], self.body.starts[unit], self.before[unit])
            };
            let units = (0..self.own.len()).map(unit).collect();
            self.abreast.lay_out(units, self.before[self.own.len()], common);
            self.places
                .iter_mut()
                .zip(&self.observations)
                .for_each(|(at, &number)| *at = self.abreast.places[number]);
            for amounts in &mut self.exact {
                amounts.resize(self.abreast.rows.len() * WIDTH, 0.0);
                amounts.push(f64::NAN);
            }
        }
    }

    /// Takes up the parameters that have changed in `source`. Returns whether the amounts have changed too. Those of a
    /// unit are NaN if its doses or its constants are impossible, or if the solver fails.
    pub fn follow(&mut self, source: &Registers) -> bool {
        let (doses_changed, body_changed) = (self.dosing.follow(source), self.body.follow(source));
        if doses_changed {
            self.replan();
        } else if !body_changed {
            return false;
        }
        match &self.kinetics.system {
            &System::Linear { size, depot } => self.exact.iter_mut().for_each(|out| {
                compartments::follow(size, depot, self.has_infusions, &self.body, &self.abreast, out)
            }),
            System::Equations(equations) => {
                self.follow_linear(doses_changed, source.changed);
                if let Some(rest) = self.kinetics.linear.as_ref().and_then(|linear| linear.rest.as_ref()) {
                    self.solve(rest, false);
                }
                self.solve(equations, true);
            }
        }
        true
    }

    /// Finds the amounts in any linear part, if the doses or some of the parameters that have `changed` bear on it.
    fn follow_linear(&mut self, doses_changed: bool, changed: u64) {
        let Some(spectra) = &mut self.spectra else { return };
        let linear = spectra.linear;
        if changed & linear.depends != 0 {
            spectra.update(&self.body);
        } else if !doses_changed && !self.has_retries {
            return;
        }
        self.has_retries = false;
        let read = self.read.iter().zip(&mut self.exact);
        let amounts = read.filter_map(|(&own, out)| Some((linear.places[own]?, &mut out[..]))).collect();
        let out = Readings { amounts, unsolved: &mut self.unsolved };
        exact::follow(spectra, self.has_infusions, &self.body, &self.abreast, out);
    }

    /// Steps some `equations`: the `whole` system for the units that are unsolved, or else the rest of it for the
    /// others.
    fn solve(&mut self, equations: &Equations, whole: bool) {
        if !self.unsolved.contains(&whole) {
            return;
        }
        let width = self.read.len();
        self.stepped.resize(self.before[self.own.len()] * width, 0.0);
        let (mut rest, mut jobs) = (&mut self.stepped[..], Vec::with_capacity(self.own.len()));
        for (unit, ends) in self.before.windows(2).enumerate() {
            let out;
            (out, rest) = rest.split_at_mut((ends[1] - ends[0]) * width);
            if self.unsolved[unit] == whole {
                jobs.push(Job::new(&self.plans[unit / self.sharing], self.body.starts[unit], out));
            }
        }
        let spectra = self.spectra.as_ref().filter(|_| !whole);
        let forcing = spectra.map(|spectra| Forcing::new(spectra, &equations.wanted, self.has_infusions));
        let field = Interpreter::new(equations, forcing);
        let mut integrator = Integrator::new(field, &self.body, &self.read, self.precision);
        steady_states(&mut integrator, &mut jobs);
        integrator.run(&mut jobs);
        for job in jobs.iter().filter(|job| !whole && job.status == Status::Failed) {
            (self.unsolved[self.body.owners[job.first]], self.has_retries) = (true, true);
        }
        let units =
            (0..self.own.len()).filter(|&unit| whole && self.spectra.is_some() && self.unsolved[unit]);
        for number in units.flat_map(|unit| self.before[unit]..self.before[unit + 1]) {
            for (k, exact) in self.exact.iter_mut().enumerate() {
                exact[self.abreast.places[number]] = self.stepped[number * width + k];
            }
        }
    }

    /// The amount in the `k`-th of the compartments that are read, at each stored row.
    pub fn report(&self, k: usize, out: &mut [f64]) {
        if self.kinetics.is_exact(self.read[k]) {
            let amounts = &self.exact[k][..];
            out.iter_mut().zip(&self.places).for_each(|(out, &at)| *out = amounts[at]);
        } else {
            let (amounts, width) = (&self.stepped[k..], self.read.len());
            out.iter_mut().zip(&self.observations).for_each(|(out, &number)| *out = amounts[number * width]);
        }
    }
}
