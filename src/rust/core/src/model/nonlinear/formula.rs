//! The structural model `f`: a program, and the kinetics whose amounts it reads.

use super::kinetics::{Courses, Kinetics, Precision};
use super::program::{MALFORMED, Program, Registers};
use crate::data::groups::{Factor, Hierarchy};
use crate::data::units::Units;
use crate::error::{Result, require};
use std::sync::Arc;

/// The result is the program's last register.
#[derive(Clone, Debug)]
pub struct Formula {
    program: Program,
    kinetics: Option<Arc<Kinetics>>,
}

impl Formula {
    pub fn new(program: Program, kinetics: Option<Kinetics>, rows: usize) -> Result<Self> {
        let has_result = program.instructions.last().is_some_and(|last| last.per_row);
        require(has_result, "the compiled formula has no result")?;
        let is_given = |(_, at)| kinetics.as_ref().is_some_and(|kinetics| kinetics.gives(at));
        let fits = |kinetics: &Kinetics| kinetics.suits(rows, program.parameters());
        require(program.amounts().all(is_given) && kinetics.as_ref().is_none_or(fits), MALFORMED)?;
        Ok(Self { program, kinetics: kinetics.map(Arc::new) })
    }

    /// Whether each cluster of `factor` has its rows in one course of events.
    pub fn follows(&self, factor: &Factor) -> bool {
        self.kinetics.iter().all(|kinetics| {
            let courses: Vec<u32> = kinetics.events.places.iter().map(|place| place.0 as u32).collect();
            factor.constant(&courses).is_some()
        })
    }

    /// Whether it needs the solver of differential equations.
    pub fn is_stepped(&self) -> bool {
        self.kinetics.as_ref().is_some_and(|kinetics| kinetics.is_stepped())
    }

    /// The result for each row, given each parameter's value in each cluster of `factor`. There may be several sets of
    /// those end to end, and then there is a set of results for each.
    pub fn evaluate(&self, factor: Factor, parameters: &[Vec<f64>]) -> Vec<f64> {
        let (clusters, rows) = (factor.clusters, factor.index.len());
        let sets = parameters.first().map_or(1, |values| values.len() / clusters);
        // So many sets at once stay in the cache.
        let chains = (20_000 / rows).clamp(1, sets);
        let units = Units::new(&Hierarchy::new(&[factor]), chains);
        let (mut machine, mut out) =
            (Machine::new(self, &units, Precision::Reporting), vec![0.0; sets * rows]);
        for first in (0..sets).step_by(chains) {
            let set = |unit: usize| (first + unit % chains).min(sets - 1);
            for (j, values) in parameters.iter().enumerate() {
                for (unit, (input, &i)) in machine.input(j).iter_mut().zip(&units.cluster).enumerate() {
                    *input = values[set(unit) * clusters + i as usize];
                }
            }
            let results = machine.run(&units);
            for (unit, at) in units.visits.iter().flat_map(|visit| visit.clone().enumerate()) {
                out[set(unit) * rows + units.row[at] as usize] = results[at];
            }
        }
        out
    }
}

/// A formula at work on some units.
pub struct Machine<'a> {
    program: &'a Program,
    registers: Registers,
    courses: Option<Courses<'a>>,
}

impl<'a> Machine<'a> {
    pub fn new(formula: &'a Formula, units: &Units, precision: Precision) -> Self {
        let program = &formula.program;
        let read = program.amounts().map(|(_, compartment)| compartment).collect();
        let courses =
            formula.kinetics.as_ref().map(|kinetics| Courses::new(kinetics, units, read, precision));
        Self { program, registers: Registers::new(program, units), courses }
    }

    /// The values of one parameter, to be written.
    pub fn input(&mut self, parameter: usize) -> &mut [f64] {
        self.registers.input(parameter)
    }

    pub fn run(&mut self, units: &Units) -> &[f64] {
        if let Some(courses) = &mut self.courses {
            if courses.follow(&self.registers) {
                for (k, (register, _)) in self.program.amounts().enumerate() {
                    courses.report(k, self.registers.amount(register));
                }
            }
        }
        self.registers.run(self.program, units);
        &self.registers.values[self.registers.values.len() - 1]
    }
}
