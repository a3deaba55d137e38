//! Reading the plain lists that R passes.

use extendr_api::prelude::*;
use mixstrap_core::error::{Error, Result};
use mixstrap_core::numeric::matrix::Matrix;
use std::ops::Range;

fn expected(name: &str, what: &str) -> Error {
    Error::Invalid(format!("internal error: `{name}` is not {what}"))
}

/// One value from R, with its name for error messages.
pub struct Value {
    name: String,
    object: Robj,
}

impl TryFrom<&Robj> for Value {
    type Error = extendr_api::Error;

    fn try_from(object: &Robj) -> extendr_api::Result<Self> {
        Ok(Self::new("argument", object.clone()))
    }
}

impl Value {
    fn new(name: &str, object: Robj) -> Self {
        Self { name: name.to_owned(), object }
    }

    /// An element of a named list; `NULL` if there is none.
    pub fn get(&self, name: &str) -> Self {
        let found = self.object.as_list().and_then(|list| list.iter().find(|(key, _)| *key == name));
        Self::new(name, found.map_or_else(|| ().into(), |(_, object)| object))
    }

    /// The result of `read`, unless the value is `NULL`.
    pub fn optional<T>(&self, read: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        (!self.object.is_null()).then(|| read(self)).transpose()
    }

    /// The result of `read` for each element of a list.
    pub fn each<T>(&self, read: impl Fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        let list = self.object.as_list().ok_or_else(|| expected(&self.name, "a list"))?;
        list.values().map(|object| read(&Self::new(&self.name, object))).collect()
    }

    pub fn numbers(&self) -> Result<Vec<f64>> {
        let whole =
            || self.object.as_integer_slice().map(|values| values.iter().map(|&v| f64::from(v)).collect());
        self.object.as_real_vector().or_else(whole).ok_or_else(|| expected(&self.name, "numeric"))
    }

    pub fn matrix(&self) -> Result<Matrix> {
        match self.object.dim().as_ref().and_then(|dim| dim.as_robj().as_integer_slice()) {
            Some(&[height, width]) => Ok(Matrix::new(height as usize, width as usize, self.numbers()?)),
            _ => Err(expected(&self.name, "a matrix")),
        }
    }

    /// A square matrix, which need not have its dimensions: stored laws of `ranef_mixture()` may lack them.
    pub fn square(&self) -> Result<Matrix> {
        let values = self.numbers()?;
        let order = values.len().isqrt();
        if order * order == values.len() {
            Ok(Matrix::new(order, order, values))
        } else {
            Err(expected(&self.name, "square"))
        }
    }

    pub fn number(&self) -> Result<f64> {
        match self.numbers()?[..] {
            [value] => Ok(value),
            _ => Err(expected(&self.name, "one number")),
        }
    }

    pub fn counts(&self) -> Result<Vec<usize>> {
        let count = |v: f64| (v >= 0.0 && v.fract() == 0.0).then_some(v as usize);
        self.numbers()?
            .into_iter()
            .map(count)
            .collect::<Option<_>>()
            .ok_or_else(|| expected(&self.name, "counts"))
    }

    pub fn count(&self) -> Result<usize> {
        self.number().and_then(|_| Ok(self.counts()?[0]))
    }

    /// A seed, which may be negative as in `set.seed()`.
    pub fn seed(&self) -> Result<u64> {
        Ok(self.number()? as i64 as u64)
    }

    /// R's positions, numbered from zero.
    pub fn labels(&self) -> Result<Vec<u32>> {
        let label = |v: usize| u32::try_from(v.checked_sub(1)?).ok();
        let labels: Option<_> = match self.object.as_integer_slice() {
            Some(values) => values.iter().map(|&v| label(v.try_into().ok()?)).collect(),
            None => self.counts()?.into_iter().map(label).collect(),
        };
        labels.ok_or_else(|| expected(&self.name, "positions"))
    }

    /// The same as indices.
    pub fn places(&self) -> Result<Vec<usize>> {
        Ok(self.labels()?.into_iter().map(|label| label as usize).collect())
    }

    pub fn flags(&self) -> Result<Vec<bool>> {
        let flags = self.object.as_logical_slice().ok_or_else(|| expected(&self.name, "logical"))?;
        Ok(flags.iter().map(Rbool::is_true).collect())
    }

    pub fn flag(&self) -> Result<bool> {
        self.object.as_bool().ok_or_else(|| expected(&self.name, "TRUE or FALSE"))
    }

    pub fn text(&self) -> Result<&str> {
        self.object.as_str().ok_or_else(|| expected(&self.name, "a string"))
    }

    /// The option that the value names.
    pub fn choice<T: Clone>(&self, options: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        let found = options.iter().find(|option| option.0 == text);
        found.map(|option| option.1.clone()).ok_or_else(|| expected(&self.name, "a known option"))
    }

    /// The result of `use_it` on what an external pointer holds.
    pub fn with<T: 'static, R>(&self, use_it: impl FnOnce(&mut T) -> R) -> Result<R> {
        let stale = |_| expected(&self.name, "a live handle");
        let mut pointer = ExternalPtr::<T>::try_from(self.object.clone()).map_err(stale)?;
        Ok(use_it(pointer.try_addr_mut().map_err(stale)?))
    }
}

/// The replicates that R numbers from `first`.
pub fn read_range(first: Value, count: Value) -> Result<Range<u64>> {
    let first = first.count()?.saturating_sub(1) as u64;
    Ok(first..first + count.count()? as u64)
}
