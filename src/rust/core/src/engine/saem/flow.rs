//! Each unit's share of the score of the marginal likelihood, with little Monte Carlo error.
//!
//! With `π` the joint density of a unit's data and parameters `φ`, that score is the conditional mean of
//! `∂ ln π + v·∇ ln π + div v` for any field `v(φ)`, since the last two terms have mean zero (Stein's identity).
//! Here `v` is how the conditional law would move if the model were linear around `φ`. In a linear model the sum
//! is then the same at every `φ`, and in others it varies far less than `∂ ln π` does.

use super::normals::Normals;
use super::sampler::Sampler;
use super::spec::Free;
use super::surface::Arrays;
use crate::numeric::elementary::exp;
use crate::numeric::linalg::lanes::axpy;
use crate::numeric::rng::Stream;
use multiversion::multiversion;
use rand::RngExt;

/// The step of the differences that give `div v`, in conditional standard deviations. It is long enough to cross
/// a kink or a jump of the model often, and to drown the error of an ODE solver.
const NUDGE: f64 = 0.05;
/// The most such differences, where their directions may be random.
const PROBES: usize = 2;

/// The model made linear at some `φ`. `fields` and `scores` have an entry for each free parameter.
pub struct Flow {
    pub fields: Vec<Arrays>,
    pub scores: Arrays,
    /// Holds the conditional precision.
    law: Normals,
    /// `−ln π` and `∇ ln π`.
    energy: Vec<f64>,
    gradient: Arrays,
}

#[multiversion(targets("x86_64+avx2"))]
fn times(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

#[multiversion(targets("x86_64+avx2"))]
fn add_product(scale: f64, a: &[f64], b: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(a).zip(b).for_each(|((out, a), b)| *out += scale * a * b);
}

impl Flow {
    /// Makes `v` and the scores zero for a unit at which they are not finite.
    fn mend(&mut self) {
        let mut total = self.energy.clone();
        self.scores.iter().for_each(|score| axpy(1.0, score, &mut total));
        for unit in (0..total.len()).filter(|&unit| !total[unit].is_finite()) {
            let all = self.fields.iter_mut().flatten().chain(&mut self.scores).chain(&mut self.gradient);
            all.for_each(|values| values[unit] = 0.0);
            let q = self.gradient.len();
            (0..q * q).for_each(|at| self.law.factor[at][unit] = f64::from(at % (q + 1) == 0));
        }
    }
}

impl Sampler<'_> {
    /// `Ω⁻¹x`.
    fn weigh(&self, x: &Arrays) -> Arrays {
        let mut out = vec![vec![0.0; x[0].len()]; x.len()];
        for (out, row) in out.iter_mut().zip(self.precision().chunks_exact(x.len())) {
            row.iter().zip(x).filter(|(entry, _)| **entry != 0.0).for_each(|(&entry, x)| axpy(entry, x, out));
        }
        out
    }

    /// Its scores lack `div v`.
    fn flow(&mut self, free: &[Free], phi: &Arrays) -> Flow {
        let (spec, q, units) = (self.surface.spec, phi.len(), phi[0].len());
        let moves = |j: &usize| spec.mean.coefficients.iter().any(|c| c.parameter == *j && !c.held);
        let mut parameters = spec.mean.random.clone();
        parameters
            .extend((0..spec.mean.parameters()).filter(|j| !spec.mean.random.contains(j)).filter(moves));
        self.surface.predict(phi);
        let (mut energy, mut prior) = (vec![0.0; units], vec![0.0; units]);
        self.surface.energies(&mut energy);
        self.population.energies(phi, &mut self.scratch, &mut prior);
        axpy(1.0, &prior, &mut energy);
        self.surface.differentiate(&parameters, &self.scales);
        let surface = &self.surface;
        let (row_scores, weights) = surface.scores();
        let gram = surface.gram(&parameters, &weights);
        let pull = |rows: &[f64], j: usize| surface.sums(&surface.slopes[j], rows, None);
        let pulls: Arrays = parameters.iter().map(|&j| pull(&row_scores, j)).collect();
        let precision =
            |at: usize| gram.at(at / q, at % q).iter().map(|v| v + self.precision()[at]).collect();
        let law = Normals::from_precision((0..q * q).map(precision).collect(), q);

        let eta = self.deviations(phi);
        let (drag, u) = (self.weigh(&eta), self.standardised(eta));
        let mut gradient = pulls[..q].to_vec();
        gradient.iter_mut().zip(&drag).for_each(|(gradient, drag)| axpy(-1.0, drag, gradient));
        let newton = law.solve(gradient.clone());
        let mut drag_at_mode = self.weigh(&newton);
        drag_at_mode.iter_mut().zip(&drag).for_each(|(out, drag)| axpy(1.0, drag, out));
        // How far φ follows a shift of the population's mean in each effect.
        let follows: Vec<Arrays> = (self.precision().chunks_exact(q))
            .map(|row| law.solve(row.iter().map(|&entry| vec![entry; units]).collect()))
            .collect();

        let part = |free: &Free| -> (Arrays, Vec<f64>) {
            let (field, mut score) = match *free {
                Free::Coefficient(c) => {
                    let at =
                        parameters.iter().take_while(|&&j| j != spec.mean.coefficients[c].parameter).count();
                    let column = &self.design[c];
                    if at < q {
                        (follows[at].iter().map(|v| times(v, column)).collect(), times(&drag[at], column))
                    } else {
                        let against = |a| gram.at(at, a).iter().zip(column).map(|(v, c)| -v * c).collect();
                        (law.solve((0..q).map(against).collect()), times(&pulls[at], column))
                    }
                }
                Free::Root(a, b) => {
                    let mut field: Arrays = follows[a].iter().map(|v| times(v, &u[b])).collect();
                    for c in (b..q).filter(|c| self.root[b * q + c] != 0.0) {
                        for (out, v) in field.iter_mut().zip(&follows[c]) {
                            add_product(self.root[b * q + c], v, &drag_at_mode[a], out);
                        }
                    }
                    let shrinking = if a == b { self.root[a * (q + 1)].recip() } else { 0.0 };
                    (field, drag[a].iter().zip(&u[b]).map(|(drag, u)| drag * u - shrinking).collect())
                }
                Free::Noise(j) => {
                    let shares = surface.variance_shares(j);
                    let excess: Vec<f64> =
                        surface.error_squares().iter().map(|square| 0.5 * (square - 1.0)).collect();
                    let mut rows: Vec<f64> = row_scores.iter().map(|score| -score).collect();
                    for visit in &surface.units.visits {
                        for (&k, newton) in spec.mean.random.iter().zip(&newton) {
                            let terms = rows[visit.clone()].iter_mut().zip(&weights[visit.clone()]);
                            (terms.zip(&surface.slopes[k][visit.clone()]).zip(newton)).for_each(
                                |(((out, weight), slope), step)| *out += 0.5 * weight * slope * step,
                            );
                        }
                    }
                    let rows = times(&rows, &shares);
                    let field = law.solve(spec.mean.random.iter().map(|&k| pull(&rows, k)).collect());
                    (field, surface.sums(&shares, &excess, None))
                }
            };
            field.iter().zip(&gradient).for_each(|(v, gradient)| add_product(1.0, v, gradient, &mut score));
            (field, score)
        };
        let (fields, scores) = free.iter().map(part).unzip();
        let mut flow = Flow { fields, scores, law, energy, gradient };
        flow.mend();
        flow
    }

    /// The flow at the chain, with whole scores. The differences go the way of `sign`, which must alternate for
    /// their errors to cancel.
    ///
    /// `div v` takes a difference along each axis of the conditional law. Given an `rng`, it takes a few along the
    /// sums of several axes with random signs, which is right on average (Hutchinson 1990).
    pub fn marginal_flow(&mut self, free: &[Free], sign: f64, mut rng: Option<&mut Stream>) -> Flow {
        let (phi, q, units) = (self.chain.phi.clone(), self.chain.phi.len(), self.scratch.len());
        let (mut flow, probes) = (self.flow(free, &phi), if rng.is_some() { q.min(PROBES) } else { q });
        for first in 0..probes {
            let (axes, mut signs) = ((first..q).step_by(probes), vec![vec![0.0; units]; q]);
            for b in axes.clone() {
                match &mut rng {
                    Some(rng) if b > first => signs[b].fill_with(|| if rng.random() { 1.0 } else { -1.0 }),
                    _ => signs[b].fill(1.0),
                }
            }
            let (nudge, mut moved) = (sign * NUDGE / (axes.len() as f64).sqrt(), signs.clone());
            flow.law.colour(&mut moved, nudge, Some(&phi));
            let near = self.flow(free, &moved);
            // What the gradients leave unexplained is a jump of `π`. It is counted twice on the way down, since
            // the chain is seldom at its foot; and at the height of `π` half a step on, where its edge is on average.
            let (mut jumps, mut rise) = (flow.energy.clone(), vec![0.0; units]);
            axpy(-1.0, &near.energy, &mut jumps);
            for (a, step) in moved.iter_mut().enumerate().take(1 + axes.clone().max().unwrap_or(first)) {
                axpy(-1.0, &phi[a], step);
                add_product(0.5, step, &flow.gradient[a], &mut rise);
                add_product(-0.5, step, &near.gradient[a], &mut jumps);
            }
            for (jump, rise) in jumps.iter_mut().zip(rise) {
                *jump = (exp((*jump - rise).min(0.0)) - 1.0) * (1.0 + rise).clamp(0.0, 2.0);
            }
            for a in first..q {
                let mut factor = vec![0.0; units];
                for b in axes.clone().filter(|&b| b <= a) {
                    add_product(1.0, &signs[b], &flow.law.factor[b * q + a], &mut factor);
                }
                for ((score, here), near) in flow.scores.iter_mut().zip(&flow.fields).zip(&near.fields) {
                    add_difference(nudge, &factor, &jumps, [&here[a], &near[a]], score);
                }
            }
        }
        flow
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn add_difference(nudge: f64, factor: &[f64], jumps: &[f64], [here, near]: [&[f64]; 2], out: &mut [f64]) {
    let scale = nudge.recip();
    for ((((out, factor), jump), here), near) in out.iter_mut().zip(factor).zip(jumps).zip(here).zip(near) {
        *out += scale * factor * (near - here + jump * (near + here));
    }
}
