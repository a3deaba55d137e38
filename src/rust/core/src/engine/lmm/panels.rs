//! The sums over innermost clusters as products of matrices, for models with many columns.
//!
//! The clusters' outputs of [`Cluster::column`] are stacked into three *panels*, whose rows go by effect and then by
//! cluster.

use super::kernel::{Accumulator, Cluster};
use crate::model::covariance::Pattern;
use crate::numeric::linalg::dense::{WIDE, add_cross_products, view};
use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH};
use faer::{Accum, MatMut, MatRef, Par};

/// The most batches of clusters in a panel.
pub const HEIGHT: usize = 128;

/// Whether they are faster than plain loops, for so many `columns` and `batches` of clusters.
pub fn is_worthwhile(columns: usize, batches: usize) -> bool {
    columns >= WIDE && batches >= 3
}

#[derive(Clone, Default)]
pub struct Panels {
    /// The numbers of effects, of columns and of batches.
    q: usize,
    r: usize,
    batches: usize,
    /// `L⁻¹W`, `D⁻¹L⁻¹W` and `N`. The first then holds `N Ω`.
    values: [Vec<[f64; WIDTH]>; 3],
}

impl Panels {
    pub fn resize(&mut self, q: usize, r: usize, batches: usize) {
        (self.q, self.r, self.batches) = (q, r, batches);
        self.values.iter_mut().for_each(|panel| panel.resize(q * batches * r, [0.0; WIDTH]));
    }

    /// Writes the rows of the batch `at`, whose columns are `w`.
    #[inline(always)]
    pub fn set(&mut self, q: usize, at: usize, cluster: &Cluster<Lanes>, w: &[Lanes], scratch: &mut [Lanes]) {
        for (c, w) in w.chunks_exact(q).enumerate() {
            cluster.column(w, scratch);
            for (panel, own) in self.values.iter_mut().zip(scratch[..3 * q].chunks_exact(q)) {
                (0..q).for_each(|a| panel[(c * q + a) * self.batches + at] = own[a].0);
            }
        }
    }

    fn panel(&self, which: usize) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(
            self.values[which].as_flattened(),
            self.q * self.batches * WIDTH,
            self.r,
        )
    }

    /// Adds the cross-products to `out`, and perhaps their `derivatives`.
    pub fn add_to(&self, pattern: &Pattern, derivatives: bool, out: &mut Accumulator) {
        add_cross_products(1.0, self.panel(1), self.panel(0), &mut out.matrix, self.r);
        let of_effect = |a: usize| self.panel(2).subrows(a * self.batches * WIDTH, self.batches * WIDTH);
        for (i, (a, b)) in pattern.indexed().filter(|_| derivatives) {
            for (a, b) in [(a, b), (b, a)].into_iter().take(1 + usize::from(a != b)) {
                add_cross_products(-1.0, of_effect(a), of_effect(b), &mut out.tangents[i], self.r);
            }
        }
    }

    /// Finds the first `counted` columns of `N Ω`.
    pub fn spread(&mut self, outer: &Accumulator, counted: usize) {
        let (height, [out, _, n]) = (self.q * self.batches * WIDTH, &mut self.values);
        let out = MatMut::from_column_major_slice_mut(
            &mut out.as_flattened_mut()[..height * counted],
            height,
            counted,
        );
        let n = MatRef::from_column_major_slice(&n.as_flattened()[..height * counted], height, counted);
        faer::linalg::matmul::matmul(
            out,
            Accum::Replace,
            n,
            view(&outer.omega, counted, self.r),
            1.0,
            Par::Seq,
        );
    }

    /// After that: [`super::kernel::contract`] for the batch `at`.
    #[inline(always)]
    pub fn contract(
        &self,
        q: usize,
        at: usize,
        gamma: &[f64],
        counted: usize,
        score: &mut [Lanes],
        t: &mut [Lanes],
    ) {
        let (score, t) = (&mut score[..q], &mut t[..q * q]);
        let entry =
            |which: usize, c: usize, a: usize| Lanes(self.values[which][(c * q + a) * self.batches + at]);
        score.fill(Lanes::ZERO);
        t.fill(Lanes::ZERO);
        for (c, &gamma) in gamma.iter().enumerate() {
            for a in 0..q {
                score[a] += entry(2, c, a) * Lanes::splat(gamma);
                if c < counted {
                    (0..=a).for_each(|b| t[a * q + b] += entry(2, c, a) * entry(0, c, b));
                }
            }
        }
    }
}
