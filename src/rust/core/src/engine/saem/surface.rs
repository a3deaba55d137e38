//! The likelihood of each unit's data as a function of its parameters.

use super::spec::Spec;
use crate::data::units::Units;
use crate::model::errors::ErrorModel;
use crate::model::nonlinear::Machine;
use crate::numeric::elementary::ln;
use multiversion::multiversion;

/// One array over the units for each of some quantities.
pub type Arrays = Vec<Vec<f64>>;

pub struct Surface<'a> {
    pub spec: &'a Spec,
    pub units: Units,
    pub machine: Machine,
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
        if spec.error == ErrorModel::Exponential {
            y.iter_mut().for_each(|y| *y = y.ln());
        }
        let (machine, slopes) =
            (Machine::new(&spec.mean.program, &units), vec![y.clone(); spec.mean.parameters()]);
        Self {
            spec,
            machine,
            f: y.clone(),
            y,
            noise: [1.0; 2],
            slopes,
            product: vec![0.0; units.count()],
            units,
        }
    }

    fn run(&mut self) {
        let f = self.machine.run(&self.spec.mean.program, &self.units);
        if self.spec.error == ErrorModel::Exponential {
            logarithms(f, &mut self.f)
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
        energies(&self.units, &self.y, &self.f, self.noise, &mut self.product, out);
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

    /// For each row, the derivative of its log-likelihood in `f`, and the information about `f`.
    pub fn scores(&self) -> (Vec<f64>, Vec<f64>) {
        let of_row = |(&y, &f): (&f64, &f64)| {
            let weight = 1.0 / self.variance(f);
            let (residual, tilt) = (y - f, self.noise[1] * f * weight);
            (residual * weight + (residual * residual * weight - 1.0) * tilt, weight + 2.0 * tilt * tilt)
        };
        self.y.iter().zip(&self.f).map(of_row).unzip()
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

    pub fn standardised_residuals(&self) -> impl Iterator<Item = f64> + '_ {
        self.y.iter().zip(&self.f).map(|(y, &f)| (y - f) / self.variance(f).sqrt())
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
