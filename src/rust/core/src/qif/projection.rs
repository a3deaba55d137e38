//! `P`, the projection onto the effects `b` for which `Z b` lies in the span of `X`.
//!
//! It is block-diagonal, for what each subject's own `Z` cannot see, plus `U Uᵀ` of rank at most `p`.

use super::panel::Panel;
use crate::numeric::linalg::dense::apply;
use crate::numeric::linalg::eigen;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::linalg::qr::orthonormalise;
use crate::numeric::matrix::Matrix;
use crate::numeric::tolerance;

pub struct Projection {
    q: usize,
    /// For each subject the projection onto the null space of its `Z`.
    pub blind: Vec<f64>,
    /// The orthonormal columns of `U`.
    pub shared: Vec<Vec<f64>>,
}

impl Projection {
    /// The columns of the panel's `X` must be orthogonal, with a mean square of one.
    pub fn new(panel: &Panel) -> Self {
        let (p, q) = (panel.p(), panel.q());
        let mut blind = Vec::new();
        // Column j of X, regressed on each subject's Z: the shortest coefficients, and the residuals'
        // products.
        let (mut coefficients, mut within) = (vec![vec![0.0; panel.subjects() * q]; p], Matrix::zeros(p, p));
        for i in 0..panel.subjects() {
            let (rows, n) = (panel.rows_of(i), panel.rows_of(i).len());
            let columns = |m: &[f64], width: usize| -> Vec<f64> {
                (0..width).flat_map(|j| rows.clone().map(move |row| m[row * width + j])).collect()
            };
            // Z = Q T Vᵀ, with V spanning its rows and T triangular.
            let (mut basis, mut seen, mut triangle) =
                (columns(&panel.z, q), Matrix::zeros(q, q), vec![0.0; q * q]);
            orthonormalise(&mut basis, q, tolerance::AMPLIFIED, &mut seen);
            orthonormalise(&mut seen, q, tolerance::COMPUTED, &mut triangle);
            blind.extend(
                seen.outer_square().iter().enumerate().map(|(at, v)| f64::from(at % (q + 1) == 0) - v),
            );
            let (mut x, mut along) = (columns(&panel.x, p), vec![0.0; q]);
            for j in 0..p {
                let column = &mut x[j * n..][..n];
                for a in 0..q {
                    let amount = dot(&basis[a * n..][..n], column);
                    axpy(-amount, &basis[a * n..][..n], column);
                    let (earlier, pivot) =
                        ((0..a).map(|c| triangle[c * q + a] * along[c]).sum::<f64>(), triangle[a * (q + 1)]);
                    along[a] = if pivot > 0.0 { (amount - earlier) / pivot } else { 0.0 };
                }
                apply(&seen, &along, &mut coefficients[j][i * q..][..q]);
            }
            (0..p * p).for_each(|at| within[at] += dot(&x[at / p * n..][..n], &x[at % p * n..]));
        }
        let (values, vectors) = eigen::sorted(&within);
        let (length, all) = (panel.subjects() * q, coefficients.concat());
        let mut shared = Vec::new();
        for j in (0..p).filter(|&j| values[j] < tolerance::COMPUTED * panel.y.len() as f64) {
            let start = shared.len();
            shared.resize(start + length, 0.0);
            apply(&all, &vectors[j * p..][..p], &mut shared[start..]);
        }
        let rank = shared.len() / length;
        orthonormalise(&mut shared, rank, tolerance::COMPUTED, &mut vec![0.0; rank * rank]);
        Self { q, blind, shared: shared.chunks_exact(length).map(<[f64]>::to_vec).collect() }
    }

    /// `P b`.
    pub fn project(&self, b: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; b.len()];
        let blocks = self.blind.chunks_exact(self.q * self.q).zip(b.chunks_exact(self.q));
        blocks.zip(out.chunks_exact_mut(self.q)).for_each(|((blind, b), out)| apply(blind, b, out));
        self.shared.iter().for_each(|column| axpy(dot(column, b), column, &mut out));
        out
    }
}
