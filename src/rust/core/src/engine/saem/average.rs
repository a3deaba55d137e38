//! The average of the second phase of SAEM (Polyak and Juditsky 1992), and how far it may be from the maximum.
//!
//! Steps come in blocks, and the `b`-th block has weight `b`, so that the start is soon forgotten. Units are
//! independent, so the scatter of their scores between chains, or else between blocks, gives the Monte Carlo
//! variance.

use super::scoring::cross_products;
use super::spec::Values;
use super::surface::Arrays;
use crate::numeric::linalg::dense::apply;
use crate::numeric::linalg::lanes::axpy;
use crate::numeric::matrix::Matrix;
use crate::numeric::order::sort_by;

/// In standard errors, for the parameter where each is largest.
#[derive(Clone, Copy)]
pub struct Error {
    /// The Monte Carlo standard deviation. It widens a bootstrap by half its square.
    pub noise: f64,
    /// The way that is still to go. It can narrow a bootstrap in proportion.
    pub drift: f64,
    /// The greater of those two, for the median parameter.
    pub typical: f64,
}

impl Error {
    pub const UNKNOWN: Self = Self { noise: f64::INFINITY, drift: f64::INFINITY, typical: f64::INFINITY };
}

pub struct Average {
    /// Weighted sums over steps.
    values: Values,
    scores: Arrays,
    weight: f64,
    /// The sums of the scores in the open block, and their number.
    block: Arrays,
    steps: f64,
    /// Over closed blocks, the weighted sums of squares and products of their mean scores; and the sum of the
    /// squared weights.
    squares: Matrix,
    squared_weight: f64,
    blocks: f64,
}

impl Values {
    pub fn mean(all: &[Self]) -> Self {
        let mut mean = all[0].scaled(0.0);
        all.iter().for_each(|values| mean.add(1.0 / all.len() as f64, values));
        mean
    }

    fn add(&mut self, weight: f64, other: &Self) {
        axpy(weight, &other.beta, &mut self.beta);
        axpy(weight, &other.omega, &mut self.omega);
        axpy(weight, &other.noise, &mut self.noise);
    }

    fn scaled(&self, scale: f64) -> Self {
        Self {
            beta: self.beta.iter().map(|beta| scale * beta).collect(),
            omega: self.omega.clone().scaled(scale),
            noise: self.noise.iter().map(|v| scale * v).collect(),
        }
    }
}

impl Average {
    pub fn new(like: &Values, free: usize, units: usize) -> Self {
        let zeros = vec![vec![0.0; units]; free];
        Self {
            values: like.scaled(0.0),
            scores: zeros.clone(),
            weight: 0.0,
            block: zeros,
            steps: 0.0,
            squares: Matrix::zeros(free, free),
            squared_weight: 0.0,
            blocks: 0.0,
        }
    }

    pub fn push(&mut self, values: &Values, scores: &Arrays) {
        self.values.add(self.blocks + 1.0, values);
        self.block.iter_mut().zip(scores).for_each(|(sum, scores)| axpy(1.0, scores, sum));
        self.steps += 1.0;
    }

    pub fn close_block(&mut self) {
        self.blocks += 1.0;
        let weight = self.blocks * self.steps;
        axpy(1.0, &cross_products(&self.block, self.blocks / self.steps), &mut self.squares);
        for (sum, block) in self.scores.iter_mut().zip(&mut self.block) {
            axpy(self.blocks, block, sum);
            block.fill(0.0);
        }
        self.weight += weight;
        self.squared_weight += weight * weight;
        self.steps = 0.0;
    }

    pub fn values(&self) -> Values {
        self.values.scaled(self.weight.recip())
    }

    /// The Monte Carlo covariance of the mean score. Chains of one subject also show if they are stuck apart.
    fn noise(&self, chains: usize, between: &Matrix) -> Matrix {
        if chains > 1 {
            let mut apart = self.scores.clone();
            for own in apart.iter_mut().flat_map(|sums| sums.chunks_exact_mut(chains)) {
                let mean = own.iter().sum::<f64>() / chains as f64;
                own.iter_mut().for_each(|sum| *sum -= mean);
            }
            return cross_products(&apart, self.weight.powi(-2) / (chains * (chains - 1)) as f64);
        }
        let kept = self.squared_weight / self.weight.powi(2);
        let scale = if self.blocks > 1.0 { kept / (1.0 - kept) } else { 0.0 };
        let m = between.order();
        Matrix::from_fn(m, m, |r, s| scale * (self.squares.at(r, s) / self.weight - between.at(r, s)))
    }

    /// How far the average is from the maximum, given the `expected` information. That is pooled with the
    /// empirical one.
    pub fn error(&self, chains: usize, expected: &Matrix) -> Error {
        let (m, share) = (self.scores.len(), 1.0 / chains as f64);
        let between = cross_products(&self.scores, self.weight.powi(-2));
        let information = Matrix::from_fn(m, m, |r, s| 0.5 * (expected.at(r, s) + share * between.at(r, s)));
        let Some(vcov) = information.inverse() else { return Error::UNKNOWN };
        let noise = vcov.times(&self.noise(chains, &between).times(&vcov));
        let score: Vec<f64> =
            self.scores.iter().map(|sums| share * sums.iter().sum::<f64>() / self.weight).collect();
        let mut drift = vec![0.0; m];
        apply(&vcov, &score, &mut drift);
        let worst = |square: &dyn Fn(usize) -> f64| {
            (0..m).map(|r| square(r) / vcov[r * (m + 1)]).fold(0.0, f64::max).sqrt()
        };
        let mut each: Vec<f64> =
            (0..m).map(|r| noise.at(r, r).max(drift[r] * drift[r]) / vcov.at(r, r)).collect();
        sort_by(&mut each, |&own| own);
        Error {
            typical: each[m / 2].sqrt(),
            noise: worst(&|r| noise[r * (m + 1)]),
            drift: worst(&|r| drift[r] * drift[r]),
        }
    }
}
