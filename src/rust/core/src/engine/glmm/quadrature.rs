//! Adaptive Gauss–Hermite quadrature, for a model with one scalar effect.

use super::mode::{Mode, Slopes};
use super::terms::Terms;
use crate::numeric::quadrature::gauss_hermite;
use crate::numeric::sparse::System;

#[derive(Clone, Default)]
pub struct Quadrature {
    /// Nodes `z` and `log(weight) + z²/2`.
    rule: Vec<(f64, f64)>,
    /// The rows' terms at each node.
    terms: Vec<Terms>,
    eta: Vec<f64>,
    /// By cluster and node, the share of the integral.
    shares: Vec<f64>,
    /// By cluster: the standard deviation that spaces its nodes, and the factor of its part of `log |C|` in the
    /// gradient.
    sd: Vec<f64>,
    pub stretch: Vec<f64>,
}

impl Quadrature {
    pub fn new(nodes: usize) -> Self {
        let rule =
            gauss_hermite(nodes).into_iter().map(|(z, weight)| (z, weight.ln() + 0.5 * z * z)).collect();
        Self { rule, ..Self::default() }
    }

    pub fn load(&mut self, mode: &Mode) {
        if self.eta.len() != mode.base.len() {
            (self.terms, self.eta) = (vec![mode.terms.clone(); self.rule.len()], mode.base.clone());
        }
    }

    /// The integral around the mode, which takes the place of the value there. `system` is `C`. Sets the direct
    /// derivatives in `slopes` and `gradient`, those in `û`, and `stretch`.
    pub fn integrate(
        &mut self,
        mode: &Mode,
        system: &System,
        slopes: &mut Slopes,
        gradient: &mut [f64],
    ) -> f64 {
        let (count, clusters) = (self.rule.len(), &mode.rows.layout.columns);
        self.sd.clear();
        self.sd.extend(system.pivots().map(|pivot| pivot.sqrt().recip()));
        let (rule, sd) = (&self.rule, &self.sd);
        let node = |j: usize, k: usize| mode.point.u[j] + sd[j] * rule[k].0;
        self.shares.clear();
        self.shares.extend(
            (0..sd.len() * count).map(|at| rule[at % count].1 - 0.5 * node(at / count, at % count).powi(2)),
        );
        for (k, terms) in self.terms.iter_mut().enumerate() {
            for (i, (eta, &j)) in self.eta.iter_mut().zip(clusters).enumerate() {
                *eta = mode.base[i] + mode.g[i] * node(j as usize, k);
            }
            terms.set(&mode.inputs, &self.eta);
            for (&value, &j) in terms.values().iter().zip(clusters) {
                self.shares[j as usize * count + k] += if value.is_nan() { f64::NEG_INFINITY } else { value };
            }
        }
        // The derivative in each cluster's standard deviation collects in the room of `stretch`.
        let (mut value, in_sd) = (0.0, &mut self.stretch);
        in_sd.clear();
        for (j, shares) in self.shares.chunks_exact_mut(count).enumerate() {
            let top = shares.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            shares.iter_mut().for_each(|share| *share = (*share - top).exp());
            let total: f64 = shares.iter().sum();
            shares.iter_mut().for_each(|share| *share /= total);
            value -= 2.0 * (top + total.ln());
            slopes.adjoint.u[j] = (0..count).map(|k| 2.0 * shares[k] * node(j, k)).sum();
            in_sd.push((0..count).map(|k| 2.0 * shares[k] * node(j, k) * rule[k].0).sum());
        }
        slopes.eta.fill(0.0);
        slopes.sides.iter_mut().for_each(|own| own.1.fill(0.0));
        for (k, terms) in self.terms.iter().enumerate() {
            let weighted = |j: u32, slope: f64| match self.shares[j as usize * count + k] {
                0.0 => 0.0,
                share => -2.0 * share * slope,
            };
            for (i, (&score, &cluster)) in terms.scores().iter().zip(clusters).enumerate() {
                let (j, slope) = (cluster as usize, weighted(cluster, score));
                slopes.eta[i] += slope;
                slopes.adjoint.u[j] += mode.g[i] * slope;
                in_sd[j] += mode.g[i] * slope * rule[k].0;
                gradient[0] += mode.rows.z[i] * sd[j] * slope * rule[k].0;
            }
            for (side, out) in &mut slopes.sides {
                let each = out.iter_mut().zip(terms.in_side(*side)[0]).zip(clusters);
                each.for_each(|((out, &slope), &cluster)| *out += weighted(cluster, slope));
            }
        }
        in_sd.iter_mut().zip(sd).for_each(|(slope, sd)| *slope = 1.0 - 0.5 * sd * *slope);
        value
    }
}
