//! What does not depend on the response, as a polynomial in a box around the fit.
//!
//! That is the criterion's determinants, and the standard errors in units of `σ`. A variance has the coordinate
//! `log(Σ + shift)`, where `1 / shift` is the most rows that a cluster has for it. They are smooth in that, and nearly
//! straight, right down to zero. A covariance has the correlation of the shifted variances.

use crate::data::replicate::Replicate;
use crate::engine::lmm::basis::Basis;
use crate::engine::lmm::crossed::least_variance;
use crate::engine::lmm::refit::Linear;
use crate::engine::lmm::structure::Structure;
use crate::numeric::interpolant::Interpolant;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::newton::{Objective, Slopes};
use crate::numeric::tape::{Expression, Program, Tape};

/// The box reaches this many standard errors from the fit, but never farther than the `FOLD` of a variance.
const REACH: f64 = 6.0;
const FOLD: f64 = 50.0;
/// The correlations of one effect may add up to this share of what would make the matrix singular.
const ROOM: f64 = 0.8;
/// With a larger variance, in units of its shift, rounding would show in the sum of squares.
const STIFFEST: f64 = 1e6;
/// The error that is allowed in the criterion, and in the ratio of a standard error to that at the fit.
const TOLERANCE: f64 = 1e-8;
/// The most evaluations of the exact criterion.
const NODES: usize = 500;

/// The coordinate of one covariance entry.
#[derive(Clone, Copy, Default)]
struct Axis {
    /// The entries that are the variances of its two effects.
    variances: [usize; 2],
    shift: f64,
    middle: f64,
    half: f64,
}

pub struct Grid {
    axes: Vec<Axis>,
    /// Its values are the determinants, and then those ratios.
    pub interpolant: Interpolant,
    /// The standard errors at the fit.
    pub errors: Vec<f64>,
    /// A point near the fit whose variances are all positive, and whose covariances are zero.
    pub centre: Vec<f64>,
}

/// For each entry: the variances of its effects, and the shift of the first.
fn bare_axes(basis: &Basis) -> Vec<Axis> {
    let (model, mut axes) = (&basis.model, Vec::new());
    for ((pattern, factor), z) in model.effects.patterns.iter().zip(&model.groups.factors).zip(&basis.z) {
        let variance =
            |a: usize| pattern.indexed().find(|own| own.1 == (a, a)).expect("an effect has a variance").0;
        for &(a, b) in &pattern.entries {
            let mut sizes = vec![0.0; factor.clusters];
            z.column(a).iter().zip(&factor.index).for_each(|(z, &cluster)| sizes[cluster as usize] += z * z);
            let shift = sizes.into_iter().fold(0.0, f64::max).recip();
            axes.push(Axis { variances: [variance(a), variance(b)], shift, ..Axis::default() });
        }
    }
    axes
}

/// The axes and the centre, where the entries have these standard `errors`. `None` if the box would leave the cone.
fn lay_out(basis: &Basis, errors: &[f64]) -> Option<(Vec<Axis>, Vec<f64>)> {
    let (mut axes, k) = (bare_axes(basis), errors.len());
    let (mut centre, mut shares, mut used) = (vec![0.0; k], vec![0.0; k], vec![0.0; k]);
    for (i, axis) in axes.iter_mut().enumerate().filter(|(i, axis)| axis.variances == [*i; 2]) {
        // The cube root of a mean square is nearly normal (Wilson and Hilferty 1931).
        let level = basis.start[i] + axis.shift;
        let end = |side: f64| {
            level * (1.0 + side * REACH * errors[i] / (3.0 * level)).powi(3).clamp(1.0 / FOLD, FOLD)
        };
        let clusters = basis.model.groups.factors[basis.model.effects.locate(i).0].clusters;
        // The lowest node must not be lifted.
        let (low, high) = (end(-1.0).max(axis.shift + least_variance(&basis.model, clusters)), end(1.0));
        (level < STIFFEST * axis.shift && low < high).then_some(())?;
        (axis.middle, axis.half) = (0.5 * (high * low).ln(), 0.5 * (high / low).ln());
        (centre[i], shares[i]) = (basis.start[i].max(0.5 * errors[i]), 1.0 - axis.shift / low);
    }
    for i in 0..k {
        let [a, b] = axes[i].variances;
        if a != b {
            let level = |j: usize| basis.start[j] + axes[j].shift;
            axes[i].half = REACH * errors[i] / (level(a) * level(b)).sqrt();
            [a, b].into_iter().for_each(|j| used[j] += axes[i].half / (shares[a] * shares[b]).sqrt());
        }
    }
    used.iter().all(|&own| own < ROOM).then_some((axes, centre))
}

/// The covariance entries at a `point` of the box.
fn entries(axes: &[Axis], point: &[f64]) -> Vec<f64> {
    let own = |i: usize| axes[i].middle + axes[i].half * point[i];
    let entry = |(i, axis): (usize, &Axis)| match axis.variances {
        [a, b] if a == b => own(i).exp() - axis.shift,
        [a, b] => own(i) * (0.5 * (own(a) + own(b))).exp(),
    };
    axes.iter().enumerate().map(entry).collect()
}

impl Grid {
    /// From evaluations by the `exact` engine. `None` if no small polynomial is accurate enough.
    pub fn new<S: Structure>(exact: &mut Linear<S>) -> Option<Self> {
        let (basis, k) = (exact.basis.clone(), exact.basis.start.len());
        let mut slopes = Slopes::new(k);
        exact.load(&Replicate::default());
        exact.criterion.evaluate(&basis.start, Some(&mut slopes)).ok()?;
        let spread = Matrix::new(k, k, slopes.information).inverse()?;
        let (axes, centre) =
            lay_out(&basis, &spread.diagonal().map(|own| (2.0 * own).sqrt()).collect::<Vec<_>>())?;
        let errors: Vec<f64> = exact.reporter.unit_errors(exact.criterion.structure.root(), 0).collect();
        let interpolant = Interpolant::new(k, TOLERANCE, NODES, |point| {
            let structure = &mut exact.criterion.structure;
            let log_det = structure.eliminate(&entries(&axes, point), None).ok()?;
            let fixed = if basis.reml { structure.root().log_det_fixed() } else { 0.0 };
            let ratios = exact
                .reporter
                .unit_errors(structure.root(), 0)
                .zip(&errors)
                .map(|(own, fitted)| own / fitted);
            Some([log_det + fixed].into_iter().chain(ratios).collect())
        })?;
        Some(Self { axes, interpolant, errors, centre })
    }

    /// The map from covariance entries to a point, which lies in the box if no coordinate is beyond one in size.
    pub fn coordinates(&self) -> Program {
        let tape = Tape::new(self.axes.len());
        let shifted = |j: usize| tape.input(j) + self.axes[j].shift;
        let coordinate = |(i, axis): (usize, &Axis)| {
            let [a, b] = axis.variances;
            let own = if a == b {
                shifted(i).ln()
            } else {
                tape.input(i) * (shifted(a) * shifted(b)).inverse_root()
            };
            (own - axis.middle) / axis.half
        };
        tape.program(&self.axes.iter().enumerate().map(coordinate).collect::<Vec<Expression>>())
    }

    /// Entries with large variances, for a second search to start from.
    pub fn far(&self) -> Vec<f64> {
        let point: Vec<f64> =
            self.axes.iter().map(|own| 0.7 * f64::from(own.variances[0] == own.variances[1])).collect();
        entries(&self.axes, &point)
    }
}
