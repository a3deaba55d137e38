//! Taking the linear part of a system through the steps that lie abreast.

use super::abreast::{Abreast, Change, Row};
use super::decays::{BATCH, Decays, Walk, prepare};
use super::modal::{Modal, amounts};
use super::sheet::Values;
use super::spectra::Spectra;
use crate::data::timeline::Action;
use crate::numeric::elementary::{exp, mean_decay};
use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH};
use multiversion::multiversion;
use std::array::from_fn;

type Four = [f64; WIDTH];

/// A mode that loses a smaller share of itself in a period may have no steady state. The solver decides that.
const LEAST_LOSS: f64 = 1e-9;

/// What is wanted of the linear part, and where it goes.
pub struct Readings<'a> {
    /// Each compartment's place among the states, with its amount after each step.
    pub amounts: Vec<(usize, &'a mut [f64])>,
    /// For each unit, whether it needs the solver.
    pub unsolved: &'a mut [bool],
}

struct Walker<'a> {
    modal: Modal<'a, WIDTH>,
    body: &'a Values<'a>,
    items: [usize; WIDTH],
    /// Whether anything flows in between the doses, and the rate of infusion into each state.
    is_fed: bool,
    into: Vec<Four>,
    /// The modes and the infusions before a period of a steady state.
    aside: Vec<[Four; 2]>,
    /// For each mode, over a batch: its decays, and its value after each row.
    decays: Vec<Decays>,
    trace: Vec<[Four; BATCH]>,
    out: Readings<'a>,
}

impl Walker<'_> {
    #[inline(always)]
    fn load(&mut self, l: usize, item: usize) {
        self.items[l] = item;
        self.modal.load(l, item);
        self.out.unsolved[self.body.owners[item]] |= self.modal.values[0][l].is_nan();
    }

    #[inline(always)]
    fn initial(&self, l: usize, mode: usize) -> f64 {
        self.modal
            .mode(l, mode, |state| self.body.output(self.modal.spectra.linear.states[state])[self.items[l]])
    }

    #[inline(always)]
    fn refeed(&mut self, l: usize) {
        if self.is_fed {
            self.modal.set_infusions(l, |state| self.into[state][l]);
        }
    }

    /// Stops the infusions of lane `l`, and gives it its initial amounts or none.
    #[inline(always)]
    fn start(&mut self, l: usize, is_empty: bool) {
        for j in 0..self.into.len() {
            (self.modal.z[j][l], self.into[j][l]) = (if is_empty { 0.0 } else { self.initial(l, j) }, 0.0);
        }
        self.refeed(l);
    }

    /// Lane `l` has been through one period of this `length`, from empty. Adds to what was put aside an endless series
    /// of those, less the initial amounts.
    fn settle(&mut self, l: usize, length: f64) {
        let m = self.into.len();
        let losses: Vec<f64> = (0..m).map(|j| self.modal.values[j][l] * length).collect();
        self.out.unsolved[self.body.owners[self.items[l]]] |= losses.iter().any(|&loss| loss < LEAST_LOSS);
        let once: Vec<f64> = self.modal.z.iter().map(|z| z[l]).collect();
        for (j, &loss) in losses.iter().enumerate() {
            (self.modal.z[j][l], self.modal.feed[j][l]) = (0.0, 0.0);
            self.modal.decays[j] = [[exp(-loss); WIDTH], [0.0; WIDTH]];
        }
        // A link carries a share of each earlier mode over.
        for (j, &loss) in losses.iter().enumerate() {
            self.modal.foresee(&[length; WIDTH]);
            self.modal.z[j][l] = (once[j] + self.modal.next[j][l]) / (loss * mean_decay(loss));
        }
        for j in 0..m {
            self.modal.z[j][l] += self.aside[j][0][l] - self.initial(l, j);
            self.into[j][l] = self.aside[j][1][l];
        }
        self.refeed(l);
    }

    /// What a unit bolus into each of the compartments that a row serves adds to a `mode`.
    #[inline(always)]
    fn shares(&self, mode: usize) -> [Lanes; 2] {
        let (modal, places) = (&self.modal, &self.modal.spectra.linear.places);
        from_fn(|compartment| match places.get(compartment) {
            Some(&Some(state)) => Lanes(modal.values[modal.layout.share(mode, state)]),
            _ => Lanes::ZERO,
        })
    }

    #[inline(always)]
    fn walk_linked(&mut self, rows: &[Row], first: usize) {
        for (row, at) in rows.iter().zip(first..BATCH) {
            for (own, all) in self.modal.decays.iter_mut().zip(&self.decays) {
                *own = [all.kept[at], (row.span * Lanes(all.infused[at])).0];
            }
            self.modal.foresee(&row.span.0);
            for j in 0..self.into.len() {
                let shares = self.shares(j);
                let z = Lanes(self.modal.next[j]) + shares[0] * row.boluses[0] + shares[1] * row.boluses[1];
                (self.modal.z[j], self.trace[j][at]) = (z.0, z.0);
            }
        }
    }

    #[inline(always)]
    fn walk_apart(&mut self, rows: &[Row], first: usize) {
        for j in 0..self.into.len() {
            let (shares, feed, mut z) = (self.shares(j), Lanes(self.modal.feed[j]), Lanes(self.modal.z[j]));
            let (decays, trace) = (&self.decays[j], &mut self.trace[j]);
            for (row, at) in rows.iter().zip(first..BATCH) {
                z = z * Lanes(decays.kept[at]);
                if self.is_fed {
                    z += feed * (row.span * Lanes(decays.infused[at]));
                }
                z = z + shares[0] * row.boluses[0] + shares[1] * row.boluses[1];
                trace[at] = z.0;
            }
            self.modal.z[j] = z.0;
        }
    }
}

impl Walk for Walker<'_> {
    #[inline(always)]
    fn prepare(&mut self, rows: &[Row]) {
        for (decays, &rate) in self.decays.iter_mut().zip(&self.modal.values) {
            prepare(decays, rows, &Lanes(rate), self.is_fed, None);
        }
    }

    #[inline(always)]
    fn walk(&mut self, rows: &[Row], first: usize, at: usize) {
        if self.modal.spectra.links.is_empty() {
            self.walk_apart(rows, first)
        } else {
            self.walk_linked(rows, first)
        }
        for (state, out) in &mut self.out.amounts {
            let (parts, out) = (self.modal.parts(*state), &mut out[at * WIDTH..][..rows.len() * WIDTH]);
            for (out, row) in out.chunks_exact_mut(WIDTH).zip(first..BATCH) {
                out.copy_from_slice(&amounts(parts.iter().zip(&self.trace).map(|(part, z)| (*part, z[row]))));
            }
        }
    }

    #[inline(always)]
    fn change(&mut self, changes: &[(usize, usize, Change)]) {
        let (m, places) = (self.into.len(), &self.modal.spectra.linear.places);
        for &(_, l, change) in changes {
            match change {
                Change::Act(Action::Rate(compartment, rate)) => {
                    places[compartment as usize].iter().for_each(|&state| self.into[state][l] = rate);
                    self.refeed(l);
                }
                Change::Act(Action::Bolus(compartment, amount)) => {
                    let Some(state) = places[compartment as usize] else { continue };
                    let Modal { z, values, layout, .. } = &mut self.modal;
                    (0..m).for_each(|j| z[j][l] += values[layout.share(j, state)][l] * amount);
                }
                // A start, or that of a period.
                Change::Act(action) => {
                    for (j, [z, into]) in self.aside.iter_mut().enumerate() {
                        (z[l], into[l]) = (self.modal.z[j][l], self.into[j][l]);
                    }
                    self.start(l, action != Action::Start);
                }
                Change::Settle(length) => self.settle(l, length),
                Change::Take(item) => {
                    (0..m).for_each(|state| self.trace[state][0][l] = self.modal.amount(l, state));
                    self.load(l, item);
                    self.modal.set_amounts(l, |state| self.trace[state][0][l]);
                    self.refeed(l);
                }
            }
        }
    }
}

/// Fills `out` for the steps of `all`, some of which may be `infusions`.
#[multiversion(targets("x86_64+avx2"))]
pub fn follow<'a>(spectra: &'a Spectra, infusions: bool, body: &'a Values, all: &Abreast, out: Readings<'a>) {
    let (m, zero) = (spectra.layout().0, [0.0; WIDTH]);
    out.unsolved.fill(false);
    let mut walker = Walker {
        modal: Modal::new(spectra),
        body,
        items: [0; WIDTH],
        is_fed: infusions || spectra.linear.has_inflows(),
        into: vec![zero; m],
        aside: vec![[zero; 2]; m],
        decays: vec![Decays::ZERO; m],
        trace: vec![[zero; BATCH]; m],
        out,
    };
    let is_empty =
        spectra.linear.states.iter().all(|&own| body.output(own).iter().all(|&amount| amount == 0.0));
    let mut changes = &all.changes[..];
    for team in &all.teams {
        for (l, &item) in team.items.iter().enumerate() {
            walker.load(l, item);
            walker.start(l, is_empty);
        }
        walker.finish(team.rows.clone(), &all.rows, &mut changes);
    }
}
