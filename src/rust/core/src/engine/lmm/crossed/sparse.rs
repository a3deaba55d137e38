//! A sparse Cholesky factorisation of all the effects, for factors that are crossed only here and there.
//!
//! The [`Root`] then has just `X` and `y`. The traces need `C⁻¹` only within clusters, which lies on the pattern of
//! `C`.

use super::elimination::Elimination;
use super::spherical::Spherical;
use crate::data::replicate::{Replicate, Rows};
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::moments::Moments;
use crate::engine::lmm::root::Root;
use crate::engine::lmm::structure::Size;
use crate::error::{Failure, Tried};
use crate::numeric::linalg::dense::solve_lower;
use crate::numeric::linalg::lanes::{LogProduct, axpy, dot};
use crate::numeric::matrix::Matrix;
use crate::numeric::sparse::{Layout, System};
use std::sync::Arc;

#[derive(Clone)]
pub struct Sparse {
    basis: Arc<Basis>,
    size: Size,
    effects: Spherical,
    system: System,
    root: Root,
    /// For each factor, a row of each cluster.
    examples: Arc<Vec<Vec<usize>>>,
    /// The entries of `G = Z Λ`, by rows.
    g: Vec<f64>,
    /// `[X y]ᵀ [X y]`, `Zᵀ [X y]`, and `C⁻¹ Gᵀ [X y]`.
    squares: Matrix,
    products: Matrix,
    solved: Matrix,
    /// Minus the effects.
    gamma: Vec<f64>,
    moved: Matrix,
}

/// `x = C⁻¹ x`, for `x` in the order of the factors.
fn solve(system: &System, x: &mut [f64]) {
    let (places, mut ordered) = (|| system.layout.places.iter().flatten(), vec![0.0; x.len()]);
    places().zip(&*x).for_each(|(&place, &value)| ordered[place as usize] = value);
    system.solve(&mut ordered);
    places().zip(x).for_each(|(&place, value)| *value = ordered[place as usize]);
}

impl Sparse {
    pub fn new(basis: &Arc<Basis>, layout: Layout) -> Self {
        let (model, p) = (&basis.model, basis.model.p());
        let effects = Spherical::new(model, model.groups.factors.len());
        let (mut squares, mut products) = (Matrix::zeros(p + 1, p + 1), Matrix::zeros(effects.width, p + 1));
        for (j, x) in basis.x.columns().enumerate() {
            effects.gather(basis, x, products.column_mut(j));
            (j..p).for_each(|i| squares.set(i, j, dot(x, basis.x.column(i))));
        }
        let mut examples: Vec<Vec<usize>> = effects.parts.iter().map(|part| vec![0; part.clusters]).collect();
        for (examples, factor) in examples.iter_mut().zip(&model.groups.factors) {
            factor.index.iter().enumerate().for_each(|(row, &cluster)| examples[cluster as usize] = row);
        }
        Self {
            basis: basis.clone(),
            size: Size { rows: model.rows(), log_weight: basis.log_weight(0..model.rows()) },
            g: vec![0.0; model.rows() * layout.width],
            system: System::new(Arc::new(layout)),
            root: Root::new(0, p, basis.reml, 0),
            examples: Arc::new(examples),
            squares,
            solved: products.clone(),
            products,
            gamma: vec![0.0; effects.width],
            moved: Matrix::zeros(effects.width, model.k()),
            effects,
        }
    }

    /// `L⁻¹` times the products of `C⁻¹ Gᵀ X` with something, where `L` is the root's factor.
    fn through_fixed(&self, product: impl Fn(&[f64]) -> f64, out: &mut [f64]) {
        out.iter_mut().zip(self.solved.columns()).for_each(|(out, column)| *out = product(column));
        solve_lower(&self.root.matrix, self.root.n + 1, out);
    }
}

impl Elimination for Sparse {
    fn load(&mut self, replicate: &Replicate) -> Size {
        assert!(replicate.rows().is_none(), "drawn rows get an engine of their own");
        let (basis, p, mut y) = (&*self.basis, self.root.n, vec![0.0; self.size.rows]);
        basis.centre(replicate, Rows::From(0), 0, &mut y);
        self.products.column_mut(p).fill(0.0);
        self.effects.gather(basis, &y, self.products.column_mut(p));
        basis.x.columns().chain([&y[..]]).enumerate().for_each(|(j, x)| self.squares.set(p, j, dot(x, &y)));
        self.size
    }

    fn solve(&mut self, x: &[f64]) -> Tried<f64> {
        let (width, stride, mut first) = (self.system.layout.width, self.root.n + 1, 0);
        self.effects.set(x);
        self.g.fill(0.0);
        for (part, z) in self.effects.parts.iter().zip(&self.basis.z) {
            for (lambda, b) in part.lambda.columns().zip(first..) {
                for (weight, z) in lambda.iter().zip(z.columns()) {
                    self.g.chunks_exact_mut(width).zip(z).for_each(|(g, z)| g[b] += weight * z);
                }
            }
            first += part.pattern.q;
        }
        if !self.system.factorise(width, &self.g, std::iter::repeat(1.0)) {
            return Err(Failure::NotFinite);
        }
        for j in (0..stride).rev() {
            let mut pulled = self.products.column(j).to_vec();
            self.effects.transform(true, &mut pulled);
            self.solved.column_mut(j).copy_from_slice(&pulled);
            solve(&self.system, self.solved.column_mut(j));
            for i in j..stride {
                self.root.matrix[j * stride + i] =
                    self.squares.at(i, j) - dot(&pulled, self.solved.column(i));
            }
        }
        self.root.solve()?;
        let mut log_det = LogProduct::default();
        self.system.pivots().for_each(|pivot| log_det.push_one(pivot));
        Ok(log_det.value())
    }

    fn add_traces(&mut self, traces: &mut [f64]) {
        self.system.invert();
        // Under REML, what the fixed effects add to `Ω` is the products of these columns.
        let mut fixed = Matrix::zeros(self.root.counted, self.effects.width);
        for c in (0..self.effects.width).filter(|_| self.root.counted > 0) {
            self.through_fixed(|column| column[c], fixed.column_mut(c));
        }
        let (parts, width) = (&self.effects.parts, self.system.layout.width);
        let omega = |k: usize, j: usize, a: usize, b: usize| {
            let first: usize = parts[..k].iter().map(|part| part.pattern.q).sum();
            self.system.inverse_at(width, self.examples[k][j], first + a, first + b)
                + dot(fixed.column(parts[k].column(j, a)), fixed.column(parts[k].column(j, b)))
        };
        self.effects.add_traces(omega, traces);
    }

    fn add_forms(&mut self, moments: &mut Moments) {
        self.gamma.fill(0.0);
        self.solved
            .columns()
            .zip(&self.root.gamma)
            .for_each(|(column, weight)| axpy(-weight, column, &mut self.gamma));
        self.effects.moves(&self.gamma, &mut self.moved);
        let mut shifts = Matrix::zeros(self.root.n, moments.k);
        for (i, moved) in self.moved.columns().enumerate() {
            moments.score[i] -= dot(moved, &self.gamma);
            self.through_fixed(|column| dot(column, moved), shifts.column_mut(i));
            let mut kept = moved.to_vec();
            solve(&self.system, &mut kept);
            kept.iter_mut().zip(moved).for_each(|(kept, moved)| *kept = moved - *kept);
            for j in 0..=i {
                moments.add(
                    i,
                    j,
                    0.0,
                    dot(&kept, self.moved.column(j)) - dot(shifts.column(i), shifts.column(j)),
                );
            }
        }
    }

    fn root(&self) -> &Root {
        &self.root
    }

    fn root_mut(&mut self) -> &mut Root {
        &mut self.root
    }

    fn scores(&self, factor: usize) -> Vec<f64> {
        self.effects.scores(factor, &self.gamma)
    }
}
