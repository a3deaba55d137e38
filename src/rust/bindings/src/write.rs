//! Writing what R gets back.

use extendr_api::prelude::*;
use mixstrap_core::engine::contract::Detail;
use mixstrap_core::error::{Error, Failure};
use mixstrap_core::model::parameters::{Parameters, Part, Sizes};
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::run::table::Table;
use mixstrap_core::statistic::estimates::Raw;
use std::ops::Range;

/// R gets it as a list of `ok` and `err`.
pub type Answer = std::result::Result<Robj, Refusal>;

pub struct Refusal(Robj);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let kind = if matches!(error, Error::Invalid(_)) { "invalid" } else { "unsupported" };
        Self(list!(message = error.to_string(), kind = kind).into())
    }
}

impl From<Refusal> for Robj {
    fn from(refusal: Refusal) -> Self {
        refusal.0
    }
}

pub fn write_matrix(matrix: &Matrix) -> Robj {
    let mut out = RMatrix::<f64>::new(matrix.height(), matrix.width());
    if !matrix.is_empty() {
        out.data_mut().copy_from_slice(matrix);
    }
    out.into()
}

pub fn write_parameters(parameters: &Parameters) -> List {
    List::from_pairs(Part::NAMED.map(|(name, part)| (name, Robj::from(&parameters[part]))))
}

/// For each part a matrix, with a row for each of some `points`.
pub fn write_points(points: &[Parameters]) -> List {
    let of_part =
        |part: Part| Matrix::from_fn(points.len(), points[0][part].len(), |i, j| points[i][part][j]);
    List::from_pairs(Part::NAMED.map(|(name, part)| (name, write_matrix(&of_part(part)))))
}

/// The details of some replicates. Making a list for each would take as long as its refit, so each field is all their
/// `values` end to end, with where each one's `ends`. Lists of matrices are run together.
fn write_details(details: &[Detail]) -> Robj {
    let field = |parts: fn(&Detail) -> Vec<&[f64]>| {
        let (mut values, mut ends) = (Vec::new(), vec![0.0]);
        for detail in details {
            parts(detail).into_iter().for_each(|part| values.extend_from_slice(part));
            ends.push(values.len() as f64);
        }
        list!(values = values, ends = ends)
    };
    list!(
        modes = field(|detail| detail.modes.iter().map(|modes| &modes[..]).collect()),
        spherical = field(|detail| detail.spherical.iter().map(|modes| &modes[..]).collect()),
        vcov = field(|detail| vec![&detail.vcov]),
        variance_vcov = field(|detail| vec![&detail.variance_vcov]),
        hessian = field(|detail| vec![&detail.hessian]),
        log_det_random = details.iter().map(|detail| detail.log_det_random).collect::<Vec<_>>(),
        log_det_fixed = details.iter().map(|detail| detail.log_det_fixed).collect::<Vec<_>>()
    )
    .into()
}

fn number(value: f64) -> f64 {
    if value.is_nan() { f64::na() } else { value }
}

/// Some columns of a table as a matrix, with NA for NaN.
pub fn write_columns(table: &Table, columns: Range<usize>) -> Robj {
    let mut out = RMatrix::<f64>::new(table.count(), columns.len());
    if table.count() * columns.len() > 0 {
        for (cells, j) in out.data_mut().chunks_exact_mut(table.count()).zip(columns) {
            cells.iter_mut().zip(table.column(j)).for_each(|(cell, value)| *cell = number(value));
        }
    }
    out.into()
}

/// For each replicate zero, or the [`Failure::code`] of its failure.
pub fn write_failures(table: &Table) -> Robj {
    let code = |failure: &Option<Failure>| failure.map_or(0, Failure::code);
    Integers::from_values(table.failures.iter().map(code)).into()
}

/// A table of [`Raw`] estimates: a vector for each number and flag, a matrix for each part and for `se`, `failure` and
/// `details`. R would take several times as long to cut them out.
pub fn write_estimates(table: &Table, sizes: Sizes) -> Robj {
    let flag = |value: f64| if value.is_nan() { Rbool::na() } else { (value == 1.0).into() };
    let mut fields: Vec<(&str, Robj)> = vec![("failure", write_failures(table))];
    for (j, name) in Raw::NUMBERS.into_iter().enumerate() {
        fields.push((name, Doubles::from_values(table.column(j).map(number)).into()));
    }
    for (j, name) in (Raw::NUMBERS.len()..).zip(Raw::FLAGS) {
        fields.push((name, Logicals::from_values(table.column(j).map(flag)).into()));
    }
    for (name, Range { start, end }) in Part::NAMED.map(|(name, part)| (name, sizes.range(part))) {
        fields.push((name, write_columns(table, Raw::HEAD + start..Raw::HEAD + end)));
    }
    fields.push(("se", write_columns(table, Raw::HEAD + sizes.total()..table.width())));
    fields.extend((!table.details.is_empty()).then(|| ("details", write_details(&table.details))));
    List::from_pairs(fields).into()
}
