//! The likelihood of each unit's data as a function of its parameters.

use super::outcomes::Outcomes;
use super::spec::Spec;
use crate::data::units::Units;
use crate::model::errors::endpoints::ErrorModel;
use crate::model::nonlinear::{Hidden, Machine, Precision};
use crate::numeric::elementary::ln;
use crate::numeric::rng::Stream;
use multiversion::multiversion;
use std::f64::consts::TAU;

/// One array over the units for each of some quantities.
pub type Arrays = Vec<Vec<f64>>;

/// The logarithm of a prediction of zero, in a row that is censored below.
const NOTHING: f64 = -1e3;

/// A stored row whose response is a limit.
struct Censored {
    at: usize,
    unit: usize,
    /// See [`crate::model::nonlinear::Limits::side`].
    side: f64,
    far_end: f64,
    /// Where its prediction is put aside.
    f: f64,
}

pub struct Surface<'a> {
    pub spec: &'a Spec,
    pub units: Units,
    pub machine: Machine<'a>,
    censored: Vec<Censored>,
    outcomes: Vec<Outcomes>,
    /// The endpoint of each stored row, and whether that has exponential error.
    pub endpoints: Vec<u32>,
    is_logged: Vec<bool>,
    /// The response and the last prediction, as logarithms under exponential error.
    pub y: Vec<f64>,
    pub f: Vec<f64>,
    /// For each endpoint, the mean square of its responses.
    pub sizes: Vec<f64>,
    noise: Vec<f64>,
    /// `a²` and `b²` for each stored row. One that has no normal error has an infinite `a`, so it adds to no sum.
    add: Vec<f64>,
    pub prop: Vec<f64>,
    /// For each parameter, the derivative of `f` when it was last asked for.
    pub slopes: Arrays,
    product: Vec<f64>,
}

impl<'a> Surface<'a> {
    pub fn new(spec: &'a Spec, units: Units, mut y: Vec<f64>) -> Self {
        let (models, limits) = (&spec.endpoints.models, &spec.mean.limits);
        let endpoints: Vec<u32> =
            units.row.iter().map(|&row| spec.endpoints.of(row as usize) as u32).collect();
        let is_logged: Vec<bool> =
            endpoints.iter().map(|&e| models[e as usize] == ErrorModel::Exponential).collect();
        let mut outcomes: Vec<Outcomes> = models.iter().map(|&model| Outcomes::new(model)).collect();
        let (mut censored, mut sums) = (Vec::new(), vec![[0.0; 2]; models.len()]);
        for (unit, at) in units.visits.iter().flat_map(|rows| rows.clone().enumerate()) {
            let (row, e) = (units.row[at] as usize, endpoints[at] as usize);
            if !models[e].is_normal() {
                outcomes[e].push(at, unit, y[at], spec.weights[row]);
            } else if let Some(side) = limits.side(row, y[at]) {
                censored.push(Censored {
                    at,
                    unit,
                    side,
                    far_end: limits.far_end(row, side, is_logged[at]),
                    f: 0.0,
                });
            }
            if is_logged[at] {
                y[at] = y[at].ln();
            }
            sums[e] = [sums[e][0] + y[at] * y[at], sums[e][1] + 1.0];
        }
        outcomes.retain(|own| !own.rows.is_empty());
        Self {
            spec,
            machine: Machine::new(&spec.mean.formula, &units, Precision::Fitting),
            censored,
            outcomes,
            endpoints,
            is_logged,
            sizes: sums.iter().map(|[squares, count]| squares / count).collect(),
            noise: Vec::new(),
            add: vec![1.0; y.len()],
            prop: vec![1.0; y.len()],
            slopes: vec![y.clone(); spec.mean.parameters()],
            f: y.clone(),
            y,
            product: vec![0.0; units.count()],
            units,
        }
    }

    pub fn set_noise(&mut self, noise: &[f64]) {
        if self.noise == noise {
            return;
        }
        self.noise = noise.to_vec();
        let models = &self.spec.endpoints.models;
        for (e, (model, own)) in (0..).zip(models.iter().zip(noise.chunks_exact(2))) {
            let own = if model.is_normal() { [own[0], own[1]] } else { [f64::INFINITY, 0.0] };
            for (all, own) in [&mut self.add, &mut self.prop].into_iter().zip(own) {
                if models.len() == 1 {
                    all.fill(own);
                } else {
                    all.iter_mut()
                        .zip(&self.endpoints)
                        .for_each(|(all, &of)| *all = if of == e { own } else { *all });
                }
            }
        }
    }

    fn run(&mut self) {
        let f = self.machine.run(&self.units);
        if self.spec.endpoints.models.contains(&ErrorModel::Exponential) {
            logarithms(f, &self.is_logged, &mut self.f);
            let empty = self
                .censored
                .iter()
                .filter(|row| row.side > 0.0 && f[row.at] <= 0.0 && self.is_logged[row.at]);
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

    /// Minus each unit's log-likelihood at `f`, without the [`Self::constant`]; infinite where it is not finite.
    pub fn energies(&mut self, out: &mut [f64]) {
        // A censored row is first taken as fitted exactly, which leaves a known term to be replaced.
        self.censored
            .iter_mut()
            .for_each(|row| row.f = std::mem::replace(&mut self.f[row.at], self.y[row.at]));
        match self.noise[..] {
            _ if self.spec.endpoints.parts.is_empty() => out.fill(0.0),
            [add, prop] => energies(&self.units, &self.y, &self.f, [add, prop], &mut self.product, out),
            _ => {
                mixed_energies(&self.units, [&self.y, &self.f, &self.add, &self.prop], &mut self.product, out)
            }
        }
        let mut known = (f64::NAN, 0.0);
        for row in &self.censored {
            let variance = self.variance(row.at);
            known = if variance == known.0 { known } else { (variance, 0.5 * variance.ln()) };
            self.f[row.at] = row.f;
            let energy = out[row.unit] - known.1 - self.hidden(row).log_probability();
            out[row.unit] = if energy.is_finite() && row.f.is_finite() { energy } else { f64::INFINITY };
        }
        for own in &mut self.outcomes {
            own.add_energies(&self.f, out);
            out.iter_mut().for_each(|out| *out = if out.is_finite() { *out } else { f64::INFINITY });
        }
    }

    /// What the energies lack of minus twice the log-likelihood. A censored row has a probability, and no density.
    pub fn constant(&self) -> f64 {
        let logged = |at: usize| if self.is_logged[at] { self.y[at] } else { 0.0 };
        let jacobian = (0..self.y.len()).map(logged).sum::<f64>()
            - self.censored.iter().map(|row| logged(row.at)).sum::<f64>();
        let others = self.censored.len() + self.outcomes.iter().map(|own| own.rows.len()).sum::<usize>();
        (self.y.len() - others) as f64 * TAU.ln() + 2.0 * jacobian
            - 2.0 * self.outcomes.iter().map(Outcomes::constant).sum::<f64>()
    }

    #[inline(always)]
    fn hidden(&self, row: &Censored) -> Hidden {
        Hidden::new(
            row.side,
            [self.y[row.at], row.far_end].map(|end| end - self.f[row.at]),
            self.variance(row.at),
        )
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
    fn variance(&self, at: usize) -> f64 {
        self.add[at] + self.prop[at] * self.f[at] * self.f[at]
    }

    #[inline(always)]
    pub fn variances(&self) -> impl Iterator<Item = f64> + Clone + '_ {
        self.add.iter().zip(&self.prop).zip(&self.f).map(|((add, prop), f)| add + prop * f * f)
    }

    /// For each row, the derivative of its variance in entry `j` of the noise.
    pub fn variance_slopes(&self, j: usize) -> impl Iterator<Item = f64> + '_ {
        let slope = move |f: f64| if j % 2 == 0 { 1.0 } else { f * f };
        self.f.iter().zip(&self.endpoints).map(move |(&f, &e)| if e == j as u32 / 2 { slope(f) } else { 0.0 })
    }

    /// The share of each row's variance that is due to that entry.
    pub fn variance_shares(&self, j: usize) -> Vec<f64> {
        let noise = self.noise[j];
        let mut shares: Vec<f64> = self
            .variance_slopes(j)
            .zip(self.variances())
            .map(|(slope, variance)| noise * slope / variance)
            .collect();
        self.censored.iter().for_each(|row| shares[row.at] = shares[row.at].max(0.0));
        shares
    }

    /// For each row, the derivative of its log-likelihood in `f`, and the information about `f`.
    pub fn scores(&self) -> (Vec<f64>, Vec<f64>) {
        let of_row = |(((&y, &f), prop), variance): (((&f64, &f64), &f64), f64)| {
            let weight = 1.0 / variance;
            let (residual, tilt) = (y - f, prop * f * weight);
            (residual * weight + (residual * residual * weight - 1.0) * tilt, weight + 2.0 * tilt * tilt)
        };
        let rows = self.y.iter().zip(&self.f).zip(&self.prop).zip(self.variances());
        let (mut scores, mut weights): (Vec<f64>, Vec<f64>) = rows.map(of_row).unzip();
        for row @ &Censored { at, .. } in &self.censored {
            (scores[at], weights[at]) = self.hidden(row).score(self.f[at], self.prop[at], self.variance(at));
        }
        for (at, score, weight) in self.outcomes.iter().flat_map(|own| own.scores(&self.f)) {
            (scores[at], weights[at]) = (score, weight);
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
        self.y.iter().zip(&self.f).zip(self.variances()).map(|((y, f), variance)| (y - f) / variance.sqrt())
    }

    /// `squares`, of each row's standardised error, with the expected one in a censored row.
    pub fn completed(&self, mut squares: Vec<f64>) -> Vec<f64> {
        self.censored.iter().for_each(|row| squares[row.at] = self.hidden(row).mean_square());
        squares
    }

    /// The square of each row's standardised error, or its mean given the data.
    pub fn error_squares(&self) -> Vec<f64> {
        self.completed(self.standardised_residuals().map(|e| e * e).collect())
    }

    /// Each row's standardised error, drawn given the data where it is censored.
    pub fn draw_errors(&self, rng: &mut Stream) -> Vec<f64> {
        let mut errors: Vec<f64> = self.standardised_residuals().collect();
        self.censored.iter().for_each(|row| errors[row.at] = self.hidden(row).draw(rng));
        errors
    }

    /// One over each row's variance. A censored row counts by the curvature of its log-likelihood.
    pub fn precisions(&self) -> Vec<f64> {
        let mut weights: Vec<f64> = self.variances().map(f64::recip).collect();
        for row in &self.censored {
            let weight = weights[row.at] * self.hidden(row).curvature();
            weights[row.at] = if weight < 1e100 { weight } else { 0.0 };
        }
        self.outcomes
            .iter()
            .flat_map(|own| own.scores(&self.f))
            .for_each(|(at, _, weight)| weights[at] = weight);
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
fn logarithms(values: &[f64], is_wanted: &[bool], out: &mut [f64]) {
    for ((out, &value), &is_wanted) in out.iter_mut().zip(values).zip(is_wanted) {
        let mask = u64::from(is_wanted).wrapping_neg();
        *out = f64::from_bits(ln(value).to_bits() & mask | value.to_bits() & !mask);
    }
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

/// The same where each row has its own `a²` and `b²`, which follow `y` and `f` in `rows`.
#[multiversion(targets("x86_64+avx2"))]
fn mixed_energies(units: &Units, rows: [&[f64]; 4], product: &mut [f64], out: &mut [f64]) {
    out.fill(0.0);
    for visits in units.visits.chunks(4) {
        product.fill(1.0);
        for visit in visits {
            let [y, f, add, prop] = rows.map(|all| &all[visit.clone()]);
            for (i, (out, product)) in out[..y.len()].iter_mut().zip(&mut product[..y.len()]).enumerate() {
                let variance = add[i] + prop[i] * f[i] * f[i];
                *out += (y[i] - f[i]) * (y[i] - f[i]) / variance;
                *product *= if add[i] == f64::INFINITY { 1.0 } else { variance };
            }
        }
        out.iter_mut().zip(&product[..visits[0].len()]).for_each(|(out, &product)| *out += ln(product));
    }
    out.iter_mut().for_each(|out| *out = if out.is_finite() { 0.5 * *out } else { f64::INFINITY });
}
