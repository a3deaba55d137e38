//! Quantities that follow from a subject's parameters and from the columns of a record, such as a clearance.
//!
//! They are computed once for each *stretch*: a run of records in which those columns stay the same.

use crate::data::events::{Events, Record};
use crate::data::units::Units;
use crate::error::{Result, require};
use crate::model::nonlinear::op::Op;
use crate::model::nonlinear::program::{DATA, Instruction, MALFORMED, Program, Registers};
use std::mem::discriminant;

#[derive(Clone, Debug)]
pub struct Sheet {
    pub(super) program: Program,
    /// Registers.
    pub(super) outputs: Vec<usize>,
    /// For each record, the number of its stretch in its course.
    pub(super) stretches: Vec<u32>,
    /// For each course, the first record of each stretch.
    firsts: Vec<Vec<u32>>,
}

impl Sheet {
    /// The columns of `program` have a value for each record. Only the records that are `wanted` count.
    pub fn new(
        program: Program,
        outputs: Vec<usize>,
        events: &Events,
        wanted: fn(&Record) -> bool,
    ) -> Result<Self> {
        let sound = program.instructions.iter().all(|instruction| !instruction.per_row)
            && program.columns.iter().all(|column| column.len() == events.records.len())
            && outputs.iter().all(|&register| register < program.instructions.len());
        require(sound, MALFORMED)?;
        let (mut stretches, mut firsts) = (vec![0; events.records.len()], Vec::new());
        for course in &events.courses {
            let mut own: Vec<u32> = Vec::new();
            for at in course.clone().filter(|&at| wanted(&events.records[at])) {
                let differs = |&first: &u32| {
                    program.columns.iter().any(|c| c[first as usize].to_bits() != c[at].to_bits())
                };
                if own.last().is_none_or(differs) {
                    own.push(at as u32);
                }
                stretches[at] = own.len() as u32 - 1;
            }
            firsts.push(own);
        }
        Ok(Self { program, outputs, stretches, firsts })
    }

    /// The register of an operation on some others, which is added unless it is there or changes nothing.
    pub(super) fn emit(&mut self, op: Op, args: &[usize]) -> usize {
        let Program { instructions, depends, .. } = &mut self.program;
        let is = |j: usize, value: f64| matches!(instructions[args[j]].op, Op::Constant(own) if own == value);
        match op {
            Op::Add | Op::Subtract if is(1, 0.0) => return args[0],
            Op::Add if is(0, 0.0) => return args[1],
            Op::Multiply if is(0, 1.0) => return args[1],
            _ => {}
        }
        let is_same = |one: &Instruction| match (one.op, op) {
            (Op::Constant(own), Op::Constant(other)) => own == other,
            _ => discriminant(&one.op) == discriminant(&op) && one.args == args,
        };
        instructions.iter().position(is_same).unwrap_or_else(|| {
            depends.push(args.iter().fold(DATA, |bits, &arg| bits | depends[arg]));
            instructions.push(Instruction { op, args: args.to_vec(), per_row: false });
            instructions.len() - 1
        })
    }

    /// A bit for each parameter that some `outputs` depend on, and one for the data.
    pub(super) fn depends_of(&self, outputs: impl Iterator<Item = usize>) -> u64 {
        outputs.fold(DATA, |bits, k| bits | self.program.depends[self.outputs[k]])
    }

    fn depends(&self) -> u64 {
        self.depends_of(0..self.outputs.len())
    }

    pub(super) fn has_parameters(&self) -> bool {
        self.depends() != DATA
    }
}

/// A sheet's values for some units. An *item* is one stretch of one unit.
pub struct Values<'a> {
    sheet: &'a Sheet,
    items: Units,
    registers: Registers,
    /// The unit of each item.
    pub owners: Vec<usize>,
    /// The first item of each unit.
    pub starts: Vec<usize>,
}

impl<'a> Values<'a> {
    /// Each unit follows one of `courses`.
    pub fn new(sheet: &'a Sheet, courses: &[usize]) -> Self {
        let (mut records, mut owners, mut starts) = (Vec::new(), Vec::new(), Vec::new());
        for (unit, &course) in courses.iter().enumerate() {
            starts.push(records.len());
            records.extend(&sheet.firsts[course]);
            owners.resize(records.len(), unit);
        }
        let items = Units::singles(records);
        Self { sheet, registers: Registers::new(&sheet.program, &items), items, owners, starts }
    }

    /// Takes up the parameters that have changed in `source`. Returns whether any of them matters.
    pub fn follow(&mut self, source: &Registers) -> bool {
        let changed = source.changed & self.sheet.depends();
        if changed != 0 {
            for j in (0..self.sheet.program.parameters()).filter(|j| changed >> j & 1 == 1) {
                let inputs = self.registers.input(j).iter_mut().zip(&self.owners);
                inputs.for_each(|(input, &unit)| *input = source.values[j][unit]);
            }
            self.registers.run(&self.sheet.program, &self.items);
        }
        changed != 0
    }

    /// One quantity, for each item.
    #[inline(always)]
    pub fn output(&self, k: usize) -> &[f64] {
        &self.registers.values[self.sheet.outputs[k]]
    }
}
