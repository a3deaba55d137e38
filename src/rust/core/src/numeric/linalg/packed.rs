//! Lower triangles, listed by columns and laid end to end.

/// The position of each diagonal block in a vector of lower triangles, and its order.
pub fn block_starts(sizes: &[usize]) -> Vec<(usize, usize)> {
    let mut next = 0;
    let mut place = |q: usize| {
        next += q * (q + 1) / 2;
        (next - q * (q + 1) / 2, q)
    };
    sizes.iter().map(|&q| place(q)).collect()
}

/// The rows and columns of a lower triangle, by columns.
pub fn triangle(q: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..q).flat_map(move |b| (b..q).map(move |a| (a, b)))
}

/// Where the diagonal entry `a` lies in a lower triangle.
pub fn diagonal(q: usize, a: usize) -> usize {
    a * (2 * q + 1 - a) / 2
}
