//! The arithmetic on a [`Pattern`]. In the head, the diagonal of `L` holds reciprocals.
//!
//! Most columns have only a few entries, and a pattern serves thousands of factorisations. So these are plain loops
//! over the pattern's lists, unrolled for short columns. faer does the dense tail.

use super::pattern::{Pattern, Run};
use crate::numeric::linalg::batch::{self, Batch};
use crate::numeric::linalg::dense::{
    self, add_outer_square, cholesky, invert_from_cholesky, multiply_wide, subtract_product,
};
use crate::numeric::linalg::lanes::{axpy, dot};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{MatRef, Par};
use multiversion::multiversion;

/// Evaluates `short` with `N` as a constant for the length of a run's short columns, or else `long`.
macro_rules! by_length {
    ($run:expr, $n:ident => $short:expr, $long:expr) => {
        by_length!($run, $n => $short, $long, 1 2 3 4)
    };
    ($run:expr, $n:ident => $short:expr, $long:expr, $($size:literal)*) => {
        match $run.short {
            $($size => {
                const $n: usize = $size;
                $short
            })*
            _ => $long,
        }
    };
}

/// Finishes a column but for the border, and returns its diagonal.
#[inline(always)]
fn scale(column: &mut [f64]) -> f64 {
    let scale = (column[0] + 1.0).sqrt().recip();
    column[0] = scale;
    column[1..].iter_mut().for_each(|value| *value *= scale);
    scale
}

fn is_usable(diagonal: f64) -> bool {
    diagonal > 0.0 && diagonal < f64::INFINITY
}

/// Finishes a run of short columns, and at once takes each out of the later ones.
#[inline(always)]
fn finish_short<const N: usize>(pattern: &Pattern, run: &Run, own: &mut [f64]) -> bool {
    let (pairs, mut usable) = (N * (N - 1) / 2, true);
    let targets = &pattern.targets.items[pattern.targets.span(run.columns.start).start..];
    for at in 0..run.columns.len() {
        let (stored, targets) = (&mut own[run.places.start + at * N..][..N], &targets[at * pairs..][..pairs]);
        usable &= is_usable(scale(stored));
        let column: [f64; N] = std::array::from_fn(|a| stored[a]);
        for a in 1..N {
            for b in 1..a + 1 {
                own[targets[a * (a - 1) / 2 + b - 1] as usize] -= column[a] * column[b];
            }
        }
    }
    usable
}

/// Takes the earlier long columns out of column `j`.
#[inline(always)]
fn subtract_earlier(pattern: &Pattern, j: usize, own: &mut [f64], border: &mut [f64], marks: &mut [u32]) {
    let (rows, tail) = (&pattern.rows, pattern.tail);
    let (done, column) = own[..rows.span(j).end].split_at_mut(rows.span(j).start);
    let (done_below, below) = border[..(j + 1) * tail].split_at_mut(j * tail);
    rows.of(j).iter().zip(0..).for_each(|(&row, at)| marks[row as usize] = at);
    for &(at, k) in pattern.earlier.of(j) {
        let rest = at as usize..rows.span(k as usize).end;
        let (other, weight) = (&done[rest.clone()], -done[rest.start]);
        if other.len() == column.len() && other.len() > 4 {
            axpy(weight, other, column);
        } else {
            for (&row, value) in rows.items[rest].iter().zip(other) {
                column[marks[row as usize] as usize] += weight * value;
            }
        }
        axpy(weight, &done_below[k as usize * tail..], below);
    }
}

/// Replaces `GᵀWG` by `L`, from left to right.
#[multiversion(targets("x86_64+avx2"))]
pub fn factorise(pattern: &Pattern, values: &mut [f64], marks: &mut [u32]) -> bool {
    let ([own, border, corner], tail) = (pattern.parts_mut(values), pattern.tail);
    for run in &pattern.runs {
        let j = run.columns.start;
        if !pattern.earlier.span(j).is_empty() {
            subtract_earlier(pattern, j, own, border, marks);
        }
        let usable = by_length!(run, N => finish_short::<N>(pattern, run, own), {
            let diagonal = scale(&mut own[run.places.clone()]);
            border[j * tail..][..tail].iter_mut().for_each(|value| *value *= diagonal);
            is_usable(diagonal)
        });
        if !usable {
            return false;
        }
    }
    if tail > 0 {
        corner.iter_mut().step_by(tail + 1).for_each(|value| *value += 1.0);
        add_outer_square(-1.0, border, tail, corner);
    }
    cholesky(corner, tail, tail)
}

/// Each column of a run, with its rows and entries.
#[inline(always)]
fn columns_of<'a>(
    pattern: &'a Pattern,
    run: &Run,
    length: usize,
    own: &'a [f64],
) -> impl DoubleEndedIterator<Item = (usize, (&'a [u32], &'a [f64]))> {
    let (rows, own) = (&pattern.rows.items[run.places.clone()], &own[run.places.clone()]);
    run.columns.clone().zip(rows.chunks_exact(length).zip(own.chunks_exact(length)))
}

#[inline(always)]
fn forward(pattern: &Pattern, run: &Run, length: usize, own: &[f64], x: &mut [f64]) {
    for (j, (rows, column)) in columns_of(pattern, run, length, own) {
        let value = x[j] * column[0];
        x[j] = value;
        (1..length).for_each(|a| x[rows[a] as usize] -= column[a] * value);
    }
}

#[inline(always)]
fn backward(pattern: &Pattern, run: &Run, length: usize, own: &[f64], x: &mut [f64]) {
    for (j, (rows, column)) in columns_of(pattern, run, length, own).rev() {
        x[j] = (1..length).fold(x[j], |rest, a| rest - column[a] * x[rows[a] as usize]) * column[0];
    }
}

/// `x = L⁻¹ x`.
#[multiversion(targets("x86_64+avx2"))]
pub fn solve_lower(pattern: &Pattern, factor: &[f64], x: &mut [f64]) {
    let ([own, border, corner], (x, last)) = (pattern.parts(factor), x.split_at_mut(pattern.head));
    for run in &pattern.runs {
        by_length!(run, N => forward(pattern, run, N, own, x), forward(pattern, run, run.places.len(), own, x));
    }
    if pattern.tail > 0 {
        subtract_product(MatRef::from_column_major_slice(border, pattern.tail, pattern.head), x, last);
        dense::solve_lower(corner, pattern.tail, last);
    }
}

/// `x = L⁻ᵀ x`.
#[multiversion(targets("x86_64+avx2"))]
pub fn solve_lower_transposed(pattern: &Pattern, factor: &[f64], x: &mut [f64]) {
    let ([own, border, corner], (x, last)) = (pattern.parts(factor), x.split_at_mut(pattern.head));
    if pattern.tail > 0 {
        dense::solve_lower_transposed(corner, pattern.tail, last);
        subtract_product(MatRef::from_row_major_slice(border, pattern.head, pattern.tail), last, x);
    }
    for run in pattern.runs.iter().rev() {
        by_length!(run, N => backward(pattern, run, N, own, x), backward(pattern, run, run.places.len(), own, x));
    }
}

/// `x = (L Lᵀ)⁻¹ x` in each lane.
#[multiversion(targets("x86_64+avx2"))]
pub fn solve_batch(pattern: &Pattern, factor: &[f64], x: &mut [Batch]) {
    let ([own, border, corner], (x, last)) = (pattern.parts(factor), x.split_at_mut(pattern.head));
    let column = |j: usize| (&pattern.rows.of(j)[1..], &own[pattern.rows.span(j)]);
    for j in 0..pattern.head {
        let (rows, column) = column(j);
        let value = batch::scaled(column[0], x[j]);
        x[j] = value;
        rows.iter()
            .zip(&column[1..])
            .for_each(|(&row, entry)| batch::add(-entry, value, &mut x[row as usize]));
    }
    if pattern.tail > 0 {
        let border = MatRef::from_column_major_slice(border, pattern.tail, pattern.head);
        let corner = dense::view(corner, pattern.tail, pattern.tail);
        batch::add_transposed(-1.0, border.transpose(), x, last);
        solve_lower_triangular_in_place(corner, batch::rows_mut(last).transpose_mut(), Par::Seq);
        solve_upper_triangular_in_place(corner.transpose(), batch::rows_mut(last).transpose_mut(), Par::Seq);
        batch::add_transposed(-1.0, border, last, x);
    }
    for j in (0..pattern.head).rev() {
        let ((rows, column), mut value) = (column(j), x[j]);
        rows.iter()
            .zip(&column[1..])
            .for_each(|(&row, entry)| batch::add(-entry, x[row as usize], &mut value));
        x[j] = batch::scaled(column[0], value);
    }
}

/// Writes a run of short columns of `C⁻¹`.
#[inline(always)]
fn invert_short<const N: usize>(pattern: &Pattern, run: &Run, own: &[f64], out: &mut [f64]) {
    let targets = &pattern.targets.items[pattern.targets.span(run.columns.start).start..];
    for (at, column) in own[run.places.clone()].chunks_exact(N).enumerate().rev() {
        let (targets, mut sums) = (&targets[at * N * (N - 1) / 2..][..N * (N - 1) / 2], [0.0; N]);
        let later = |a: usize, b: usize| out[targets[a.max(b) * (a.max(b) - 1) / 2 + a.min(b) - 1] as usize];
        for a in 1..N {
            sums[a] = -column[0] * (1..N).map(|b| later(a, b) * column[b]).sum::<f64>();
        }
        sums[0] = column[0] * (1..N).fold(column[0], |rest, a| rest - column[a] * sums[a]);
        out[run.places.start + at * N..][..N].copy_from_slice(&sums);
    }
}

/// The same for a long column `j`. `marks` is zero before and after.
#[inline(always)]
fn invert_long(
    pattern: &Pattern,
    j: usize,
    factor: [&[f64]; 2],
    marks: &mut [u32],
    inverse: [&mut [f64]; 2],
) {
    let ([own, border], [out, out_border], rows, tail) = (factor, inverse, &pattern.rows, pattern.tail);
    let (span, own_rows) = (rows.span(j), rows.of(j));
    let (column, below) = (&own[span.clone()], &border[j * tail..][..tail]);
    let (sums, done) = out[span.start..].split_at_mut(span.len());
    let (sums_below, done_below) = out_border[j * tail..].split_at_mut(tail);
    for at in 1..column.len() {
        (marks[own_rows[at] as usize], sums[at]) = (at as u32, 0.0);
    }
    for at in 1..column.len() {
        let k = own_rows[at] as usize;
        let later = &done[rows.span(k).start - span.end..rows.span(k).end - span.end];
        let mut sum = column[at] * later[0];
        if later.len() == column.len() - at && later.len() > 4 {
            axpy(column[at], &later[1..], &mut sums[at + 1..]);
            sum += dot(&later[1..], &column[at + 1..]);
        } else {
            for (&row, value) in rows.of(k).iter().zip(later).skip(1) {
                let mark = marks[row as usize] as usize;
                if mark != 0 {
                    sums[mark] += column[at] * value;
                    sum += column[mark] * value;
                }
            }
        }
        if tail > 0 {
            let later_below = &done_below[(k - j - 1) * tail..][..tail];
            axpy(column[at], later_below, sums_below);
            sum += dot(below, later_below);
        }
        sums[at] += sum;
    }
    let mut diagonal = column[0];
    for at in 1..column.len() {
        (marks[own_rows[at] as usize], sums[at]) = (0, -column[0] * sums[at]);
        diagonal -= column[at] * sums[at];
    }
    if tail > 0 {
        sums_below.iter_mut().for_each(|value| *value *= -column[0]);
        diagonal -= dot(below, sums_below);
    }
    sums[0] = column[0] * diagonal;
}

/// Takahashi's recurrence, from right to left: below the diagonal, column `j` of `C⁻¹` is
/// `−C⁻¹ L[j + 1.., j] / L[j, j]`.
#[multiversion(targets("x86_64+avx2"))]
pub fn invert(pattern: &Pattern, factor: &[f64], marks: &mut [u32], inverse: &mut [f64]) {
    let ([own, border, corner], tail) = (pattern.parts(factor), pattern.tail);
    let [out, out_border, out_corner] = pattern.parts_mut(inverse);
    if tail > 0 {
        invert_from_cholesky(corner, tail, tail, out_corner);
        multiply_wide(out_corner, border, tail, out_border);
    }
    marks.fill(0);
    for run in pattern.runs.iter().rev() {
        by_length!(
            run,
            N => invert_short::<N>(pattern, run, own, out),
            invert_long(pattern, run.columns.start, [own, border], marks, [out, out_border])
        );
    }
}
