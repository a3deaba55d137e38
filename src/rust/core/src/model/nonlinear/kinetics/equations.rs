//! The user's differential equations.

use crate::error::{Result, require};
use crate::model::nonlinear::op::{Op, Shape};
use crate::model::nonlinear::program::{Instruction, MALFORMED};
use std::array::from_fn;
use std::ops::Range;

/// An operation, and the registers of its arguments.
pub type Coded = (Op, [u32; 5]);

/// The registers are the states, the time, the constants, and then one for each instruction. The first states have
/// slopes, and the amounts of any others are *given*.
#[derive(Clone, Debug)]
pub struct Equations {
    pub(super) instructions: Vec<Coded>,
    /// Those that depend on time and on no state, each with its register.
    pub(super) inputs: Vec<(usize, Coded)>,
    /// The same for those that depend on a state, and have a jump or may hide one.
    pub(super) branches: Vec<(usize, Coded)>,
    /// The register of each slope.
    pub(super) slopes: Vec<usize>,
    /// The compartment of each state, and the state of each compartment.
    pub(super) compartments: Vec<usize>,
    pub(super) places: Vec<usize>,
    /// The given states that are used, counted from the first of them.
    pub(super) wanted: Vec<usize>,
    pub(super) constants: usize,
    pub(super) is_autonomous: bool,
    /// For each state, whether every slope is linear in it.
    pub(super) linear: Vec<bool>,
}

fn arguments((op, args): &Coded) -> impl Iterator<Item = usize> + '_ {
    args[..op.arity()].iter().map(|&at| at as usize)
}

/// Which `states` enter the `instructions` only through sums, and through factors that are free of all states.
fn linear_states(instructions: &[Coded], states: usize, first: usize) -> Vec<bool> {
    let mut uses: Vec<Vec<usize>> =
        (0..first).map(|at| Vec::from_iter((at < states).then_some(at))).collect();
    let mut linear = vec![true; states];
    for one in instructions {
        let is_free = |j: usize| uses[one.1[j] as usize].is_empty();
        let keeps = match one.0 {
            Op::Add | Op::Subtract => true,
            Op::Multiply => is_free(0) || is_free(1),
            Op::Divide => is_free(1),
            _ => false,
        };
        let own: Vec<usize> =
            (0..states).filter(|state| arguments(one).any(|at| uses[at].contains(state))).collect();
        own.iter().for_each(|&state| linear[state] &= keeps);
        uses.push(own);
    }
    linear
}

/// For each register, whether it depends on one of some `states`. The `instructions` begin at `first`.
fn dependents(instructions: &[Coded], first: usize, states: Range<usize>) -> Vec<bool> {
    let mut marked: Vec<bool> = (0..first).map(|at| states.contains(&at)).collect();
    instructions.iter().for_each(|one| marked.push(arguments(one).any(|at| marked[at])));
    marked
}

fn jumps(op: Op) -> bool {
    matches!(op, Op::Less | Op::Scalar(_, Shape::Steps(_) | Shape::Kink))
}

impl Equations {
    pub fn new(instructions: &[Instruction], slopes: Vec<usize>, constants: usize) -> Result<Self> {
        let first = slopes.len() + 1 + constants;
        let is_sound = |(at, Instruction { op, args, .. }): (usize, &Instruction)| {
            !matches!(op, Op::Broadcast | Op::Michaelis)
                && op.arity() == args.len()
                && args.iter().max().is_some_and(|&arg| arg < at)
        };
        let has_slopes = slopes.iter().max().is_some_and(|&at| at < first + instructions.len());
        require(has_slopes && (first..).zip(instructions).all(is_sound), MALFORMED)?;
        let compact = |one: &Instruction| (one.op, from_fn(|j| one.args.get(j).map_or(0, |&at| at as u32)));
        Ok(Self::assemble(
            instructions.iter().map(compact).collect(),
            (0..slopes.len()).collect(),
            slopes,
            constants,
        ))
    }

    fn assemble(
        instructions: Vec<Coded>,
        compartments: Vec<usize>,
        slopes: Vec<usize>,
        constants: usize,
    ) -> Self {
        let (time, first) = (compartments.len(), compartments.len() + 1 + constants);
        let is_used = |at: usize| {
            instructions.iter().flat_map(arguments).chain(slopes.iter().copied()).any(|own| own == at)
        };
        let has_state = dependents(&instructions, first, 0..time);
        let numbered = || (first..).zip(instructions.iter().copied());
        let wanted: Vec<usize> = (0..time - slopes.len()).filter(|&k| is_used(slopes.len() + k)).collect();
        let mut places = vec![0; time];
        compartments.iter().enumerate().for_each(|(state, &compartment)| places[compartment] = state);
        Self {
            inputs: numbered().filter(|one| !has_state[one.0]).collect(),
            branches: numbered().filter(|(at, one)| has_state[*at] && jumps(one.0)).collect(),
            is_autonomous: !is_used(time) && wanted.is_empty(),
            linear: linear_states(&instructions, time, first),
            instructions,
            slopes,
            compartments,
            places,
            wanted,
            constants,
        }
    }

    /// The same system with the amounts of some compartments `given`. They become the last states, in that order.
    pub(super) fn given(&self, given: &[usize]) -> Self {
        let (n, first) = (self.states(), self.states() + 1 + self.constants);
        let stepped: Vec<usize> = (0..n).filter(|own| !given.contains(own)).collect();
        let mut needed = vec![false; self.registers()];
        stepped.iter().for_each(|&own| needed[self.slopes[own]] = true);
        for (k, one) in self.instructions.iter().enumerate().rev() {
            arguments(one).for_each(|at| needed[at] |= needed[first + k]);
        }
        let (compartments, mut instructions) = ([&stepped, given].concat(), Vec::new());
        let mut moved: Vec<usize> = (0..self.registers()).collect();
        compartments.iter().enumerate().for_each(|(state, &compartment)| moved[compartment] = state);
        for (at, &(op, args)) in (first..).zip(&self.instructions).filter(|one| needed[one.0]) {
            moved[at] = first + instructions.len();
            instructions.push((op, args.map(|arg| moved[arg as usize] as u32)));
        }
        let slopes = stepped.iter().map(|&own| moved[self.slopes[own]]).collect();
        Self::assemble(instructions, compartments, slopes, self.constants)
    }

    /// Whether a slope has a jump or a kink at some value of a given amount.
    pub(super) fn switches_by_given(&self) -> bool {
        let first = self.registers() - self.instructions.len();
        let marked = dependents(&self.instructions, first, self.slopes.len()..self.states());
        let switches = |op: Op| jumps(op) || matches!(op, Op::Min | Op::Max);
        self.instructions.iter().zip(&marked[first..]).any(|(one, &marked)| marked && switches(one.0))
    }

    pub fn states(&self) -> usize {
        self.compartments.len()
    }

    pub(super) fn registers(&self) -> usize {
        self.states() + 1 + self.constants + self.instructions.len()
    }
}
