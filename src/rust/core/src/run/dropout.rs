//! Subjects who leave a study. Whether they do depends on the design alone.

use crate::data::groups::{Factor, Groups, Hierarchy};
use crate::error::{Error, Result, require};
use crate::model::population::Population;
use crate::model::predictor::select;
use crate::numeric::rng::Stream;
use rand::RngExt;

pub struct Dropout {
    subjects: Factor,
    /// For each row, its chance of being the first that its subject misses, if none before it was.
    chances: Vec<f64>,
}

impl Dropout {
    pub fn new(subjects: Factor, chances: Vec<f64>, rows: usize) -> Result<Self> {
        let usable = subjects.index.len() == rows && chances.len() == rows;
        require(usable, "each row needs a subject and a chance of dropping out")?;
        Ok(Self { subjects, chances })
    }

    /// The rows that are observed in one data set.
    pub fn rows(&self, rng: &mut Stream) -> Vec<u32> {
        let mut has_left = vec![false; self.subjects.clusters];
        let is_seen = |&row: &u32| {
            let own = &mut has_left[self.subjects.index[row as usize] as usize];
            *own |= rng.random::<f64>() < self.chances[row as usize];
            !*own
        };
        (0..self.chances.len() as u32).filter(is_seen).collect()
    }
}

/// The `population` of those who stayed: some of its `rows`, which have this `response`.
pub fn remaining(population: &Population, rows: &[u32], response: &[f64]) -> Result<Population> {
    let Population::Linear(fit) = population else {
        return Err(Error::Unsupported("it is nonlinear".to_owned()));
    };
    require(rows.len() > fit.model.p(), "too few rows are left")?;
    let own = |factor: &Factor| Factor::of_labels(&select(&factor.index, rows));
    let factors: Vec<Factor> = fit.model.groups.factors.iter().map(own).collect();
    let hierarchy = fit.model.groups.hierarchy.as_ref().map(|_| Hierarchy::new(&factors));
    Ok(fit.with_rows(rows, Groups { factors, hierarchy }, response)?.into())
}
