//! Where searches start.
//!
//! A zero may come from the law or be an added one, so a likelihood with both can have several maxima. They differ in
//! which groups of rows have added zeros. A refit that ends with extreme odds of those is repeated from *rival* starts.
//! Drawn rows keep whatever the model misses of the data, and have rival maxima far more often, so their search is
//! always repeated, and from more starts.

use super::data::Basis;
use super::objective::Mapped;
use super::submodel::Submodel;
use crate::error::Tried;
use crate::model::family::Role;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::bfgs::{self, Bfgs, Smooth};

/// The log odds of an added zero in all rows, at two rival starts. glmmTMB starts from the first.
const LEVELS: [f64; 2] = [0.0, -3.0];
/// The tolerances of a search that has only to tell whether its end is better: for the parameters, and for the mode.
const ROUGH: [f64; 2] = [5e-4, 1e-5];

/// Brings the submodels at the end of `x` back to their moderate ranges. Returns how far outside they were.
pub fn moderate(basis: &Basis, x: &mut [f64]) -> f64 {
    let first = x.len() - basis.searched_family();
    basis
        .searched_submodels()
        .iter()
        .map(|own| own.moderate(&mut x[first..][own.span.clone()]))
        .fold(0.0, f64::max)
}

/// The place of the first variable of the `zeros`, among so many.
fn zeros_at(basis: &Basis, zeros: &Submodel, count: usize) -> usize {
    count - basis.searched_family() + zeros.span.start
}

fn guess(objective: &mut impl Smooth, start: &[f64], least: f64) -> Bfgs {
    let k = start.len();
    let hessian = bfgs::hessian(objective, start, &vec![1e-2; k]).unwrap_or_else(|_| Matrix::zeros(k, k));
    Bfgs::new(bfgs::positive_inverse(&hessian, least))
}

/// A search whose first guess is the curvature of the loaded data at `start`.
pub fn search_from(criterion: &mut Mapped, start: &[f64]) -> Bfgs {
    let basis = &criterion.objective.laplace.basis;
    // Precise measurements make `θ` large, and the criterion flat in it.
    let scaled = basis.theta.iter().filter(|_| basis.unit != 1.0);
    let largest = scaled.fold(1.0, |most: f64, entry| most.max(entry * entry));
    guess(criterion, start, 0.1 / largest)
}

/// A criterion as a function of the first variables of a point.
struct Leading<'a>(&'a mut Mapped, Vec<f64>);

impl Smooth for Leading<'_> {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> Tried<f64> {
        let mut all = self.1.clone();
        self.1[..x.len()].copy_from_slice(x);
        let value = self.0.evaluate(&self.1, &mut all)?;
        gradient.copy_from_slice(&all[..x.len()]);
        Ok(value)
    }
}

#[derive(Clone)]
enum Start {
    /// One of the [`LEVELS`], with the other parameters fitted to the observed data at that level.
    Level(Vec<f64>),
    /// The best point so far, with its predictors brought back to their moderate ranges.
    Moderated,
    /// The best point so far, with the added zeros of one coefficient's rows switched on or off.
    Switched(usize),
}

/// The rival starts, each with its search. A model has none unless a zero can come about in both ways.
#[derive(Clone, Default)]
pub struct Rivals(Vec<(Start, Bfgs)>);

impl Rivals {
    /// `criterion` must have the observed data loaded. `first` is the search from the usual `start`.
    pub fn new(criterion: &mut Mapped, start: &[f64], first: &Bfgs) -> Self {
        let basis = criterion.objective.laplace.basis.clone();
        let Some(zeros) =
            basis.submodel(Role::Zeros).filter(|own| own.size() > 0 && !basis.likelihood.law.is_positive())
        else {
            return Self::default();
        };
        let mut all = Vec::new();
        for level in LEVELS {
            let (mut others, own) =
                (start[..zeros_at(&basis, zeros, start.len())].to_vec(), zeros.flat(level));
            let mut held =
                Leading(criterion, [&others[..], &own, &start[others.len() + own.len()..]].concat());
            // Where this fails, the start stays as it was.
            guess(&mut held, &others, 0.1).minimise(&mut held, &mut others).ok();
            let start = [&others[..], &held.1[others.len()..]].concat();
            let search = search_from(criterion, &start);
            all.push((Start::Level(start), search));
        }
        let moved = [Start::Moderated].into_iter().chain(zeros.partial_columns().map(Start::Switched));
        all.extend(moved.map(|start| (start, first.clone())));
        all.iter_mut().for_each(|own| own.1.tolerance = ROUGH[0]);
        Self(all)
    }

    /// How many to try for a replicate whose rows are `drawn` or not, and whose first search ended at an `extreme` or
    /// not.
    pub fn count(&self, drawn: bool, extreme: bool) -> usize {
        self.0.len().min(if drawn { usize::MAX } else { usize::from(extreme) * LEVELS.len() })
    }

    /// Where a rough search from one of them ends, if that is below the `value` at the `best` point.
    pub fn explore(
        &mut self,
        at: usize,
        criterion: &mut Mapped,
        best: &[f64],
        value: f64,
    ) -> Option<Vec<f64>> {
        let ((start, search), basis) = (&mut self.0[at], &*criterion.objective.laplace.basis);
        let mut x = best.to_vec();
        match start {
            Start::Level(own) => x.copy_from_slice(own),
            Start::Moderated => (moderate(basis, &mut x) > 0.0).then_some(())?,
            Start::Switched(column) => {
                let zeros = basis.submodel(Role::Zeros)?;
                zeros.switch(*column, &mut x[zeros_at(basis, zeros, best.len())..][..zeros.size()]);
            }
        }
        let (exact, mode) = (criterion.mode().tolerance, criterion.mode().point.clone());
        criterion.mode().tolerance = ROUGH[1];
        let end = search.minimise(criterion, &mut x);
        criterion.mode().tolerance = exact;
        criterion.mode().point = mode;
        (end.ok()?.0 < value).then_some(x)
    }
}
