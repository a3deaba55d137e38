//! Linear compartments in closed form.
//!
//! With the depot `d`, the rate of infusion `r₀` into it, and `r` into a mode `z` that decays at the rate `λ`,
//!
//! `z(t) = z e^(−λt) + (r + b r₀) ∫e^(−λs) ds + b (kₐd − r₀) ∫e^(−λ(t − s) − kₐs) ds`,
//!
//! where `b` is the central compartment's part in the mode. Both integrals are means of an exponential, which need no
//! difference of rates in a denominator.

use super::abreast::{Abreast, Change, Row};
use super::decays::{BATCH, Decays, Walk, mean_of_two, prepare};
use super::modes::Modes;
use super::sheet::Values;
use crate::data::timeline::Action;
use crate::numeric::elementary::{exp, mean_decay};
use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH};
use multiversion::multiversion;
use std::array::from_fn;

#[derive(Clone, Copy)]
struct State<const N: usize> {
    z: [Lanes; N],
    depot: Lanes,
    /// The rates of infusion into each compartment, and into the depot.
    into: [Lanes; N],
    into_depot: Lanes,
}

impl<const N: usize> State<N> {
    const EMPTY: Self =
        Self { z: [Lanes::ZERO; N], depot: Lanes::ZERO, into: [Lanes::ZERO; N], into_depot: Lanes::ZERO };

    /// Takes lane `l` from `other`.
    #[inline(always)]
    fn take(&mut self, other: &Self, l: usize) {
        for j in 0..N {
            (self.z[j].0[l], self.into[j].0[l]) = (other.z[j].0[l], other.into[j].0[l]);
        }
        (self.depot.0[l], self.into_depot.0[l]) = (other.depot.0[l], other.into_depot.0[l]);
    }
}

/// A team on its way.
struct Walker<const N: usize, const DEPOT: bool> {
    items: [usize; WIDTH],
    modes: Modes<N>,
    absorption: Lanes,
    state: State<N>,
    /// What was there before a period of a steady state.
    aside: State<N>,
}

impl<const N: usize, const DEPOT: bool> Walker<N, DEPOT> {
    #[inline(always)]
    fn new(body: &Values, items: [usize; WIDTH]) -> Self {
        let constant = |k: usize| {
            let values = body.output(k);
            Lanes::from_fn(|l| values[items[l]])
        };
        let modes = Modes::new(from_fn(|c| constant(2 * c)), from_fn(|c| constant(2 * c + 1)));
        let absorption = if DEPOT { constant(2 * N).or_nan() } else { Lanes::ZERO };
        Self { items, modes, absorption, state: State::EMPTY, aside: State::EMPTY }
    }

    /// Takes `rows`, which are those from `first` on in the batch, and writes the central amounts.
    #[inline(always)]
    fn walk(&mut self, rows: &[Row], first: usize, batch: &Batch<N>, out: &mut [f64]) {
        let (parts, State { mut z, mut depot, into, into_depot }) = (self.modes.parts[0], self.state);
        let feed = if batch.infusions { self.modes.of(into) } else { into };
        for ((row, at), out) in rows.iter().zip(first..BATCH).zip(out.chunks_exact_mut(WIDTH)) {
            let absorbing = (self.absorption * depot - into_depot) * row.span;
            for (j, decays) in batch.modes.iter().enumerate() {
                let mut added = row.boluses[usize::from(DEPOT)];
                if DEPOT {
                    added += absorbing * Lanes(decays.absorbed[at]);
                }
                added = parts[j] * added;
                if batch.infusions {
                    added += (feed[j] + parts[j] * into_depot) * row.span * Lanes(decays.infused[at]);
                }
                z[j] = z[j] * Lanes(decays.kept[at]) + added;
            }
            if DEPOT {
                depot = depot * Lanes(batch.depot.kept[at]) + row.boluses[0];
                if batch.infusions {
                    depot += into_depot * row.span * Lanes(batch.depot.infused[at]);
                }
            }
            out.copy_from_slice(&self.modes.amount(0, z).0);
        }
        (self.state.z, self.state.depot) = (z, depot);
    }

    /// Lane `l` has been through one period of this `length`, from empty. Adds an endless series of those to what was
    /// put aside.
    fn settle(&mut self, l: usize, length: f64) {
        let repeated = |once: f64, x: f64| if once == 0.0 { 0.0 } else { once / (x * mean_decay(x)) };
        let absorption = self.absorption.0[l] * length;
        let depot = repeated(self.state.depot.0[l], absorption);
        self.aside.depot.0[l] += depot;
        for j in 0..N {
            let exponents = [self.modes.rates[j].0[l] * length, absorption];
            let carried = depot * absorption * mean_of_two(exponents, exponents.map(|x| exp(-x)));
            let once = self.state.z[j].0[l] + self.modes.parts[0][j].0[l] * carried;
            self.aside.z[j].0[l] += repeated(once, exponents[0]);
        }
        self.state.take(&self.aside, l);
    }

    /// Makes the `changes` that follow one row.
    #[inline(always)]
    fn change(&mut self, changes: &[(usize, usize, Change)], body: &Values) {
        let (mut items, place) = (self.items, |compartment: u32| compartment as usize - usize::from(DEPOT));
        for &(_, l, change) in changes {
            match change {
                Change::Act(Action::Rate(0, rate)) if DEPOT => self.state.into_depot.0[l] = rate,
                Change::Act(Action::Rate(compartment, rate)) => {
                    self.state.into[place(compartment)].0[l] = rate
                }
                Change::Act(Action::Bolus(compartment, amount)) => {
                    let (Modes { parts, scales, .. }, c) = (&self.modes, place(compartment));
                    (0..N).for_each(|j| self.state.z[j].0[l] += parts[c][j].0[l] * amount / scales[c].0[l]);
                }
                // A start, or that of a period.
                Change::Act(_) => {
                    self.aside.take(&self.state, l);
                    self.state.take(&State::EMPTY, l);
                }
                Change::Settle(length) => self.settle(l, length),
                Change::Take(item) => items[l] = item,
            }
        }
        if items == self.items {
            return;
        }
        let mut next = Self { state: self.state, aside: self.aside, ..Self::new(body, items) };
        let z = next.modes.of(from_fn(|c| self.modes.amount(c, self.state.z)));
        for l in (0..WIDTH).filter(|&l| items[l] != self.items[l]) {
            (0..N).for_each(|j| next.state.z[j].0[l] = z[j].0[l]);
        }
        *self = next;
    }
}

struct Batch<const N: usize> {
    infusions: bool,
    modes: [Decays; N],
    depot: Decays,
}

struct Journey<'a, const N: usize, const DEPOT: bool> {
    walker: Walker<N, DEPOT>,
    batch: &'a mut Batch<N>,
    body: &'a Values<'a>,
    out: &'a mut [f64],
}

impl<const N: usize, const DEPOT: bool> Walk for Journey<'_, N, DEPOT> {
    #[inline(always)]
    fn prepare(&mut self, rows: &[Row]) {
        let Batch { infusions, modes, depot } = self.batch;
        if DEPOT {
            prepare(depot, rows, &self.walker.absorption, *infusions, None);
        }
        for (decays, rate) in modes.iter_mut().zip(&self.walker.modes.rates) {
            prepare(decays, rows, rate, *infusions, DEPOT.then_some(depot));
        }
    }

    #[inline(always)]
    fn walk(&mut self, rows: &[Row], first: usize, at: usize) {
        self.walker.walk(rows, first, self.batch, &mut self.out[at * WIDTH..]);
    }

    #[inline(always)]
    fn change(&mut self, changes: &[(usize, usize, Change)]) {
        self.walker.change(changes, self.body);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn follow_modes<const N: usize, const DEPOT: bool>(
    infusions: bool,
    body: &Values,
    all: &Abreast,
    out: &mut [f64],
) {
    let batch = &mut Batch { infusions, modes: [Decays::ZERO; N], depot: Decays::ZERO };
    let mut changes = &all.changes[..];
    for team in &all.teams {
        let walker = Walker::<N, DEPOT>::new(body, team.items);
        Journey { walker, batch, body, out }.finish(team.rows.clone(), &all.rows, &mut changes);
    }
}

/// Writes the central amount after each of the steps of `all`. There are `size` compartments beside any `depot`.
pub fn follow(size: usize, depot: bool, infusions: bool, body: &Values, all: &Abreast, out: &mut [f64]) {
    let follow = match (size, depot) {
        (1, false) => follow_modes::<1, false>,
        (1, true) => follow_modes::<1, true>,
        (2, false) => follow_modes::<2, false>,
        (2, true) => follow_modes::<2, true>,
        (_, false) => follow_modes::<3, false>,
        (_, true) => follow_modes::<3, true>,
    };
    follow(infusions, body, all, out)
}
