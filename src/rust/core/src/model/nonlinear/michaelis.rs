//! One or two compartments with Michaelis–Menten elimination, by an adaptive solver.
//!
//! With concentrations `x` and `y`: `x′ = input − vₘ x / (Kₘ + x) − k₁₂ (x − y)` and `y′ = k₂₁ (x − y)`.
//! Their Taylor series follow from a short recurrence, take long steps, and give every observation time
//! within a step for free. Where that stalls, the system is stiff, and Shampine's (1982) Rosenbrock method
//! takes over.

use crate::data::units::Units;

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
        let ([_, vm, km, k12, k21], state) = (self.rates, [self.x[0], self.y[0]]);
        let slope = |[x, y]: [f64; 2]| [input - vm * x / (km + x.abs()) - k12 * (x - y), k21 * (x - y)];
        let blend = |base: [f64; 2], terms: &[(f64, [f64; 2])]| {
            [0, 1].map(|i| terms.iter().fold(base[i], |sum, (c, g)| sum + c * g[i]))
        };
        for _ in 0..200 {
            let h = self.stiff_step.min(longest);
            let (first, second) = (2.0 / h + vm * km / (km + state[0].abs()).powi(2) + k12, 2.0 / h + k21);
            let solve = |[a, b]: [f64; 2]| {
                [second * a + k12 * b, k21 * a + first * b].map(|v| v / (first * second - k12 * k21))
            };
            let g1 = solve(slope(state));
            let g2 = solve(blend(slope(blend(state, &[(2.0, g1)])), &[(-8.0 / h, g1)]));
            let third = slope(blend(state, &[(1.92, g1), (0.24, g2)]));
            let g3 = solve(blend(third, &[(14.88 / h, g1), (2.4 / h, g2)]));
            let g4 = solve(blend(third, &[(-0.896 / h, g1), (-0.432 / h, g2), (-0.4 / h, g3)]));
            let change =
                blend([0.0; 2], &[(19.0 / 9.0, g1), (0.5, g2), (25.0 / 108.0, g3), (125.0 / 108.0, g4)]);
            let error = blend([0.0; 2], &[(17.0 / 54.0, g1), (7.0 / 36.0, g2), (125.0 / 108.0, g4)]);
            let excess =
                [0, 1].map(|i| error[i].abs() / (100.0 * self.allowance(state[i].abs() + change[i].abs())));
            self.stiff_step = h * (0.9 * excess[0].max(excess[1]).powf(-0.25)).clamp(0.1, 4.0);
            if excess[0] <= 1.0 && excess[1] <= 1.0 {
                for (series, change) in [&mut self.x, &mut self.y].into_iter().zip(change) {
                    series[1..].fill(0.0);
                    series[1] = change / h;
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
