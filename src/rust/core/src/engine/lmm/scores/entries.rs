//! The covariance matrix of one factor's scaled effects, as a function of its free parameters.
//!
//! Those are its entries. Effects with a tie have their variances instead, in the user's units, and then any correlation.

use crate::engine::scaling::Scaling;
use crate::model::covariance::{Pattern, TieForm};
use crate::numeric::matrix::Matrix;

#[derive(Clone, Copy)]
enum Entry {
    Free(usize),
    /// The places of two variances; and that of a correlation, with its power.
    Tied([usize; 2], Option<(usize, i32)>),
}

#[derive(Clone)]
pub struct Entries {
    pattern: Pattern,
    pub scaling: Scaling,
    /// For each of the pattern's entries.
    entries: Vec<Entry>,
    pub size: usize,
}

impl Entries {
    pub fn new(pattern: &Pattern, scaling: Scaling) -> Self {
        let (mut size, mut firsts) = (0, vec![0; pattern.q]);
        let entry = |&(a, b): &(usize, usize)| {
            let Some(tie) = pattern.tie_of(a) else {
                size += 1;
                return Entry::Free(size - 1);
            };
            let (start, variances) = (tie.effects.start, if tie.equal { 1 } else { tie.effects.len() });
            if a == start {
                firsts[start] = size;
                size += variances + usize::from(tie.form != TieForm::Independent);
            }
            let places = [a, b].map(|effect| firsts[start] + (effect - start) % variances);
            Entry::Tied(places, (a != b).then(|| (firsts[start] + variances, tie.exponent(a - b))))
        };
        let entries = pattern.entries.iter().map(entry).collect();
        Self { pattern: pattern.clone(), scaling, entries, size }
    }

    fn each(&self) -> impl Iterator<Item = ((usize, usize), Entry)> + '_ {
        self.pattern.entries.iter().copied().zip(self.entries.iter().copied())
    }

    /// The parameters of the covariance matrix of the user's effects that has this `root`.
    pub fn parameters(&self, root: &Matrix) -> Vec<f64> {
        let (own, scaled) = (root.outer_square(), self.scaling.backward.times(root).outer_square());
        let mut out = vec![0.0; self.size];
        for ((a, b), entry) in self.each() {
            match entry {
                Entry::Free(at) => out[at] = scaled.at(a, b),
                Entry::Tied([at, _], None) => out[at] = own.at(a, a),
                Entry::Tied(_, Some((at, 1))) => {
                    out[at] = own.at(a, b) / (own.at(a, a) * own.at(b, b)).sqrt()
                }
                Entry::Tied(..) => {}
            }
        }
        out
    }

    /// The product of the SDs of two tied effects, once they are scaled.
    fn sds(&self, (a, b): (usize, usize), places: [usize; 2], x: &[f64]) -> f64 {
        self.scaling.backward.at(a, a) * self.scaling.backward.at(b, b) * (x[places[0]] * x[places[1]]).sqrt()
    }

    pub fn matrix(&self, x: &[f64]) -> Matrix {
        let mut out = Matrix::zeros(self.pattern.q, self.pattern.q);
        for ((a, b), entry) in self.each() {
            let value = match entry {
                Entry::Free(at) => x[at],
                Entry::Tied(places, rho) => {
                    self.sds((a, b), places, x) * rho.map_or(1.0, |(at, power)| x[at].powi(power))
                }
            };
            out.set(a, b, value);
            out.set(b, a, value);
        }
        out
    }

    /// Passes to `add` the derivatives in the parameters of a function with this `slope` in each cell of the matrix.
    pub fn pull_back(&self, x: &[f64], slope: impl Fn(usize, usize) -> f64, mut add: impl FnMut(usize, f64)) {
        for ((a, b), entry) in self.each() {
            let slope = slope(a, b) * if a == b { 1.0 } else { 2.0 };
            match entry {
                Entry::Free(at) => add(at, slope),
                Entry::Tied(places, rho) => {
                    let sds = slope * self.sds((a, b), places, x);
                    let whole = sds * rho.map_or(1.0, |(at, power)| x[at].powi(power));
                    places.iter().for_each(|&at| add(at, 0.5 * whole / x[at]));
                    rho.iter()
                        .for_each(|&(at, power)| add(at, sds * f64::from(power) * x[at].powi(power - 1)));
                }
            }
        }
    }

    /// The same parameters for the user's effects.
    pub fn unscaled(&self, x: &[f64]) -> Vec<f64> {
        let forward = &self.scaling.forward;
        let (own, mut out) = (forward.times(&self.matrix(x)).times(&forward.transposed()), x.to_vec());
        for ((a, b), entry) in self.each() {
            if let Entry::Free(at) = entry {
                out[at] = own.at(a, b);
            }
        }
        out
    }
}
