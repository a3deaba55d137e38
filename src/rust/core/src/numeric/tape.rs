//! Formulas that are written once, and then evaluated and differentiated many times.
//!
//! Arithmetic on an [`Expression`] is recorded on a [`Tape`]. A [`Program`] replays that at any inputs, and runs it
//! backwards for a gradient. Arithmetic on constants is done at once, so the same code also serves plain numbers.

use std::cell::RefCell;
use std::iter::Sum;
use std::ops::{Add, Div, Mul, Neg, Sub};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Operation {
    Add,
    Multiply,
    Exp,
    Ln,
    Sin,
    Tanh,
    Reciprocal,
    InverseRoot,
    Power(i32),
    UnlessBeyondOne,
}

#[inline(always)]
fn with_slope(value: f64, slope: impl Fn(f64) -> f64) -> (f64, f64) {
    (value, slope(value))
}

impl Operation {
    /// The value, and its derivatives in both operands.
    #[inline(always)]
    fn apply(self, x: f64, y: f64) -> (f64, [f64; 2]) {
        let (value, slope) = match self {
            Self::Add => return (x + y, [1.0, 1.0]),
            Self::Multiply => return (x * y, [y, x]),
            Self::UnlessBeyondOne => (if y.abs() > 1.0 + 1e-6 { f64::NAN } else { x }, 1.0),
            Self::Exp => with_slope(x.exp(), |value| value),
            Self::Ln => (x.ln(), x.recip()),
            Self::Sin => x.sin_cos(),
            Self::Tanh => with_slope(x.tanh(), |value| 1.0 - value * value),
            Self::Reciprocal => with_slope(x.recip(), |value| -value * value),
            Self::InverseRoot => with_slope(x.sqrt().recip(), |value| -0.5 * value * value * value),
            Self::Power(n) => (x.powi(n), f64::from(n) * x.powi(n - 1)),
        };
        (value, [slope, 0.0])
    }

    /// The second derivative in the first operand, which is `x`.
    fn bend(self, x: f64, value: f64, slope: f64) -> f64 {
        match self {
            Self::Add | Self::Multiply | Self::UnlessBeyondOne => 0.0,
            Self::Exp => value,
            Self::Ln => -slope * slope,
            Self::Sin => -value,
            Self::Tanh | Self::Reciprocal => -2.0 * value * slope,
            Self::InverseRoot => -1.5 * slope / x,
            Self::Power(n) => f64::from(n * (n - 1)) * x.powi(n - 2),
        }
    }
}

/// `scale` times the value in a slot, plus `shift`. Slot zero holds zero; then come the inputs, and then the steps.
#[derive(Clone, Copy, Debug)]
struct Operand {
    slot: usize,
    scale: f64,
    shift: f64,
}

impl Operand {
    #[inline(always)]
    fn read(self, slots: &[f64]) -> f64 {
        self.scale * slots[self.slot] + self.shift
    }
}

type Step = (Operation, [Operand; 2]);

pub struct Tape {
    inputs: usize,
    steps: RefCell<Vec<Step>>,
}

impl Tape {
    /// With room for at most so many inputs.
    pub fn new(inputs: usize) -> Self {
        Self { inputs, steps: RefCell::default() }
    }

    pub fn input(&self, number: usize) -> Expression<'_> {
        assert!(number < self.inputs, "a tape has room for its inputs");
        self.at(1 + number)
    }

    fn at(&self, slot: usize) -> Expression<'_> {
        Expression { tape: Some(self), operand: Operand { slot, scale: 1.0, shift: 0.0 } }
    }

    pub fn program(&self, outputs: &[Expression]) -> Program {
        let steps = self.steps.borrow().clone();
        let slots = vec![0.0; 1 + self.inputs + steps.len()];
        Program {
            first: 1 + self.inputs,
            slopes: vec![[0.0; 2]; steps.len()],
            adjoints: slots.clone(),
            tangents: Default::default(),
            values: vec![0.0; outputs.len()],
            outputs: outputs.iter().map(|output| output.operand).collect(),
            steps: steps.into(),
            slots,
        }
    }
}

/// A function of a tape's inputs, or a constant.
#[derive(Clone, Copy)]
pub struct Expression<'t> {
    tape: Option<&'t Tape>,
    operand: Operand,
}

impl From<f64> for Expression<'_> {
    fn from(shift: f64) -> Self {
        Self { tape: None, operand: Operand { slot: 0, scale: 0.0, shift } }
    }
}

/// Some numbers as formulas.
pub fn constants<'t>(values: &[f64]) -> Vec<Expression<'t>> {
    values.iter().map(|&value| value.into()).collect()
}

impl Expression<'_> {
    /// The value of a constant; NaN for anything else.
    pub fn value(self) -> f64 {
        if self.tape.is_none() { self.operand.shift } else { f64::NAN }
    }

    fn record(self, operation: Operation, other: Self) -> Self {
        let Some(tape) = self.tape.or(other.tape) else {
            return operation.apply(self.value(), other.value()).0.into();
        };
        let mut steps = tape.steps.borrow_mut();
        steps.push((operation, [self.operand, other.operand]));
        tape.at(tape.inputs + steps.len())
    }

    fn affine(self, scale: f64, shift: f64) -> Self {
        let Operand { slot, scale: own_scale, shift: own_shift } = self.operand;
        let operand = Operand { slot, scale: scale * own_scale, shift: scale * own_shift + shift };
        if scale == 0.0 { shift.into() } else { Self { operand, ..self } }
    }

    pub fn exp(self) -> Self {
        self.record(Operation::Exp, 0.0.into())
    }

    /// That of an exponential is its exponent, so it is right even where the exponential underflows.
    pub fn ln(self) -> Self {
        let Operand { slot, scale, shift } = self.operand;
        let step = self.tape.and_then(|tape| Some(tape.steps.borrow()[slot.checked_sub(1 + tape.inputs)?]));
        match step {
            Some((Operation::Exp, [operand, _])) if shift == 0.0 => Self { operand, ..self } + scale.ln(),
            _ => self.record(Operation::Ln, 0.0.into()),
        }
    }

    pub fn sin(self) -> Self {
        self.record(Operation::Sin, 0.0.into())
    }

    pub fn tanh(self) -> Self {
        self.record(Operation::Tanh, 0.0.into())
    }

    pub fn recip(self) -> Self {
        self.record(Operation::Reciprocal, 0.0.into())
    }

    /// `1 / √x`.
    pub fn inverse_root(self) -> Self {
        self.record(Operation::InverseRoot, 0.0.into())
    }

    /// NaN where `other` is clearly beyond −1 or 1.
    pub fn unless_beyond_one(self, other: Self) -> Self {
        self.record(Operation::UnlessBeyondOne, other)
    }

    pub fn powi(self, exponent: i32) -> Self {
        match exponent {
            0 => 1.0.into(),
            1 => self,
            _ => self.record(Operation::Power(exponent), 0.0.into()),
        }
    }
}

impl<T: Into<Self>> Add<T> for Expression<'_> {
    type Output = Self;

    fn add(self, other: T) -> Self {
        match (self, other.into()) {
            (any, constant @ Self { tape: None, .. }) | (constant @ Self { tape: None, .. }, any) => {
                any.affine(1.0, constant.value())
            }
            (left, right) => left.record(Operation::Add, right),
        }
    }
}

impl<T: Into<Self>> Mul<T> for Expression<'_> {
    type Output = Self;

    fn mul(self, other: T) -> Self {
        match (self, other.into()) {
            (any, constant @ Self { tape: None, .. }) | (constant @ Self { tape: None, .. }, any) => {
                any.affine(constant.value(), 0.0)
            }
            (left, right) => left.record(Operation::Multiply, right),
        }
    }
}

impl Neg for Expression<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.affine(-1.0, 0.0)
    }
}

impl<T: Into<Self>> Sub<T> for Expression<'_> {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        self.add(other.into().neg())
    }
}

impl<T: Into<Self>> Div<T> for Expression<'_> {
    type Output = Self;

    fn div(self, other: T) -> Self {
        self.mul(other.into().recip())
    }
}

impl Sum for Expression<'_> {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(0.0.into(), |sum, term| sum + term)
    }
}

#[derive(Clone)]
pub struct Program {
    /// The slot of the first step.
    first: usize,
    steps: std::sync::Arc<[Step]>,
    outputs: Vec<Operand>,
    slots: Vec<f64>,
    slopes: Vec<[f64; 2]>,
    adjoints: Vec<f64>,
    /// The derivatives of `slots` and of `adjoints` in one input.
    tangents: [Vec<f64>; 2],
    /// The outputs at the last inputs.
    pub values: Vec<f64>,
}

impl Program {
    /// What the next run starts from. Each keeps its value until it is written.
    pub fn inputs(&mut self) -> &mut [f64] {
        &mut self.slots[1..self.first]
    }

    /// Sets `values`, for `x` as the leading inputs.
    pub fn run(&mut self, x: &[f64]) {
        self.inputs()[..x.len()].copy_from_slice(x);
        for (at, (&(operation, [left, right]), slopes)) in self.steps.iter().zip(&mut self.slopes).enumerate()
        {
            (self.slots[self.first + at], *slopes) =
                operation.apply(left.read(&self.slots), right.read(&self.slots));
        }
        self.values
            .iter_mut()
            .zip(&self.outputs)
            .for_each(|(value, output)| *value = output.read(&self.slots));
    }

    /// Writes the gradient, in the leading inputs of the last run, of a function that has these `slopes` in the leading
    /// outputs. An output with a slope of zero need not be finite.
    pub fn pull_back(&mut self, slopes: &[f64], gradient: &mut [f64]) {
        self.adjoints.fill(0.0);
        self.outputs
            .iter()
            .zip(slopes)
            .for_each(|(output, slope)| self.adjoints[output.slot] += output.scale * slope);
        for (at, ((_, operands), slopes)) in self.steps.iter().zip(&self.slopes).enumerate().rev() {
            let adjoint = self.adjoints[self.first + at];
            if adjoint != 0.0 {
                for (operand, slope) in operands.iter().zip(slopes) {
                    self.adjoints[operand.slot] += adjoint * slope * operand.scale;
                }
            }
        }
        gradient.copy_from_slice(&self.adjoints[1..=gradient.len()]);
    }

    /// Writes the Hessian of that function, just after [`Self::pull_back`], given its Hessian in those outputs.
    pub fn pull_back_twice(&mut self, in_outputs: &[f64], hessian: &mut [f64]) {
        let (k, m, [forward, back]) = (in_outputs.len().isqrt(), hessian.len().isqrt(), &mut self.tangents);
        for (j, column) in hessian.chunks_exact_mut(m.max(1)).enumerate() {
            for tangents in [&mut *forward, &mut *back] {
                tangents.clear();
                tangents.resize(self.slots.len(), 0.0);
            }
            forward[1 + j] = 1.0;
            let moved = |own: &Operand, forward: &[f64]| own.scale * forward[own.slot];
            for (at, ((_, [left, right]), slopes)) in self.steps.iter().zip(&self.slopes).enumerate() {
                forward[self.first + at] =
                    slopes[0] * moved(left, forward) + slopes[1] * moved(right, forward);
            }
            for (output, row) in self.outputs.iter().zip(in_outputs.chunks_exact(k)) {
                let terms = row.iter().zip(&self.outputs).map(|(entry, other)| entry * moved(other, forward));
                back[output.slot] += output.scale * terms.sum::<f64>();
            }
            for (at, (&(operation, [left, right]), slopes)) in
                self.steps.iter().zip(&self.slopes).enumerate().rev()
            {
                let (slot, along) = (self.first + at, [moved(&left, forward), moved(&right, forward)]);
                let bends = match operation {
                    Operation::Multiply => [along[1], along[0]],
                    _ => {
                        [operation.bend(left.read(&self.slots), self.slots[slot], slopes[0]) * along[0], 0.0]
                    }
                };
                for (side, operand) in [left, right].iter().enumerate() {
                    back[operand.slot] +=
                        operand.scale * (back[slot] * slopes[side] + self.adjoints[slot] * bends[side]);
                }
            }
            column.copy_from_slice(&back[1..=m]);
        }
    }
}
