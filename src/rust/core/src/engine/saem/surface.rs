//! The likelihood of each unit's data as a function of its parameters.

use super::spec::Spec;
use crate::data::units::Units;
use crate::model::errors::ErrorModel;
use crate::model::nonlinear::{Machine, Precision, Tail};
use crate::numeric::elementary::ln;
use crate::numeric::rng::Stream;
use multiversion::multiversion;

/// One array over the units for each of some quantities.
pub type Arrays = Vec<Vec<f64>>;

/// The logarithm of a prediction of zero, in a row that is censored below.
const NOTHING: f64 = -1e3;

/// A stored row whose response is a limit.
pub struct Censored {
    pub at: usize,
    unit: usize,
    /// See [`crate::model::nonlinear::Limits::side`].
    side: f64,
    /// Where its prediction is put aside.
    f: f64,
}

pub struct Surface<'a> {
    pub spec: &'a Spec,
    pub units: Units,
    pub machine: Machine<'a>,
    pub censored: Vec<Censored>,
    /// The response and the last prediction, as logarithms under exponential error.
    pub y: Vec<f64>,
    pub f: Vec<f64>,
    /// `a²` and `b²`.
    pub noise: [f64; 2],
    /// For each parameter, the derivative of `f` when it was last asked for.
    pub slopes: Arrays,
    product: Vec<f64>,
}

impl<'a> Surface<'a> {
    pub fn new(spec: &'a Spec, units: Units, mut y: Vec<f64>) -> Self {
        let censored = |(unit, at): (usize, usize)| {
            spec.mean.limits.side(units.row[at] as usize, y[at]).map(|side| Censored {
                at,
                unit,
                side,
                f: 0.0,
            })
        };
        let censored =
            units.visits.iter().flat_map(|rows| rows.clone().enumerate()).filter_map(censored).collect();
        if spec.error == ErrorModel::Exponential {
            y.iter_mut().for_each(|y| *y = y.ln());
        }
        let (machine, slopes) = (
            Machine::new(&spec.mean.formula, &units, Precision::Fitting),
            vec![y.clone(); spec.mean.parameters()],
        );
        Self {
            spec,
            machine,
            censored,
            f: y.clone(),
            y,
            noise: [1.0; 2],
            slopes,
            product: vec![0.0; units.count()],
            units,
        }
    }

    fn run(&mut self) {
        let f = self.machine.run(&self.units);
        if self.spec.error == ErrorModel::Exponential {
            logarithms(f, &mut self.f);
            let empty = self.censored.iter().filter(|row| row.side > 0.0 && f[row.at] <= 0.0);
            empty.for_each(|row| self.f[row.at] = NOTHING);
        } else {
            self.f.copy_from_slice(f)
        }
    }

    /// Sets `f`, with the parameters that have random effects at `phi`.
    pub fn predict(&mut self, phi: &Arrays) {
        self.spec
            .mean
            .random
            .iter()
            .zip(phi)
            .for_each(|(&j, values)| self.machine.input(j).copy_from_slice(values));
        self.run();
    }

    /// Minus each unit's log-likelihood at `f`, without `ln 2π`; infinite where it is not finite.
    pub fn energies(&mut self, out: &mut [f64]) {
        // A censored row is first taken as fitted exactly, which leaves a known term to be replaced.
        self.censored
            .iter_mut()
            .for_each(|row| row.f = std::mem::replace(&mut self.f[row.at], self.y[row.at]));
        energies(&self.units, &self.y, &self.f, self.noise, &mut self.product, out);
        let mut known = (f64::NAN, 0.0);
        for row in &self.censored {
            let variance = self.variance(self.y[row.at]);
            known = if variance == known.0 { known } else { (variance, 0.5 * variance.ln()) };
            self.f[row.at] = row.f;
            let energy = out[row.unit] - known.1 - self.tail(row).log_probability();
            out[row.unit] = if energy.is_finite() && row.f.is_finite() { energy } else { f64::INFINITY };
        }
    }

    /// The law of a censored row's standardised error, times its side.
    pub fn tail(&self, row: &Censored) -> Tail {
        Tail::new(row.side, self.y[row.at] - self.f[row.at], self.variance(self.f[row.at]))
    }

    /// Sets the `slopes` of some parameters at the last prediction, by forward differences of a millionth of
    /// `scales`.
    pub fn differentiate(&mut self, parameters: &[usize], scales: &[f64]) {
        for &j in parameters {
            let (step, input) = (1e-6 * scales[j], self.machine.input(j));
            self.product.copy_from_slice(input);
            input.iter_mut().for_each(|value| *value += step);
            std::mem::swap(&mut self.f, &mut self.slopes[j]);
            self.run();
            std::mem::swap(&mut self.f, &mut self.slopes[j]);
            difference(&mut self.slopes[j], &self.f, step);
            self.machine.input(j).copy_from_slice(&self.product);
        }
    }

    #[inline(always)]
    pub fn variance(&self, f: f64) -> f64 {
        self.noise[0] + self.noise[1] * f * f
    }

    /// The share of each row's variance that is due to part `j` of the error.
    pub fn variance_shares(&self, j: usize) -> Vec<f64> {
        let mut shares: Vec<f64> =
            self.f.iter().map(|&f| self.noise[j] * [1.0, f * f][j] / self.variance(f)).collect();
        self.censored.iter().for_each(|row| shares[row.at] = shares[row.at].max(0.0));
        shares
    }

    /// For each row, the derivative of its log-likelihood in `f`, and the information about `f`.
    pub fn scores(&self) -> (Vec<f64>, Vec<f64>) {
        let of_row = |(&y, &f): (&f64, &f64)| {
            let weight = 1.0 / self.variance(f);
            let (residual, tilt) = (y - f, self.noise[1] * f * weight);
            (residual * weight + (residual * residual * weight - 1.0) * tilt, weight + 2.0 * tilt * tilt)
        };
        let (mut scores, mut weights): (Vec<f64>, Vec<f64>) = self.y.iter().zip(&self.f).map(of_row).unzip();
        for row in &self.censored {
            let (tail, f) = (self.tail(row), self.f[row.at]);
            let ((ratio, curvature), variance) = (tail.derivatives(), self.variance(f));
            let slope = -row.side / variance.sqrt() - tail.z * self.noise[1] * f / variance;
            let slope = if slope.abs() < 1e80 { slope } else { 0.0 };
            (scores[row.at], weights[row.at]) = (ratio * slope, curvature * slope * slope);
        }
        (scores, weights)
    }

    /// For each unit, the sum over its rows of `a b c`.
    pub fn sums(&self, a: &[f64], b: &[f64], c: Option<&[f64]>) -> Vec<f64> {
        sums(&self.units, a, b, c)
    }

    /// For each pair of `parameters` in a full matrix, each unit's weighted product of their slopes.
    pub fn gram(&self, parameters: &[usize], weights: &[f64]) -> Gram {
        let pairs = (0..parameters.len()).flat_map(|a| (0..=a).map(move |b| (parameters[a], parameters[b])));
        Gram(pairs.map(|(a, b)| self.sums(&self.slopes[a], &self.slopes[b], Some(weights))).collect())
    }

    fn standardised_residuals(&self) -> impl Iterator<Item = f64> + '_ {
        self.y.iter().zip(&self.f).map(|(y, &f)| (y - f) / self.variance(f).sqrt())
    }

    /// `squares`, of each row's standardised error, with the expected one in a censored row.
    pub fn completed(&self, mut squares: Vec<f64>) -> Vec<f64> {
        self.censored.iter().for_each(|row| squares[row.at] = self.tail(row).mean_square());
        squares
    }

    /// The square of each row's standardised error, or its mean given the data.
    pub fn error_squares(&self) -> Vec<f64> {
        self.completed(self.standardised_residuals().map(|e| e * e).collect())
    }

    /// Each row's standardised error, drawn given the data where it is censored.
    pub fn draw_errors(&self, rng: &mut Stream) -> Vec<f64> {
        let mut errors: Vec<f64> = self.standardised_residuals().collect();
        self.censored.iter().for_each(|row| errors[row.at] = row.side * self.tail(row).draw(rng));
        errors
    }

    /// One over each row's variance. A censored row counts by the curvature of its log-likelihood.
    pub fn precisions(&self) -> Vec<f64> {
        let mut weights: Vec<f64> = self.f.iter().map(|&f| self.variance(f).recip()).collect();
        for row in &self.censored {
            let weight = weights[row.at] * self.tail(row).derivatives().1;
            weights[row.at] = if weight < 1e100 { weight } else { 0.0 };
        }
        weights
    }
}

/// A symmetric matrix for each unit.
pub struct Gram(Arrays);

impl Gram {
    #[inline(always)]
    pub fn at(&self, a: usize, b: usize) -> &[f64] {
        &self.0[a.max(b) * (a.max(b) + 1) / 2 + a.min(b)]
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn logarithms(values: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(values).for_each(|(out, &value)| *out = ln(value));
}

/// A slope that is not finite, at the edge of the model's domain, counts as zero.
#[multiversion(targets("x86_64+avx2"))]
fn difference(moved: &mut [f64], base: &[f64], step: f64) {
    let scale = step.recip();
    for (moved, base) in moved.iter_mut().zip(base) {
        let slope = (*moved - base) * scale;
        *moved = if slope.is_finite() { slope } else { 0.0 };
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn sums(units: &Units, a: &[f64], b: &[f64], c: Option<&[f64]>) -> Vec<f64> {
    let mut out = vec![0.0; units.count()];
    for rows in &units.visits {
        let pairs = out.iter_mut().zip(&a[rows.clone()]).zip(&b[rows.clone()]);
        match c {
            None => pairs.for_each(|((out, a), b)| *out += a * b),
            Some(c) => pairs.zip(&c[rows.clone()]).for_each(|(((out, a), b), c)| *out += a * b * c),
        }
    }
    out
}

#[multiversion(targets("x86_64+avx2"))]
fn energies(
    units: &Units,
    y: &[f64],
    f: &[f64],
    [add, prop]: [f64; 2],
    product: &mut [f64],
    out: &mut [f64],
) {
    out.fill(0.0);
    if prop == 0.0 {
        let (weight, log) = (add.recip(), add.ln());
        for rows in &units.visits {
            let pairs = out.iter_mut().zip(&y[rows.clone()]).zip(&f[rows.clone()]);
            pairs.for_each(|((out, y), f)| *out += (y - f) * (y - f) * weight + log);
        }
    }
    // Four variances share a logarithm.
    for visits in units.visits.chunks(4).filter(|_| prop != 0.0) {
        let product = &mut product[..visits[0].len()];
        product.fill(1.0);
        for rows in visits {
            for (((out, product), y), f) in
                out.iter_mut().zip(&mut *product).zip(&y[rows.clone()]).zip(&f[rows.clone()])
            {
                let variance = add + prop * f * f;
                *out += (y - f) * (y - f) / variance;
                *product *= variance;
            }
        }
        out.iter_mut().zip(&*product).for_each(|(out, &product)| *out += ln(product));
    }
    out.iter_mut().for_each(|out| *out = if out.is_finite() { 0.5 * *out } else { f64::INFINITY });
}
