//! Interval arithmetic (Moore 1966), without directed rounding.

use std::ops::{Add, Div, Mul, Sub};

/// All numbers from `low` to `high`. An end that is NaN says nothing.
#[derive(Clone, Copy, Debug)]
pub struct Range {
    pub low: f64,
    pub high: f64,
}

impl Range {
    pub const ALL: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
    pub const POSITIVE: Self = Self { low: 0.0, high: f64::INFINITY };

    pub fn at(value: f64) -> Self {
        Self { low: value, high: value }
    }

    pub fn between([a, b]: [f64; 2]) -> Self {
        Self::at(a).with(b)
    }

    pub fn with(self, value: f64) -> Self {
        Self { low: self.low.min(value), high: self.high.max(value) }
    }

    pub fn within(self, other: Self) -> Self {
        Self { low: self.low.max(other.low), high: self.high.min(other.high) }
    }

    /// Its image under a monotone function.
    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self::between([function(self.low), function(self.high)])
    }

    pub fn straddles(self, value: f64) -> bool {
        self.low < value && value < self.high
    }

    pub fn size(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }
}

impl Add for Range {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { low: self.low + other.low, high: self.high + other.high }
    }
}

impl Sub for Range {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { low: self.low - other.high, high: self.high - other.low }
    }
}

/// Zero times infinity is zero.
impl Mul for Range {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let times = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
        other.map(|b| times(self.low, b)).with(times(self.high, other.low)).with(times(self.high, other.high))
    }
}

impl Div for Range {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        self.mul(if other.straddles(0.0) { Self::ALL } else { other.map(f64::recip) })
    }
}
