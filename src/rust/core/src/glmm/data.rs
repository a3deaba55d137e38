//! The rows of a replicate, in the coordinates in which the engine works.

use super::Likelihood;
use crate::design::Design;
use crate::error::{Result, require};
use crate::fit::Fit;
use crate::groups::Factor;
use crate::linalg::dense::{cholesky, product};
use crate::linalg::lanes::dot;
use crate::linalg::qr::{orthonormalise, triangular_root};
use crate::lmm::Scaling;
use crate::replicate::Replicate;
use crate::sparse::Layout;
use std::sync::Arc;

/// The design of one data set.
pub struct Rows {
    pub layout: Arc<Layout>,
    /// `X̃` by columns, and the entries of `Z̃` by rows.
    pub x: Vec<f64>,
    pub z: Vec<f64>,
    /// The user's offset plus the fitted `Xβ`, so that the engine's coefficients are changes.
    pub offset: Vec<f64>,
    pub weights: Vec<f64>,
}

impl Rows {
    pub fn columns(&self) -> std::slice::ChunksExact<'_, f64> {
        self.x.chunks_exact(self.offset.len())
    }

    /// Whether these rows determine every fixed effect.
    pub fn is_estimable(&self) -> bool {
        let (p, n) = (self.columns().len(), self.offset.len() as f64);
        let mut gram: Vec<f64> =
            self.columns().flat_map(|a| self.columns().map(move |b| dot(a, b) / n)).collect();
        cholesky(&mut gram, p, p) && (0..p).all(|j| gram[j * (p + 1)] > 1e-5)
    }
}

pub struct Basis {
    pub design: Arc<Design>,
    pub likelihood: Likelihood,
    pub response: Vec<f64>,
    pub beta: Vec<f64>,
    /// `L` in `X = X̃ Lᵀ`, where the columns of `X̃` are orthogonal with a mean square of one.
    pub x_triangle: Vec<f64>,
    pub scalings: Vec<Scaling>,
    /// The fitted `θ` of the scaled effects.
    pub theta: Vec<f64>,
    pub rows: Arc<Rows>,
}

fn orders(design: &Design) -> Vec<usize> {
    design.patterns.iter().map(|pattern| pattern.q).collect()
}

impl Basis {
    pub fn new(fit: &Fit, likelihood: Likelihood) -> Result<Self> {
        let design = fit.design.clone();
        let (n, p) = (design.rows(), design.p());
        let (mut x, mut x_triangle) = (design.x.clone(), vec![0.0; p * p]);
        orthonormalise(&mut x, p, 1e-14, &mut x_triangle);
        require((0..p).all(|j| x_triangle[j * (p + 1)] > 0.0), "the fixed-effect columns are collinear")?;
        x.iter_mut().for_each(|v| *v *= (n as f64).sqrt());
        x_triangle.iter_mut().for_each(|v| *v /= (n as f64).sqrt());

        let (mut columns, mut scalings, mut theta) = (Vec::new(), Vec::new(), vec![0.0; design.k()]);
        for (z, pattern) in design.z.iter().zip(&design.patterns) {
            let lambda = pattern.lower(&fit.parameters.theta);
            let scaling = Scaling::new(z, pattern, &lambda);
            pattern.pack(
                &triangular_root(&product(&scaling.backward, &lambda, pattern.q), pattern.q),
                &mut theta,
            );
            columns.extend(scaling.columns(z, pattern.q));
            scalings.push(scaling);
        }
        let layout = Arc::new(Layout::new(
            &design.groups.factors,
            &orders(&design),
            design.groups.hierarchy.is_some(),
        ));
        let z = (0..columns.len()).map(|at| columns[at % layout.width * n + at / layout.width]).collect();
        let rows = Arc::new(Rows { layout, x, z, offset: fit.mean.clone(), weights: design.weights.clone() });
        let (response, beta) = (fit.response.clone(), fit.parameters.beta.clone());
        Ok(Self { design, likelihood, response, beta, x_triangle, scalings, theta, rows })
    }

    /// The rows that a replicate is made of.
    pub fn rows_of(&self, replicate: &Replicate) -> Arc<Rows> {
        let Some(drawn) = replicate.rows() else { return self.rows.clone() };
        let (tree, width) = (&replicate.tree, self.rows.layout.width);
        let factor =
            |depth: usize| Factor { index: tree.labels(depth), clusters: tree.levels[depth].clusters() };
        let factors: Vec<Factor> = (0..tree.levels.len()).map(factor).collect();
        let select = |column: &[f64]| drawn.iter().map(|&row| column[row as usize]).collect::<Vec<_>>();
        Arc::new(Rows {
            layout: Arc::new(Layout::new(&factors, &orders(&self.design), true)),
            x: self.rows.columns().flat_map(select).collect(),
            z: drawn.iter().flat_map(|&row| &self.rows.z[row as usize * width..][..width]).copied().collect(),
            offset: select(&self.rows.offset),
            weights: select(&self.rows.weights),
        })
    }
}
