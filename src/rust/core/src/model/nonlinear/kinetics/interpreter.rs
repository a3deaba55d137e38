//! The slopes of some equations, for several units side by side.

use super::equations::Equations;
use super::forcing::Forcing;
use crate::model::nonlinear::op::{Op, Shape};
use crate::numeric::ode::step::{Field, each};
use multiversion::multiversion;
use std::array::from_fn;

pub const LANES: usize = 16;
/// A value for each lane.
pub type Pack = [f64; LANES];

/// The equations with each lane's constants and infusions.
pub struct Interpreter<'a> {
    pub equations: &'a Equations,
    /// The amounts that they are given.
    pub forcing: Option<Forcing<'a, LANES>>,
    registers: Vec<Pack>,
    /// Those of the constants, since a division costs several multiplications.
    reciprocals: Vec<Pack>,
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
    pub fn new(equations: &'a Equations, forcing: Option<Forcing<'a, LANES>>) -> Self {
        let zeros = vec![[0.0; LANES]; equations.states()];
        Self {
            equations,
            forcing,
            registers: vec![[0.0; LANES]; equations.registers()],
            reciprocals: vec![[0.0; LANES]; equations.constants],
            infusions: zeros.clone(),
            negligible: zeros,
            busy: [0.0; LANES],
            window: [[f64::NEG_INFINITY; LANES], [f64::INFINITY; LANES]],
            sides: vec![[0.0; LANES]; equations.branches.len()],
            spare: vec![[0.0; LANES]; equations.slopes.len()],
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
        for (node, (t, y)) in [(0, start), (5, end)] {
            let mut spare = std::mem::take(&mut self.spare);
            slopes(self, node, t, y, &mut spare);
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

    pub fn constants(&self) -> &[Pack] {
        &self.registers[self.infusions.len() + 1..][..self.equations.constants]
    }

    /// Gives lane `l` the `value` of each constant.
    pub fn set_constants(&mut self, l: usize, value: impl Fn(usize) -> f64) {
        let constants = &mut self.registers[self.infusions.len() + 1..];
        for (k, (constant, reciprocal)) in constants.iter_mut().zip(&mut self.reciprocals).enumerate() {
            (constant[l], reciprocal[l]) = (value(k), value(k).recip());
        }
    }

    /// Returns whether some slope of a busy lane is NaN.
    #[inline(always)]
    fn execute(&mut self, out: &mut [Pack]) -> bool {
        let first = self.registers.len() - self.equations.instructions.len();
        for (at, (op, args)) in (first..).zip(&self.equations.instructions) {
            // Each arm has its own store, which keeps its arithmetic in vectors.
            let (earlier, out) = self.registers.split_at_mut(at);
            let (a, b) = (&earlier[args[0] as usize], &earlier[args[1] as usize]);
            match op {
                Op::Add => out[0] = each(|l| a[l] + b[l]),
                Op::Subtract => out[0] = each(|l| a[l] - b[l]),
                Op::Multiply => out[0] = each(|l| a[l] * b[l]),
                Op::Divide => {
                    match self.reciprocals.get((args[1] as usize).wrapping_sub(self.infusions.len() + 1)) {
                        Some(reciprocal) => out[0] = each(|l| a[l] * reciprocal[l]),
                        None => out[0] = each(|l| a[l] / b[l]),
                    }
                }
                Op::Sqrt => out[0] = each(|l| a[l].sqrt()),
                _ => apply(op, args, earlier, &mut out[0]),
            }
        }
        let mut undefined = false;
        for ((out, &at), &infusion) in out.iter_mut().zip(&self.equations.slopes).zip(&self.infusions) {
            let slope = self.registers[at];
            *out = each(|l| slope[l] + infusion[l]);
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
fn slopes(own: &mut Interpreter, node: usize, t: &Pack, y: &[Pack], out: &mut [Pack]) {
    for (register, y) in own.registers.iter_mut().zip(y) {
        *register = *y;
    }
    if let Some(forcing) = &own.forcing {
        for (&state, amount) in forcing.wanted.iter().zip(forcing.at(node)) {
            own.registers[y.len() + state] = *amount;
        }
    }
    let time = own.infusions.len();
    own.registers[time] = *t;
    if !own.equations.inputs.is_empty() {
        own.registers[time] = from_fn(|l| t[l].max(own.window[0][l]).min(own.window[1][l]));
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
    fn slopes(&mut self, node: usize, t: &Pack, y: &[Pack], out: &mut [Pack]) {
        slopes(self, node, t, y, out)
    }

    fn is_autonomous(&self) -> bool {
        self.equations.is_autonomous
    }
}
