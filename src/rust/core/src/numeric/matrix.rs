//! A matrix that knows its shape. Whatever passes between modules is one of these.
//!
//! The kernels in [`super::linalg`] work in place on memory that their caller keeps between refits, so they take slices
//! with an order and a stride. A matrix lends them its values, column by column.

use super::linalg::dense;
use super::linalg::lanes::axpy;
use std::ops::{Deref, DerefMut};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrix {
    height: usize,
    width: usize,
    values: Vec<f64>,
}

impl Deref for Matrix {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.values
    }
}

impl DerefMut for Matrix {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }
}

impl Matrix {
    /// From `values` listed column by column.
    pub fn new(height: usize, width: usize, values: Vec<f64>) -> Self {
        assert_eq!(values.len(), height * width, "the values of a matrix fill it");
        Self { height, width, values }
    }

    /// With as many columns as `values` fills.
    pub fn from_columns(height: usize, values: Vec<f64>) -> Self {
        Self::new(height, values.len() / height, values)
    }

    /// With `entry(row, column)` in each place.
    pub fn from_fn(height: usize, width: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut values = Vec::with_capacity(height * width);
        (0..width).for_each(|j| values.extend((0..height).map(|i| entry(i, j))));
        Self { height, width, values }
    }

    pub fn filled(height: usize, width: usize, value: f64) -> Self {
        Self { height, width, values: vec![value; height * width] }
    }

    pub fn zeros(height: usize, width: usize) -> Self {
        Self::filled(height, width, 0.0)
    }

    pub fn identity(order: usize) -> Self {
        Self::from_fn(order, order, |i, j| f64::from(i == j))
    }

    pub fn height(&self) -> usize {
        self.height
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The size of a square matrix.
    pub fn order(&self) -> usize {
        assert_eq!(self.height, self.width, "the matrix is square");
        self.height
    }

    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.column(column)[row]
    }

    #[inline(always)]
    pub fn set(&mut self, row: usize, column: usize, value: f64) {
        self.column_mut(column)[row] = value;
    }

    #[inline(always)]
    pub fn column(&self, column: usize) -> &[f64] {
        &self.values[column * self.height..][..self.height]
    }

    #[inline(always)]
    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.values[column * self.height..][..self.height]
    }

    /// A matrix with no rows gives no columns.
    #[inline(always)]
    pub fn columns(&self) -> std::slice::ChunksExact<'_, f64> {
        self.values.chunks_exact(self.height.max(1))
    }

    #[inline(always)]
    pub fn columns_mut(&mut self) -> std::slice::ChunksExactMut<'_, f64> {
        self.values.chunks_exact_mut(self.height.max(1))
    }

    pub fn diagonal(&self) -> impl Iterator<Item = f64> + Clone + '_ {
        self.values.iter().copied().step_by(self.order() + 1)
    }

    pub fn view(&self) -> faer::MatRef<'_, f64> {
        faer::MatRef::from_column_major_slice(&self.values, self.height, self.width)
    }

    pub fn into_values(self) -> Vec<f64> {
        self.values
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.values.iter_mut().for_each(|value| *value *= factor);
        self
    }

    /// The square block of the given order that begins at place `first` of the diagonal.
    pub fn block(&self, first: usize, order: usize) -> Self {
        Self::from_fn(order, order, |i, j| self.at(first + i, first + j))
    }

    pub fn select_rows(&self, rows: &[u32]) -> Self {
        Self::from_fn(rows.len(), self.width, |i, j| self.at(rows[i] as usize, j))
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.width, self.height, |i, j| self.at(j, i))
    }

    pub fn times(&self, other: &Self) -> Self {
        assert_eq!(self.width, other.height, "the factors of a product conform");
        let (n, mut out) = (self.height, Self::zeros(self.height, other.width));
        if self.width == n && other.width == n {
            dense::multiply(self, other, n, n, &mut out);
        } else {
            other.columns().zip(out.columns_mut()).for_each(|(x, out)| dense::apply(self, x, out));
        }
        out
    }

    /// `xᵀ A x`. Entries that meet a zero of `x` are not read, and may be NaN.
    pub fn quadratic(&self, x: &[f64]) -> f64 {
        let used = || x.iter().enumerate().filter(|own| *own.1 != 0.0);
        used().flat_map(|(j, right)| used().map(move |(i, left)| left * self.at(i, j) * right)).sum()
    }

    /// `A Aᵀ`.
    pub fn outer_square(&self) -> Self {
        self.times(&self.transposed())
    }

    /// The inverse of a symmetric matrix, or `None` if it is not positive definite.
    pub fn inverse(&self) -> Option<Self> {
        let (n, mut factor) = (self.order(), self.clone());
        dense::cholesky(&mut factor, n, n).then(|| {
            let mut out = Self::zeros(n, n);
            dense::invert_from_cholesky(&factor, n, n, &mut out);
            out
        })
    }

    /// The inverse of any square matrix. It is not finite if that is singular.
    pub fn general_inverse(mut self) -> Self {
        let (n, mut out) = (self.order(), self.clone());
        dense::invert_general(&mut self, n, &mut out);
        out
    }

    /// The lower Cholesky factor of a positive semidefinite matrix, with a zero column for each dependent one.
    pub fn semidefinite_root(mut self) -> Self {
        let n = self.order();
        dense::semidefinite_cholesky(&mut self, n);
        self
    }

    /// `J A Jᵀ` for this symmetric `A`, where `rows` lists the columns and values of the entries of each row of `J`.
    pub fn sandwiched(&self, rows: &[Vec<(usize, f64)>]) -> Self {
        let mut values = Vec::with_capacity(rows.len().pow(2));
        for row in rows {
            let mut moved = vec![0.0; self.order()];
            row.iter().for_each(|&(j, weight)| axpy(weight, self.column(j), &mut moved));
            values.extend(
                rows.iter().map(|other| other.iter().map(|&(i, weight)| weight * moved[i]).sum::<f64>()),
            );
        }
        Self::new(rows.len(), rows.len(), values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::linalg::eigen;
    use crate::numeric::rng::{normal, stream};
    use crate::testing::assert_close;

    #[test]
    fn inverses_and_eigenvectors_hold_on_both_sides_of_the_hand_over() {
        for n in [1, 3, dense::LARGE - 1, dense::LARGE, 40] {
            let rng = &mut stream(1, n as u64);
            let a = Matrix::from_fn(n, n, |_, _| normal(rng));
            assert_close(&a.clone().general_inverse().times(&a), &Matrix::identity(n), 1e-9);
            let (values, vectors) = eigen::sorted(&a.outer_square());
            assert!(values.is_sorted_by(|a, b| a >= b));
            let stretched = Matrix::from_fn(n, n, |i, j| vectors.at(i, j) * values[j]);
            assert_close(&stretched.times(&vectors.transposed()), &a.outer_square(), 1e-12);
        }
    }

    #[test]
    #[should_panic(expected = "conform")]
    fn a_product_of_the_wrong_shapes_is_refused() {
        Matrix::zeros(2, 3).times(&Matrix::zeros(2, 3));
    }
}
