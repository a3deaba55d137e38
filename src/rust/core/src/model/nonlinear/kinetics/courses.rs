//! A system with its events, and the course of each unit through them.

use super::abreast::Abreast;
use super::compartments;
use super::equations::Equations;
use super::integrate::{Integrator, Job, Precision};
use super::sheet::{Sheet, Values};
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
    /// The system's constants. Those of a record hold over the interval that ends at it.
    body: Sheet,
    /// For each compartment the lag, the bioavailability and the duration of a dose.
    dosing: Sheet,
}

impl Kinetics {
    pub fn new(events: Events, system: System, body: Sheet, dosing: Sheet) -> Result<Self> {
        let constants = match &system {
            &System::Linear { size, depot } => {
                (1..=3).contains(&size).then_some(2 * size + usize::from(depot))
            }
            System::Equations(equations) => Some(equations.states() + equations.constants),
        };
        let sized =
            constants == Some(body.outputs.len()) && dosing.outputs.len() == 3 * system.compartments();
        require(sized, MALFORMED)?;
        Ok(Self { events, system, body, dosing })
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
    /// The same steps, for a linear system.
    abreast: Abreast,
    /// The number of observations before each unit's, and of all.
    before: Vec<usize>,
    /// The compartments that are read, and their amounts. Equations give them by unit, then observation, then
    /// compartment; a linear system gives them as its steps lie abreast.
    read: Vec<usize>,
    amounts: Vec<f64>,
    /// For each stored row, the number of its observation, and where its first amount lies.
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
            amounts: vec![0.0; before[own.len()] * read.len()],
            abreast: Abreast::default(),
            places: observations.iter().map(|number| number * read.len()).collect(),
            observations,
            before,
            read,
            own,
            has_infusions: events.has_infusions(),
            precision,
        }
    }

    fn replan(&mut self) {
        let Kinetics { events, system, body, dosing } = self.kinetics;
        for (steps, unit) in self.plans.iter_mut().zip((0..).step_by(self.sharing)) {
            let delivery = |record: usize, compartment: usize| {
                let item = self.dosing.starts[unit] + dosing.stretches[record] as usize;
                let [lag, bioavailability, duration] =
                    [0, 1, 2].map(|k| self.dosing.output(3 * compartment + k)[item]);
                Delivery { lag, bioavailability, duration }
            };
            plan(events, self.own[unit], &body.stretches, delivery, steps);
        }
        if let &System::Linear { depot, .. } = system {
            let unit = |unit: usize| {
                (&self.plans[unit / self.sharing][..], self.body.starts[unit], self.before[unit])
            };
            let units = (0..self.own.len()).map(unit).collect();
            self.abreast.lay_out(units, self.before[self.own.len()], 1 + u32::from(depot));
            self.places
                .iter_mut()
                .zip(&self.observations)
                .for_each(|(at, &number)| *at = self.abreast.places[number]);
            self.amounts.resize(self.abreast.rows.len() * WIDTH, 0.0);
            self.amounts.push(f64::NAN);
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
            &System::Linear { size, depot } => compartments::follow(
                size,
                depot,
                self.has_infusions,
                &self.body,
                &self.abreast,
                &mut self.amounts,
            ),
            System::Equations(equations) => {
                let mut rest = &mut self.amounts[..];
                let job = |(unit, ends): (usize, &[usize])| {
                    let out;
                    (out, rest) =
                        std::mem::take(&mut rest).split_at_mut((ends[1] - ends[0]) * self.read.len());
                    Job::new(&self.plans[unit / self.sharing], self.body.starts[unit], out)
                };
                let mut jobs: Vec<Job> = self.before.windows(2).enumerate().map(job).collect();
                let mut integrator = Integrator::new(equations, &self.body, &self.read, self.precision);
                steady_states(&mut integrator, &mut jobs);
                integrator.run(&mut jobs);
            }
        }
        true
    }

    /// The amount in the `k`-th of the compartments that are read, at each stored row.
    pub fn report(&self, k: usize, out: &mut [f64]) {
        let amounts = &self.amounts[k..];
        out.iter_mut().zip(&self.places).for_each(|(out, &at)| *out = amounts[at]);
    }
}
