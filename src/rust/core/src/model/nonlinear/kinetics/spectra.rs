//! The modes of a [`Linear`] part, for each item of a sheet: `A = V (N − Λ) W`, with `W = V⁻¹` and `Λ` diagonal.
//!
//! Each block is scaled to be symmetric, and Jacobi rotations make it diagonal. The matrix is then triangular, and back
//! substitution clears it. `N` keeps the *links* between modes of equal rates, as in a chain of transit compartments.
//! Rates that are only close would cost digits, so such an item is marked for the solver.

use super::linear::Linear;
use super::modes::tangent;
use super::sheet::Values;
use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH};
use multiversion::multiversion;

/// Rates that differ by less than this share are equal.
const EQUAL: f64 = 1e-13;
/// The most by which the modes may exceed the amounts that are their sums.
const MOST_GROWTH: f64 = 1e4;

/// Where the numbers of one item lie, for so many modes.
#[derive(Clone, Copy)]
pub struct Layout(pub usize);

impl Layout {
    /// The rates come first, and then `u`.
    #[inline(always)]
    pub fn inflow(self, state: usize) -> usize {
        self.0 + state
    }

    /// The entry of `V`.
    #[inline(always)]
    pub fn part(self, state: usize, mode: usize) -> usize {
        (2 + state) * self.0 + mode
    }

    /// The entry of `W`.
    #[inline(always)]
    pub fn share(self, mode: usize, state: usize) -> usize {
        (2 + self.0 + mode) * self.0 + state
    }

    /// The entry of `N` at a place in [`Linear::fed`].
    #[inline(always)]
    pub fn link(self, place: usize) -> usize {
        (2 + 2 * self.0) * self.0 + place
    }
}

pub struct Spectra<'a> {
    pub linear: &'a Linear,
    /// The places in [`Linear::fed`] at which some item has a link.
    pub links: Vec<usize>,
    /// The longest time over which amounts are wanted.
    horizon: f64,
    /// By fours of items. The first rate of an item that is marked is NaN.
    table: Vec<Lanes>,
}

impl<'a> Spectra<'a> {
    pub fn new(linear: &'a Linear, horizon: f64) -> Self {
        Self { linear, links: Vec::new(), horizon, table: Vec::new() }
    }

    #[inline(always)]
    pub fn layout(&self) -> Layout {
        Layout(self.linear.states.len())
    }

    #[inline(always)]
    pub fn width(&self) -> usize {
        self.layout().link(self.linear.fed.len())
    }

    /// The numbers of one item.
    #[inline(always)]
    pub fn of(&self, item: usize) -> impl Iterator<Item = f64> + '_ {
        self.table[item / WIDTH * self.width()..][..self.width()].iter().map(move |all| all.0[item % WIDTH])
    }

    pub fn update(&mut self, body: &Values) {
        let (width, layout) = (self.width(), self.layout());
        self.table.clear();
        self.table.resize(body.owners.len().div_ceil(WIDTH) * width, Lanes::ZERO);
        decompose_all(self.linear, body, self.horizon, &mut self.table, width);
        let is_link = |&place: &usize| {
            self.table[layout.link(place)..].iter().step_by(width).any(|link| link.0 != [0.0; WIDTH])
        };
        self.links = (0..self.linear.fed.len()).filter(is_link).collect();
    }
}

/// Four matrices of order `m`, by rows, on their way to `N − Λ`.
struct Reduction {
    m: usize,
    a: Vec<Lanes>,
    /// What makes the blocks symmetric, the rotations, and the unit triangle of the back substitution.
    scales: Vec<Lanes>,
    turns: Vec<Lanes>,
    triangle: Vec<Lanes>,
    /// For each mode, about how far it may exceed the amounts.
    growth: Vec<Lanes>,
}

impl Reduction {
    #[inline(always)]
    fn symmetrise(&mut self, linear: &Linear) {
        let (m, a) = (self.m, &mut self.a);
        for &(parent, child) in &linear.edges {
            let (out, back) = (a[child * m + parent], a[parent * m + child]);
            let ratio = out.zip(back, |out, back| if out == back { 1.0 } else { out / back }).map(f64::sqrt);
            self.scales[child] = self.scales[parent] * ratio;
            (a[child * m + parent], a[parent * m + child]) = (back * ratio, back * ratio);
        }
        for &(i, j) in linear.fed.iter().filter(|_| !linear.edges.is_empty()) {
            a[i * m + j] = a[i * m + j] * self.scales[j] / self.scales[i];
        }
    }

    /// Clears the entry of `j` and `k`.
    #[inline(always)]
    fn rotate(&mut self, j: usize, k: usize) {
        let (m, a, turns, one) = (self.m, &mut self.a, &mut self.turns, Lanes::splat(1.0));
        let (first, second, cross) = (a[j * m + j], a[k * m + k], a[j * m + k]);
        let tangent = (Lanes::splat(0.5) * (second - first)).zip(cross, tangent);
        let cosine = one / (one + tangent * tangent).map(f64::sqrt);
        for i in 0..m {
            let pairs = [(i * m + j, i * m + k), (j * m + i, k * m + i)];
            for (x, y) in pairs.into_iter().filter(|_| i != j && i != k) {
                (a[x], a[y]) = (cosine * (a[x] - tangent * a[y]), cosine * (a[y] + tangent * a[x]));
            }
            let (x, y) = (turns[i * m + j], turns[i * m + k]);
            (turns[i * m + j], turns[i * m + k]) = (cosine * (x - tangent * y), cosine * (y + tangent * x));
        }
        (a[j * m + j], a[k * m + k]) = (first - tangent * cross, second + tangent * cross);
        (a[j * m + k], a[k * m + j]) = (Lanes::ZERO, Lanes::ZERO);
    }

    /// Solves `T U = U J` for the unit triangle `U`. The links of `J` go above the diagonal of `a`, which was zero.
    #[inline(always)]
    fn substitute(&mut self, linear: &Linear, horizon: f64) {
        let (m, a, u) = (self.m, &mut self.a, &mut self.triangle);
        for &(i, j) in &linear.fed {
            let mut left = a[i * m + j];
            for k in j + 1..i {
                left += a[i * m + k] * u[k * m + j] - u[i * m + k] * a[j * m + k];
            }
            let (gap, slower) =
                (a[j * m + j] - a[i * m + i], a[i * m + i].zip(a[j * m + j], |a, b| a.abs().min(b.abs())));
            let gap = gap.zip(slower, |gap, rate| if gap.abs() <= EQUAL * rate { 0.0 } else { gap });
            u[i * m + j] = (left / gap).zip(gap, |entry, gap| if gap == 0.0 { 0.0 } else { entry });
            a[j * m + i] = left.zip(gap, |left, gap| if gap == 0.0 { left } else { 0.0 });
            let loss = |gap: f64, rate: f64| {
                if gap == 0.0 { (rate * horizon).recip() } else { rate.max(horizon.recip()) / gap.abs() }
            };
            let loss =
                gap.zip(slower, loss).zip(left, |loss, left| if left == 0.0 { 1.0 } else { loss.max(1.0) });
            (self.growth[i], self.growth[j]) = (self.growth[i] * loss, self.growth[j] * loss);
        }
    }

    #[inline(always)]
    fn report(&self, linear: &Linear, out: &mut [Lanes]) {
        let (m, layout, u) = (self.m, Layout(self.m), &self.triangle);
        for block in &linear.blocks {
            for i in block.clone() {
                let inverse = Lanes::splat(1.0) / self.scales[i];
                for k in block.clone() {
                    let part = self.scales[i] * self.turns[i * m + k];
                    (out[layout.part(i, k)], out[layout.share(k, i)]) =
                        (part, self.turns[i * m + k] * inverse);
                    (0..block.start).for_each(|j| out[layout.part(i, j)] += part * u[k * m + j]);
                }
                out[i] = Lanes::ZERO - self.a[i * m + i];
            }
        }
        for (place, &(i, j)) in linear.fed.iter().enumerate() {
            (0..i)
                .for_each(|state| out[layout.share(i, state)] -= u[i * m + j] * out[layout.share(j, state)]);
            out[layout.link(place)] = self.a[j * m + i];
        }
        let mut mark = out.iter().fold(Lanes::ZERO, |mark, &value| mark + value * Lanes::ZERO);
        self.growth
            .iter()
            .for_each(|growth| mark += growth.map(|own| if own > MOST_GROWTH { f64::NAN } else { 0.0 }));
        out[0] += mark;
    }
}

/// The Jacobi sweeps after which nothing is left off the diagonal of a block. Their number does not depend on the
/// values, so neither does one item's result on its neighbours.
fn sweeps(size: usize) -> usize {
    if size < 3 { 1 } else { 3 + size.ilog2() as usize + 2 * usize::from(size > 3) }
}

#[multiversion(targets("x86_64+avx2"))]
fn decompose_all(linear: &Linear, body: &Values, horizon: f64, table: &mut [Lanes], width: usize) {
    let (m, last, one) = (linear.states.len(), body.owners.len() - 1, Lanes::splat(1.0));
    let square = vec![Lanes::ZERO; m * m];
    let mut own = Reduction {
        m,
        a: square.clone(),
        scales: vec![one; m],
        turns: square.clone(),
        triangle: square,
        growth: vec![one; m],
    };
    for (first, out) in (0..).step_by(WIDTH).zip(table.chunks_exact_mut(width)) {
        own.a.fill(Lanes::ZERO);
        own.turns.fill(Lanes::ZERO);
        (0..m).for_each(|i| (own.turns[i * m + i], own.growth[i]) = (one, one));
        for &(row, column, output) in &linear.entries {
            let values = body.output(output);
            let entry = match column {
                Some(column) => &mut own.a[row * m + column],
                None => &mut out[Layout(m).inflow(row)],
            };
            *entry = Lanes::from_fn(|l| values[last.min(first + l)]);
        }
        own.symmetrise(linear);
        for block in &linear.blocks {
            for _ in 0..sweeps(block.len()) {
                for j in block.clone() {
                    for k in j + 1..block.end {
                        own.rotate(j, k);
                    }
                }
            }
        }
        own.substitute(linear, horizon);
        own.report(linear, out);
    }
}
