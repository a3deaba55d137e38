//! A step along the score of the marginal likelihood (Gu and Kong 1998), which stays long where the usual steps
//! of SAEM crawl.
//!
//! The score is divided by the sum of two estimates of the information, so that the step is safe if either is
//! right: that of the linearised model, and the scores' mean square (Berndt, Hall, Hall and Hausman 1974). The
//! second also holds their Monte Carlo variance, and so shortens a step that would be mostly noise.

use super::information::Expected;
use super::sampler::Sampler;
use super::spec::Free;
use super::surface::Arrays;
use crate::error::Tried;
use crate::model::nonlinear::Transform;
use crate::numeric::linalg::dense::{apply, cholesky, solve};
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::Stream;

/// The ridge on changes in units of [`Scoring::metric`].
const RIDGE: f64 = 0.3;
/// See [`Scoring::keep_some_error`].
const BARRIER: f64 = 0.002;
/// How many times the information of the data keeps a step from changing a held variance.
const RIGID: f64 = 1e5;
/// The longest step, in those units.
const LONGEST: f64 = 0.4;
/// The largest score of one unit, in standard deviations of the sum of all. A difference that straddles a jump of
/// the model gives a million times more.
const WILDEST: f64 = 10.0;

/// For each pair of arrays, `scale` times the sum of their products.
pub fn cross_products(arrays: &Arrays, scale: f64) -> Matrix {
    let m = arrays.len();
    let mut out = Matrix::zeros(m, m);
    for (r, s) in (0..m).flat_map(|r| (0..=r).map(move |s| (r, s))) {
        out[r * m + s] = scale * dot(&arrays[r], &arrays[s]);
        out[s * m + r] = out[r * m + s];
    }
    out
}

impl Sampler<'_> {
    /// How the entries of `Ω`, and then the errors' standard deviations, change with a `free` parameter.
    pub fn variance_slopes(&self, free: Free) -> Vec<(usize, f64)> {
        let (spec, q) = (self.surface.spec, self.chain.phi.len());
        let entries = &spec.pattern.entries;
        match free {
            Free::Coefficient(_) => Vec::new(),
            Free::Root(a, b) => {
                let through = |own: usize, other: usize| f64::from(own == a) * self.root[b * q + other];
                entries.iter().map(|&(c, d)| through(c, d) + through(d, c)).enumerate().collect()
            }
            Free::Noise(j) => {
                vec![(entries.len() + spec.endpoints.parameter(j), 0.5 * self.values.noise[j].sqrt())]
            }
        }
    }
}

pub struct Scoring {
    pub free: Vec<Free>,
    expected: Expected,
    /// The error variances at which that was found.
    noise: Vec<f64>,
    /// A running mean of the scores' sums of squares and products.
    squares: Matrix,
    steps: usize,
}

impl Scoring {
    pub fn new(sampler: &Sampler) -> Self {
        let free = sampler.surface.spec.free();
        Self {
            squares: Matrix::zeros(free.len(), free.len()),
            free,
            expected: Expected::default(),
            noise: Vec::new(),
            steps: 0,
        }
    }

    /// The matrix of the squared length of a step, in units of a large change. Coefficients count through the
    /// mean squared change that they make in their parameter, so that collinear ones can move far together.
    pub fn metric(&self, sampler: &Sampler) -> Vec<f64> {
        let (m, own) = (self.free.len(), |c: usize| sampler.surface.spec.mean.coefficients[c].parameter);
        let entry = |at: usize| match (self.free[at / m], self.free[at % m]) {
            (Free::Coefficient(c), Free::Coefficient(d)) if own(c) == own(d) => {
                dot(&sampler.design[c], &sampler.design[d])
                    / (sampler.design[c].len() as f64 * sampler.scales[own(c)].powi(2))
            }
            (Free::Root(a, b), _) if at / m == at % m => sampler.size_in_root(a, b).powi(-2),
            (Free::Noise(_), _) if at / m == at % m => 1.0,
            _ => 0.0,
        };
        (0..m * m).map(entry).collect()
    }

    /// The linearised model's information about the free parameters, with the ridge. A held variance is all but known.
    pub fn information(&self, sampler: &Sampler) -> Matrix {
        let (spec, m, p) = (sampler.surface.spec, self.free.len(), sampler.design.len());
        let slopes: Vec<_> = self.free.iter().map(|&free| sampler.variance_slopes(free)).collect();
        let mut out = self.expected.random.sandwiched(&slopes);
        for ((at, entry), metric) in out.iter_mut().enumerate().zip(self.metric(sampler)) {
            if let (Free::Coefficient(c), Free::Coefficient(d)) = (self.free[at / m], self.free[at % m]) {
                // A transformed parameter may have its maximum at the end of its range, as a greatest effect often has.
                // Any other needs only enough of a ridge for a singular matrix.
                let j = spec.mean.coefficients[c].parameter;
                let known = self.expected.fixed[j * (p + 1)] * sampler.scales[j].powi(2);
                let is_bounded =
                    !spec.is_plain() && spec.mean.coefficients[j].transform != Transform::Identity;
                let ridge = if is_bounded { RIDGE } else { (1e-3 * known).clamp(1e-15, 0.1) };
                *entry = self.expected.fixed[c * p + d] + metric * ridge;
            } else {
                *entry += RIDGE * metric;
            }
        }
        for along in spec.constraints(&self.free, &sampler.root) {
            let known: f64 = (0..m).map(|r| along[r] * along[r] * out.at(r, r)).sum();
            (0..m).for_each(|r| axpy(RIGID * known * along[r], &along, out.column_mut(r)));
        }
        out
    }

    /// Where the maximum has no error at all, the chains would freeze. So the log-likelihood loses [`BARRIER`] over
    /// each endpoint's variance in standard errors. That stops it about 0.05 standard errors above zero.
    fn keep_some_error(&self, sampler: &Sampler, scores: &mut Arrays) {
        let (spec, k) = (sampler.surface.spec, self.expected.random.order());
        let height = |(at, j): (usize, usize)| {
            0.5 * (sampler.values.noise[j] * self.expected.random[at * (k + 1)]).abs().sqrt()
        };
        let parts = spec.endpoints.parts.iter().copied();
        let heights: Vec<f64> = (spec.pattern.entries.len()..).zip(parts.clone()).map(height).collect();
        let subjects = (scores[0].len() / sampler.surface.units.chains) as f64;
        for (scores, (height, j)) in scores.iter_mut().rev().zip(heights.iter().zip(parts.clone()).rev()) {
            let own =
                heights.iter().zip(parts.clone()).filter(|other| other.1 / 2 == j / 2).map(|other| other.0);
            let push = BARRIER / (subjects * own.sum::<f64>().max(BARRIER).powi(2));
            scores.iter_mut().for_each(|score| *score += push * height);
        }
    }

    /// Renews the expected information. The scale of a parameter near zero can be far below its standard error,
    /// and then grows toward it.
    pub fn inform(&mut self, sampler: &mut Sampler) {
        (self.expected, self.noise) = (sampler.expected(true), sampler.values.noise.clone());
        let coefficients = &sampler.surface.spec.mean.coefficients;
        let diagonal = self.expected.fixed.iter().step_by(coefficients.len() + 1);
        let scales = &mut sampler.scales[..sampler.surface.spec.mean.with_coefficients()];
        for ((scale, own), known) in scales.iter_mut().zip(coefficients).zip(diagonal) {
            if own.transform == Transform::Identity && *known > 0.0 {
                *scale = known.sqrt().recip().clamp(*scale, 30.0 * *scale);
            }
        }
    }

    /// Takes a step, and returns each unit's scores before it.
    pub fn update(&mut self, sampler: &mut Sampler, gain: f64, rng: &mut Stream) -> Tried<Arrays> {
        let (m, share) = (self.free.len(), 1.0 / sampler.surface.units.chains as f64);
        let moved = self
            .noise
            .iter()
            .zip(&sampler.values.noise)
            .any(|(&old, &new)| old.max(new) > 1.5 * old.min(new));
        if self.steps % 16 == 0 || self.steps == 4 || moved {
            self.inform(sampler);
        }
        let (sign, is_exact) = ([1.0, -1.0][self.steps % 2], sampler.surface.spec.is_plain());
        let mut flow = sampler.marginal_flow(&self.free, sign, (!is_exact).then_some(rng));
        self.keep_some_error(sampler, &mut flow.scores);
        for along in sampler.surface.spec.constraints(&self.free, &sampler.root) {
            let mut part = vec![0.0; flow.scores[0].len()];
            along.iter().zip(&flow.scores).for_each(|(&weight, scores)| axpy(weight, scores, &mut part));
            along.iter().zip(&mut flow.scores).for_each(|(&weight, scores)| axpy(-weight, &part, scores));
        }
        // The divisor must not depend on this step's noise.
        let mut system = self.information(sampler);
        if self.steps == 0 {
            self.squares = cross_products(&flow.scores, share);
        }
        axpy(1.0, &self.squares, &mut system);
        for (scores, variance) in flow.scores.iter_mut().zip(system.iter().step_by(m + 1)) {
            let most = WILDEST * variance.sqrt();
            scores.iter_mut().for_each(|score| *score = score.max(-most).min(most));
        }
        let squares = cross_products(&flow.scores, share);
        self.steps += 1;
        let rate = (1.0 / self.steps as f64).max(0.3 * gain);
        self.squares.iter_mut().zip(squares.iter()).for_each(|(mean, new)| *mean += rate * (new - *mean));
        if cholesky(&mut system, m, m) {
            let mut step: Vec<f64> =
                flow.scores.iter().map(|score| gain * share * score.iter().sum::<f64>()).collect();
            solve(&system, m, &mut step);
            let mut stretched = vec![0.0; m];
            apply(&self.metric(sampler), &step, &mut stretched);
            let cut = (LONGEST / dot(&step, &stretched).abs().sqrt()).min(1.0);
            step.iter_mut().for_each(|step| *step *= cut);
            self.carry(sampler, &step, &flow.fields)?;
        }
        Ok(flow.scores)
    }

    /// Moves the parameters by `step`, and the chains along their `fields`. A chain that would land far from its
    /// data stays. If the model is then not finite for some chain, the step is shortened.
    pub fn carry(&self, sampler: &mut Sampler, step: &[f64], fields: &[Arrays]) -> Tried {
        let (start, start_root, phi) =
            (sampler.values.clone(), sampler.root.clone(), sampler.chain.phi.clone());
        let before = sampler.chain.data.clone();
        for length in [1.0, 0.3, 0.1, 0.0] {
            let mut root = start_root.clone();
            sampler.values.clone_from(&start);
            sampler.chain.phi.clone_from(&phi);
            for ((free, step), field) in self.free.iter().zip(step).zip(fields) {
                let step = length * step;
                match *free {
                    Free::Coefficient(c) => sampler.values.beta[c] += step,
                    Free::Root(a, b) => root[b * phi.len() + a] += step,
                    Free::Noise(j) => sampler.values.noise[j] *= 1.0 + step,
                }
                sampler.chain.phi.iter_mut().zip(field).for_each(|(phi, v)| axpy(step, v, phi));
            }
            sampler.values.omega = root.outer_square();
            sampler.adopt()?;
            sampler.assess_chain();
            let lost: Vec<usize> =
                (0..before.len()).filter(|&unit| sampler.chain.data[unit] > before[unit] + 10.0).collect();
            if !lost.is_empty() {
                for (now, before) in sampler.chain.phi.iter_mut().zip(&phi) {
                    lost.iter().for_each(|&unit| now[unit] = before[unit]);
                }
                sampler.assess_chain();
            }
            if sampler.chain.is_finite() {
                break;
            }
        }
        Ok(())
    }
}
