//! A submodel in the engine's coordinates. That of the dispersion changes its sign, and so predicts the log precision.
//!
//! Few of their rows differ, as a rule. So the rows are sorted into classes, and what is costly is computed once for
//! each.

use super::rows::{classify, is_full_rank};
use crate::engine::scaling::orthonormal;
use crate::error::{Error, Result};
use crate::model::family::{self, Role, Scale};
use crate::numeric::linalg::dense::solve_lower_transposed;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::matrix::Matrix;
use crate::numeric::tape::{Expression, constants};
use std::ops::Range;

/// One predictor, `offset + X̃ c`, with a row for each class.
pub struct Submodel {
    pub role: Role,
    /// Where its variables lie among those of all submodels.
    pub span: Range<usize>,
    /// Over all rows of the data, its columns are orthogonal with a mean square of one.
    pub x: Matrix,
    /// The fitted predictor, so that the variables `c` are changes.
    pub offset: Vec<f64>,
    /// `L` in `X = X̃ Lᵀ`, for the coefficients that are `free`.
    pub triangle: Matrix,
    free: Vec<usize>,
    /// All the model's coefficients where `c` is zero, and how its parameters follow from them.
    origin: Vec<f64>,
    pub scale: Scale,
    /// The share of the rows that each class has.
    shares: Vec<f64>,
    /// See [`Role::moderate_range`].
    moderate: [f64; 2],
    /// The variables that bring it nearest to the fitted predictor, which a held coefficient has moved.
    pub nearest: Vec<f64>,
}

impl Submodel {
    /// One column may be `held` at a value of its parameter. Its variables are numbered from `first`. Also returns the
    /// class of each row.
    pub fn new(
        given: &family::Submodel,
        first: usize,
        parameters: &[f64],
        moderate: [f64; 2],
        held: Option<(usize, f64)>,
    ) -> Result<(Self, Vec<u32>)> {
        let (linear, sign) = (&given.predictor, if given.role == Role::Dispersion { -1.0 } else { 1.0 });
        let (n, mut own) = (linear.offset.len(), parameters.to_vec());
        held.iter().for_each(|&(column, value)| own[column] = value);
        let key = |row: usize| {
            linear.x.columns().chain([&linear.offset[..]]).map(|x| x[row].to_bits()).collect::<Vec<_>>()
        };
        let (classes, firsts) =
            if given.role == Role::Common { classify(0..n) } else { classify((0..n).map(key)) };
        let free: Vec<usize> = (0..own.len()).filter(|&j| held.is_none_or(|held| held.0 != j)).collect();
        let (x, triangle) =
            orthonormal(Matrix::from_fn(n, free.len(), |row, j| sign * linear.x.at(row, free[j]))).map_err(
                |_| Error::Unsupported("its dispersion or zero-inflation has collinear columns".to_owned()),
            )?;
        let by_class = |parameters: &[f64]| {
            let values = given.values(parameters);
            firsts.iter().map(|&row| sign * values[row as usize]).collect::<Vec<_>>()
        };
        let (mut shares, size) = (vec![0.0; firsts.len()], (n as f64).sqrt());
        classes.iter().for_each(|&class| shares[class as usize] += 1.0 / n as f64);
        let mut new = Self {
            role: given.role,
            span: first..first + free.len(),
            x: x.select_rows(&firsts).scaled(size),
            offset: by_class(&own),
            triangle: triangle.scaled(size.recip()),
            free,
            origin: given.coefficients(&own),
            scale: given.scale,
            shares,
            moderate: if sign < 0.0 { [-moderate[1], -moderate[0]] } else { moderate },
            nearest: Vec::new(),
        };
        let fitted = by_class(parameters);
        new.nearest =
            if new.role == Role::Common { new.keeping_gaps(&fitted) } else { new.projected(&fitted) };
        Ok((new, classes))
    }

    /// The number of its variables.
    pub fn size(&self) -> usize {
        self.free.len()
    }

    pub fn values(&self, variables: &[f64], out: &mut Vec<f64>) {
        out.clone_from(&self.offset);
        self.x.columns().zip(variables).for_each(|(x, &c)| axpy(c, x, out));
    }

    /// The variables that come nearest to some `values`.
    fn projected(&self, values: &[f64]) -> Vec<f64> {
        let gaps: Vec<f64> =
            (0..values.len()).map(|c| self.shares[c] * (values[c] - self.offset[c])).collect();
        self.x.columns().map(|x| dot(x, &gaps)).collect()
    }

    /// The variables that change the gaps between some `cuts` least, each in proportion to its size. So the others
    /// make way for one that is held, and stay in order.
    fn keeping_gaps(&self, cuts: &[f64]) -> Vec<f64> {
        let changes: Vec<f64> = cuts.iter().zip(&self.offset).map(|(cut, offset)| cut - offset).collect();
        let product = |a: &[f64], b: &[f64]| {
            let of_gap = |i: usize| (a[i] - a[i - 1]) * (b[i] - b[i - 1]) / (cuts[i] - cuts[i - 1]).max(1e-6);
            (1..cuts.len()).map(of_gap).sum::<f64>() + 1e-6 * dot(a, b)
        };
        let gram =
            Matrix::from_fn(self.size(), self.size(), |a, b| product(self.x.column(a), self.x.column(b)));
        let pulls: Vec<f64> = self.x.columns().map(|x| product(x, &changes)).collect();
        gram.general_inverse().columns().map(|column| dot(column, &pulls)).collect()
    }

    /// Whether its variables can move all its values alike.
    pub fn moves_together(&self) -> bool {
        let ones = self.projected(&self.offset.iter().map(|value| value + 1.0).collect::<Vec<_>>());
        dot(&ones, &ones) > 1.0 - 1e-9
    }

    /// Brings the predictor back to about its moderate range, and returns how far outside that it was. Far outside, the
    /// criterion is flat, and a search would not return.
    pub fn moderate(&self, variables: &mut [f64]) -> f64 {
        let (mut values, mut excess) = (Vec::new(), 0.0f64);
        self.values(variables, &mut values);
        for value in &mut values {
            let inside = value.clamp(self.moderate[0], self.moderate[1]);
            excess = excess.max((std::mem::replace(value, inside) - inside).abs());
        }
        variables.copy_from_slice(&self.projected(&values));
        if variables.is_empty() { 0.0 } else { excess }
    }

    /// The variables that bring the predictor nearest to one `level` in all rows.
    pub fn flat(&self, level: f64) -> Vec<f64> {
        self.projected(&vec![level; self.offset.len()])
    }

    /// A column of the model's own matrix, by class, and the change of the variables that adds it to the predictor.
    fn own_column(&self, j: usize) -> (Vec<f64>, Vec<f64>) {
        let (mut column, change) = (vec![0.0; self.offset.len()], (0..=j).map(|i| self.triangle.at(j, i)));
        self.x.columns().zip(change.clone()).for_each(|(x, entry)| axpy(entry, x, &mut column));
        (column, change.collect())
    }

    /// The columns that mark some of the rows by a one, as those of a factor do.
    pub fn partial_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.size()).filter(|&j| {
            let column = self.own_column(j).0;
            let count = |level: f64| column.iter().filter(|value| (*value - level).abs() < 1e-6).count();
            count(0.0) > 0 && count(0.0) + count(1.0) == column.len()
        })
    }

    /// Moves the rows that such a column marks into the moderate range if all are below it, and otherwise below it.
    pub fn switch(&self, j: usize, variables: &mut [f64]) {
        let (mut values, (column, change)) = (Vec::new(), self.own_column(j));
        self.values(variables, &mut values);
        let top =
            values.iter().zip(column).filter(|own| own.1 > 0.5).fold(f64::MIN, |top, own| top.max(*own.0));
        let target = self.moderate[0] + if top < self.moderate[0] { 3.0 } else { -2.0 };
        axpy(target - top, &change, &mut variables[..=j]);
    }

    /// The model's parameters.
    pub fn parameters<'t>(&self, variables: &[Expression<'t>]) -> Vec<Expression<'t>> {
        let mut all = constants(&self.origin);
        for (i, &variable) in variables.iter().enumerate() {
            let mut changes: Vec<f64> = (0..self.size()).map(|j| f64::from(i == j)).collect();
            solve_lower_transposed(&self.triangle, self.size(), &mut changes);
            self.free.iter().zip(changes).for_each(|(&j, change)| all[j] = all[j] + variable * change);
        }
        all.into_iter().map(|value| self.scale.parameter(value)).collect()
    }

    /// Whether rows of these `classes` determine every coefficient.
    pub fn is_estimable(&self, classes: &[u32]) -> bool {
        self.role == Role::Common || is_full_rank(&self.x.select_rows(classes), 1.0)
    }
}
