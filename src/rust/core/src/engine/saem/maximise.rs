//! The updates of the first phase of SAEM, which are safe far from the maximum.
//!
//! The usual M step moves `β` and `Ω` with the subjects' parameters held still. It crawls when the data say
//! little about each subject, and cannot move a parameter that has no random effect. So a second step moves `β`
//! and `L` with the standardised effects `u = L⁻¹η` held still, where `Ω = LLᵀ`. That is fast in just those cases
//! (the interweaving of Yu and Meng 2011).

use super::sampler::Sampler;
use super::surface::Arrays;
use crate::error::Tried;
use crate::model::errors::endpoints::ErrorModel;
use crate::numeric::linalg::dense::{cholesky, mirror_lower, solve, solve_lower, solve_lower_transposed};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;

/// The ridge on relative changes of `L`. Against exact fits of linear models, a larger one keeps refits from
/// the boundary and a smaller one adds noise.
const RIDGE: f64 = 5.0;

fn weighted_dot(a: &[f64], b: &[f64], weights: &[f64], scratch: &mut [f64]) -> f64 {
    scratch.iter_mut().zip(a).zip(weights).for_each(|((out, a), weight)| *out = a * weight);
    dot(scratch, b)
}

impl Sampler<'_> {
    pub fn deviations(&self, phi: &Arrays) -> Arrays {
        let away = |(phi, mean): (&Vec<f64>, &Vec<f64>)| {
            phi.iter().zip(mean).map(|(phi, mean)| phi - mean).collect()
        };
        phi.iter().zip(&self.population.centre).map(away).collect()
    }

    /// `u = L⁻¹η`.
    pub fn standardised(&self, mut eta: Arrays) -> Arrays {
        let q = eta.len();
        for b in 0..q {
            let (own, later) = eta[b..].split_at_mut(1);
            let scale = self.root[b * (q + 1)].recip();
            own[0].iter_mut().for_each(|value| *value *= scale);
            (b + 1..).zip(later).for_each(|(a, later)| axpy(-self.root[b * q + a], &own[0], later));
        }
        eta
    }

    /// What counts as a large change in an entry of `L`.
    pub fn size_in_root(&self, a: usize, b: usize) -> f64 {
        let diagonal = a * (self.chain.phi.len() + 1);
        if a == b { self.root[diagonal] } else { self.values.omega[diagonal].sqrt().max(self.root[diagonal]) }
    }

    /// For each part of `u`, the share of its variance that a subject's data remove, on average.
    pub fn reliabilities(&self) -> Vec<f64> {
        let (q, units) = (self.chain.phi.len(), &self.surface.units);
        let mut rows = vec![0.0; q * q];
        for (a, row) in rows.chunks_exact_mut(q).enumerate() {
            row[a] = 1.0;
            solve_lower_transposed(&self.root, q, row);
        }
        let (mut out, mut factor, mut solved) = (vec![1.0; q], vec![0.0; q * q], vec![0.0; q]);
        let share = units.chains as f64 / units.count() as f64;
        for (unit, _) in units.firsts() {
            factor.iter_mut().zip(&self.approximation.factor).for_each(|(entry, all)| *entry = all[unit]);
            for (reliability, row) in out.iter_mut().zip(rows.chunks_exact(q)) {
                solved.copy_from_slice(row);
                solve_lower(&factor, q, &mut solved);
                *reliability -= share * dot(&solved, &solved).min(1.0);
            }
        }
        out
    }

    /// The usual M step for `β` and `Ω`. The variance of each part of `u` takes only some of its step, as
    /// `shares` says: where the data say little the step is mostly noise, which drives `Ω` to be singular.
    fn update_centred(&mut self, shares: &[f64], floor: f64) -> Tried {
        let (spec, eta, q) = (self.surface.spec, self.deviations(&self.chain.phi), self.chain.phi.len());
        let effect_of =
            |c: usize| spec.mean.random.iter().position(|&j| j == spec.mean.coefficients[c].parameter);
        let free: Vec<(usize, usize)> = (0..self.design.len())
            .filter(|&c| !spec.mean.coefficients[c].held)
            .filter_map(|c| Some((c, effect_of(c)?)))
            .collect();
        let (m, precision) = (free.len(), self.precision());
        let pull = |&(c, a): &(usize, usize)| {
            (0..q).map(|b| precision[a * q + b] * dot(&self.design[c], &eta[b])).sum()
        };
        let mut step: Vec<f64> = free.iter().map(pull).collect();
        let entry = |((c, a), (d, b)): ((usize, usize), (usize, usize))| {
            precision[a * q + b] * dot(&self.design[c], &self.design[d])
        };
        let mut system: Vec<f64> = (0..m * m).map(|at| entry((free[at / m], free[at % m]))).collect();
        if cholesky(&mut system, m, m) {
            solve(&system, m, &mut step);
            free.iter().zip(step).for_each(|(&(c, _), step)| self.values.beta[c] += step);
        }
        let (u, mut change) = (self.standardised(eta), Matrix::zeros(q, q));
        for &(a, b) in &spec.pattern.entries {
            let excess = dot(&u[a], &u[b]) / u[a].len() as f64 - f64::from(a == b);
            change[b * q + a] = (shares[a] * shares[b]).max(0.0).sqrt() * excess;
        }
        mirror_lower(&mut change, q, q);
        let change = self.root.times(&change).times(&self.root.transposed());
        for &(a, b) in &spec.pattern.entries {
            let (old, new) = (self.values.omega[b * q + a], self.values.omega[b * q + a] + change[b * q + a]);
            self.values.omega[b * q + a] = if a == b { new.max(floor * old) } else { new };
        }
        mirror_lower(&mut self.values.omega, q, q);
        self.adopt()
    }

    /// A Gauss–Newton step with `u` held still, in the coefficients of parameters without a random effect;
    /// and if `all`, in the others and in the subjects' own `L` too. The surface's prediction must be at the
    /// chain, and is left there.
    fn update_shifted(&mut self, all: bool) -> Tried {
        let (spec, q, u) =
            (self.surface.spec, self.chain.phi.len(), self.standardised(self.deviations(&self.chain.phi)));
        let is_free = |entry: &(usize, usize)| {
            all && entry.0 < spec.mean.own_effects() && !spec.mean.held.effects.contains(&entry.0)
        };
        let entries: Vec<(usize, usize)> = spec.pattern.entries.iter().copied().filter(is_free).collect();
        let sizes: Vec<f64> = entries.iter().map(|&(a, b)| self.size_in_root(a, b)).collect();
        let moves = |c: &usize| {
            !spec.mean.coefficients[*c].held
                && (all || !spec.mean.random.contains(&spec.mean.coefficients[*c].parameter))
        };
        let free: Vec<usize> = (0..self.design.len()).filter(moves).collect();
        let mut columns: Vec<(usize, &[f64])> =
            free.iter().map(|&c| (spec.mean.coefficients[c].parameter, &self.design[c][..])).collect();
        columns.extend(entries.iter().map(|&(a, b)| (spec.mean.random[a], &u[b][..])));
        let (m, units) = (columns.len(), u[0].len() as f64);
        if m == 0 {
            return Ok(());
        }
        let parameters: Vec<usize> =
            (0..spec.mean.parameters()).filter(|&j| columns.iter().any(|column| column.0 == j)).collect();
        let place = |j: usize| parameters.partition_point(|&other| other < j);
        self.surface.differentiate(&parameters, &self.scales);
        let (scores, weights) = self.surface.scores();
        let gram = self.surface.gram(&parameters, &weights);
        let pulls: Arrays =
            parameters.iter().map(|&j| self.surface.sums(&self.surface.slopes[j], &scores, None)).collect();
        let mut step: Vec<f64> = columns.iter().map(|&(j, column)| dot(column, &pulls[place(j)])).collect();
        let mut system = vec![0.0; m * m];
        for (r, &(j, left)) in columns.iter().enumerate() {
            for (s, &(k, right)) in columns.iter().enumerate().skip(r) {
                system[r * m + s] = weighted_dot(left, right, gram.at(place(j), place(k)), &mut self.scratch);
                // Ridges shorten the step where the data say nothing. They do not move the solution.
                if j == k && s < free.len() {
                    system[r * m + s] += 16.0 * dot(left, right) / (units * self.scales[j].powi(2));
                } else if r == s {
                    system[r * m + s] += RIDGE / sizes[r - free.len()].powi(2);
                }
            }
        }
        if !cholesky(&mut system, m, m) {
            return Ok(());
        }
        solve(&system, m, &mut step);
        let (start, before) = (self.values.clone(), self.chain.data.iter().sum::<f64>());
        let (start_root, mut length) = (self.root.clone(), 1.0);
        loop {
            self.values.clone_from(&start);
            free.iter().zip(&step).for_each(|(&c, step)| self.values.beta[c] += length * step);
            let mut root = start_root.clone();
            for ((&(a, b), step), size) in entries.iter().zip(&step[free.len()..]).zip(&sizes) {
                root[b * q + a] += (length * step).clamp(-0.5 * size, 0.5 * size);
            }
            self.values.omega = root.outer_square();
            self.adopt()?;
            self.chain.phi.clone_from(&self.population.centre);
            for &(a, b) in &spec.pattern.entries {
                axpy(root[b * q + a], &u[b], &mut self.chain.phi[a]);
            }
            self.assess_chain();
            if self.chain.data.iter().sum::<f64>() <= before || length == 0.0 {
                return Ok(());
            }
            length = if length > 0.01 { 0.3 * length } else { 0.0 };
        }
    }

    /// One scoring step for the noise, as multiples of its values. It is the exact M step for an endpoint that has only
    /// one of `a` and `b`.
    fn noise_ratios(&self) -> Vec<f64> {
        let (surface, models) = (&self.surface, &self.surface.spec.endpoints.models);
        let (weights, mut sums) = (surface.variances().map(f64::recip), vec![[0.0; 5]; models.len()]);
        let squares =
            surface.y.iter().zip(&surface.f).zip(weights.clone()).map(|((y, f), w)| (y - f) * (y - f) * w);
        let squares = surface.completed(squares.collect());
        for (e, out) in (0..).zip(&mut sums).filter(|(e, _)| models[*e as usize].is_normal()) {
            let rows = surface
                .f
                .iter()
                .zip(&surface.prop)
                .zip(weights.clone())
                .zip(&squares)
                .zip(&surface.endpoints);
            let mut sums = [0.0; 5];
            for ((((&f, prop), weight), square), &own) in rows {
                // A censored row can have no variance at all, and then says nothing.
                if own != e || !weight.is_finite() {
                    continue;
                }
                let share = prop * f * f * weight;
                let terms = [
                    (1.0 - share).powi(2),
                    share * (1.0 - share),
                    share * share,
                    square * (1.0 - share),
                    square * share,
                ];
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            }
            *out = sums;
        }
        let of_endpoint = |(e, [first, cross, second, on_first, on_second]): (usize, [f64; 5])| {
            let mut ratios = [on_first / first, on_second / second];
            if let Some(held) = surface.spec.held_noise().find(|j| j / 2 == e).map(|j| j % 2) {
                ratios =
                    [(on_first + 2.0 - cross) / (first + 2.0), (on_second + 2.0 - cross) / (second + 2.0)];
                ratios[1 - held] = ratios[1 - held].max(0.3);
            } else if models[e] == ErrorModel::Combined {
                let (first, second, on_first, on_second) =
                    (first + 2.0, second + 2.0, on_first + 2.0, on_second + 2.0);
                let determinant = first * second - cross * cross;
                ratios = [second * on_first - cross * on_second, first * on_second - cross * on_first]
                    .map(|v| (v / determinant).max(0.3));
            }
            ratios
        };
        sums.into_iter().enumerate().flat_map(of_endpoint).collect()
    }

    /// All the updates. While annealing, a variance keeps at least the share `floor` of itself.
    pub fn maximise(&mut self, shares: &[f64], floor: Option<f64>) -> Tried {
        self.update_centred(shares, floor.unwrap_or(0.0))?;
        self.assess_chain();
        // Residuals after the next step would be too small, since it is fitted to them.
        let ratios = self.noise_ratios();
        self.update_shifted(floor.is_none())?;
        for &j in &self.surface.spec.endpoints.parts {
            self.values.noise[j] *= ratios[j].max(floor.unwrap_or(0.0));
        }
        self.surface.spec.hold(&mut self.values);
        self.surface.set_noise(&self.values.noise);
        self.surface.energies(&mut self.chain.data);
        Ok(())
    }
}
