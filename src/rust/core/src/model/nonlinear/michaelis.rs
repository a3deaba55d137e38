//! One or two compartments with Michaelis–Menten elimination, by an adaptive solver.
//!
//! With concentrations `x` and `y`: `x′ = input − vₘ x / (Kₘ + x) − k₁₂ (x − y)` and `y′ = k₂₁ (x − y)`.
//! Their Taylor series follow from a short recurrence, take long steps, and give every observation time
//! within a step for free. Where that stalls, the system is stiff, and [`Stiff`] takes over.

use crate::data::units::Units;
use crate::numeric::ode::step::{Attempt, Field, Stride, growth};
use crate::numeric::ode::stiff::{self, Stiff};

/// A regimen with more doses than this gives NaN.
pub const MOST_DOSES: f64 = 1e5;
const ORDER: usize = 14;
const TOLERANCE: f64 = 1e-9;
/// After this many steps without a change of input, the system counts as stiff.
const PATIENCE: usize = 300;

/// The dose, `V₁`, `Vmax`, `Kₘ`, `V₂`, `Q`, the duration, the interval and the number of doses.
type Regimen = [f64; 9];

struct Solver {
    regimen: Regimen,
    /// The concentration that one dose adds, `vₘ`, `Kₘ`, `k₁₂` and `k₂₁`.
    rates: [f64; 5],
    /// The doses begun and ended so far.
    begun: f64,
    ended: f64,
    /// The series hold from `start` to `end`.
    start: f64,
    end: f64,
    x: [f64; ORDER + 1],
    y: [f64; ORDER + 1],
    steps: usize,
    stiff_step: f64,
    stiff: Option<(Stiff<1>, Attempt<1>)>,
}

/// The equations, with their rates and their input.
struct Saturable([f64; 5], f64);

impl Field<1> for Saturable {
    fn slopes(&mut self, _: usize, _: &[f64; 1], state: &[[f64; 1]], out: &mut [[f64; 1]]) {
        let (Self([_, vm, km, k12, k21], input), [x], [y]) = (&*self, state[0], state[1]);
        out.copy_from_slice(&[[input - vm * x / (km + x.abs()) - k12 * (x - y)], [k21 * (x - y)]]);
    }

    fn is_autonomous(&self) -> bool {
        true
    }
}

fn horner(series: &[f64], at: f64) -> f64 {
    series.iter().rev().fold(0.0, |sum, term| sum * at + term)
}

impl Solver {
    fn new(regimen: Regimen) -> Self {
        let [dose, v1, vmax, km, v2, q, ..] = regimen;
        let (rates, series) = ([dose / v1, vmax / v1, km, q / v1, q / v2], [0.0; ORDER + 1]);
        Self {
            regimen,
            rates,
            begun: 0.0,
            ended: 0.0,
            start: 0.0,
            end: 0.0,
            x: series,
            y: series,
            steps: 0,
            stiff_step: 1e-3,
            stiff: None,
        }
    }

    /// The size of error that a step may make at concentration `x`.
    fn allowance(&self, x: f64) -> f64 {
        TOLERANCE * (x.abs() + 1e-12 * self.rates[0].abs()) + f64::MIN_POSITIVE
    }

    /// Expands the series from their first terms, and returns how far they hold.
    fn expand(&mut self, input: f64) -> f64 {
        let ([_, vm, km, k12, k21], x, y) = (self.rates, &mut self.x, &mut self.y);
        let (mut saturation, reciprocal) = ([0.0; ORDER], 1.0 / (km + x[0]));
        for n in 0..ORDER {
            let earlier: f64 = (1..n).map(|j| x[j] * saturation[n - j]).sum();
            saturation[n] = reciprocal * if n == 0 { x[0] } else { x[n] * km * reciprocal - earlier };
            let (flow, share) = (x[n] - y[n], 1.0 / (n + 1) as f64);
            x[n + 1] = share * (if n == 0 { input } else { 0.0 } - vm * saturation[n] - k12 * flow);
            y[n + 1] = share * k21 * flow;
        }
        // A saturated decline looks straight right up to where it bends.
        let straight = if x[1] < 0.0 { -0.8 * (km + x[0]) / x[1] } else { f64::INFINITY };
        let allowance = self.allowance(self.x[0] + 1e-3 * self.rates[0] * f64::from(input != 0.0));
        let reach = |n: usize| (allowance / self.x[n].abs()).powf(1.0 / n as f64);
        reach(ORDER).min(reach(ORDER - 1)).min(straight)
    }

    /// One Rosenbrock step of at most `longest` from the first terms. Leaves the chord in the series, and
    /// returns its length.
    fn stiff(&mut self, input: f64, longest: f64) -> f64 {
        let (y, floor) = ([[self.x[0]], [self.y[0]]], [[self.allowance(0.0) / TOLERANCE]; 2]);
        let (method, attempt) = self.stiff.get_or_insert_with(|| (Stiff::new(2), Attempt::new(2)));
        for _ in 0..200 {
            let h = self.stiff_step.min(longest);
            let stride = Stride { t: &[0.0], h: &[h], y: &y, floor: &floor, peak: &y };
            method.attempt(&mut Saturable(self.rates, input), stride, attempt);
            let [excess] = attempt.excess(stride, 100.0 * TOLERANCE);
            self.stiff_step = h * growth(excess, stiff::ORDER);
            if excess <= 1.0 {
                for (series, [end]) in [&mut self.x, &mut self.y].into_iter().zip(&attempt.end) {
                    series[1..].fill(0.0);
                    series[1] = (end - series[0]) / h;
                }
                return h;
            }
        }
        f64::NAN
    }

    /// The concentration at `time`, which must not be before `start`.
    fn at(&mut self, time: f64) -> f64 {
        let [.., duration, interval, doses] = self.regimen;
        while time >= self.end {
            let length = self.end - self.start;
            (self.x[0], self.y[0], self.start) = (horner(&self.x, length), horner(&self.y, length), self.end);
            let due =
                |count: f64, delay: f64| if count < doses { count * interval + delay } else { f64::INFINITY };
            while due(self.begun, 0.0) <= self.start && self.begun <= MOST_DOSES {
                (self.begun, self.steps) = (self.begun + 1.0, 0);
                self.x[0] += if duration > 0.0 { 0.0 } else { self.rates[0] };
            }
            while due(self.ended, duration) <= self.start && self.ended < self.begun {
                (self.ended, self.steps) = (self.ended + 1.0, 0);
            }
            let input =
                if duration > 0.0 { (self.begun - self.ended) * self.rates[0] / duration } else { 0.0 };
            let next = due(self.begun, 0.0).min(due(self.ended, duration));
            self.steps += 1;
            self.end = if self.steps <= PATIENCE {
                next.min(self.start + self.expand(input))
            } else if time > self.start {
                let until = next.min(time);
                let length = self.stiff(input, until - self.start);
                if length == until - self.start { until } else { self.start + length }
            } else {
                return self.x[0].max(0.0);
            };
            if self.steps > 100 * PATIENCE || self.begun > MOST_DOSES || !(self.x[0] + self.x[1]).is_finite()
            {
                self.end = f64::NAN;
            }
        }
        let value = horner(&self.x, time - self.start);
        if self.end.is_nan() {
            f64::NAN
        } else if value < 0.0 {
            0.0
        } else {
            value
        }
    }
}

/// The concentration in each row. A unit's solution goes on from row to row while its regimen stays the same
/// and time runs forward.
pub fn concentrations(out: &mut [f64], time: &[f64], regimen: [&[f64]; 9], units: &Units) {
    for unit in 0..units.count() {
        let mut solver: Option<Solver> = None;
        for at in units.visits.iter().take_while(|visit| unit < visit.len()).map(|visit| visit.start + unit) {
            let own = regimen.map(|column| column[at]);
            out[at] = if !time[at].is_finite() || own.iter().any(|v| !v.is_finite() || *v < 0.0) {
                f64::NAN
            } else if time[at] < 0.0 {
                0.0
            } else {
                solver.take_if(|solver| solver.regimen != own || time[at] < solver.start);
                solver.get_or_insert_with(|| Solver::new(own)).at(time[at])
            };
        }
    }
}
