//! Products with the design, for rows of a `width` that the caller may know as a constant.

use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH, axpy};
use crate::numeric::matrix::Matrix;

/// Writes each row of `G = Z Λ`.
#[inline(always)]
pub fn transform(width: usize, lambda: &[f64], z: &[f64], g: &mut [f64]) {
    let lambda = &lambda[..width * width];
    for (g, z) in g.chunks_exact_mut(width).zip(z.chunks_exact(width)) {
        for b in 0..width {
            g[b] = (0..width).map(|a| z[a] * lambda[b * width + a]).sum();
        }
    }
}

/// `out = start + X β`, by three columns at a time.
#[inline(always)]
pub fn combine(start: &[f64], x: &Matrix, beta: &[f64], out: &mut [f64]) {
    out.copy_from_slice(start);
    for (first, beta) in (0..).step_by(3).zip(beta.chunks(3)) {
        if beta == [0.0; 3] {
            continue;
        } else if let &[a, b, c] = beta {
            let columns = x.column(first).iter().zip(x.column(first + 1)).zip(x.column(first + 2));
            out.iter_mut().zip(columns).for_each(|(out, ((x, y), z))| *out += a * x + b * y + c * z);
        } else {
            (first..).zip(beta).for_each(|(j, &beta)| axpy(beta, x.column(j), out));
        }
    }
}

/// The inner product of entry `a` of each row of `z` with entry `b` of each row of `g`.
#[inline(always)]
pub fn entry_product(width: usize, z: &[f64], a: usize, g: &[f64], b: usize) -> f64 {
    let (z, g) = (z.chunks_exact(WIDTH * width), g.chunks_exact(WIDTH * width));
    let rest =
        z.remainder().chunks_exact(width).zip(g.remainder().chunks_exact(width)).map(|(z, g)| z[a] * g[b]);
    let each = z.zip(g).map(|(z, g)| Lanes::from_fn(|row| z[row * width + a] * g[row * width + b]));
    each.fold(Lanes::ZERO, |sum, own| sum + own).total() + rest.sum::<f64>()
}
