//! Eigenvalues of small symmetric matrices by Jacobi rotations, which keep the relative accuracy of
//! small eigenvalues and take one step at order two.

/// Diagonalises `a` in place and writes the eigenvectors to the columns of `vectors`, in no order.
pub fn diagonalise(a: &mut [f64], n: usize, vectors: &mut [f64]) {
    vectors[..n * n].fill(0.0);
    (0..n).for_each(|j| vectors[j * n + j] = 1.0);
    for _sweep in 0..50 {
        let mut rotated = false;
        for j in 0..n {
            for k in j + 1..n {
                let (first, second, cross) = (a[j * n + j], a[k * n + k], a[j * n + k]);
                if cross * cross <= 1e-34 * (first * second).abs() || !cross.is_finite() {
                    continue;
                }
                rotated = true;
                let half = (second - first) / (2.0 * cross);
                let tangent = half.signum() / (half.abs() + (half * half + 1.0).sqrt());
                let cosine = (tangent * tangent + 1.0).sqrt().recip();
                let sine = tangent * cosine;
                for matrix in [&mut *a, &mut *vectors] {
                    for i in 0..n {
                        let (x, y) = (matrix[j * n + i], matrix[k * n + i]);
                        matrix[j * n + i] = cosine * x - sine * y;
                        matrix[k * n + i] = sine * x + cosine * y;
                    }
                }
                for i in 0..n {
                    a[i * n + j] = a[j * n + i];
                    a[i * n + k] = a[k * n + i];
                }
                a[j * n + j] = first - tangent * cross;
                a[k * n + k] = second + tangent * cross;
                a[j * n + k] = 0.0;
                a[k * n + j] = 0.0;
            }
        }
        if !rotated {
            break;
        }
    }
}

/// The eigenvalues, largest first, and their eigenvectors as columns.
pub fn sorted(a: &[f64], n: usize) -> (Vec<f64>, Vec<f64>) {
    let (mut a, mut vectors) = (a.to_vec(), vec![0.0; n * n]);
    diagonalise(&mut a, n, &mut vectors);
    let mut order: Vec<usize> = (0..n).collect();
    order.sort_by(|&j, &k| a[k * n + k].total_cmp(&a[j * n + j]));
    let columns = order.iter().flat_map(|&j| vectors[j * n..(j + 1) * n].iter().copied()).collect();
    (order.iter().map(|&j| a[j * n + j]).collect(), columns)
}

/// The Moore–Penrose inverse of a positive semidefinite matrix, raised to `power`. Eigenvalues
/// below `1e-10` of the largest count as zero.
pub fn pseudo_inverse_power(a: &[f64], n: usize, power: f64) -> Vec<f64> {
    let (values, vectors) = sorted(a, n);
    let mut out = vec![0.0; n * n];
    for k in (0..n).filter(|&k| values[k] > 1e-10 * values[0].max(0.0)) {
        let (vector, weight) = (&vectors[k * n..(k + 1) * n], values[k].powf(-power));
        (0..n * n).for_each(|at| out[at] += weight * vector[at / n] * vector[at % n]);
    }
    out
}
