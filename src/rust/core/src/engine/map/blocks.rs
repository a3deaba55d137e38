//! The factor `Λ̃` of one block of effects that have no tie, as expressions of free variables.
//!
//! It is a lower triangle. A block with a held parameter is first rotated, so that its leading rows are the user's
//! effects that are concerned:
//!
//! * An SD is then the first pivot.
//! * Two effects with correlation `ρ` have the rows `(s₁, 0)` and `s₂ (ρ, √(1 − ρ²))`, with neither `s` negative.

use super::variables::Variables;
use crate::numeric::linalg::packed::triangle;
use crate::numeric::linalg::qr::{decompose, triangular_root};
use crate::numeric::matrix::Matrix;
use crate::numeric::tape::Expression;
use crate::numeric::tolerance;

/// A square matrix, by rows.
pub type Square<'t> = Vec<Vec<Expression<'t>>>;

/// A parameter that is held, with the numbers of its effects.
#[derive(Clone, Copy)]
pub enum Held<'t> {
    /// Its value is relative to the unit of the effects.
    Sd(usize, Expression<'t>),
    Correlation([usize; 2], f64),
}

/// A triangle that starts from `lower`, with a variable for each entry that `is_free`, and zeros elsewhere.
fn free<'t>(
    lower: &Matrix,
    is_free: impl Fn(usize, usize) -> bool,
    variables: &mut Variables<'t>,
) -> Square<'t> {
    let mut rows = vec![vec![0.0.into(); lower.order()]; lower.order()];
    for (a, b) in triangle(lower.order()).filter(|&(a, b)| is_free(a, b)) {
        rows[a][b] = if a == b { variables.pivot(lower.at(a, b)) } else { variables.loading(lower.at(a, b)) };
    }
    rows
}

/// `lambda` is the fitted factor, and the rows of `forward` turn the scaled effects into the user's.
pub fn root<'t>(
    lambda: &Matrix,
    forward: &Matrix,
    held: Option<Held<'t>>,
    variables: &mut Variables<'t>,
) -> Square<'t> {
    let Some(held) = held else { return free(lambda, |_, _| true, variables) };
    let (size, effects) = match &held {
        Held::Sd(effect, _) => (lambda.order(), std::slice::from_ref(effect)),
        Held::Correlation(effects, _) => (lambda.order(), &effects[..]),
    };
    let direction = |i: usize, j: usize| match effects.get(j) {
        Some(&effect) => forward.at(effect, i),
        None => f64::from(i == j - effects.len()),
    };
    // `place` has the coordinates of the effects on the axes.
    let (axes, place) = decompose(Matrix::from_fn(size, effects.len() + size, direction), tolerance::CLUSTER);
    let kept = (0..axes.width()).filter(|&j| place.at(j, j) > 0.0).take(size);
    let axes = Matrix::new(size, size, kept.flat_map(|j| axes.column(j).to_vec()).collect());
    let lower = triangular_root(&axes.transposed().times(lambda));
    let rows = match held {
        // The rest of a zero pivot's column would only repeat what later ones can do.
        Held::Sd(_, sd) if sd.value() == 0.0 => {
            let rest = Matrix::from_fn(size, size, |a, b| if a == 0 { 0.0 } else { lower.at(a, b) });
            free(&triangular_root(&rest), |_, b| b > 0, variables)
        }
        Held::Sd(_, sd) => {
            let mut rows = free(&lower, |a, _| a > 0, variables);
            rows[0][0] = sd / place[0];
            rows
        }
        // The second effect lies at an angle to the first axis.
        Held::Correlation(_, rho) => {
            let [cosine, sine] = [0, 1].map(|j| place.at(1, j) / place.at(1, 0).hypot(place.at(1, 1)));
            let second = (cosine * lower.at(0, 0) + sine * lower.at(1, 0)).hypot(sine * lower.at(1, 1));
            let [first, second] = [lower.at(0, 0), second].map(|sd| variables.square(sd));
            let mut rows = free(&lower, |a, _| a > 1, variables);
            (rows[0][0], rows[1][0]) = (first, (second * rho - first * cosine) / sine);
            rows[1][1] = second * ((1.0 - rho * rho).sqrt() / sine);
            rows
        }
    };
    let rotated = |a: usize, b: usize| (0..size).map(|c| rows[c][b] * axes.at(a, c)).sum();
    (0..size).map(|a| (0..size).map(|b| rotated(a, b)).collect()).collect()
}
