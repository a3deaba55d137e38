use super::{Grouping, Layout, System};
use crate::numeric::linalg::dense::{apply, cholesky};
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{below, stream};
use crate::testing::{assert_close, seeded};
use proptest::prelude::*;
use rand::RngExt;
use std::sync::Arc;

/// Checks a system of factors with some `sizes` against dense formulas, and returns the length of its tail.
fn check(seed: u64, rows: usize, sizes: &[(usize, usize)]) -> usize {
    let rng = &mut stream(seed, 0);
    let indices: Vec<Vec<u32>> =
        sizes.iter().map(|size| (0..rows).map(|_| below(rng, size.0) as u32).collect()).collect();
    let factors = sizes.iter().zip(&indices).map(|(&(clusters, q), index)| Grouping { index, clusters, q });
    let layout = Arc::new(Layout::new(&factors.collect::<Vec<_>>(), false));
    let (width, order) = (layout.width, layout.order());
    let mut numbers = |count: usize| (0..count).map(|_| rng.random::<f64>()).collect::<Vec<_>>();
    let (g, weights, mut x) = (numbers(rows * width), numbers(rows), numbers(order));
    let column = |row: usize, a: usize| layout.columns[row * width + a] as usize;
    let pairs = || (0..rows * width * width).map(|at| (at / (width * width), at / width % width, at % width));
    let mut dense = Matrix::identity(order);
    for (row, a, b) in pairs() {
        dense[column(row, a) * order + column(row, b)] +=
            weights[row] * g[row * width + a] * g[row * width + b];
    }
    let (mut system, inverse, mut solved) =
        (System::new(layout.clone()), dense.inverse().unwrap(), x.clone());
    assert!(!system.factorise(width, &g, weights.iter().map(|weight| -1e3 * weight)));
    assert!(system.factorise(width, &g, weights.iter().copied()) && cholesky(&mut dense, order, order));
    let pivots: Vec<f64> = dense.diagonal().map(|entry| entry * entry).collect();
    assert_close(&system.pivots().collect::<Vec<_>>(), &pivots, 1e-10);
    apply(&inverse, &x, &mut solved);
    system.solve(&mut x);
    assert_close(&x, &solved, 1e-10);
    system.invert();
    let entries = pairs().map(|(row, a, b)| {
        (system.inverse_at(width, row, a, b), inverse[column(row, a) * order + column(row, b)])
    });
    let (got, expected): (Vec<f64>, Vec<f64>) = entries.unzip();
    assert_close(&got, &expected, 1e-10);
    layout.pattern.tail
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_system_matches_dense_formulas(
        seed: u64, rows in 10..200usize, sizes in prop::collection::vec((1..30usize, 1..4usize), 1..4),
    ) {
        check(seed, rows, &sizes);
    }
}

#[test]
fn only_a_full_crossing_has_a_tail() {
    assert!(check(1, 900, &[(40, 2), (12, 1)]) >= 12);
    assert_eq!(check(1, 130, &[(100, 1), (100, 1)]), 0);
}
