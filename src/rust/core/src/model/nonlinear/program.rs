//! A straight-line program over arrays.
//!
//! Each instruction fills one register, which has a value for each unit or for each row. It runs again only
//! when a parameter that it depends on has changed, which hoists whatever is constant for a subject or a data
//! set.

use super::michaelis;
use super::op::Op;
use crate::data::units::Units;
use crate::error::{Result, require};
use multiversion::multiversion;

#[derive(Clone, Debug)]
pub struct Instruction {
    pub op: Op,
    /// Earlier registers.
    pub args: Vec<usize>,
    pub per_row: bool,
}

#[derive(Clone, Debug)]
pub struct Program {
    pub(super) instructions: Vec<Instruction>,
    /// For each instruction a bit for each parameter that it depends on.
    pub(super) depends: Vec<u64>,
    /// With a value for each row of the data.
    pub(super) columns: Vec<Vec<f64>>,
}

/// The bit that stands for the data, on which everything depends.
pub(super) const DATA: u64 = 1 << 63;
/// The bit that stands for the amounts in the compartments.
const AMOUNTS: u64 = 1 << 62;

pub(super) const MALFORMED: &str = "the compiled formula is malformed";

impl Program {
    pub fn new(instructions: Vec<Instruction>, columns: Vec<Vec<f64>>, rows: usize) -> Result<Self> {
        let mut depends: Vec<u64> = Vec::new();
        for (at, Instruction { op, args, per_row }) in instructions.iter().enumerate() {
            let broadcasts = matches!(op, Op::Broadcast);
            let fits = |&arg: &usize| arg < at && instructions[arg].per_row == (*per_row && !broadcasts);
            let known = match op {
                Op::Parameter => at < 62 && !per_row,
                Op::Column(j) => columns.get(*j).is_some_and(|column| column.len() == rows),
                _ => *per_row || !matches!(op, Op::Broadcast | Op::Michaelis | Op::Amount(_)),
            };
            require(known && args.len() == op.arity() && args.iter().all(fits), MALFORMED)?;
            let own = match op {
                Op::Parameter => 1 << at,
                Op::Amount(_) => AMOUNTS,
                _ => DATA,
            };
            depends.push(args.iter().fold(own, |bits, &arg| bits | depends[arg]));
        }
        Ok(Self { instructions, depends, columns })
    }

    /// How many it has.
    pub(super) fn parameters(&self) -> usize {
        self.instructions.iter().take_while(|instruction| matches!(instruction.op, Op::Parameter)).count()
    }

    /// Each register that holds an amount, with its compartment.
    pub(super) fn amounts(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        let of = |(at, instruction): (usize, &Instruction)| match instruction.op {
            Op::Amount(compartment) => Some((at, compartment)),
            _ => None,
        };
        self.instructions.iter().enumerate().filter_map(of)
    }
}

/// The registers of a program for some units.
pub struct Registers {
    pub values: Vec<Vec<f64>>,
    /// A bit for each parameter that has changed since the last run.
    pub changed: u64,
}

impl Registers {
    pub fn new(program: &Program, units: &Units) -> Self {
        let register = |instruction: &Instruction| match (instruction.op, instruction.per_row) {
            (Op::Column(j), per_row) => units.gather(&program.columns[j], per_row),
            (op, per_row) => {
                let value = if let Op::Constant(value) = op { value } else { 0.0 };
                vec![value; if per_row { units.row.len() } else { units.count() }]
            }
        };
        Self { values: program.instructions.iter().map(register).collect(), changed: u64::MAX }
    }

    /// The values of one parameter, to be written.
    pub fn input(&mut self, parameter: usize) -> &mut [f64] {
        self.changed |= 1 << parameter;
        &mut self.values[parameter]
    }

    /// One of [`Program::amounts`], to be written.
    pub fn amount(&mut self, register: usize) -> &mut [f64] {
        self.changed |= AMOUNTS;
        &mut self.values[register]
    }

    pub fn run(&mut self, program: &Program, units: &Units) {
        execute(program, units, &mut self.values, std::mem::take(&mut self.changed));
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn execute(program: &Program, units: &Units, registers: &mut [Vec<f64>], changed: u64) {
    for (at, instruction) in program.instructions.iter().enumerate() {
        if program.depends[at] & changed == 0 {
            continue;
        }
        let (earlier, out) = registers.split_at_mut(at);
        let (out, arg) = (&mut out[0][..], |j: usize| &earlier[instruction.args[j]][..]);
        match instruction.op {
            Op::Broadcast => {
                units.visits.iter().for_each(|rows| out[rows.clone()].copy_from_slice(&arg(0)[..rows.len()]))
            }
            Op::Michaelis => {
                michaelis::concentrations(out, arg(0), std::array::from_fn(|j| arg(j + 1)), units)
            }
            op => op.apply(out, arg),
        }
    }
}
