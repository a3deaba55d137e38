//! The L-stable Rosenbrock pair RODAS, of orders 4 and 3 (Hairer and Wanner 1996, section VI.4).
//!
//! Its derivatives are forward differences. Its matrix `I / (γh) − J` is factored without pivoting, so that systems
//! stay side by side. A step at which that fails is rejected, and in a shorter one the diagonal dominates.

use super::step::{Attempt, Field, Stride, blend, each};

/// The power of the step by which its estimated error grows.
pub const ORDER: f64 = 4.0;

const GAMMA: f64 = 0.25;
/// The shares of a step at which it takes slopes: the second, a little [`later`], for `∂f/∂t`, and the others for its
/// `STAGES`.
pub const NODES: [f64; 6] = [0.0, 0.0, 0.386, 0.21, 0.63, 1.0];
const STAGES: [usize; 6] = [0, 2, 3, 4, 5, 5];
/// The weights of `∂f/∂t`.
const DRIFTS: [f64; 6] = [0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0];
/// Of earlier stages: in the point where `f` is taken, and in the right side.
const POINTS: [&[f64]; 6] = [
    &[],
    &[1.544],
    &[0.9466785280815826, 0.2557011698983284],
    &[3.314825187068521, 2.896124015972201, 0.9986419139977817],
    &[1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895],
    &[1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0],
];
const COUPLINGS: [&[f64]; 6] = [
    &[],
    &[-5.6688],
    &[-2.430093356833875, -0.2063599157091915],
    &[-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    &[7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    &[8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
];
/// The step of the differences, relative to the geometric mean of a state and its peak. A slope that comes from a
/// difference of large terms, as the root of a quadratic does, keeps their rounding error when the state is small.
const NUDGE: f64 = 3e-8;

/// The time at which a step `h` from `t` takes the difference for `∂f/∂t`.
#[inline(always)]
pub fn later<const L: usize>(t: &[f64; L], h: &[f64; L]) -> [f64; L] {
    each(|l| t[l] + 1e-6 * h[l] + 1e-15 * t[l].abs())
}

pub struct Stiff<const L: usize> {
    /// For each state, its increment at each stage.
    stages: Vec<[[f64; L]; 6]>,
    /// By columns: a unit lower factor, and an upper one with the reciprocals of its diagonal.
    factors: Vec<[f64; L]>,
    slopes: Vec<[f64; L]>,
    /// `h ∂f/∂t`.
    drift: Vec<[f64; L]>,
}

impl<const L: usize> Stiff<L> {
    pub fn new(states: usize) -> Self {
        let zeros = |count: usize| vec![[0.0; L]; count];
        Self {
            stages: vec![[[0.0; L]; 6]; states],
            factors: zeros(states * states),
            slopes: zeros(states),
            drift: zeros(states),
        }
    }

    /// Sets the slopes, the drift and the factors at the start of a step.
    #[inline(always)]
    fn linearise(&mut self, field: &mut impl Field<L>, stride: Stride<L>, moved: &mut [[f64; L]]) {
        let (n, Stride { t, h, y, floor, peak }) = (stride.y.len(), stride);
        field.slopes(0, t, y, &mut self.slopes);
        moved.copy_from_slice(y);
        for (j, column) in self.factors.chunks_exact_mut(n).enumerate() {
            let size: [f64; L] = each(|l| y[j][l].abs() + floor[j][l]);
            moved[j] = each(|l| y[j][l] + NUDGE * (size[l] * (peak[j][l].abs() + floor[j][l])).sqrt());
            field.slopes(0, t, moved, column);
            let scale: [f64; L] = each(|l| (moved[j][l] - y[j][l]).recip());
            for (entry, slope) in column.iter_mut().zip(&self.slopes) {
                *entry = each(|l| (slope[l] - entry[l]) * scale[l]);
            }
            column[j] = each(|l| column[j][l] + (GAMMA * h[l]).recip());
            moved[j] = y[j];
        }
        if !field.is_autonomous() {
            let later = later(t, h);
            field.slopes(1, &later, y, &mut self.drift);
            for (drift, slope) in self.drift.iter_mut().zip(&self.slopes) {
                *drift = each(|l| (drift[l] - slope[l]) * h[l] / (later[l] - t[l]));
            }
        }
        let a = &mut self.factors;
        for k in 0..n {
            let reciprocal = each(|l| a[k * n + k][l].recip());
            a[k * n + k] = reciprocal;
            (k + 1..n).for_each(|i| a[k * n + i] = each(|l| a[k * n + i][l] * reciprocal[l]));
            for (j, i) in (k + 1..n).flat_map(|j| (k + 1..n).map(move |i| (j, i))) {
                a[j * n + i] = less_product(a[j * n + i], a[k * n + i], a[j * n + k]);
            }
        }
    }

    /// Divides the slopes by the factored matrix.
    #[inline(always)]
    fn solve(&mut self) {
        let (n, a, x) = (self.slopes.len(), &self.factors, &mut self.slopes);
        for k in 0..n {
            (k + 1..n).for_each(|i| x[i] = less_product(x[i], a[k * n + i], x[k]));
        }
        for k in (0..n).rev() {
            x[k] = each(|l| x[k][l] * a[k * n + k][l]);
            (0..k).for_each(|i| x[i] = less_product(x[i], a[k * n + i], x[k]));
        }
    }

    #[inline(always)]
    pub fn attempt(&mut self, field: &mut impl Field<L>, stride: Stride<L>, out: &mut Attempt<L>) {
        self.linearise(field, stride, &mut out.end);
        let rate = each::<L>(|l| stride.h[l].recip());
        for (s, node) in STAGES.into_iter().enumerate() {
            if s > 0 {
                for ((at, y), stages) in out.end.iter_mut().zip(stride.y).zip(&self.stages) {
                    let change = blend(POINTS[s], stages);
                    *at = each(|l| y[l] + change[l]);
                }
                field.slopes(node, &stride.time_at(NODES[node]), &out.end, &mut self.slopes);
            }
            for ((slope, stages), drift) in self.slopes.iter_mut().zip(&self.stages).zip(&self.drift) {
                let coupled = blend(COUPLINGS[s], stages);
                *slope = each(|l| slope[l] + rate[l] * coupled[l] + DRIFTS[s] * drift[l]);
            }
            self.solve();
            self.stages.iter_mut().zip(&self.slopes).for_each(|(stages, solved)| stages[s] = *solved);
        }
        out.error.copy_from_slice(&self.slopes);
        out.end.iter_mut().zip(&self.slopes).for_each(|(end, last)| *end = each(|l| end[l] + last[l]));
    }
}

/// `a − b c`.
#[inline(always)]
fn less_product<const L: usize>(a: [f64; L], b: [f64; L], c: [f64; L]) -> [f64; L] {
    each(|l| a[l] - b[l] * c[l])
}
