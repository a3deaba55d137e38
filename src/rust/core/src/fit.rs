//! A linear or generalised model with its data and estimates: what schemes draw from and what engines
//! start from.

use crate::cache::stretch;
use crate::design::{Design, Method, block_sizes};
use crate::engine::{Engine, Estimates};
use crate::error::{Error, Result, require};
use crate::groups::Groups;
use crate::linalg::lanes::axpy;
use crate::linalg::qr::triangular_root;
use crate::noise::Noise;
use crate::replicate::{Replicate, Rows, STRETCH};
use crate::resample::{Conditional, Effects, Population};
use crate::rng::Stream;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct Parameters {
    pub beta: Vec<f64>,
    pub theta: Vec<f64>,
    pub sigma: f64,
}

#[derive(Clone, Debug)]
pub struct Fit {
    pub design: Arc<Design>,
    pub response: Vec<f64>,
    pub parameters: Parameters,
    /// The conditional modes `b`: for each factor, cluster by cluster.
    pub modes: Vec<Vec<f64>>,
    /// `offset + Xβ`.
    pub mean: Vec<f64>,
    pub noise: Noise,
    /// For each factor, the effect whose column is all ones.
    intercepts: Vec<Option<usize>>,
}

impl Fit {
    pub fn new(
        design: Arc<Design>,
        response: Vec<f64>,
        parameters: Parameters,
        modes: Vec<Vec<f64>>,
    ) -> Result<Self> {
        let sizes =
            design.groups.factors.iter().zip(&design.patterns).map(|(f, pattern)| f.clusters * pattern.q);
        let sized = response.len() == design.rows()
            && parameters.beta.len() == design.p()
            && parameters.theta.len() == design.k()
            && sizes.eq(modes.iter().map(Vec::len));
        require(sized, "the estimates do not match the design in size")?;
        let values = modes.iter().chain([&response, &parameters.beta, &parameters.theta]).flatten();
        require(
            values.chain([&parameters.sigma]).all(|v| v.is_finite()),
            "the fit has values that are not finite",
        )?;
        let mut mean = design.offset.clone();
        for (column, &beta) in design.x.chunks_exact(design.rows()).zip(&parameters.beta) {
            axpy(beta, column, &mut mean);
        }
        let noise = Noise::independent(parameters.sigma, &design.weights);
        let intercept =
            |z: &Vec<f64>| z.chunks_exact(design.rows()).position(|z| z.iter().all(|&v| v == 1.0));
        let intercepts = design.z.iter().map(intercept).collect();
        Ok(Self { design, response, parameters, modes, mean, noise, intercepts })
    }

    /// The same design with another response and its detailed estimates.
    pub fn refitted(&self, response: Vec<f64>, estimates: &Estimates) -> Result<Self> {
        let Estimates { beta, theta, sigma, detail, .. } = estimates.clone();
        Self::new(self.design.clone(), response, Parameters { beta, theta, sigma }, detail.modes)
    }

    pub fn is_linear(&self) -> bool {
        !matches!(self.design.method, Method::Generalised { .. })
    }

    /// Adds `Z b` to `out`, which holds `rows`. `effects` lists each factor's effects cluster by cluster.
    fn add_effects(&self, effects: &[Vec<f64>], rows: Rows, out: &mut [f64]) {
        let Design { groups, patterns, z, .. } = &*self.design;
        for (k, factor) in groups.factors.iter().enumerate() {
            for (a, z) in z[k].chunks_exact(groups.rows()).enumerate() {
                let (effects, q) = (&effects[k][a..], patterns[k].q);
                let b = |cluster: u32| effects[cluster as usize * q];
                match rows {
                    _ if self.intercepts[k] == Some(a) => {
                        rows.join(out, &factor.index, |out, cluster| *out += b(cluster))
                    }
                    Rows::From(first) => {
                        let terms =
                            stretch(z, first, out.len()).iter().zip(stretch(&factor.index, first, out.len()));
                        out.iter_mut().zip(terms).for_each(|(out, (z, &cluster))| *out += z * b(cluster));
                    }
                    Rows::Listed(rows) => (out.iter_mut().zip(rows))
                        .for_each(|(out, &row)| *out += z[row as usize] * b(factor.index[row as usize])),
                }
            }
        }
    }

    /// `y − offset − Xβ`.
    pub fn marginal_residuals(&self) -> Vec<f64> {
        self.response.iter().zip(&self.mean).map(|(y, mean)| y - mean).collect()
    }
}

impl Population for Fit {
    fn groups(&self) -> &Groups {
        &self.design.groups
    }

    fn effects(&self, factor: usize) -> Effects<'_> {
        let pattern = &self.design.patterns[factor];
        let mut root = triangular_root(&pattern.lower(&self.parameters.theta), pattern.q);
        root.iter_mut().for_each(|v| *v *= self.parameters.sigma);
        let intercept = self.intercepts[factor].map(|a| (a, self.parameters.sigma));
        Effects { q: pattern.q, root, modes: &self.modes[factor], intercept }
    }

    fn residuals(&self) -> Option<Vec<f64>> {
        self.is_linear().then(|| {
            let mut fitted = vec![0.0; self.response.len()];
            self.add_effects(&self.modes, Rows::From(0), &mut fitted);
            let mut residuals = self.marginal_residuals();
            axpy(-1.0, &fitted, &mut residuals);
            self.noise.whiten(self.groups(), &mut residuals);
            residuals
        })
    }

    fn conditional(&self, _rng: &mut Stream) -> Result<Conditional> {
        require(self.is_linear(), "conditional draws are not available for generalised linear models")?;
        crate::lmm::conditional(self)
    }

    fn respond(&self, replicate: &mut Replicate, rng: &mut Stream) {
        let mut response = std::mem::take(&mut replicate.response);
        self.noise.colour(self.groups(), replicate, &mut response);
        for first in (0..response.len()).step_by(STRETCH) {
            let count = stretch(&response, first, STRETCH.min(response.len() - first)).len();
            let response = &mut response[first..][..count];
            let rows = replicate.rows().map_or(Rows::From(0), Rows::Listed).skip(first);
            if self.is_linear() {
                self.noise.scale(rows, response);
            }
            self.add_effects(&replicate.effects, rows, response);
            rows.join(response, &self.mean, |y, mean| *y += mean);
            if let Method::Generalised { family, .. } = self.design.method {
                let draw = |y: &mut f64, weight| *y = family.draw(*y, weight, rng).unwrap_or(f64::NAN);
                rows.join(response, &self.design.weights, draw);
            }
        }
        replicate.response = response;
    }

    fn engine(&self) -> Result<Box<dyn Engine>> {
        if self.noise.is_correlated() {
            return Err(Error::Unsupported("its errors are correlated".to_owned()));
        }
        match self.design.method {
            Method::Generalised { family, nodes } => crate::glmm::engine(self, family, nodes),
            _ => crate::lmm::engine(self),
        }
    }

    fn with_estimates(&self, response: Vec<f64>, estimates: &Estimates) -> Result<Arc<dyn Population>> {
        Ok(Arc::new(self.refitted(response, estimates)?))
    }

    fn block_sizes(&self) -> Vec<usize> {
        block_sizes(&self.design.patterns)
    }

    fn as_fit(&self) -> Option<&Fit> {
        Some(self)
    }
}
