//! Square matrices of order `n`, stored by columns that lie `stride` apart.

use super::lanes::{axpy, dot};
use crate::numeric::tolerance;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, ColMut, ColRef, MatMut, MatRef, Par};
use multiversion::multiversion;

/// The order from which faer is faster than plain loops.
pub const LARGE: usize = 24;
/// The same for the columns of a product.
pub const WIDE: usize = 12;

pub fn view(a: &[f64], n: usize, stride: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice_with_stride(a, n, n, stride)
}

fn view_mut(a: &mut [f64], n: usize, stride: usize) -> MatMut<'_, f64> {
    MatMut::from_column_major_slice_mut(&mut a[..stride * n], stride, n).subrows_mut(0, n)
}

/// Replaces the lower triangle by its Cholesky factor. False if the matrix is not positive definite.
pub fn cholesky(a: &mut [f64], n: usize, stride: usize) -> bool {
    if n >= LARGE {
        let scratch = llt::factor::cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default());
        let mut buffer = MemBuffer::new(scratch);
        let stack = MemStack::new(&mut buffer);
        let a = view_mut(a, n, stride);
        return llt::factor::cholesky_in_place(a, Default::default(), Par::Seq, stack, Default::default())
            .is_ok();
    }
    match n {
        2 => small_cholesky::<2>(a, stride),
        3 => small_cholesky::<3>(a, stride),
        _ => (0..n).all(|j| eliminate(a, n, stride, j, 0.0)),
    }
}

/// The same in registers.
fn small_cholesky<const N: usize>(a: &mut [f64], stride: usize) -> bool {
    let (mut own, mut usable) = ([[0.0; N]; N], true);
    for j in 0..N {
        for i in j..N {
            own[j][i] = (0..j).fold(a[j * stride + i], |rest, k| rest - own[k][j] * own[k][i]);
        }
        usable &= own[j][j] > 0.0 && own[j][j].is_finite();
        let scale = own[j][j].sqrt().recip();
        for i in j..N {
            own[j][i] *= scale;
            a[j * stride + i] = own[j][i];
        }
    }
    usable
}

/// The Cholesky factor of a positive semidefinite matrix, with zeros above the diagonal and in the
/// columns that depend on earlier ones.
pub fn semidefinite_cholesky(a: &mut [f64], n: usize) {
    for j in 0..n {
        let negligible = tolerance::COMPUTED * a[j * n + j].abs();
        let zeroed = if eliminate(a, n, n, j, negligible) { j } else { n };
        a[j * n..j * n + zeroed].fill(0.0);
    }
}

/// Finishes column `j` of a Cholesky factor, unless its pivot is at most `negligible`.
#[inline(always)]
fn eliminate(a: &mut [f64], n: usize, stride: usize, j: usize, negligible: f64) -> bool {
    let (done, rest) = a.split_at_mut(j * stride);
    let column = &mut rest[j..n];
    for k in 0..j {
        let earlier = &done[k * stride + j..k * stride + n];
        axpy(-earlier[0], earlier, column);
    }
    let usable = column[0] > negligible && column[0].is_finite();
    if usable {
        let scale = column[0].sqrt().recip();
        column.iter_mut().for_each(|v| *v *= scale);
    }
    usable
}

/// `x = L⁻¹ x`, of the order of `x`.
#[inline]
pub fn solve_lower(l: &[f64], stride: usize, x: &mut [f64]) {
    let n = x.len();
    for j in 0..n {
        x[j] /= l[j * stride + j];
        axpy(-x[j], &l[j * stride + j + 1..j * stride + n], &mut x[j + 1..]);
    }
}

/// The same for each of some `columns` of length `n`.
pub fn solve_lower_columns(l: &[f64], n: usize, stride: usize, columns: &mut [f64]) {
    if n >= LARGE {
        let count = columns.len() / n;
        let columns = MatMut::from_column_major_slice_mut(columns, n, count);
        return solve_lower_triangular_in_place(view(l, n, stride), columns, Par::Seq);
    }
    columns.chunks_exact_mut(n.max(1)).for_each(|column| solve_lower(l, stride, column));
}

/// `x = L⁻ᵀ x`, of the order of `x`.
#[inline]
pub fn solve_lower_transposed(l: &[f64], stride: usize, x: &mut [f64]) {
    let n = x.len();
    for j in (0..n).rev() {
        x[j] = (x[j] - dot(&l[j * stride + j + 1..j * stride + n], &x[j + 1..])) / l[j * stride + j];
    }
}

/// `x = (L Lᵀ)⁻¹ x`.
pub fn solve(l: &[f64], stride: usize, x: &mut [f64]) {
    solve_lower(l, stride, x);
    solve_lower_transposed(l, stride, x);
}

/// Writes both triangles of `(L Lᵀ)⁻¹`.
pub fn invert_from_cholesky(l: &[f64], n: usize, stride: usize, out: &mut [f64]) {
    if n >= LARGE {
        let mut buffer = MemBuffer::new(llt::inverse::inverse_scratch::<f64>(n, Par::Seq));
        llt::inverse::inverse(
            view_mut(out, n, stride),
            view(l, n, stride),
            Par::Seq,
            MemStack::new(&mut buffer),
        );
    } else if n >= LARGE / 2 {
        invert_by_columns(l, n, stride, out);
    } else {
        for j in 0..n {
            let column = &mut out[j * stride + j..j * stride + n];
            column.fill(0.0);
            column[0] = 1.0;
            solve(&l[j * stride + j..], stride, column);
        }
    }
    mirror_lower(out, n, stride);
}

/// [`invert_from_cholesky`] from the last column to the first, by sums of whole columns, which vectorise.
#[multiversion(targets("x86_64+avx2"))]
fn invert_by_columns(l: &[f64], n: usize, stride: usize, out: &mut [f64]) {
    let mut inverse = [[0.0; LARGE]; LARGE];
    for j in (0..n).rev() {
        let (below, scale, mut column) =
            (&l[j * stride + j + 1..j * stride + n], l[j * (stride + 1)].recip(), [0.0; LARGE]);
        for (later, &weight) in inverse[j + 1..].iter().zip(below) {
            column.iter_mut().zip(later).for_each(|(out, later)| *out -= weight * later);
        }
        column.iter_mut().for_each(|value| *value *= scale);
        column[j] = scale * (scale - dot(below, &column[j + 1..]));
        (j + 1..n).for_each(|i| inverse[i][j] = column[i]);
        inverse[j] = column;
        out[j * stride + j..j * stride + n].copy_from_slice(&column[j..n]);
    }
}

/// Calls `visit(i, j)` for `i > j`, in tiles that keep both `(i, j)` and `(j, i)` in cache.
#[inline(always)]
fn below_diagonal(n: usize, mut visit: impl FnMut(usize, usize)) {
    const TILE: usize = 32;
    let mut top = 0;
    while top < n {
        let bottom = (top + TILE).min(n);
        for j in 0..bottom {
            for i in top.max(j + 1)..bottom {
                visit(i, j);
            }
        }
        top = bottom;
    }
}

/// Copies the lower triangle onto the upper one.
pub fn mirror_lower(a: &mut [f64], n: usize, stride: usize) {
    below_diagonal(n, |i, j| a[i * stride + j] = a[j * stride + i]);
}

/// `tr(A B)`.
pub fn trace_of_product(a: &[f64], b: &[f64], n: usize, stride: usize) -> f64 {
    let mut sum: f64 = (0..n).map(|j| a[j * stride + j] * b[j * stride + j]).sum();
    below_diagonal(n, |i, j| {
        let (lower, upper) = (j * stride + i, i * stride + j);
        sum += a[lower] * b[upper] + a[upper] * b[lower];
    });
    sum
}

/// `out = Aᵀ`.
pub fn transpose(a: &[f64], n: usize, stride: usize, out: &mut [f64]) {
    for (j, column) in out.chunks_exact_mut(stride).take(n).enumerate() {
        column[..n].iter_mut().zip(a[j..].iter().step_by(stride)).for_each(|(out, a)| *out = *a);
    }
}

/// `out = A B`.
pub fn multiply(a: &[f64], b: &[f64], n: usize, stride: usize, out: &mut [f64]) {
    if n >= WIDE {
        let (a, b) = (view(a, n, stride), view(b, n, stride));
        return faer::linalg::matmul::matmul(view_mut(out, n, stride), Accum::Replace, a, b, 1.0, Par::Seq);
    }
    for j in 0..n {
        for i in 0..n {
            out[j * stride + i] = (0..n).map(|k| a[k * stride + i] * b[j * stride + k]).sum();
        }
    }
}

/// `out = A B`, where `B` has `n` rows and any number of columns.
pub fn multiply_wide(a: &[f64], b: &[f64], n: usize, out: &mut [f64]) {
    let (b, out) = (
        MatRef::from_column_major_slice(b, n, b.len() / n),
        MatMut::from_column_major_slice_mut(out, n, b.len() / n),
    );
    faer::linalg::matmul::matmul(out, Accum::Replace, view(a, n, n), b, 1.0, Par::Seq);
}

/// Adds `weight B Bᵀ` to the lower triangle of `out`, for such a `B`.
pub fn add_outer_square(weight: f64, b: &[f64], n: usize, out: &mut [f64]) {
    let b = MatRef::from_column_major_slice(b, n, b.len() / n).transpose();
    add_cross_products(weight, b, b, out, n);
}

/// Adds `weight AᵀB` to the lower triangle of `out`.
pub fn add_cross_products(
    weight: f64,
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
    out: &mut [f64],
    stride: usize,
) {
    use faer::linalg::matmul::triangular::{BlockStructure, matmul};
    let (out, whole) = (view_mut(out, a.ncols(), stride), BlockStructure::Rectangular);
    matmul(
        out,
        BlockStructure::TriangularLower,
        Accum::Add,
        a.transpose(),
        whole,
        b,
        whole,
        weight,
        Par::Seq,
    );
}

/// `out = AᵀB`, for matrices of `n` rows.
pub fn cross_products(a: &[f64], b: &[f64], n: usize, out: &mut [f64], stride: usize) {
    let [a, b] = [a, b].map(|own| MatRef::from_column_major_slice(own, n, own.len() / n));
    let mut product = faer::Mat::zeros(a.ncols(), b.ncols());
    faer::linalg::matmul::matmul(&mut product, Accum::Replace, a.transpose(), b, 1.0, Par::Seq);
    (0..b.ncols()).for_each(|j| out[j * stride..][..a.ncols()].copy_from_slice(product.col_as_slice(j)));
}

/// `out -= A x`.
pub fn subtract_product(a: MatRef<'_, f64>, x: &[f64], out: &mut [f64]) {
    faer::linalg::matmul::matmul(
        ColMut::from_slice_mut(out),
        Accum::Add,
        a,
        ColRef::from_slice(x),
        -1.0,
        Par::Seq,
    );
}

/// `out = A x`, for `A` with as many rows as `out` and as many columns as `x`.
#[inline]
pub fn apply(a: &[f64], x: &[f64], out: &mut [f64]) {
    let rows = out.len();
    out.fill(0.0);
    for (j, &value) in x.iter().enumerate() {
        axpy(value, &a[j * rows..(j + 1) * rows], out);
    }
}

/// Writes the inverse of a general matrix, which it overwrites, and returns the absolute determinant.
#[inline(always)]
pub fn invert_general(a: &mut [f64], n: usize, out: &mut [f64]) -> f64 {
    for at in 0..n * n {
        out[at] = if at % (n + 1) == 0 { 1.0 } else { 0.0 };
    }
    let mut determinant = 1.0;
    for j in 0..n {
        let best =
            (j + 1..n).fold(j, |best, k| if a[k * n + j].abs() > a[best * n + j].abs() { k } else { best });
        determinant *= a[best * n + j].abs();
        let scale = a[best * n + j].recip();
        for i in 0..n {
            a.swap(j * n + i, best * n + i);
            out.swap(j * n + i, best * n + i);
            a[j * n + i] *= scale;
            out[j * n + i] *= scale;
        }
        for k in (0..n).filter(|&k| k != j) {
            let factor = a[k * n + j];
            for i in 0..n {
                a[k * n + i] -= factor * a[j * n + i];
                out[k * n + i] -= factor * out[j * n + i];
            }
        }
    }
    determinant
}
