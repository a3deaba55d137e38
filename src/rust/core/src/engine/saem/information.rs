//! The Fisher information of the model linearised at each subject's mode (Thai et al. 2014, section 2.2).
//!
//! A subject's responses then have covariance `V = J Ω Jᵀ + W⁻¹`. With `A = JᵀWJ` and `M = (Ω⁻¹ + A)⁻¹`, its
//! inverse is `W − W J M JᵀW`, so all that is needed are small weighted products of `J`.

use super::sampler::Sampler;
use super::surface::Gram;
use crate::numeric::linalg::dense::{apply, trace_of_product};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;

/// The largest variance inflation that derivatives by finite differences can tell from exact collinearity.
const MOST_INFLATION: f64 = 1e11;

pub struct Information {
    /// The covariance of `β` on the transformed scale, with zeros for held coefficients and NaN if it is
    /// singular.
    pub vcov: Matrix,
    /// That of the entries of `Ω` and the error parameters; empty if it is
    /// singular.
    pub variance_vcov: Matrix,
    pub sharpness: Vec<f64>,
}

/// The information before it is inverted.
#[derive(Default)]
pub struct Expected {
    pub fixed: Matrix,
    pub random: Matrix,
    /// For each random effect, the mean over subjects of `Aₐₐ`; for one of an occasion, in its best slot.
    pub sharpness: Vec<f64>,
}

/// The inverse over the `free` rows and columns, padded with zeros. `None` if they are collinear to within
/// the error of the derivatives.
fn padded_inverse(matrix: &Matrix, free: &[usize]) -> Option<Matrix> {
    let (m, n) = (free.len(), matrix.order());
    let inverted = Matrix::from_fn(m, m, |i, j| matrix.at(free[i], free[j])).inverse()?;
    let mut out = Matrix::zeros(n, n);
    (0..m * m).for_each(|at| out.set(free[at % m], free[at / m], inverted[at]));
    (0..n).all(|j| out.at(j, j) * matrix.at(j, j) < MOST_INFLATION).then_some(out)
}

impl Sampler<'_> {
    /// Of the model linearised at the chain.
    pub fn expected(&mut self, with_variances: bool) -> Expected {
        let (spec, q, p) = (self.surface.spec, self.chain.phi.len(), self.design.len());
        let all: Vec<usize> = (0..spec.mean.parameters()).collect();
        self.assess_chain();
        self.surface.differentiate(&all, &self.scales);
        let surface = &self.surface;
        let weights = surface.precisions();
        let gram = surface.gram(&all, &weights);
        // For each error parameter, W times the derivative of each row's variance.
        let relative = |j: usize| -> Vec<f64> {
            let twice = 2.0 * self.values.noise[j].sqrt();
            surface.variance_slopes(j).zip(&weights).map(|(slope, weight)| weight * (twice * slope)).collect()
        };
        let errors: Vec<Vec<f64>> =
            spec.endpoints.parts.iter().copied().filter(|_| with_variances).map(relative).collect();
        let times = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).collect::<Vec<_>>();
        let once: Vec<Gram> =
            errors.iter().map(|d| surface.gram(&spec.mean.random, &times(&weights, d))).collect();
        let pairs = || errors.iter().flat_map(|d| errors.iter().map(move |e| (d, e)));
        let twice: Vec<Gram> =
            pairs().map(|(d, e)| surface.gram(&spec.mean.random, &times(&weights, &times(d, e)))).collect();
        let plain: Vec<Vec<f64>> = pairs().map(|(d, e)| surface.sums(d, e, None)).collect();

        let entries = &spec.pattern.entries;
        let k = entries.len() + errors.len();
        let (mut fixed, mut random, mut sharpness) = (Matrix::zeros(p, p), Matrix::zeros(k, k), vec![0.0; q]);
        for (unit, _) in surface.units.firsts() {
            let with_effects =
                |j: usize| spec.mean.random.iter().map(|&a| gram.at(j, a)[unit]).collect::<Vec<_>>();
            let own =
                Matrix::from_columns(q, spec.mean.random.iter().flat_map(|&j| with_effects(j)).collect());
            (0..q).for_each(|a| {
                sharpness[a] += own[a * (q + 1)] * surface.units.chains as f64 / surface.units.count() as f64
            });
            let total = Matrix::from_fn(q, q, |a, b| own.at(a, b) + self.precision().at(a, b));
            let (m, mut solved) =
                (total.inverse().unwrap_or_else(|| Matrix::filled(q, q, f64::NAN)), vec![0.0; q]);
            for (c, left) in spec.mean.coefficients.iter().enumerate() {
                apply(&m, &with_effects(left.parameter), &mut solved);
                for (d, right) in spec.mean.coefficients.iter().enumerate() {
                    let kept = gram.at(left.parameter, right.parameter)[unit]
                        - dot(&solved, &with_effects(right.parameter));
                    fixed[c * p + d] += self.design[c][unit] * self.design[d][unit] * kept;
                }
            }
            if !with_variances {
                continue;
            }
            // V⁻¹J = W J T.
            let t = m.times(self.precision());
            let kept = own.times(&t);
            let matrix = |gram: &Gram| Matrix::from_fn(q, q, |b, a| gram.at(a, b)[unit]);
            let count = |(a, b): (usize, usize)| if a == b { 1.0 } else { 2.0 };
            for (i, &(a, b)) in entries.iter().enumerate() {
                for (j, &(c, d)) in entries.iter().enumerate() {
                    let both = kept[a * q + c] * kept[b * q + d] + kept[a * q + d] * kept[b * q + c];
                    random[i * k + j] += 0.25 * count((a, b)) * count((c, d)) * both;
                }
            }
            for (e, first) in once.iter().enumerate() {
                let (at, through) = (entries.len() + e, t.transposed().times(&matrix(first).times(&t)));
                for (i, &(a, b)) in entries.iter().enumerate() {
                    random[i * k + at] += 0.5 * count((a, b)) * through[a * q + b];
                    random[at * k + i] = random[i * k + at];
                }
                for (f, second) in once.iter().enumerate() {
                    let pair = e * errors.len() + f;
                    let shared = trace_of_product(&m.times(&matrix(first)), &m.times(&matrix(second)), q, q);
                    random[at * k + entries.len() + f] +=
                        0.5 * (plain[pair][unit] + shared) - dot(&m, &matrix(&twice[pair]));
                }
            }
        }
        let sharpest =
            |a: usize| spec.mean.copies(a).map(|copy| sharpness[copy]).reduce(f64::max).unwrap_or(0.0);
        Expected { fixed, random, sharpness: (0..q).map(sharpest).collect() }
    }

    /// The information about the variances that are reported, from that about those of every slot.
    fn of_reported(&self, random: Matrix) -> Matrix {
        let (spec, count) = (self.surface.spec, self.surface.spec.pattern.entries.len());
        if spec.mean.occasions.parents.is_empty() {
            return random;
        }
        let copies = |(at, &(a, _)): (usize, &(usize, usize))| {
            spec.mean.copies(a).map(|copy| (at + copy - a, 1.0)).collect()
        };
        let errors = (count..random.order()).map(|at| vec![(at, 1.0)]);
        random.sandwiched(
            &spec.reported.entries.iter().enumerate().map(copies).chain(errors).collect::<Vec<_>>(),
        )
    }

    /// The chain should be at the modes.
    pub fn information(&mut self, with_variances: bool) -> Information {
        let Expected { fixed, random, sharpness } = self.expected(with_variances);
        let random = if with_variances { self.of_reported(random) } else { random };
        let (p, k) = (self.design.len(), random.order());
        let free: Vec<usize> = (0..p).filter(|&c| !self.surface.spec.mean.coefficients[c].held).collect();
        let (held, entries) = (&self.surface.spec.mean.held, &self.surface.spec.reported.entries);
        let is_held = |at: usize| match entries.get(at) {
            Some((a, b)) => a == b && held.effects.contains(a),
            None => held.errors.contains(&(at - entries.len())),
        };
        let estimated: Vec<usize> = (0..k).filter(|&at| !is_held(at)).collect();
        Information {
            vcov: padded_inverse(&fixed, &free).unwrap_or_else(|| Matrix::filled(p, p, f64::NAN)),
            variance_vcov: padded_inverse(&random, &estimated).unwrap_or_default(),
            sharpness,
        }
    }
}
