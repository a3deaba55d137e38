//! The operations of a program.

use super::pk;
use crate::numeric::elementary::{exp, ln};
use crate::numeric::special::{normal_cdf, normal_quantile};
use std::f64::consts::FRAC_PI_2;

/// Where the gamma function of a positive number is least.
const LEAST_GAMMA: f64 = 1.461_632_144_968_362;

/// How a function of one number goes, which is enough to bound it over an interval.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Rising,
    Falling,
    /// It jumps where its argument plus this is whole.
    Steps(f64),
    /// The absolute value.
    Kink,
    /// It falls until here, and then rises.
    Valley(f64),
    /// It turns here, and at every multiple of π from here.
    Wave(f64),
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    /// Parameter `j` is register `j`.
    Parameter,
    Constant(f64),
    Column(usize),
    /// What a compartment holds at each row. The register is filled from outside.
    Amount(usize),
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
    Scalar(fn(f64) -> f64, Shape),
    /// See [`pk::superpose`].
    Infused,
    Absorbed,
    /// Of the time and a regimen; see [`super::michaelis`].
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
            "abs" => Self::Scalar(f64::abs, Shape::Kink),
            "floor" => Self::Scalar(f64::floor, Shape::Steps(0.0)),
            "round" => Self::Scalar(f64::round_ties_even, Shape::Steps(0.5)),
            "sin" => Self::Scalar(libm::sin, Shape::Wave(FRAC_PI_2)),
            "cos" => Self::Scalar(libm::cos, Shape::Wave(0.0)),
            "tan" => Self::Scalar(libm::tan, Shape::Rising),
            "asin" => Self::Scalar(libm::asin, Shape::Rising),
            "atan" => Self::Scalar(libm::atan, Shape::Rising),
            "sinh" => Self::Scalar(libm::sinh, Shape::Rising),
            "tanh" => Self::Scalar(libm::tanh, Shape::Rising),
            "asinh" => Self::Scalar(libm::asinh, Shape::Rising),
            "acosh" => Self::Scalar(libm::acosh, Shape::Rising),
            "atanh" => Self::Scalar(libm::atanh, Shape::Rising),
            "expm1" => Self::Scalar(libm::expm1, Shape::Rising),
            "log1p" => Self::Scalar(libm::log1p, Shape::Rising),
            "acos" => Self::Scalar(libm::acos, Shape::Falling),
            "cosh" => Self::Scalar(libm::cosh, Shape::Valley(0.0)),
            "gamma" => Self::Scalar(libm::tgamma, Shape::Valley(LEAST_GAMMA)),
            "lgamma" => Self::Scalar(libm::lgamma, Shape::Valley(LEAST_GAMMA)),
            "normal_cdf" => Self::Scalar(normal_cdf, Shape::Rising),
            "normal_quantile" => Self::Scalar(normal_quantile, Shape::Rising),
            _ => return None,
        })
    }

    pub(super) fn arity(self) -> usize {
        match self {
            Self::Parameter | Self::Constant(_) | Self::Column(_) | Self::Amount(_) => 0,
            Self::Broadcast | Self::Exp | Self::Log | Self::Sqrt | Self::Scalar(..) => 1,
            Self::Power | Self::Select => 3,
            Self::Infused | Self::Absorbed => 5,
            Self::Michaelis => 10,
            _ => 2,
        }
    }

    /// Fills `out` from the arguments, for an operation that takes each entry by itself.
    #[inline(always)]
    pub(super) fn apply<'a>(self, out: &mut [f64], arg: impl Fn(usize) -> &'a [f64]) {
        // As in R, a comparison with NaN is NaN.
        let known = |a: f64, b: f64, value: f64| if a.is_nan() | b.is_nan() { f64::NAN } else { value };
        match self {
            Self::Parameter
            | Self::Constant(_)
            | Self::Column(_)
            | Self::Amount(_)
            | Self::Broadcast
            | Self::Michaelis => {}
            Self::Add => map(out, [arg(0), arg(1)], |[a, b]| a + b),
            Self::Subtract => map(out, [arg(0), arg(1)], |[a, b]| a - b),
            Self::Multiply => map(out, [arg(0), arg(1)], |[a, b]| a * b),
            Self::Divide => map(out, [arg(0), arg(1)], |[a, b]| a / b),
            Self::Exp => out.iter_mut().zip(arg(0)).for_each(|(out, &a)| *out = exp(a)),
            Self::Log => out.iter_mut().zip(arg(0)).for_each(|(out, &a)| *out = ln(a)),
            Self::Sqrt => map(out, [arg(0)], |[a]| a.sqrt()),
            Self::Power => {
                out.iter_mut()
                    .zip(arg(1))
                    .zip(arg(2))
                    .for_each(|((out, log), power)| *out = exp(log * power));
                if out.iter().fold(false, |any, value| any | value.is_nan()) {
                    for ((out, &base), &power) in
                        out.iter_mut().zip(arg(0)).zip(arg(2)).filter(|own| own.0.0.is_nan())
                    {
                        *out = libm::pow(base, power);
                    }
                }
            }
            Self::Less => map(out, [arg(0), arg(1)], |[a, b]| known(a, b, f64::from(a < b))),
            Self::Equal => map(out, [arg(0), arg(1)], |[a, b]| known(a, b, f64::from(a == b))),
            Self::Min => map(out, [arg(0), arg(1)], |[a, b]| known(a, b, a.min(b))),
            Self::Max => map(out, [arg(0), arg(1)], |[a, b]| known(a, b, a.max(b))),
            Self::Select => map(out, [arg(0), arg(1), arg(2)], |[test, a, b]| {
                known(test, test, if test != 0.0 { a } else { b })
            }),
            Self::Scalar(function, _) => map(out, [arg(0)], |[a]| function(a)),
            Self::Infused => pk::superpose(out, std::array::from_fn(arg), false),
            Self::Absorbed => pk::superpose(out, std::array::from_fn(arg), true),
        }
    }
}

#[inline(always)]
fn map<const N: usize>(out: &mut [f64], args: [&[f64]; N], function: impl Fn([f64; N]) -> f64) {
    let args = args.map(|arg| &arg[..out.len()]);
    for i in 0..out.len() {
        out[i] = function(std::array::from_fn(|j| args[j][i]));
    }
}
