//! The tangent planes of a function, by differences.

use super::centres::Centres;
use super::function::Function;
use super::null::{Found, Trouble};
use super::steps::Group;
use crate::model::parameters::{Parameters, Part};
use crate::numeric::linalg::dense::apply;
use crate::numeric::linalg::eigen;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::linalg::packed::triangle;
use crate::numeric::linalg::qr::decompose;
use crate::numeric::matrix::Matrix;
use crate::numeric::tolerance;
use std::sync::Arc;

/// The length of a difference, in steps. nlme's `VarCorr()` has only seven digits, which rules out a much shorter one.
const LENGTH: f64 = 5e-3;
/// The same for a second difference.
const BEND_LENGTH: f64 = 0.1;
/// A slope below this share of the whole gradient may be an error of the differences.
const NEGLIGIBLE: f64 = 2e-3;

#[derive(Clone)]
pub struct Tangent {
    /// In the natural coordinates, as are the `weights` of the gradient.
    pub point: Parameters,
    pub value: f64,
    pub weights: Parameters,
    /// The derivative along each step of the surface.
    slopes: Vec<f64>,
    /// For each step, a coordinate of its group.
    places: Vec<usize>,
    /// Whether some second difference is not zero.
    pub is_curved: bool,
}

impl Tangent {
    /// One that is known only by its `weights` and its [`Self::size`].
    pub fn plane(point: Parameters, weights: Parameters, size: f64) -> Self {
        Self { point, value: f64::NAN, weights, slopes: vec![size], places: vec![0], is_curved: false }
    }

    /// The plane's weighted sum at a `point`.
    pub fn level(&self, point: &Parameters) -> f64 {
        dot(self.weights.all(), point.all())
    }

    /// About the standard error of that sum.
    pub fn size(&self) -> f64 {
        dot(&self.slopes, &self.slopes).sqrt()
    }

    /// The same for the part of it in some coordinates, whose estimates are independent of the others.
    pub fn size_in(&self, is_among: impl Fn(usize) -> bool) -> f64 {
        let own = self.slopes.iter().zip(&self.places).filter(|own| is_among(*own.1));
        own.map(|own| own.0 * own.0).sum::<f64>().sqrt()
    }
}

/// Where a plane's weighted sum is zero and can go no farther, since some variances are then zero.
pub struct Edge {
    /// The sign of the sum everywhere else.
    pub sign: f64,
    /// The nearest point there.
    pub point: Parameters,
}

/// A function of the natural coordinates.
pub struct Surface {
    pub function: Function,
    pub centre: Arc<Centres>,
    /// The groups of coordinates that it depends on. The fixed effects among them are one group, the first, whose steps
    /// have uncorrelated estimates.
    groups: Vec<(Vec<usize>, Matrix, Option<Matrix>)>,
    /// A move of all the other coordinates at once.
    idle: Vec<f64>,
}

/// The steps of a group as moves of all `total` coordinates.
fn moves<'a>(places: &'a [usize], steps: &'a Matrix, total: usize) -> impl Iterator<Item = Vec<f64>> + 'a {
    steps.columns().map(move |step| {
        let mut all = vec![0.0; total];
        places.iter().zip(step).for_each(|(&at, &entry)| all[at] = entry);
        all
    })
}

impl Surface {
    /// Also returns its tangent at the centre.
    pub fn new(function: Function, centre: Arc<Centres>) -> Found<(Self, Tangent)> {
        let (total, p) = (centre.point.all().len(), centre.point.beta().len());
        let listed = |Group { places, steps, axes }: Group| (places.collect::<Vec<_>>(), steps, axes);
        let mut all: Vec<_> = centre.groups().into_iter().map(listed).collect();
        let is_known = |steps: &Matrix| steps.iter().all(|step| step.is_finite());
        all.retain(|group| group.0[0] < p || !function.is_fixed || is_known(&group.1));
        if !all.iter().all(|group| is_known(&group.1)) {
            return Err(Trouble::Undetermined);
        }
        // Each group takes a long step, from the centre and from a point at which no coordinate has a special value.
        let mixed = |(g, group): (usize, &(Vec<usize>, Matrix, _))| {
            let mut sum = vec![0.0; total];
            for (j, step) in moves(&group.0, &group.1, total).enumerate() {
                axpy((0.3 + 0.1 * ((3 * g + j) as f64).sin()) / group.0.len() as f64, &step, &mut sum);
            }
            sum
        };
        let strides: Vec<Vec<f64>> = all.iter().enumerate().map(mixed).collect();
        let generic = strides.iter().fold(centre.point.clone(), |point, stride| point.moved(0.3, stride));
        let from = |base: &Parameters| -> Vec<Parameters> {
            [base.clone()].into_iter().chain(strides.iter().map(|stride| base.moved(1.0, stride))).collect()
        };
        let points = [from(&centre.point), from(&generic)].concat();
        let mut own = Self { function, centre, groups: Vec::new(), idle: vec![0.0; total] };
        let found = own.values(&points);
        let (near, far) = found.split_at(strides.len() + 1);
        let change = |g: usize| [near, far].map(|values| (values[g + 1] - values[0]).abs());
        let largest = (0..strides.len()).flat_map(change).filter(|size| size.is_finite()).fold(0.0, f64::max);
        let (least, mut fixed) = ((1e-7 * largest).max(1e-13 * near[0].abs()), Vec::new());
        for (g, group) in all.into_iter().enumerate() {
            if change(g).iter().all(|&size| size <= least) {
                axpy(1.0, &strides[g], &mut own.idle);
            } else if group.0[0] < p {
                fixed.push((group.0[0], group.1[0]));
            } else {
                own.groups.push(group);
            }
        }
        let vcov = |i: usize, j: usize| own.centre.vcov.at(fixed[i].0, fixed[j].0);
        let plain = |i: usize, j: usize| f64::from(i == j) * fixed[i].1;
        let steps = match own.centre.each.iter().any(|own| own.estimates.separated) {
            true => Matrix::from_fn(fixed.len(), fixed.len(), plain),
            false => Matrix::from_fn(fixed.len(), fixed.len(), vcov).semidefinite_root(),
        };
        own.groups.insert(0, (fixed.iter().map(|own| own.0).collect(), steps, None));
        let tangent = own.tangent(own.centre.point.clone(), 0.0)?;
        // A staircase, such as a rounded value, moves with a long step and not with a short one.
        let is_stepped = |g: usize| {
            let stands =
                strides[g].iter().zip(tangent.weights.all()).all(|(step, weight)| step * weight == 0.0);
            stands && change(g)[0] > 1e-3 * largest && !tangent.is_curved
        };
        match tangent.size() > 0.0 {
            true if (0..strides.len()).any(is_stepped) || own.function.is_fixed && !own.is_fixed() => {
                Err(Trouble::Rough)
            }
            true => Ok((own, tangent)),
            false => Err(Trouble::Flat),
        }
    }

    pub fn values(&self, points: &[Parameters]) -> Vec<f64> {
        let possible: Vec<_> = points.iter().map(|point| self.centre.at_natural(point)).collect();
        (self.function.values)(&possible)
    }

    pub fn finite_values(&self, points: &[Parameters]) -> Found<Vec<f64>> {
        Some(self.values(points))
            .filter(|all| all.iter().all(|own| own.is_finite()))
            .ok_or(Trouble::NotFinite)
    }

    /// The tangent at a `point`, from one-sided differences of the second order. A change below a small share of `unit`
    /// is rounding.
    pub fn tangent(&self, point: Parameters, unit: f64) -> Found<Tangent> {
        let total = point.all().len();
        let steps: Vec<Vec<f64>> = self.groups.iter().flat_map(|own| moves(&own.0, &own.1, total)).collect();
        let differences = |length: f64| -> Found<(f64, Vec<f64>, Vec<f64>)> {
            let ahead = steps.iter().flat_map(|step| [length, 2.0 * length].map(|by| point.moved(by, step)));
            let idle = self.idle.iter().any(|&step| step != 0.0).then(|| point.moved(1.0, &self.idle));
            let found = self
                .finite_values(&[point.clone()].into_iter().chain(ahead).chain(idle).collect::<Vec<_>>())?;
            let (value, pairs) = (found[0], found[1..].chunks_exact(2));
            let bends: Vec<f64> = pairs.clone().map(|two| (two[1] - 2.0 * two[0] + value) / length).collect();
            let slopes: Vec<f64> =
                pairs.clone().zip(&bends).map(|(two, bend)| (two[0] - value) / length - 0.5 * bend).collect();
            let bar = NEGLIGIBLE * (dot(&slopes, &slopes).sqrt() + unit) + 1e-12 * value.abs();
            let has_moved = pairs.remainder().iter().any(|other| (other - value).abs() > bar);
            if has_moved { Err(Trouble::Rough) } else { Ok((value, slopes, bends)) }
        };
        let bent = |(_, slopes, bends): &(f64, Vec<f64>, Vec<f64>)| dot(bends, bends) / dot(slopes, slopes);
        let mut found = differences(LENGTH)?;
        if bent(&found) > 0.01 {
            found = differences(LENGTH / 30.0)?;
        }
        // An SD near zero is the root of a variance, and bends within any but the shortest step.
        for length in [LENGTH / 1e3, LENGTH / 3e4] {
            if bent(&found) > 0.01 {
                let shorter = differences(length)?;
                found = if bent(&shorter) < bent(&found) { shorter } else { found };
            }
        }
        let (value, slopes, bends) = found;
        let is_curved = bends.iter().any(|bend| bend.abs() > 1e-9 * value.abs() / LENGTH);
        let places = self.groups.iter().flat_map(|group| group.0.iter().copied()).collect();
        Ok(Tangent { weights: self.weights(&point, &slopes), point, value, slopes, places, is_curved })
    }

    fn weights(&self, like: &Parameters, mut slopes: &[f64]) -> Parameters {
        let mut weights = like.sizes().zeros();
        for (places, steps, _) in &self.groups {
            let (own, mut found);
            ((own, slopes), found) = (slopes.split_at(places.len()), vec![0.0; places.len()]);
            apply(&steps.transposed().general_inverse(), own, &mut found);
            places.iter().zip(found).for_each(|(&at, weight)| weights.all_mut()[at] = weight);
        }
        weights
    }

    /// The edge of a `tangent` that is a sum of variances, all with one sign. Its weights are made exactly such.
    pub fn edge(&self, tangent: &mut Tangent) -> Option<Edge> {
        let (least, mut slopes) = (NEGLIGIBLE * tangent.size(), &tangent.slopes[..]);
        let (mut weights, mut point, mut sign) = (tangent.point.sizes().zeros(), tangent.point.clone(), 0.0);
        for (places, _, axes) in &self.groups {
            let own;
            (own, slopes) = slopes.split_at(places.len());
            let Some(axes) = axes else {
                own.iter().all(|slope| slope.abs() < least).then_some(())?;
                continue;
            };
            let (q, pairs) = (axes.order(), || places.iter().zip(triangle(axes.order())));
            let (mut form, mut covariance) = (Matrix::zeros(q, q), Matrix::zeros(q, q));
            for (&at, (a, b)) in pairs() {
                for (i, j) in [(a, b), (b, a)] {
                    form.set(i, j, tangent.weights.all()[at] / if a == b { 1.0 } else { 2.0 });
                    covariance.set(i, j, point.all()[at]);
                }
            }
            let (values, vectors) = eigen::sorted(&axes.transposed().times(&form).times(axes));
            let directions = axes.transposed().general_inverse().times(&vectors);
            for (value, v) in values.into_iter().zip(directions.columns()).filter(|own| own.0.abs() >= least)
            {
                (value * sign >= 0.0).then_some(())?;
                sign = value.signum();
                // The covariance that is left, given this combination of the effects.
                let (mut shared, variance) = (v.to_vec(), covariance.quadratic(v).max(1e-200));
                apply(&covariance, v, &mut shared);
                covariance =
                    Matrix::from_fn(q, q, |a, b| covariance.at(a, b) - shared[a] * shared[b] / variance);
                for (&at, (a, b)) in pairs() {
                    weights.all_mut()[at] += value * v[a] * v[b] * if a == b { 1.0 } else { 2.0 };
                    point.all_mut()[at] = covariance.at(a, b);
                }
            }
        }
        (sign != 0.0).then(|| {
            tangent.weights = weights;
            Edge { sign, point }
        })
    }

    /// Steps in the fixed effects that lie along the plane of a `tangent`, each with the function's second derivative.
    pub fn bends(&self, tangent: &Tangent) -> Found<Vec<(Vec<f64>, f64)>> {
        let ((places, steps, _), point) = (&self.groups[0], &tangent.point);
        let p = places.len();
        if p < 2 {
            return Ok(Vec::new());
        }
        let spanning =
            Matrix::from_fn(p, p + 1, |i, j| if j == 0 { tangent.slopes[i] } else { f64::from(i + 1 == j) });
        let (axes, triangle) = decompose(spanning, tolerance::AMPLIFIED);
        let along = (1..=p).filter(|&j| triangle.at(j, j) > 0.0).flat_map(|j| axes.column(j).to_vec());
        let steps = steps.times(&Matrix::from_columns(p, along.collect()));
        let all: Vec<Vec<f64>> = moves(places, &steps, point.all().len()).collect();
        let both = all.iter().flat_map(|step| [BEND_LENGTH, -BEND_LENGTH].map(|by| point.moved(by, step)));
        let found = self.finite_values(&both.collect::<Vec<_>>())?;
        let second = |two: &[f64]| (two[0] + two[1] - 2.0 * tangent.value) / BEND_LENGTH.powi(2);
        Ok(all.into_iter().zip(found.chunks_exact(2).map(second)).collect())
    }

    /// One or minus one if the gradient of a `tangent` is a multiple of `normal` with that sign.
    pub fn sign_along(&self, tangent: &Tangent, normal: &Parameters) -> Option<f64> {
        let is_used = |at: usize| self.groups.iter().any(|group| group.0.contains(&at));
        let total = normal.all().len();
        (0..total).all(|at| normal.all()[at] == 0.0 || is_used(at)).then_some(())?;
        let steps = self.groups.iter().flat_map(|own| moves(&own.0, &own.1, total));
        let slopes: Vec<f64> = steps.map(|step| dot(&step, normal.all())).collect();
        let cosine = dot(&slopes, &tangent.slopes) / (dot(&slopes, &slopes).sqrt() * tangent.size());
        (cosine.abs() > 1.0 - 1e-4).then(|| cosine.signum())
    }

    /// Whether it depends on some covariance of the effects.
    pub fn has_effects(&self) -> bool {
        self.groups.iter().any(|group| group.2.is_some())
    }

    /// Whether it depends on the fixed effects alone.
    pub fn is_fixed(&self) -> bool {
        (0..self.centre.each.len()).all(|fit| self.is_fixed_in(fit))
    }

    /// The same, among the parameters of one `fit`.
    pub fn is_fixed_in(&self, fit: usize) -> bool {
        let mut own = self.groups.iter().flat_map(|group| &group.0).filter(|&&at| self.centre.owns(fit, at));
        own.all(|at| self.centre.point.sizes().range(Part::Mean).contains(at))
    }
}
