//! The user's differential equations, interpreted for several units side by side.

use crate::error::{Result, require};
use crate::model::nonlinear::op::{Op, Shape};
use crate::model::nonlinear::program::{Instruction, MALFORMED};
use crate::numeric::ode::step::Field;
use multiversion::multiversion;
use std::array::from_fn;

pub const LANES: usize = 8;
/// A value for each lane.
pub type Pack = [f64; LANES];
/// An operation, and the registers of its arguments.
pub type Coded = (Op, [u32; 5]);

/// The registers are the states, the time, the constants, and then one for each instruction.
#[derive(Clone, Debug)]
pub struct Equations {
    instructions: Vec<Coded>,
    /// Those that depend on time and on no state, each with its register.
    pub(super) inputs: Vec<(usize, Coded)>,
    /// The same for those that depend on a state, and have a jump or may hide one.
    branches: Vec<(usize, Coded)>,
    /// The register of each state's slope.
    slopes: Vec<usize>,
    pub(super) constants: usize,
    is_autonomous: bool,
    /// For each state, whether every slope is linear in it.
    pub(super) linear: Vec<bool>,
}

/// Which `states` enter the `instructions` only through sums, and through factors that are free of all states.
fn linear_states(instructions: &[Instruction], states: usize, first: usize) -> Vec<bool> {
    let mut uses: Vec<Vec<usize>> =
        (0..first).map(|at| Vec::from_iter((at < states).then_some(at))).collect();
    let mut linear = vec![true; states];
    for Instruction { op, args, .. } in instructions {
        let is_free = |j: usize| uses[args[j]].is_empty();
        let keeps = match op {
            Op::Add | Op::Subtract => true,
            Op::Multiply => is_free(0) || is_free(1),
            Op::Divide => is_free(1),
            _ => false,
        };
        let own: Vec<usize> =
            (0..states).filter(|state| args.iter().any(|&at| uses[at].contains(state))).collect();
        own.iter().for_each(|&state| linear[state] &= keeps);
        uses.push(own);
    }
    linear
}

impl Equations {
    pub fn new(instructions: &[Instruction], slopes: Vec<usize>, constants: usize) -> Result<Self> {
        let (time, first) = (slopes.len(), slopes.len() + 1 + constants);
        let is_sound = |(at, Instruction { op, args, .. }): (usize, &Instruction)| {
            !matches!(op, Op::Broadcast | Op::Michaelis)
                && op.arity() == args.len()
                && args.iter().max().is_some_and(|&arg| arg < at)
        };
        let has_slopes = slopes.iter().max().is_some_and(|&at| at < first + instructions.len());
        require(has_slopes && (first..).zip(instructions).all(is_sound), MALFORMED)?;
        let is_autonomous =
            !instructions.iter().flat_map(|one| &one.args).chain(&slopes).any(|&at| at == time);
        let linear = linear_states(instructions, time, first);
        let compact = |one: &Instruction| (one.op, from_fn(|j| one.args.get(j).map_or(0, |&at| at as u32)));
        let (mut inputs, mut branches) = (Vec::new(), Vec::new());
        let mut has_state: Vec<bool> = (0..first).map(|at| at < time).collect();
        for (at, one) in (first..).zip(instructions) {
            has_state.push(one.args.iter().any(|&arg| has_state[arg]));
            if !has_state[at] {
                inputs.push((at, compact(one)));
            } else if matches!(one.op, Op::Less | Op::Scalar(_, Shape::Steps(_) | Shape::Kink)) {
                branches.push((at, compact(one)));
            }
        }
        Ok(Self {
            instructions: instructions.iter().map(compact).collect(),
            inputs,
            branches,
            slopes,
            constants,
            is_autonomous,
            linear,
        })
    }

    pub fn states(&self) -> usize {
        self.slopes.len()
    }

    pub(super) fn registers(&self) -> usize {
        self.states() + 1 + self.constants + self.instructions.len()
    }
}

/// The equations with each lane's constants and infusions.
pub struct Interpreter<'a> {
    equations: &'a Equations,
    registers: Vec<Pack>,
    pub infusions: Vec<Pack>,
    /// For each state, a size that is as good as zero.
    pub negligible: Vec<Pack>,
    /// One for a lane that has a job, and zero for one whose numbers mean nothing.
    pub busy: Pack,
    /// The earliest and the latest time that the equations are given. At a jump they then take the side of the step.
    pub window: [Pack; 2],
    /// Which way each of the branches went, and room for slopes.
    sides: Vec<Pack>,
    spare: Vec<Pack>,
}

impl<'a> Interpreter<'a> {
    pub fn new(equations: &'a Equations) -> Self {
        let zeros = vec![[0.0; LANES]; equations.states()];
        Self {
            equations,
            registers: vec![[0.0; LANES]; equations.registers()],
            infusions: zeros.clone(),
            negligible: zeros.clone(),
            busy: [0.0; LANES],
            window: [[f64::NEG_INFINITY; LANES], [f64::INFINITY; LANES]],
            sides: vec![[0.0; LANES]; equations.branches.len()],
            spare: zeros,
        }
    }

    #[inline(always)]
    pub fn has_branches(&self) -> bool {
        !self.equations.branches.is_empty()
    }

    /// For each lane, whether some branch that depends on a state goes another way at the `end` of a step than at its
    /// `start`. Each is a time and the states.
    pub fn branches_between(&mut self, start: (&Pack, &[Pack]), end: (&Pack, &[Pack])) -> [bool; LANES] {
        let mut differs = [false; LANES];
        for (t, y) in [start, end] {
            let mut spare = std::mem::take(&mut self.spare);
            slopes(self, t, y, &mut spare);
            (self.spare, differs) = (spare, [false; LANES]);
            for (&(at, (op, args)), before) in self.equations.branches.iter().zip(&mut self.sides) {
                let side = match op {
                    Op::Scalar(_, Shape::Kink) => {
                        self.registers[args[0] as usize].map(|a| f64::from(a < 0.0))
                    }
                    _ => self.registers[at],
                };
                differs = from_fn(|l| differs[l] | ((side[l] - before[l]).abs() > 0.0));
                *before = side;
            }
        }
        differs
    }

    pub fn constants(&mut self) -> &mut [Pack] {
        &mut self.registers[self.infusions.len() + 1..][..self.equations.constants]
    }

    /// Returns whether some slope of a busy lane is NaN.
    #[inline(always)]
    fn execute(&mut self, out: &mut [Pack]) -> bool {
        let first = self.registers.len() - self.equations.instructions.len();
        for (at, (op, args)) in (first..).zip(&self.equations.instructions) {
            let (a, b) = (self.registers[args[0] as usize], self.registers[args[1] as usize]);
            // Each arm has its own store, which keeps its arithmetic in vectors.
            let (earlier, out) = self.registers.split_at_mut(at);
            match op {
                Op::Add => out[0] = from_fn(|l| a[l] + b[l]),
                Op::Subtract => out[0] = from_fn(|l| a[l] - b[l]),
                Op::Multiply => out[0] = from_fn(|l| a[l] * b[l]),
                Op::Divide => out[0] = from_fn(|l| a[l] / b[l]),
                _ => apply(op, args, earlier, &mut out[0]),
            }
        }
        let mut undefined = false;
        for ((out, &at), &infusion) in out.iter_mut().zip(&self.equations.slopes).zip(&self.infusions) {
            let slope = self.registers[at];
            *out = from_fn(|l| slope[l] + infusion[l]);
            undefined |= (0..LANES).fold(false, |any, l| any | (slope[l].is_nan() & (self.busy[l] > 0.0)));
        }
        undefined
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn apply(op: &Op, args: &[u32; 5], registers: &[Pack], out: &mut Pack) {
    op.apply(out, |j| &registers[args[j] as usize]);
}

/// A solver's trial state can be negative by a rounding error, where a root or a power of it is not defined. It is
/// then taken as zero.
#[multiversion(targets("x86_64+avx2"))]
fn slopes(own: &mut Interpreter, t: &Pack, y: &[Pack], out: &mut [Pack]) {
    for (register, y) in own.registers.iter_mut().zip(y) {
        *register = *y;
    }
    own.registers[y.len()] = *t;
    if !own.equations.inputs.is_empty() {
        own.registers[y.len()] = from_fn(|l| t[l].max(own.window[0][l]).min(own.window[1][l]));
    }
    for mended in [false, true] {
        if !own.execute(out) || mended {
            break;
        }
        let undefined: [bool; LANES] = from_fn(|l| out.iter().any(|slope| slope[l].is_nan()));
        for (state, least) in own.registers.iter_mut().zip(&own.negligible) {
            *state =
                from_fn(|l| if undefined[l] && state[l] > -least[l] { state[l].max(0.0) } else { state[l] });
        }
    }
}

impl Field<LANES> for Interpreter<'_> {
    #[inline(always)]
    fn slopes(&mut self, t: &Pack, y: &[Pack], out: &mut [Pack]) {
        slopes(self, t, y, out)
    }

    fn is_autonomous(&self) -> bool {
        self.equations.is_autonomous
    }
}
