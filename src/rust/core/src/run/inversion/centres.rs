//! The free fits of one model or of several, in one vector of coordinates.

use super::function::Centre;
use super::steps::{Group, groups};
use crate::model::parameters::{Parameters, Part};
use crate::numeric::matrix::Matrix;
use std::sync::Arc;

/// Parameters are joined part by part: the means of all, then the effects of all, and so on.
pub struct Centres {
    pub each: Vec<Arc<Centre>>,
    /// For each fit, where its coordinates lie among all.
    places: Vec<Vec<usize>>,
    pub point: Parameters,
    pub vcov: Matrix,
}

pub fn joined(each: &[Parameters]) -> Parameters {
    let parts =
        Part::NAMED.map(|(_, part)| each.iter().flat_map(|own| own[part].to_vec()).collect::<Vec<_>>());
    Parameters::new(parts.each_ref().map(Vec::as_slice))
}

impl Centres {
    pub fn new(each: Vec<Arc<Centre>>) -> Self {
        let point = joined(&each.iter().map(|own| own.point.clone()).collect::<Vec<_>>());
        let (mut places, mut next) = (vec![Vec::new(); each.len()], 0..point.all().len());
        for (_, part) in Part::NAMED {
            for (places, own) in places.iter_mut().zip(&each) {
                places.extend(next.by_ref().take(own.point[part].len()));
            }
        }
        let mut vcov = Matrix::zeros(point.all().len(), point.all().len());
        for (places, own) in places.iter().zip(&each) {
            for (column, &j) in own.vcov.columns().zip(places) {
                column.iter().zip(places).for_each(|(&entry, &i)| vcov.set(i, j, entry));
            }
        }
        Self { each, places, point, vcov }
    }

    /// The coordinates of one `fit`, among `all`.
    pub fn of(&self, fit: usize, all: &Parameters) -> Parameters {
        Parameters::of(
            self.each[fit].point.sizes(),
            self.places[fit].iter().map(|&at| all.all()[at]).collect(),
        )
    }

    /// Whether the coordinate at `place` is one of that `fit`.
    pub fn owns(&self, fit: usize, place: usize) -> bool {
        self.places[fit].contains(&place)
    }

    pub fn at_natural(&self, point: &Parameters) -> Parameters {
        let own = |(fit, centre): (usize, &Arc<Centre>)| centre.population.at_natural(&self.of(fit, point));
        joined(&self.each.iter().enumerate().map(own).collect::<Vec<_>>())
    }

    pub fn groups(&self) -> Vec<Group> {
        let mut all = Vec::new();
        for (centre, places) in self.each.iter().zip(&self.places) {
            all.extend(groups(centre).into_iter().map(|own| Group {
                places: places[own.places.start]..places[own.places.start] + own.places.len(),
                ..own
            }));
        }
        all
    }
}
