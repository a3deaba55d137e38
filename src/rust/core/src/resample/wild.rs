//! The wild bootstrap (Modugno and Giannerini 2015): `y* = Xβ + w ṽ`, with one weight `w` for each
//! outermost cluster and `ṽ` the marginal residuals, corrected for leverage.

use super::Scheme;
use crate::cache::stretch;
use crate::error::Result;
use crate::fit::Fit;
use crate::groups::Factor;
use crate::linalg::qr::orthonormalise;
use crate::replicate::{Replicate, STRETCH};
use crate::rng::{Stream, normal, pick};
use rand::RngExt;
use std::f64::consts::FRAC_1_SQRT_2;

#[derive(Clone, Copy, Debug)]
pub enum Correction {
    /// `r / √(1 − h)`.
    Hc2,
    /// `r / (1 − h)`.
    Hc3,
}

/// The law of the weights. Each has mean zero and variance one.
#[derive(Clone, Copy, Debug)]
pub enum Auxiliary {
    Mammen,
    Rademacher,
    Normal,
    Webb,
    Gamma,
}

impl Auxiliary {
    fn draw(self, rng: &mut Stream) -> f64 {
        match self {
            Self::Mammen => {
                let root = 5f64.sqrt();
                let low = rng.random::<f64>() < (root + 1.0) / (2.0 * root);
                0.5 * if low { 1.0 - root } else { 1.0 + root }
            }
            Self::Rademacher => pick(rng, &[-1.0, 1.0]),
            Self::Normal => normal(rng),
            Self::Webb => pick(rng, &[-1.0, 1.0]) * pick(rng, &[FRAC_1_SQRT_2, 1.0, 1.5f64.sqrt()]),
            // A gamma variable of shape 4 is a sum of four exponential ones.
            Self::Gamma => 0.5 * (0..4).map(|_| rng.sample::<f64, _>(rand_distr::Exp1)).sum::<f64>() - 2.0,
        }
    }
}

pub struct Wild {
    mean: Vec<f64>,
    corrected: Vec<f64>,
    outermost: Factor,
    auxiliary: Auxiliary,
}

/// The diagonal of the hat matrix of the whole weighted `X`.
fn leverages(fit: &Fit) -> Vec<f64> {
    let (n, p) = (fit.design.rows(), fit.design.p());
    let weights = fit.design.weights.iter().cycle();
    let mut basis: Vec<f64> = fit.design.x.iter().zip(weights).map(|(x, w)| x * w.sqrt()).collect();
    orthonormalise(&mut basis, p, 1e-13, &mut vec![0.0; p * p]);
    (0..n).map(|row| (0..p).map(|j| basis[j * n + row].powi(2)).sum()).collect()
}

impl Wild {
    pub fn new(fit: &Fit, correction: Correction, auxiliary: Auxiliary) -> Result<Self> {
        fit.design.groups.nested()?;
        let correct = |(residual, leverage): (f64, f64)| match correction {
            // A row with a coefficient of its own has leverage one, and no correction is defined.
            _ if leverage > 1.0 - 1e-8 => residual,
            Correction::Hc2 => residual / (1.0 - leverage).sqrt(),
            Correction::Hc3 => residual / (1.0 - leverage),
        };
        let corrected = fit.marginal_residuals().into_iter().zip(leverages(fit)).map(correct).collect();
        Ok(Self {
            mean: fit.mean.clone(),
            corrected,
            outermost: fit.design.groups.factors[0].clone(),
            auxiliary,
        })
    }
}

impl Scheme for Wild {
    fn draw(&self, rng: &mut Stream, out: &mut Replicate) {
        out.effects.resize_with(1, Vec::new);
        let weights = &mut out.effects[0];
        weights.clear();
        weights.extend((0..self.outermost.clusters).map(|_| self.auxiliary.draw(rng)));
        out.response.clear();
        for first in (0..self.mean.len()).step_by(STRETCH) {
            let count = STRETCH.min(self.mean.len() - first);
            let rows = stretch(&self.mean, first, count).iter().zip(stretch(&self.corrected, first, count));
            let rows = rows.zip(stretch(&self.outermost.index, first, count));
            out.response
                .extend(rows.map(|((mean, residual), &cluster)| mean + weights[cluster as usize] * residual));
        }
    }
}
