//! The likelihood of the rows that have no normal error.

use crate::model::errors::endpoints::ErrorModel;
use crate::numeric::elementary::ln;
use multiversion::multiversion;

/// The least variance that a row is given, where its prediction is at the end of its range.
const LEAST: f64 = 1e-100;

/// The stored rows of one such endpoint.
pub struct Outcomes {
    pub model: ErrorModel,
    /// The place and the unit of each.
    pub rows: Vec<(u32, u32)>,
    /// Their counts, and for a binomial endpoint their failures.
    counts: Vec<f64>,
    failures: Vec<f64>,
    terms: Vec<f64>,
}

impl Outcomes {
    pub fn new(model: ErrorModel) -> Self {
        Self { model, rows: Vec::new(), counts: Vec::new(), failures: Vec::new(), terms: Vec::new() }
    }

    pub fn push(&mut self, at: usize, unit: usize, y: f64, trials: f64) {
        let count = (y * trials).round();
        self.rows.push((at as u32, unit as u32));
        self.counts.push(count);
        self.failures.push(trials - count);
        self.terms.push(0.0);
    }

    /// Takes their log-likelihoods at `f` from their units' `energies`, without the [`Self::constant`].
    pub fn add_energies(&mut self, f: &[f64], energies: &mut [f64]) {
        self.terms.iter_mut().zip(&self.rows).for_each(|(term, &(at, _))| *term = f[at as usize]);
        log_likelihoods(self.model, &self.counts, &self.failures, &mut self.terms);
        self.rows.iter().zip(&self.terms).for_each(|(&(_, unit), term)| energies[unit as usize] -= term);
    }

    /// The part of their log-likelihood that has no parameter.
    pub fn constant(&self) -> f64 {
        let factorial = |count: f64| libm::lgamma(count + 1.0);
        let of = |(&count, &failures): (&f64, &f64)| match self.model {
            ErrorModel::Binomial => factorial(count + failures) - factorial(count) - factorial(failures),
            ErrorModel::Poisson => -factorial(count),
            _ => 0.0,
        };
        self.counts.iter().zip(&self.failures).map(of).sum()
    }

    /// For each row, its place, the derivative of its log-likelihood in `f`, and the information about `f`. That of a
    /// given log-likelihood is the square of its score.
    pub fn scores<'a>(&'a self, f: &'a [f64]) -> impl Iterator<Item = (usize, f64, f64)> + 'a {
        self.rows.iter().zip(self.counts.iter().zip(&self.failures)).map(
            move |(&(at, _), (count, failures))| {
                let (at, f) = (at as usize, f[at as usize]);
                match self.model {
                    ErrorModel::Binomial => {
                        let (success, failure) = (f.max(LEAST).recip(), (1.0 - f).max(f64::EPSILON).recip());
                        (at, count * success - failures * failure, (count + failures) * success * failure)
                    }
                    ErrorModel::Poisson => (at, count / f.max(LEAST) - 1.0, f.max(LEAST).recip()),
                    _ => (at, 1.0, 1.0),
                }
            },
        )
    }
}

/// Turns the predictions in `terms` into log-likelihoods. Those outside their range give NaN.
#[multiversion(targets("x86_64+avx2"))]
fn log_likelihoods(model: ErrorModel, counts: &[f64], failures: &[f64], terms: &mut [f64]) {
    let rows = terms.iter_mut().zip(counts).zip(failures);
    if model == ErrorModel::Binomial {
        for ((f, &count), &failures) in rows {
            let (success, failure) = (ln(*f), ln(1.0 - *f));
            *f = if (count == 0.0) & (*f == 0.0) { 0.0 } else { count * success }
                + if (failures == 0.0) & (*f == 1.0) { 0.0 } else { failures * failure };
        }
    } else if model == ErrorModel::Poisson {
        for ((f, &count), _) in rows {
            let log = ln(*f);
            *f = if (count == 0.0) & (*f == 0.0) { 0.0 } else { count * log - *f };
        }
    }
}
