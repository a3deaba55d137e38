//! Steps of about one standard error from a free fit, in the natural coordinates.
//!
//! Differences along them keep their digits whatever the units and origins of the covariates. A step in a covariance
//! matrix adds an outer product, so it can be taken from a singular one too.

use super::function::Centre;
use super::parameter::parameter;
use crate::engine::glmm::predictor_unit;
use crate::model::parameters::Part;
use crate::model::population::Population;
use crate::numeric::linalg::lanes::dot;
use crate::numeric::linalg::packed::triangle;
use crate::numeric::matrix::Matrix;
use std::ops::Range;

/// Some coordinates that only move together: a block of a covariance matrix, or else just one.
pub struct Group {
    pub places: Range<usize>,
    /// A column for each step, with a row for each of `places`.
    pub steps: Matrix,
    /// For a block: the vectors whose outer products the steps are made of.
    pub axes: Option<Matrix>,
}

/// The covariance of a block of one cluster's effects, as its own rows would estimate them.
fn spread(centre: &Centre, factor: usize, block: &Range<usize>, first: usize) -> Matrix {
    let (pattern, size) = (&centre.population.covariance().patterns[factor], block.len());
    let clusters = centre.population.groups().factors[factor].clusters as f64;
    let noise = match &centre.population {
        Population::Linear(fit) => {
            let unit = if fit.model.family.is_some() { predictor_unit(fit) } else { fit.typical_sd() };
            let columns = fit.model.columns(factor);
            let z = |a: usize| columns.column(block.start + a);
            let ridge = |a: usize, b: usize| 1.0 + 1e-12 * f64::from(a == b);
            let gram = Matrix::from_fn(size, size, |a, b| dot(z(a), z(b)) * ridge(a, b));
            gram.inverse().unwrap_or_else(|| Matrix::identity(size)).scaled(clusters * unit * unit)
        }
        Population::Nonlinear(_) => {
            let mut noise = Matrix::zeros(size, size);
            for (at, (a, _)) in (first..).zip(triangle(size)).filter(|(_, (a, b))| a == b) {
                noise.set(a, a, (0.1 * clusters * centre.vcov.at(at, at)).sqrt().max(1e-12));
            }
            noise
        }
    };
    let mut fitted = Matrix::zeros(pattern.q, pattern.q);
    pattern.unpack(centre.point.theta(), &mut fitted);
    let fitted = fitted.block(block.start, size);
    Matrix::from_fn(size, size, |a, b| (fitted.at(a, b) + noise.at(a, b)) * (2.0 / clusters).sqrt())
}

/// The step of the coordinate at `place`, which is not one of the effects'. It is zero for one that the model holds.
fn step(centre: &Centre, place: usize) -> f64 {
    let (se, sizes) = (centre.vcov.at(place, place).sqrt(), centre.point.sizes());
    let Population::Linear(fit) = &centre.population else { return se };
    let (Ok(target), own) = (parameter(&fit.model, place), centre.point.all()[place]) else { return 0.0 };
    if place < fit.model.p() {
        // A coefficient that has run off to infinity has no useful standard error.
        let largest = fit.model.mean.x.column(place).iter().fold(0.0, |size: f64, x| size.max(x.abs()));
        if centre.estimates.separated { se.min(largest.recip()) } else { se }
    } else if sizes.range(Part::Errors).take(1).any(|first| first == place) {
        own * (2.0 / fit.model.rows() as f64).sqrt()
    } else {
        let extent = target.extent(fit, &centre.estimates);
        extent.step.copysign(if own + 2.0 * extent.step < extent.ends[1].bound { 1.0 } else { -1.0 })
    }
}

pub fn groups(centre: &Centre) -> Vec<Group> {
    let (sizes, mut all) = (centre.point.sizes(), Vec::new());
    let single =
        |at: usize| Group { places: at..at + 1, steps: Matrix::filled(1, 1, step(centre, at)), axes: None };
    all.extend(sizes.range(Part::Mean).map(single));
    let mut first = all.len();
    for (factor, pattern) in centre.population.covariance().patterns.iter().enumerate() {
        for block in &pattern.blocks {
            let axes = spread(centre, factor, block, first).semidefinite_root();
            let pairs: Vec<(usize, usize)> = triangle(block.len()).collect();
            let along = |row: usize, (a, b): (usize, usize)| 0.5 * (axes.at(row, a) + axes.at(row, b));
            let entry = |i: usize, j: usize| along(pairs[i].0, pairs[j]) * along(pairs[i].1, pairs[j]);
            let steps = Matrix::from_fn(pairs.len(), pairs.len(), entry);
            all.push(Group { places: first..first + pairs.len(), steps, axes: Some(axes) });
            first += pairs.len();
        }
    }
    all.extend((first..sizes.total()).map(single));
    all.retain(|group| group.steps.iter().any(|&step| step != 0.0));
    all
}
