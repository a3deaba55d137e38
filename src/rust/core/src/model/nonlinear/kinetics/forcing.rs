//! The exact amounts in the linear part of a system, at the times at which the solver wants the slopes of the rest.

use super::modal::{Modal, amounts};
use super::spectra::Spectra;
use crate::numeric::elementary::{exp, mean_between};
use crate::numeric::ode::step::{choose, each};
use crate::numeric::ode::{explicit, stiff};

/// A mode that falls by `e` to this power is gone. Numbers nearer to underflow are very slow.
const GONE: f64 = 200.0;
/// The longest step, in units of the time since the last event and of the fastest mode's life. An amount is a sum of
/// exponentials, so none of its peaks is much narrower than that, and a step cannot pass over one.
const LONGEST: f64 = 1.5;

/// What is left after a `share` of each of some `falls`, but no more than the `most`.
#[inline(always)]
fn left<const L: usize>(falls: &[f64; L], share: f64, most: f64) -> [f64; L] {
    let mut out = each(|l| if share * falls[l] > most { most } else { share * falls[l] });
    for value in &mut out {
        *value = exp(-*value);
    }
    out
}

pub struct Forcing<'a, const L: usize> {
    pub modal: Modal<'a, L>,
    /// The states that the slopes read.
    pub wanted: &'a [usize],
    /// Their amounts, node by node.
    table: Vec<[f64; L]>,
    /// For each mode, the share of it that is left at each node.
    kept: Vec<[[f64; L]; 6]>,
    is_fed: bool,
    /// The life of the fastest mode, plus the time since the last event.
    calm: [f64; L],
}

impl<'a, const L: usize> Forcing<'a, L> {
    pub fn new(spectra: &'a Spectra, wanted: &'a [usize], infusions: bool) -> Self {
        Self {
            modal: Modal::new(spectra),
            wanted,
            table: vec![[0.0; L]; 6 * wanted.len()],
            kept: vec![[[1.0; L]; 6]; spectra.layout().0],
            is_fed: infusions || spectra.linear.has_inflows(),
            calm: [1.0; L],
        }
    }

    /// Sets lane `l` to the `amounts` and `infusions` that an event has left.
    pub fn resume(&mut self, l: usize, amounts: &[[f64; L]], infusions: &[[f64; L]]) {
        self.modal.set_amounts(l, |state| amounts[state][l]);
        if self.is_fed {
            self.modal.set_infusions(l, |state| infusions[state][l]);
        }
        let rates = &self.modal.values[..amounts.len()];
        self.calm[l] = rates.iter().fold(0.0, |most: f64, rate| most.max(rate[l].abs())).recip();
    }

    #[inline(always)]
    pub fn longest_step(&self) -> [f64; L] {
        if self.wanted.is_empty() { [f64::INFINITY; L] } else { each(|l| LONGEST * self.calm[l]) }
    }

    /// Finds the amounts at the nodes of a step `h` from `t`. The first is at its start, and the last at its end.
    #[inline(always)]
    pub fn tabulate(&mut self, is_explicit: bool, t: &[f64; L], h: &[f64; L]) {
        let nodes = if is_explicit { explicit::NODES } else { stiff::NODES };
        for (kept, rate) in self.kept.iter_mut().zip(&self.modal.values) {
            let falls: [f64; L] = each(|l| rate[l] * h[l]);
            if is_explicit {
                *kept = explicit::powers(left(&falls, explicit::GRAIN, GONE * explicit::GRAIN));
            }
            // No lane's result may depend on which way the others go.
            if !is_explicit || falls.iter().fold(false, |any, &fall| any | (fall > GONE)) {
                for node in 1..6 {
                    let own = left(&falls, nodes[node], GONE);
                    kept[node] =
                        each(|l| if is_explicit & (falls[l] <= GONE) { kept[node][l] } else { own[l] });
                }
            }
        }
        for (node, share) in nodes.iter().enumerate() {
            let (span, modal) = (each(|l| share * h[l]), &mut self.modal);
            for ((decay, kept), rate) in modal.decays.iter_mut().zip(&self.kept).zip(&modal.values) {
                decay[0] = kept[node];
                if self.is_fed {
                    decay[1] = each(|l| span[l] * mean_between(rate[l] * span[l], 1.0, kept[node][l]));
                }
            }
            if node == 1 && !is_explicit {
                modal.differentiate();
            } else if node > 0 {
                modal.foresee(&span);
            }
            let z = if node > 0 { &modal.next } else { &modal.z };
            for (out, &state) in self.table[node * self.wanted.len()..].iter_mut().zip(self.wanted) {
                *out = amounts(modal.parts(state).iter().zip(z));
            }
        }
        // A difference of two amounts that are sums of modes would be mostly rounding error.
        if !is_explicit {
            let (later, (start, slopes)) = (stiff::later(t, h), self.table.split_at_mut(self.wanted.len()));
            for (out, start) in slopes.iter_mut().zip(&*start) {
                *out = each(|l| start[l] + (later[l] - t[l]) * out[l]);
            }
        }
    }

    /// The amounts that are wanted, at a `node` of the last step.
    #[inline(always)]
    pub fn at(&self, node: usize) -> &[[f64; L]] {
        &self.table[node * self.wanted.len()..][..self.wanted.len()]
    }

    /// Moves the lanes that have `accepted` it to the end of that step.
    #[inline(always)]
    pub fn advance(&mut self, h: &[f64; L], accepted: &[f64; L]) {
        for (z, next) in self.modal.z.iter_mut().zip(&self.modal.next) {
            *z = each(|l| choose(accepted[l], choose(1e-200 - next[l].abs(), 0.0, next[l]), z[l]));
        }
        self.calm = each(|l| self.calm[l] + choose(accepted[l], h[l], 0.0));
    }
}
