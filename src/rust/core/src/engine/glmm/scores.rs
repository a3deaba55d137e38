//! The scores of the subjects of a generalised model with one grouping factor. A subject's are the gradient of the
//! criterion for its rows alone. The coordinates are those of the search.

use super::refit::Generalised;
use crate::data::groups::{Factor, Hierarchy};
use crate::data::replicate::{Replicate, Selection};
use crate::engine::contract::{Engine, Estimates};
use crate::engine::information::Subjects;
use crate::error::{Failure, Tried};
use crate::model::parameters::Part;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::bfgs::Smooth;

fn score(criterion: &mut impl Smooth, x: &[f64]) -> Tried<Vec<f64>> {
    let mut gradient = vec![0.0; x.len()];
    criterion.evaluate(x, &mut gradient)?;
    Ok(gradient.iter().map(|slope| -0.5 * slope).collect())
}

impl Subjects for Generalised {
    const STEP: f64 = 3e-3;

    fn engine(&mut self) -> &mut dyn Engine {
        self
    }

    fn point(&mut self, _: &Replicate, _: &Estimates) -> Vec<f64> {
        self.x.clone()
    }

    fn each(&mut self, replicate: &Replicate, x: &[f64]) -> Tried<Matrix> {
        let (basis, mut single, mut scores) = (&*self.basis, self.criterion.clone(), Vec::new());
        let hierarchy = basis.model.groups.nested().map_err(|_| Failure::Irregular)?;
        for rows in (0..hierarchy.innermost().clusters()).map(|subject| hierarchy.rows_of(0, subject)) {
            let whole = Hierarchy::new(&[Factor { index: vec![0; rows.len()], clusters: 1 }]);
            let response = |&row: &u32| replicate.response_at(&basis.response, row as usize, row as usize);
            single.objective.load(&Replicate {
                selection: Selection::Rows,
                tree: Hierarchy { rows: rows.to_vec(), ..whole },
                response: rows.iter().map(response).collect(),
                ..Replicate::default()
            });
            scores.extend(score(&mut single, x)?);
        }
        Ok(Matrix::from_columns(x.len(), scores).transposed())
    }

    fn total(&mut self, x: &[f64], count: usize) -> Tried<Vec<f64>> {
        Ok(score(&mut self.criterion, x)?[..count].to_vec())
    }

    fn natural(&mut self, x: &[f64]) -> Vec<f64> {
        let (parameters, pattern) = (self.parameters(x).0, &self.basis.model.effects.patterns[0]);
        let covariance = pattern.lower(parameters.theta()).outer_square();
        // A tie has its variances, and its correlation in the place of its first covariance.
        let free = |&(a, b): &(usize, usize)| match pattern.tie_of(a) {
            Some(tie) if a != b => ((a, b) == (tie.effects.start + 1, tie.effects.start))
                .then(|| tie.correlation(&covariance.block(b, tie.effects.len()))),
            Some(tie) if tie.equal && a > tie.effects.start => None,
            _ => Some(covariance.at(a, b)),
        };
        let entries: Vec<f64> = pattern.entries.iter().filter_map(free).collect();
        [parameters.beta(), &entries, &parameters[Part::Family]].concat()
    }
}
