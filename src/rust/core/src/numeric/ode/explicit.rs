//! The Runge–Kutta pair of orders 5 and 4 of Dormand and Prince (1980), with the interpolant of Shampine (1986).

use super::step::{Attempt, Field, Stride, blend, each};

/// The power of the step by which its estimated error grows.
pub const ORDER: f64 = 5.0;

/// The shares of a step at which it takes slopes. Each is a multiple of the `GRAIN`.
pub const NODES: [f64; 6] = [0.0, 0.2, 0.3, 0.8, 8.0 / 9.0, 1.0];
pub const GRAIN: f64 = 1.0 / 90.0;

/// The method is stable up to a step of 3.3 over the largest rate.
const NEARLY_UNSTABLE: f64 = 2.8;

const WEIGHTS: [[f64; 6]; 6] = [
    [0.2, 0.0, 0.0, 0.0, 0.0, 0.0],
    [3.0 / 40.0, 9.0 / 40.0, 0.0, 0.0, 0.0, 0.0],
    [44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0, 0.0, 0.0, 0.0],
    [19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0, 0.0, 0.0],
    [9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0, 0.0],
    [35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
];
const ERROR: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -1.0 / 40.0];
/// For the quartic term of the interpolant.
const BULGE: [f64; 7] = [
    -12715105075.0 / 11282082432.0,
    0.0,
    87487479700.0 / 32700410799.0,
    -10690763975.0 / 1880347072.0,
    701980252875.0 / 199316789632.0,
    -1453857185.0 / 822651844.0,
    69997945.0 / 29380423.0,
];

/// An exponential at each of the nodes, from its value `x` after one grain.
#[inline(always)]
pub fn powers<const L: usize>(x: [f64; L]) -> [[f64; L]; 6] {
    let times = |a: [f64; L], b: [f64; L]| each(|l| a[l] * b[l]);
    let square = |a: [f64; L]| times(a, a);
    let eighth = square(square(square(x)));
    let ninth = times(eighth, x);
    let fifth_of_step = square(ninth);
    let four_fifths = square(square(fifth_of_step));
    let end = times(four_fifths, fifth_of_step);
    [[1.0; L], fifth_of_step, times(fifth_of_step, ninth), four_fifths, times(four_fifths, eighth), end]
}

pub struct Explicit<const L: usize> {
    /// For each state, its slope at each stage times the step.
    stages: Vec<[[f64; L]; 7]>,
    slopes: Vec<[f64; L]>,
}

impl<const L: usize> Explicit<L> {
    pub fn new(states: usize) -> Self {
        Self { stages: vec![[[0.0; L]; 7]; states], slopes: vec![[0.0; L]; states] }
    }

    /// Keeps the last slopes as stage `S`, and finds those of the next.
    #[inline(always)]
    fn stage<const S: usize>(&mut self, field: &mut impl Field<L>, stride: Stride<L>, at: &mut [[f64; L]]) {
        for (((stages, slope), y), at) in self.stages.iter_mut().zip(&self.slopes).zip(stride.y).zip(&mut *at)
        {
            stages[S] = each(|l| stride.h[l] * slope[l]);
            let change = blend(&WEIGHTS[S][..=S], stages);
            *at = each(|l| y[l] + change[l]);
        }
        let node = (S + 1).min(5);
        field.slopes(node, &stride.time_at(NODES[node]), at, &mut self.slopes);
    }

    #[inline(always)]
    pub fn attempt(&mut self, field: &mut impl Field<L>, stride: Stride<L>, out: &mut Attempt<L>) {
        field.slopes(0, stride.t, stride.y, &mut self.slopes);
        self.stage::<0>(field, stride, &mut out.end);
        self.stage::<1>(field, stride, &mut out.end);
        self.stage::<2>(field, stride, &mut out.end);
        self.stage::<3>(field, stride, &mut out.end);
        self.stage::<4>(field, stride, &mut out.end);
        self.stage::<5>(field, stride, &mut out.end);
        for ((stages, slope), error) in self.stages.iter_mut().zip(&self.slopes).zip(&mut out.error) {
            stages[6] = each(|l| stride.h[l] * slope[l]);
            *error = blend(&ERROR, stages);
        }
    }

    /// Whether stability, and not accuracy, limited the last step of one system. Two of its slopes are taken at the
    /// same time, so their difference gives the step times the largest rate (Hairer and Wanner 1996, section IV.2).
    pub fn is_held_back(&self, lane: usize) -> bool {
        let (mut slopes, mut points) = (0.0, 0.0);
        for stages in &self.stages {
            slopes += (stages[6][lane] - stages[5][lane]).powi(2);
            points += (0..6).map(|s| (WEIGHTS[5][s] - WEIGHTS[4][s]) * stages[s][lane]).sum::<f64>().powi(2);
        }
        slopes > NEARLY_UNSTABLE.powi(2) * points
    }

    /// A `state` of one system, at a `share` of the last step. That took it from `start` to `end`.
    #[inline(always)]
    pub fn between(&self, state: usize, lane: usize, [start, end]: [f64; 2], share: f64) -> f64 {
        let (stages, change, rest) = (&self.stages[state], end - start, 1.0 - share);
        let bulge: f64 = BULGE.iter().zip(stages).map(|(weight, stage)| weight * stage[lane]).sum();
        let (early, late) = (stages[0][lane] - change, change - stages[6][lane]);
        start + share * (change + rest * (early + share * (late - early + rest * bulge)))
    }
}
