//! A linear part on its way, in its modes, for `L` units side by side.
//!
//! With the feed `f = W (u + infusions)`, the modes are `z(t) = Σₖ Nᵏ (z tᵏ/k! e^(−λt) + f ∫sᵏ/k! e^(−λs) ds)`. Without
//! links only the first term is there.

use super::spectra::{Layout, Spectra};
use crate::numeric::ode::step::each;
use std::borrow::Borrow;

/// An amount that is a smaller share of the modes that make it up is their rounding error.
const ROUNDING: f64 = 2e-14;

/// `Σ parts × z`, which is exactly zero where those cancel.
#[inline(always)]
pub fn amounts<const L: usize, T: Borrow<[f64; L]>>(terms: impl Iterator<Item = (T, T)>) -> [f64; L] {
    let (mut sum, mut size) = ([0.0; L], [0.0; L]);
    for (part, z) in terms {
        for l in 0..L {
            let term = part.borrow()[l] * z.borrow()[l];
            (sum[l], size[l]) = (sum[l] + term, size[l] + term.abs());
        }
    }
    each(|l| if sum[l].abs() < ROUNDING * size[l] { 0.0 } else { sum[l] })
}

pub struct Modal<'a, const L: usize> {
    pub spectra: &'a Spectra<'a>,
    pub layout: Layout,
    /// Each lane's numbers from there.
    pub values: Vec<[f64; L]>,
    pub z: Vec<[f64; L]>,
    pub feed: Vec<[f64; L]>,
    /// For each mode: `e^(−λt)`, and its integral, over the span that is to be taken.
    pub decays: Vec<[[f64; L]; 2]>,
    /// The modes after that span.
    pub next: Vec<[f64; L]>,
    /// For each mode `Nᵏz`, `Nᵏf` and the integral of the `k`-th term.
    series: Vec<[[f64; L]; 3]>,
}

impl<'a, const L: usize> Modal<'a, L> {
    pub fn new(spectra: &'a Spectra) -> Self {
        let (layout, zero) = (spectra.layout(), [0.0; L]);
        Self {
            spectra,
            layout,
            values: vec![zero; spectra.width()],
            z: vec![zero; layout.0],
            feed: vec![zero; layout.0],
            decays: vec![[zero; 2]; layout.0],
            next: vec![zero; layout.0],
            series: vec![[zero; 3]; layout.0],
        }
    }

    /// Gives lane `l` the modes of an `item`.
    #[inline(always)]
    pub fn load(&mut self, l: usize, item: usize) {
        self.values.iter_mut().zip(self.spectra.of(item)).for_each(|(all, own)| all[l] = own);
    }

    /// A `mode` of lane `l`, given the `amount` of each state.
    #[inline(always)]
    pub fn mode(&self, l: usize, mode: usize, amount: impl Fn(usize) -> f64) -> f64 {
        let shares = &self.values[self.layout.share(mode, 0)..][..self.layout.0];
        shares.iter().enumerate().map(|(state, share)| share[l] * amount(state)).sum()
    }

    #[inline(always)]
    pub fn set_amounts(&mut self, l: usize, amount: impl Fn(usize) -> f64) {
        (0..self.layout.0).for_each(|j| self.z[j][l] = self.mode(l, j, &amount));
    }

    #[inline(always)]
    pub fn set_infusions(&mut self, l: usize, rate: impl Fn(usize) -> f64) {
        for j in 0..self.layout.0 {
            self.feed[j][l] =
                self.mode(l, j, |state| self.values[self.layout.inflow(state)][l] + rate(state));
        }
    }

    /// The parts of the modes in a `state`.
    #[inline(always)]
    pub fn parts(&self, state: usize) -> &[[f64; L]] {
        &self.values[self.layout.part(state, 0)..][..self.layout.0]
    }

    #[inline(always)]
    pub fn amount(&self, l: usize, state: usize) -> f64 {
        amounts(self.parts(state).iter().zip(&self.z).map(|(part, z)| ([part[l]], [z[l]])))[0]
    }

    /// Sets `next`, from the `decays` over this `span`.
    #[inline(always)]
    pub fn foresee(&mut self, span: &[f64; L]) {
        for (((next, z), feed), [kept, integral]) in
            self.next.iter_mut().zip(&self.z).zip(&self.feed).zip(&self.decays)
        {
            *next = each(|l| z[l] * kept[l] + feed[l] * integral[l]);
        }
        if !self.spectra.links.is_empty() {
            self.add_links(span);
        }
    }

    /// Sets `next` to the slopes of the modes.
    #[inline(always)]
    pub fn differentiate(&mut self) {
        for j in 0..self.layout.0 {
            self.next[j] = each(|l| self.feed[j][l] - self.values[j][l] * self.z[j][l]);
        }
        for &place in &self.spectra.links {
            let ((i, j), link) = (self.spectra.linear.fed[place], self.values[self.layout.link(place)]);
            self.next[i] = each(|l| self.next[i][l] + link[l] * self.z[j][l]);
        }
    }

    #[inline(always)]
    fn add_links(&mut self, span: &[f64; L]) {
        let (m, mut power) = (self.layout.0, [1.0; L]);
        (0..m).for_each(|j| self.series[j] = [self.z[j], self.feed[j], self.decays[j][1]]);
        for k in 1..m.min(1 + self.spectra.links.len()) {
            power = each(|l| power[l] * span[l] / k as f64);
            let mut links = self.spectra.links.iter().rev().peekable();
            for i in (0..m).rev() {
                let (mut z, mut feed) = ([0.0; L], [0.0; L]);
                while let Some(&place) = links.next_if(|&&place| self.spectra.linear.fed[place].0 == i) {
                    let link = self.values[self.layout.link(place)];
                    let from = self.series[self.spectra.linear.fed[place].1];
                    z = each(|l| z[l] + link[l] * from[0][l]);
                    feed = each(|l| feed[l] + link[l] * from[1][l]);
                }
                let kept: [f64; L] = each(|l| power[l] * self.decays[i][0][l]);
                let integral: [f64; L] = each(|l| (self.series[i][2][l] - kept[l]) / self.values[i][l]);
                let fed: [f64; L] = each(|l| if feed[l] == 0.0 { 0.0 } else { feed[l] * integral[l] });
                self.next[i] = each(|l| self.next[i][l] + z[l] * kept[l] + fed[l]);
                self.series[i] = [z, feed, integral];
            }
        }
    }
}
