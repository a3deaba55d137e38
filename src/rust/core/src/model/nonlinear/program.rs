//! The structural model, as a straight-line program over arrays.
//!
//! Each instruction fills one register, which has a value for each unit or for each row. It runs again only
//! when a parameter that it depends on has changed, which hoists whatever is constant for a subject or a data
//! set.

use super::{michaelis, pk};
use crate::data::groups::{Factor, Hierarchy};
use crate::data::units::Units;
use crate::error::{Result, require};
use crate::numeric::elementary::{exp, ln};
use crate::numeric::special::{normal_cdf, normal_quantile};
use multiversion::multiversion;

#[derive(Clone, Copy, Debug)]
pub enum Op {
    /// Parameter `j` is register `j`.
    Parameter,
    Constant(f64),
    Column(usize),
    /// Repeats each unit's value over its rows.
    Broadcast,
    Add,
    Subtract,
    Multiply,
    Divide,
    Exp,
    Log,
    Sqrt,
    /// Of the base, its logarithm, and the exponent.
    Power,
    Less,
    Equal,
    Min,
    Max,
    Select,
    /// A function without a vectorised form.
    Scalar(fn(f64) -> f64),
    /// See [`pk::superpose`].
    Infused,
    Absorbed,
    /// Of the time and a regimen; see [`michaelis`].
    Michaelis,
}

impl Op {
    /// The operation of that name, if it needs nothing more to define it.
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "parameter" => Self::Parameter,
            "broadcast" => Self::Broadcast,
            "+" => Self::Add,
            "-" => Self::Subtract,
            "*" => Self::Multiply,
            "/" => Self::Divide,
            "exp" => Self::Exp,
            "log" => Self::Log,
            "sqrt" => Self::Sqrt,
            "power" => Self::Power,
            "<" => Self::Less,
            "==" => Self::Equal,
            "pmin" => Self::Min,
            "pmax" => Self::Max,
            "ifelse" => Self::Select,
            "infused" => Self::Infused,
            "absorbed" => Self::Absorbed,
            "michaelis" => Self::Michaelis,
            _ => Self::Scalar(match name {
                "abs" => f64::abs,
                "floor" => f64::floor,
                "round" => f64::round_ties_even,
                "sin" => libm::sin,
                "cos" => libm::cos,
                "tan" => libm::tan,
                "asin" => libm::asin,
                "acos" => libm::acos,
                "atan" => libm::atan,
                "sinh" => libm::sinh,
                "cosh" => libm::cosh,
                "tanh" => libm::tanh,
                "asinh" => libm::asinh,
                "acosh" => libm::acosh,
                "atanh" => libm::atanh,
                "expm1" => libm::expm1,
                "log1p" => libm::log1p,
                "gamma" => libm::tgamma,
                "lgamma" => libm::lgamma,
                "normal_cdf" => normal_cdf,
                "normal_quantile" => normal_quantile,
                _ => return None,
            }),
        })
    }

    fn arity(self) -> usize {
        match self {
            Self::Parameter | Self::Constant(_) | Self::Column(_) => 0,
            Self::Broadcast | Self::Exp | Self::Log | Self::Sqrt | Self::Scalar(_) => 1,
            Self::Power | Self::Select => 3,
            Self::Infused | Self::Absorbed => 5,
            Self::Michaelis => 10,
            _ => 2,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Instruction {
    pub op: Op,
    /// Earlier registers.
    pub args: Vec<usize>,
    pub per_row: bool,
}

/// The result is the last register.
#[derive(Clone, Debug)]
pub struct Program {
    instructions: Vec<Instruction>,
    /// For each instruction a bit for each parameter that it depends on.
    depends: Vec<u64>,
    /// With a value for each row of the data.
    columns: Vec<Vec<f64>>,
}

/// The bit that stands for the data, on which everything depends.
const DATA: u64 = 1 << 63;

impl Program {
    pub fn new(instructions: Vec<Instruction>, columns: Vec<Vec<f64>>, rows: usize) -> Result<Self> {
        let mut depends: Vec<u64> = Vec::new();
        for (at, Instruction { op, args, per_row }) in instructions.iter().enumerate() {
            let broadcasts = matches!(op, Op::Broadcast);
            let fits = |&arg: &usize| arg < at && instructions[arg].per_row == (*per_row && !broadcasts);
            let known = match op {
                Op::Parameter => at < 63 && !per_row,
                Op::Column(j) => columns.get(*j).is_some_and(|column| column.len() == rows),
                _ => *per_row || !matches!(op, Op::Broadcast | Op::Michaelis),
            };
            require(
                known && args.len() == op.arity() && args.iter().all(fits),
                "the compiled formula is malformed",
            )?;
            let own = if matches!(op, Op::Parameter) { 1 << at } else { DATA };
            depends.push(args.iter().fold(own, |bits, &arg| bits | depends[arg]));
        }
        require(instructions.last().is_some_and(|last| last.per_row), "the compiled formula has no result")?;
        Ok(Self { instructions, depends, columns })
    }

    /// The result for each row, given each parameter's value in each cluster of `factor`.
    pub fn evaluate(&self, factor: Factor, parameters: &[Vec<f64>]) -> Vec<f64> {
        let units = Units::new(&Hierarchy::new(&[factor]), 1);
        let mut machine = Machine::new(self, &units);
        for (j, values) in parameters.iter().enumerate() {
            machine.input(j).iter_mut().zip(&units.cluster).for_each(|(out, &i)| *out = values[i as usize]);
        }
        let mut out = vec![0.0; units.row.len()];
        machine.run(self, &units).iter().zip(&units.row).for_each(|(&value, &row)| out[row as usize] = value);
        out
    }
}

/// The registers of a program for some units.
pub struct Machine {
    registers: Vec<Vec<f64>>,
    changed: u64,
}

impl Machine {
    pub fn new(program: &Program, units: &Units) -> Self {
        let register = |instruction: &Instruction| match (instruction.op, instruction.per_row) {
            (Op::Column(j), per_row) => units.gather(&program.columns[j], per_row),
            (op, per_row) => {
                let value = if let Op::Constant(value) = op { value } else { 0.0 };
                vec![value; if per_row { units.row.len() } else { units.count() }]
            }
        };
        Self { registers: program.instructions.iter().map(register).collect(), changed: u64::MAX }
    }

    /// The values of one parameter, to be written.
    pub fn input(&mut self, parameter: usize) -> &mut [f64] {
        self.changed |= 1 << parameter;
        &mut self.registers[parameter]
    }

    pub fn run(&mut self, program: &Program, units: &Units) -> &[f64] {
        execute(program, units, &mut self.registers, std::mem::take(&mut self.changed));
        &self.registers[self.registers.len() - 1]
    }
}

#[inline(always)]
fn map<const N: usize>(out: &mut [f64], args: [&[f64]; N], function: impl Fn([f64; N]) -> f64) {
    let args = args.map(|arg| &arg[..out.len()]);
    for i in 0..out.len() {
        out[i] = function(std::array::from_fn(|j| args[j][i]));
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
        // As in R, a comparison with NaN is NaN.
        let known = |a: f64, b: f64, value: f64| if a.is_nan() | b.is_nan() { f64::NAN } else { value };
        match instruction.op {
            Op::Parameter | Op::Constant(_) | Op::Column(_) => {}
            Op::Broadcast => {
                units.visits.iter().for_each(|rows| out[rows.clone()].copy_from_slice(&arg(0)[..rows.len()]))
            }
            Op::Add => map(out, [arg(0), arg(1)], |[a, b]| a + b),
            Op::Subtract => map(out, [arg(0), arg(1)], |[a, b]| a - b),
            Op::Multiply => map(out, [arg(0), arg(1)], |[a, b]| a * b),
            Op::Divide => map(out, [arg(0), arg(1)], |[a, b]| a / b),
            Op::Exp => out.iter_mut().zip(arg(0)).for_each(|(out, &a)| *out = exp(a)),
            Op::Log => out.iter_mut().zip(arg(0)).for_each(|(out, &a)| *out = ln(a)),
            Op::Sqrt => map(out, [arg(0)], |[a]| a.sqrt()),
            Op::Power => {
                out.iter_mut()
                    .zip(arg(1))
                    .zip(arg(2))
                    .for_each(|((out, log), power)| *out = exp(log * power));
                for i in (0..out.len()).filter(|&i| (arg(1)[i] * arg(2)[i]).is_nan()) {
                    out[i] = libm::pow(arg(0)[i], arg(2)[i]);
                }
            }
            Op::Less => map(out, [arg(0), arg(1)], |[a, b]| known(a, b, f64::from(a < b))),
            Op::Equal => map(out, [arg(0), arg(1)], |[a, b]| known(a, b, f64::from(a == b))),
            Op::Min => map(out, [arg(0), arg(1)], |[a, b]| known(a, b, a.min(b))),
            Op::Max => map(out, [arg(0), arg(1)], |[a, b]| known(a, b, a.max(b))),
            Op::Select => map(out, [arg(0), arg(1), arg(2)], |[test, a, b]| {
                known(test, test, if test != 0.0 { a } else { b })
            }),
            Op::Scalar(function) => map(out, [arg(0)], |[a]| function(a)),
            Op::Infused => pk::superpose(out, std::array::from_fn(arg), false),
            Op::Absorbed => pk::superpose(out, std::array::from_fn(arg), true),
            Op::Michaelis => {
                michaelis::concentrations(out, arg(0), std::array::from_fn(|j| arg(j + 1)), units)
            }
        }
    }
}
