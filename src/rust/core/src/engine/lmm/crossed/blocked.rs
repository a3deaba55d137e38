//! A blocked Cholesky factorisation.
//!
//! The factor with most clusters is block-diagonal and is eliminated first. The others, the *border*, join `X` in the
//! dense [`Root`].

use super::elimination::Elimination;
use super::leaves::Leaves;
use super::spherical::Spherical;
use crate::data::replicate::{Replicate, Rows};
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::moments::Moments;
use crate::engine::lmm::root::Root;
use crate::engine::lmm::structure::Size;
use crate::error::Tried;
use crate::numeric::linalg::dense::{invert_from_cholesky, solve_lower};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use std::sync::Arc;

#[derive(Clone)]
pub struct Blocked {
    basis: Arc<Basis>,
    size: Size,
    leaves: Leaves,
    border: Spherical,
    root: Root,
    /// What the leaves leave of the response, and its products with the root's columns.
    y: Vec<f64>,
    y_within: Vec<f64>,
    /// For each covariance entry, how it moves the effects of the leaves or of the border, and `L⁻¹` times its pull on
    /// the root.
    moved: [Matrix; 2],
    shifts: Matrix,
}

impl Blocked {
    pub fn new(basis: &Arc<Basis>) -> Self {
        let (model, k) = (&basis.model, basis.model.k());
        let border = Spherical::new(model, model.groups.factors.len() - 1);
        let (leaves, root) = (Leaves::new(basis, &border), Root::new(border.width, model.p(), basis.reml, 0));
        let (first, stride) = (border.parameters(), root.n + 1);
        Self {
            basis: basis.clone(),
            size: Size { rows: model.rows(), log_weight: basis.log_weight(0..model.rows()) },
            y: vec![0.0; model.rows()],
            y_within: vec![0.0; stride],
            moved: [Matrix::zeros(leaves.scores().len(), k - first), Matrix::zeros(stride, first)],
            shifts: Matrix::zeros(stride, k),
            leaves,
            border,
            root,
        }
    }
}

impl Elimination for Blocked {
    fn load(&mut self, replicate: &Replicate) -> Size {
        assert!(replicate.rows().is_none(), "drawn rows get an engine of their own");
        self.basis.centre(replicate, Rows::From(0), 0, &mut self.y);
        self.leaves.project(&mut self.y);
        self.y_within.fill(0.0);
        self.border.gather(&self.basis, &self.y, &mut self.y_within);
        let dense = self.basis.x.columns().chain([&self.y[..]]);
        self.y_within[self.border.width..].iter_mut().zip(dense).for_each(|(out, x)| *out = dot(x, &self.y));
        self.size
    }

    fn solve(&mut self, x: &[f64]) -> Tried<f64> {
        let (root, stride) = (&mut self.root, self.y_within.len());
        let log_det = self.leaves.outward(x, &self.y_within, &mut root.matrix);
        self.border.set(x);
        self.border.congruence(true, &mut root.matrix, stride);
        (0..self.border.width).for_each(|c| root.matrix[c * (stride + 1)] += 1.0);
        root.solve()?;
        Ok(log_det + root.log_det_random())
    }

    fn add_traces(&mut self, traces: &mut [f64]) {
        let (Root { matrix, counted, omega, .. }, stride) = (&mut self.root, self.y_within.len());
        invert_from_cholesky(matrix, *counted, stride, omega);
        let parts = &self.border.parts;
        self.border
            .add_traces(|k, j, a, b| omega[parts[k].column(j, b) * stride + parts[k].column(j, a)], traces);
        self.border.congruence(false, omega, stride);
        self.leaves.add_traces(omega, traces);
    }

    fn add_forms(&mut self, moments: &mut Moments) {
        let (root, first, [of_leaves, of_border]) = (&self.root, self.border.parameters(), &mut self.moved);
        self.border.moves(&root.gamma, of_border);
        let (copied, pulled) = self.shifts.split_at_mut(of_border.len());
        copied.copy_from_slice(of_border);
        pulled.fill(0.0);
        let mut gamma = root.gamma.clone();
        self.border.transform(false, &mut gamma);
        let squares = self.leaves.moves(&gamma, of_leaves, pulled);
        pulled.chunks_exact_mut(root.n + 1).for_each(|pulled| self.border.transform(true, pulled));
        for (i, (a, b)) in self.basis.model.effects.patterns[self.border.parts.len()].indexed() {
            moments.score[i] += squares.at(a, b) * if a == b { 1.0 } else { 2.0 };
        }
        (0..first).for_each(|i| moments.score[i] -= dot(of_border.column(i), &root.gamma));
        for i in 0..moments.k {
            solve_lower(&root.matrix, root.n + 1, &mut self.shifts.column_mut(i)[..root.n]);
            for j in 0..=i {
                let own = match (i.checked_sub(first), j.checked_sub(first)) {
                    (Some(i), Some(j)) => dot(of_leaves.column(i), of_leaves.column(j)),
                    (None, _) => dot(of_border.column(i), of_border.column(j)),
                    _ => 0.0,
                };
                moments.add(i, j, 0.0, own - dot(&self.shifts.column(i)[..root.n], self.shifts.column(j)));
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
        let in_border = factor < self.border.parts.len();
        if in_border { self.border.scores(factor, &self.root.gamma) } else { self.leaves.scores() }
    }
}
