//! The log-likelihoods `ℓ` of all rows, and what follows from them.
//!
//! This is where a refit spends its time. Rows go through it in blocks, by loops without branches that can be
//! vectorised.

use super::kernels::Row;
use super::likelihood::Likelihood;
use crate::model::family::Role;
use crate::model::law::{Law, Link};
use crate::numeric::elementary::{exp, ln, ln_1p};
use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH, dot, unrolls};
use crate::numeric::special::{logistic, softplus};
use multiversion::multiversion;

const BLOCK: usize = 64;

/// The columns: `ℓ`, `ℓ′`, `−ℓ″`, the weight `W` in the determinant, and `W′`. A prime is a derivative in `η`.
const VALUE: usize = 0;
const SCORE: usize = 1;
const CURVATURE: usize = 2;
const WEIGHT: usize = 3;
const WEIGHT_SLOPE: usize = 4;
const DISPERSION: usize = first_column(Role::Dispersion as usize);
const ZEROS: usize = first_column(Role::Zeros as usize);
const COMMON: usize = first_column(Role::Common as usize);
const COLUMNS: usize = COMMON + 6;

type Block = [[f64; BLOCK]; COLUMNS];

/// A *side* is a further value that a row's likelihood depends on. It has three columns: the derivatives in it of `ℓ`,
/// `ℓ′` and `W`.
const fn first_column(side: usize) -> usize {
    5 + 3 * side
}

/// The sides that a submodel gives values to.
pub fn sides(role: Role) -> std::ops::Range<usize> {
    role as usize..role as usize + 1 + usize::from(role == Role::Common)
}

/// What the rows' likelihoods depend on, beside `η`. A column that the model does not have is empty.
#[derive(Clone, Default)]
pub struct Inputs {
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    pub precisions: Vec<f64>,
    /// The parts of [`Likelihood::level`].
    pub levels: [Vec<f64>; 3],
    /// See [`Row::common`].
    pub common: [Vec<f64>; 2],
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
    /// Whether the zeros have random effects, so that each row of the data has three: see [`Self::set_paired`].
    pub is_paired: bool,
    rows: usize,
    values: Vec<f64>,
}

impl Terms {
    /// `last` is the role of the model's last submodel.
    pub fn new(likelihood: Likelihood, observed: bool, rows: usize, last: Option<Role>) -> Self {
        let width = last.map_or(DISPERSION, |role| first_column(sides(role).end));
        Self {
            likelihood,
            observed,
            is_binary: false,
            is_paired: false,
            rows,
            values: vec![0.0; rows * width],
        }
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

    /// The derivatives of `ℓ`, `ℓ′` and `W` in a side.
    pub fn in_side(&self, side: usize) -> [&[f64]; 3] {
        [0, 1, 2].map(|j| self.column(first_column(side) + j))
    }

    /// Multiplies `W` and its derivatives.
    pub fn scale_weights(&mut self, factor: f64) {
        for column in [WEIGHT, WEIGHT_SLOPE, DISPERSION + 2] {
            self.values[column * self.rows..][..self.rows].iter_mut().for_each(|value| *value *= factor);
        }
    }

    /// Sets all columns at `eta`, and returns `−2 Σ ℓ` without its constants.
    pub fn set(&mut self, inputs: &Inputs, eta: &[f64]) -> f64 {
        if self.is_binary {
            set_binary(self, &inputs.y, eta)
        } else if self.is_paired {
            self.set_paired(inputs, eta)
        } else {
            set(self, inputs, &inputs.odds, eta)
        }
    }

    /// The same where a row has two predictors with effects, `η` and the log odds `z`.
    ///
    /// Its curvature is a matrix of order two, and so a weighted sum of the squares of `η`, `z` and `η − z`. Those are
    /// the predictors of the three thirds of the rows. The second holds only the random part of `z`.
    fn set_paired(&mut self, inputs: &Inputs, eta: &[f64]) -> f64 {
        let (n, rows) = (inputs.y.len(), self.rows);
        let odds: Vec<f64> =
            inputs.odds.iter().zip(&eta[n..]).map(|(fixed, random)| fixed + random).collect();
        let mut total = set(self, inputs, &odds, &eta[..n]);
        let (others, values) = ([DISPERSION, COMMON, COMMON + 3], &mut self.values);
        let others = &others[..if values.len() > COMMON * rows { 3 } else { 1 }];
        for (i, &z) in odds.iter().enumerate() {
            let (times, at) =
                (inputs.multiplicities.get(i).copied().unwrap_or(1.0), |column: usize| column * rows + i);
            let put = |values: &mut [f64], column: usize, second: f64, third: f64| {
                (values[at(column) + n], values[at(column) + 2 * n]) = (second, third);
                // The third row's curvature is taken from the first's.
                values[at(column)] -= third;
            };
            // The probability that the response is an added zero, given that response and before it.
            let (added, prior) = (if times > 0.0 { values[at(ZEROS)] / times } else { 0.0 }, logistic(z));
            let (score, skew) = (values[at(SCORE)], 1.0 - 2.0 * added);
            // Given the derivatives of `ℓ` and `ℓ′` in some value: those of the curvatures of the last two rows.
            let bends = |value: f64, slope: f64| {
                let mixed = added * (value * score / times.max(f64::MIN_POSITIVE) - slope);
                [added * skew * value - mixed, mixed]
            };
            for &column in others {
                let (value, [second, third]) =
                    (values[at(column)], bends(values[at(column)], values[at(column + 1)]));
                put(values, column + 1, -added * value, 0.0);
                put(values, column + 2, second, third);
            }
            let [second, third] = bends(score, -values[at(CURVATURE)]);
            put(values, WEIGHT_SLOPE, second, third);
            let (own, spread) = (times * added * (1.0 - added), times * prior * (1.0 - prior));
            let mixed = -added * score;
            put(values, SCORE, times * (added - prior), 0.0);
            put(values, CURVATURE, spread - own - mixed, mixed);
            put(values, WEIGHT, spread - own - mixed, mixed);
            put(values, ZEROS + 1, own - spread, 0.0);
            put(values, ZEROS + 2, spread * (1.0 - 2.0 * prior) - (own + mixed) * skew, mixed * skew);
            values[at(ZEROS)] -= times * prior;
            total += 2.0 * times * softplus(z);
        }
        total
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
    let has_common = likelihood.law.has_common();
    let common = [0, 1].map(|j| if has_common { &inputs.common[j][first..][..count] } else { y });
    for i in 0..count {
        let row = Row {
            y: y[i],
            weight: weights[i],
            precision: precisions[i],
            common: [common[0][i], common[1][i]],
        };
        let jet = likelihood.kernel(eta[i], row);
        if has_common {
            for (j, [value, score, bend]) in jet.common.into_iter().enumerate() {
                (out[COMMON + 3 * j][i], out[COMMON + 3 * j + 1][i], out[COMMON + 3 * j + 2][i]) =
                    (value, score, -bend);
            }
        }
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
fn add_zeros<const HAS_COMMON: bool>(law: Law, y: &[f64], odds: &[f64], out: &mut Block) {
    let count = y.len().min(BLOCK);
    let odds = &odds[..count];
    for i in (0..count).filter(|&i| law.is_positive() && y[i] == 0.0) {
        out.iter_mut().for_each(|column| column[i] = 0.0);
        out[VALUE][i] = f64::NEG_INFINITY;
    }
    for i in 0..count {
        let (value, first, curvature) = (out[VALUE][i], out[SCORE][i], out[CURVATURE][i]);
        let odds = odds[i];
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
        let mut mix = |column: usize| {
            let (side, side_first) = (out[column][i], out[column + 1][i]);
            out[column][i] = own * side;
            out[column + 1][i] = own * side_first + slope * first * side;
            out[column + 2][i] =
                own * out[column + 2][i] + weight_in_value * side - 2.0 * slope * first * side_first;
        };
        mix(DISPERSION);
        if HAS_COMMON {
            mix(COMMON);
            mix(COMMON + 3);
        }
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
fn set(terms: &mut Terms, inputs: &Inputs, odds: &[f64], eta: &[f64]) -> f64 {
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
            Gamma with Log, Gamma with Inverse, InverseGaussian with Log, Gaussian with Identity, Gaussian with Log,
            TruncatedPoisson with Log, TruncatedNegativeBinomial with Log, Tweedie with Log, Ordinal with Logit
        );
        for (column, levels) in
            [VALUE, DISPERSION, COMMON].into_iter().zip(&inputs.levels).filter(|own| !own.1.is_empty())
        {
            for (out, level) in block[column].iter_mut().zip(&levels[first..]) {
                *out += level;
            }
        }
        let y = &inputs.y[first..][..count];
        match (odds.is_empty(), y.contains(&0.0), law.has_common()) {
            (true, ..) => {}
            (_, true, true) => add_zeros::<true>(law, y, &odds[first..], &mut block),
            (_, true, false) => add_zeros::<false>(law, y, &odds[first..], &mut block),
            (_, false, _) => block[ZEROS..COMMON].fill([0.0; BLOCK]),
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
