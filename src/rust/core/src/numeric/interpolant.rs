//! Polynomials through smooth functions of a few variables in `[−1, 1]` (Chkifa, Cohen and Schwab 2014).
//!
//! Each axis has the Leja points in their order, and a term of Newton's form has one node: the point that its degrees
//! pick. Its coefficient is what the earlier terms miss there. Higher terms are added only beside those that matter, so
//! a function that is nearly a sum over its variables takes few nodes.

use super::linalg::lanes::axpy;
use super::optimize::newton::Slopes;
use super::rng::stream;
use rand::RngExt;

/// The most points on one axis.
const POINTS: usize = 32;
/// At this many points off the grid, the error must be within so many tolerances.
const CHECKS: (usize, f64) = (5, 10.0);

/// For each axis and degree: its polynomial at some point, with two derivatives.
pub type Factors = Vec<[[f64; 3]; POINTS]>;

pub struct Interpolant {
    /// The Leja points, and what scales each degree's polynomial to one at its own.
    points: [f64; POINTS],
    scales: [f64; POINTS],
    /// The highest degree on each axis.
    highest: Vec<usize>,
    terms: Vec<Term>,
}

struct Term {
    /// The axes on which it is not constant, with its degrees there.
    active: Vec<(usize, usize)>,
    coefficients: Vec<f64>,
}

impl Interpolant {
    fn empty(axes: usize) -> Self {
        let (mut points, mut scales, mut before) = ([0.0; POINTS], [1.0; POINTS], 1.0);
        let mut candidates: Vec<(f64, f64)> =
            (0..=256).map(|j| ((f64::from(j) * std::f64::consts::PI / 256.0).cos(), 1.0)).collect();
        for j in 1..POINTS {
            candidates.iter_mut().for_each(|(x, product)| *product *= *x - points[j - 1]);
            // The margin keeps rounding from choosing between two points that mirror each other.
            let farther = |a: (f64, f64), b: (f64, f64)| if b.1.abs() > 1.000001 * a.1.abs() { b } else { a };
            let (x, product) = candidates.iter().copied().fold((0.0, 0.0), farther);
            (points[j], scales[j], before) = (x, before / product, product);
        }
        Self { points, scales, highest: vec![0; axes], terms: Vec::new() }
    }

    /// Through a `function` with several values, each within about the `tolerance`. `None` if the function fails
    /// somewhere, or `most` nodes are not enough.
    pub fn new(
        axes: usize,
        tolerance: f64,
        most: usize,
        mut function: impl FnMut(&[f64]) -> Option<Vec<f64>>,
    ) -> Option<Self> {
        let (mut own, rng) = (Self::empty(axes), &mut stream(0, 0));
        // Points near the faces show the largest errors.
        let mut anywhere = || (std::f64::consts::PI * rng.random::<f64>()).cos();
        let mut checks = Vec::new();
        for _ in 0..CHECKS.0 {
            let x: Vec<f64> = (0..axes).map(|_| anywhere()).collect();
            checks.push((function(&x)?, x));
        }
        let is_within = |errors: &[f64], bound: f64| errors.iter().all(|error| error.abs() <= bound);
        // The degrees of each node, and whether higher ones may follow it.
        let (mut nodes, mut waiting) = (Vec::<(Vec<usize>, bool)>::new(), vec![vec![0; axes]]);
        while !waiting.is_empty() {
            for degrees in std::mem::take(&mut waiting) {
                (nodes.len() < most && degrees.iter().all(|&degree| degree < POINTS)).then_some(())?;
                let x: Vec<f64> = degrees.iter().map(|&degree| own.points[degree]).collect();
                let missed = own.error(&x, function(&x)?);
                own.highest
                    .iter_mut()
                    .zip(&degrees)
                    .for_each(|(highest, &degree)| *highest = degree.max(*highest));
                let active = degrees.iter().copied().enumerate().filter(|own| own.1 > 0).collect();
                nodes.push((degrees, nodes.is_empty() || !is_within(&missed, tolerance)));
                own.terms.push(Term { active, coefficients: missed });
            }
            waiting = followers(&nodes);
            let holds = |(values, x): &(Vec<f64>, Vec<f64>)| {
                is_within(&own.error(x, values.clone()), CHECKS.1 * tolerance)
            };
            if waiting.is_empty() && !checks.iter().all(holds) {
                // A coefficient was small by chance, as the odd ones of an even function are.
                nodes.iter_mut().for_each(|node| node.1 = true);
                waiting = followers(&nodes);
            }
        }
        Some(own)
    }

    /// What it misses of some `values` at `x`.
    fn error(&self, x: &[f64], mut values: Vec<f64>) -> Vec<f64> {
        let mut factors = Factors::new();
        self.locate(x, &mut factors);
        self.add_values(-1.0, &factors, &mut values);
        values
    }

    /// Writes the `factors` of the point `x`.
    pub fn locate(&self, x: &[f64], factors: &mut Factors) {
        factors.resize(self.highest.len(), [[1.0, 0.0, 0.0]; POINTS]);
        for ((own, &x), &highest) in factors.iter_mut().zip(x).zip(&self.highest) {
            for j in 1..=highest {
                let ([value, slope, bend], gap) = (own[j - 1], x - self.points[j - 1]);
                own[j] =
                    [value * gap, slope * gap + value, bend * gap + 2.0 * slope].map(|v| v * self.scales[j]);
            }
        }
    }

    /// Adds `weight` times its leading values to `out`.
    pub fn add_values(&self, weight: f64, factors: &Factors, out: &mut [f64]) {
        for Term { active, coefficients } in &self.terms {
            axpy(
                active.iter().fold(weight, |product, &(a, degree)| product * factors[a][degree][0]),
                coefficients,
                out,
            );
        }
    }

    /// Writes the gradient and the Hessian of its first value.
    pub fn differentiate(&self, factors: &Factors, out: &mut Slopes) {
        let k = self.highest.len();
        out.gradient.fill(0.0);
        out.hessian.fill(0.0);
        for Term { active, coefficients } in &self.terms {
            let derivative = |a: usize, b: usize| {
                let factor = |&(c, degree): &(usize, usize)| {
                    factors[c][degree][usize::from(c == a) + usize::from(c == b)]
                };
                active.iter().map(factor).fold(coefficients[0], |product, factor| product * factor)
            };
            for (at, &(a, _)) in active.iter().enumerate() {
                out.gradient[a] += derivative(a, k);
                active[at..].iter().for_each(|&(b, _)| out.hessian[a * k + b] += derivative(a, b));
            }
        }
        super::linalg::dense::mirror_lower(&mut out.hessian, k, k);
    }
}

/// The new nodes whose lower neighbours may all be followed.
fn followers(nodes: &[(Vec<usize>, bool)]) -> Vec<Vec<usize>> {
    let known: std::collections::BTreeMap<&[usize], bool> =
        nodes.iter().map(|node| (&node.0[..], node.1)).collect();
    let mut found = Vec::new();
    for (degrees, _) in nodes.iter().filter(|node| node.1) {
        // Each is found from the neighbour below it on its last axis that is not constant.
        for axis in degrees.iter().rposition(|&degree| degree > 0).unwrap_or(0)..degrees.len() {
            let mut next = degrees.clone();
            next[axis] += 1;
            let follows = |a: usize| {
                let mut below = next.clone();
                below[a] -= 1;
                known.get(&below[..]) == Some(&true)
            };
            if !known.contains_key(&next[..]) && (0..next.len()).filter(|&a| next[a] > 0).all(follows) {
                found.push(next);
            }
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, seeded};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(30))]

        #[test]
        fn it_follows_a_smooth_function_and_its_derivatives(a in 0.0..0.2f64, x in -1.0..1.0f64, y in -1.0..1.0f64) {
            let inner = |x: &[f64]| 1.0 + a * x[0] - 0.1 * x[1] * x[1];
            let function = |x: &[f64]| Some(vec![inner(x).ln(), x[0].exp()]);
            let (own, mut factors) = (Interpolant::new(2, 1e-9, 400, function).unwrap(), Factors::new());
            let (mut slopes, u) = (Slopes::new(2), inner(&[x, y]));
            assert_close(&own.error(&[x, y], function(&[x, y]).unwrap()), &[0.0; 2], 3e-8);
            own.locate(&[x, y], &mut factors);
            own.differentiate(&factors, &mut slopes);
            let g = [a / u, -0.2 * y / u];
            assert_close(&slopes.gradient, &g, 1e-6);
            assert_close(&slopes.hessian, &[-g[0] * g[0], -g[0] * g[1], -g[0] * g[1], -0.2 / u - g[1] * g[1]], 1e-4);
        }
    }

    #[test]
    fn a_function_with_a_kink_gets_none() {
        assert!(Interpolant::new(1, 1e-9, 400, |x| Some(vec![(x[0] - 0.3).abs()])).is_none());
    }
}
