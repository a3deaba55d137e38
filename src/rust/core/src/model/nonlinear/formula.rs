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

    /// The result for each row, given each parameter's value in each cluster of `factor`.
    pub fn evaluate(&self, factor: Factor, parameters: &[Vec<f64>]) -> Vec<f64> {
        let units = Units::new(&Hierarchy::new(&[factor]), 1);
        let mut machine = Machine::new(self, &units, Precision::Reporting);
        for (j, values) in parameters.iter().enumerate() {
            machine.input(j).iter_mut().zip(&units.cluster).for_each(|(out, &i)| *out = values[i as usize]);
        }
        let mut out = vec![0.0; units.row.len()];
        machine.run(&units).iter().zip(&units.row).for_each(|(&value, &row)| out[row as usize] = value);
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
