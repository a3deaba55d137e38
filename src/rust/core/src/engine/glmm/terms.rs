//! The log-likelihoods `ℓ` of all rows, and what follows from them.
//!
//! This is where a refit spends its time. Rows go through it in blocks, by loops without branches that can be
//! vectorised.

use super::likelihood::{Likelihood, Row};
use crate::model::family::Role;
use crate::model::law::{Law, Link};
use crate::numeric::elementary::{exp, ln, ln_1p};
use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH, dot, unrolls};
use multiversion::multiversion;

const BLOCK: usize = 64;

/// The columns: `ℓ`, `ℓ′`, `−ℓ″`, the weight `W` in the determinant, and `W′`. A prime is a derivative in `η`.
const VALUE: usize = 0;
const SCORE: usize = 1;
const CURVATURE: usize = 2;
const WEIGHT: usize = 3;
const WEIGHT_SLOPE: usize = 4;
const DISPERSION: usize = first_column(Role::Dispersion);
const ZEROS: usize = first_column(Role::Zeros);
const COLUMNS: usize = 5 + 3 * Role::NAMED.len();

type Block = [[f64; BLOCK]; COLUMNS];

/// A submodel has three columns: the derivatives in it of `ℓ`, `ℓ′` and `W`.
const fn first_column(role: Role) -> usize {
    5 + 3 * role as usize
}

/// What the rows' likelihoods depend on, beside `η`. A column that the model does not have is empty.
#[derive(Clone, Default)]
pub struct Inputs {
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    pub precisions: Vec<f64>,
    /// The two parts of [`Likelihood::level`].
    pub levels: [Vec<f64>; 2],
    /// The log odds `z` of an added zero. `ℓ` leaves out the term `−log(1 + eᶻ)`.
    pub odds: Vec<f64>,
    pub multiplicities: Vec<f64>,
}

#[derive(Clone)]
pub struct Terms {
    likelihood: Likelihood,
    /// Whether `W` is the curvature itself, and not its expectation.
    observed: bool,
    /// Whether [`set_binary`] serves.
    is_binary: bool,
    rows: usize,
    values: Vec<f64>,
}

impl Terms {
    /// `last` is the role of the model's last submodel.
    pub fn new(likelihood: Likelihood, observed: bool, rows: usize, last: Option<Role>) -> Self {
        let width = last.map_or(DISPERSION, |role| first_column(role) + 3);
        Self { likelihood, observed, is_binary: false, rows, values: vec![0.0; rows * width] }
    }

    /// Declares that only the sum of [`Self::values`] is needed, and that the weights stay those of `inputs`.
    pub fn forgo_values(&mut self, inputs: &Inputs) {
        self.is_binary = self.likelihood == Likelihood { law: Law::Binomial, link: Link::Logit }
            && self.values.len() == self.rows * DISPERSION
            && inputs.weights.iter().chain(&inputs.multiplicities).all(|&weight| weight == 1.0);
    }

    #[inline(always)]
    fn column(&self, column: usize) -> &[f64] {
        &self.values[column * self.rows..][..self.rows]
    }

    pub fn values(&self) -> &[f64] {
        self.column(VALUE)
    }

    pub fn scores(&self) -> &[f64] {
        self.column(SCORE)
    }

    pub fn curvatures(&self) -> &[f64] {
        self.column(CURVATURE)
    }

    pub fn weights(&self) -> &[f64] {
        self.column(if self.is_binary { CURVATURE } else { WEIGHT })
    }

    pub fn weight_slopes(&self) -> &[f64] {
        self.column(WEIGHT_SLOPE)
    }

    /// The derivatives of `ℓ`, `ℓ′` and `W` in a submodel.
    pub fn in_submodel(&self, role: Role) -> [&[f64]; 3] {
        [0, 1, 2].map(|j| self.column(first_column(role) + j))
    }

    /// Multiplies `W` and its derivatives.
    pub fn scale_weights(&mut self, factor: f64) {
        for column in [WEIGHT, WEIGHT_SLOPE, DISPERSION + 2] {
            self.values[column * self.rows..][..self.rows].iter_mut().for_each(|value| *value *= factor);
        }
    }

    /// Sets all columns at `eta`, and returns `−2 Σ ℓ` without its constants.
    pub fn set(&mut self, inputs: &Inputs, eta: &[f64]) -> f64 {
        if self.is_binary { set_binary(self, &inputs.y, eta) } else { set(self, inputs, eta) }
    }
}

/// Fills a block from the kernels of the rows from `first`, whose predictors are `eta`.
#[inline(always)]
fn kernels(
    likelihood: Likelihood,
    observed: bool,
    inputs: &Inputs,
    first: usize,
    eta: &[f64],
    out: &mut Block,
) {
    let count = eta.len().min(BLOCK);
    let (y, weights) = (&inputs.y[first..][..count], &inputs.weights[first..][..count]);
    let precisions = &inputs.precisions[first..][..count];
    for i in 0..count {
        let jet = likelihood.kernel(eta[i], Row { y: y[i], weight: weights[i], precision: precisions[i] });
        out[VALUE][i] = jet.main[0];
        out[SCORE][i] = jet.main[1];
        out[CURVATURE][i] = -jet.main[2];
        out[WEIGHT][i] = if observed { -jet.main[2] } else { jet.expected[0] };
        out[WEIGHT_SLOPE][i] = if observed { -jet.main[3] } else { jet.expected[1] };
        out[DISPERSION][i] = jet.precision[0];
        out[DISPERSION + 1][i] = jet.precision[1];
        out[DISPERSION + 2][i] = if observed { -jet.precision[2] } else { jet.expected[2] };
    }
}

/// Wraps any law: turns `ℓ` into `log(eᶻ + e^ℓ)` where the response is zero. `W` must be the observed curvature.
#[inline(always)]
fn add_zeros(law: Law, y: &[f64], odds: &[f64], out: &mut Block) {
    let count = y.len().min(BLOCK);
    let odds = &odds[..count];
    for i in (0..count).filter(|&i| law.is_positive() && y[i] == 0.0) {
        out.iter_mut().for_each(|column| column[i] = 0.0);
        out[VALUE][i] = f64::NEG_INFINITY;
    }
    for i in 0..count {
        let (value, first, curvature) = (out[VALUE][i], out[SCORE][i], out[CURVATURE][i]);
        let (side, side_first, odds) = (out[DISPERSION][i], out[DISPERSION + 1][i], odds[i]);
        let gap = if y[i] == 0.0 { value - odds } else { f64::INFINITY };
        // The bound keeps the arithmetic of a row that is not zero away from numbers so small that they are slow.
        let ratio = exp(if gap.abs() < 100.0 { -gap.abs() } else { -100.0 });
        let large = 1.0 / (1.0 + ratio);
        // The probabilities that the law gave the response, and that it did not; and two derivatives of the first in
        // `ℓ`.
        let (own, added) = if gap > 0.0 { (large, ratio * large) } else { (ratio * large, large) };
        let (slope, bend) = (own * added, own * added * (added - own));
        let weight_in_value = slope * curvature - bend * first * first;
        out[VALUE][i] = ln_1p(ratio, large) + if gap < 0.0 { odds } else { value };
        out[SCORE][i] = own * first;
        out[CURVATURE][i] = own * curvature - slope * first * first;
        out[WEIGHT][i] = out[CURVATURE][i];
        out[WEIGHT_SLOPE][i] =
            own * out[WEIGHT_SLOPE][i] + first * (weight_in_value + 2.0 * slope * curvature);
        out[DISPERSION][i] = own * side;
        out[DISPERSION + 1][i] = own * side_first + slope * first * side;
        out[DISPERSION + 2][i] =
            own * out[DISPERSION + 2][i] + weight_in_value * side - 2.0 * slope * first * side_first;
        out[ZEROS][i] = added;
        out[ZEROS + 1][i] = -slope * first;
        out[ZEROS + 2][i] = -weight_in_value;
    }
}

/// [`set`] for single trials under the logit link, which needs only one logarithm for each block.
#[multiversion(targets("x86_64+avx2"))]
fn set_binary(terms: &mut Terms, y: &[f64], eta: &[f64]) -> f64 {
    let mut columns = terms.values.chunks_exact_mut(terms.rows).skip(SCORE);
    let [scores, curvatures, _, slopes] = [(); 4].map(|()| columns.next().expect("there are five columns"));
    let mut total = 0.0;
    for (first, eta) in (0..).step_by(BLOCK).zip(eta.chunks(BLOCK)) {
        let count = eta.len().min(BLOCK);
        let (y, scores, slopes) =
            (&y[first..][..count], &mut scores[first..][..count], &mut slopes[first..][..count]);
        let curvatures = &mut curvatures[first..][..count];
        let (mut odds, mut linear) = ([0.0; BLOCK], [0.0; BLOCK]);
        for i in 0..count {
            odds[i] = exp(-eta[i].abs());
        }
        for i in 0..count {
            let large = 1.0 / (1.0 + odds[i]);
            let (mean, rest) = if eta[i] > 0.0 { (large, odds[i] * large) } else { (odds[i] * large, large) };
            linear[i] = y[i] * eta[i] - if eta[i] > 0.0 { eta[i] } else { 0.0 };
            (scores[i], slopes[i]) = (y[i] - mean, mean * rest * (rest - mean));
            curvatures[i] = mean * rest;
        }
        let sums = odds.chunks_exact(WIDTH).map(|odds| Lanes::from_fn(|lane| 1.0 + odds[lane]));
        let product: f64 = sums.fold(Lanes::splat(1.0), |product, sum| product * sum).0.iter().product();
        total += dot(&linear, &[1.0; BLOCK]) - ln(product);
    }
    -2.0 * total
}

#[multiversion(targets("x86_64+avx2"))]
fn set(terms: &mut Terms, inputs: &Inputs, eta: &[f64]) -> f64 {
    let (mut block, mut total): (Block, f64) = ([[0.0; BLOCK]; COLUMNS], 0.0);
    let (Likelihood { law, link }, observed) = (terms.likelihood, terms.observed);
    for (first, eta) in (0..).step_by(BLOCK).zip(eta.chunks(BLOCK)) {
        let count = eta.len();
        // A common pair gets a loop of its own, which the compiler can vectorise.
        macro_rules! by_pair {
            ($($law:ident with $link:ident),*) => {
                match (law, link) {
                    $((Law::$law, Link::$link) if unrolls!() => {
                        let known = Likelihood { law: Law::$law, link: Link::$link };
                        kernels(known, observed, inputs, first, eta, &mut block)
                    })*
                    _ => kernels(terms.likelihood, observed, inputs, first, eta, &mut block),
                }
            };
        }
        by_pair!(
            Binomial with Logit, Binomial with Probit, Binomial with Cloglog, Poisson with Log, NegativeBinomial with Log,
            Gamma with Log, Gamma with Inverse, InverseGaussian with Log, Gaussian with Identity, Gaussian with Log
        );
        for (column, levels) in
            [VALUE, DISPERSION].into_iter().zip(&inputs.levels).filter(|own| !own.1.is_empty())
        {
            for (out, level) in block[column].iter_mut().zip(&levels[first..]) {
                *out += level;
            }
        }
        let y = &inputs.y[first..][..count];
        if !inputs.odds.is_empty() && y.contains(&0.0) {
            add_zeros(law, y, &inputs.odds[first..], &mut block);
        } else if !inputs.odds.is_empty() {
            block[ZEROS..].fill([0.0; BLOCK]);
        }
        for (column, out) in block.iter().zip(terms.values.chunks_exact_mut(terms.rows)) {
            let out = &mut out[first..][..count];
            match inputs.multiplicities.get(first..first + count) {
                Some(times) => (0..count.min(BLOCK)).for_each(|i| out[i] = column[i] * times[i]),
                None => out.copy_from_slice(&column[..count]),
            }
        }
        total += dot(&terms.values[first..][..count], &[1.0; BLOCK]);
    }
    -2.0 * total
}
