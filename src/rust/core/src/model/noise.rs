//! The covariance of a linear model's errors, as a map to and from independent ones of unit variance.
//!
//! The map of a series is its Cholesky factor with the rows in the order of the data, whatever their order in time.

use super::errors::Errors;
use super::errors::correlation::{Correlation, pairs};
use crate::data::groups::{Groups, Hierarchy};
use crate::data::replicate::{Replicate, Rows, Selection};
use crate::error::{Result, require};
use crate::numeric::linalg::dense::{cholesky, solve_lower};
use crate::numeric::matrix::Matrix;
use crate::numeric::tape::{Expression, constants};
use std::collections::BTreeMap;

const INDEFINITE: &str = "the correlation matrix of the errors of a cluster is not positive definite";

/// A row of a Markov series, given the rows before it in the data. It depends only on the nearest of them on each side.
#[derive(Clone, Debug)]
struct Bridge {
    /// Which rows of the series those are, with their coefficients.
    neighbours: [(usize, f64); 2],
    sd: f64,
}

impl Bridge {
    #[inline(always)]
    fn mean(&self, value: impl Fn(usize) -> f64) -> f64 {
        self.neighbours.iter().map(|&(row, weight)| weight * value(row)).sum()
    }
}

#[derive(Clone, Debug)]
enum Root {
    Dense(Matrix),
    Markov(Vec<Bridge>),
}

impl Root {
    fn dense(mut correlations: Matrix, size: usize) -> Result<Self> {
        let shaped = (correlations.height(), correlations.width()) == (size, size);
        require(shaped && cholesky(&mut correlations, size, size), INDEFINITE)?;
        Ok(Self::Dense(correlations))
    }

    /// For rows with these `times`, and these `ranks` in time.
    fn markov(phi: f64, times: &[f64], ranks: &[usize]) -> Result<Self> {
        let mut known = BTreeMap::new();
        let bridge = |row: usize| {
            let sides = [known.range(..ranks[row]).next_back(), known.range(ranks[row]..).next()];
            let towards = |(_, &other): (_, &usize)| (other, phi.powf((times[row] - times[other]).abs()));
            let [(left, a), (right, b)] = sides.map(|side| side.map_or((row, 0.0), towards));
            known.insert(ranks[row], row);
            let (a_left, b_left, both_left) = (1.0 - a * a, 1.0 - b * b, 1.0 - a * a * b * b);
            let neighbours = [(left, a * b_left / both_left), (right, b * a_left / both_left)];
            require(a_left > 0.0 && b_left > 0.0, INDEFINITE)?;
            Ok(Bridge { neighbours, sd: (a_left * b_left / both_left).sqrt() })
        };
        (0..times.len()).map(bridge).collect::<Result<_>>().map(Self::Markov)
    }

    /// Multiplies by it, in place, the values that `at` points to.
    #[inline(always)]
    fn mix(&self, values: &mut [f64], at: impl Fn(usize) -> usize) {
        match self {
            Self::Dense(root) => {
                for i in (0..root.height()).rev() {
                    values[at(i)] = (0..=i).map(|j| root.at(i, j) * values[at(j)]).sum();
                }
            }
            Self::Markov(bridges) => {
                for (i, bridge) in bridges.iter().enumerate() {
                    values[at(i)] = bridge.sd * values[at(i)] + bridge.mean(|j| values[at(j)]);
                }
            }
        }
    }

    fn unmix(&self, values: &mut [f64]) {
        match self {
            Self::Dense(root) => solve_lower(root, values.len(), values),
            Self::Markov(bridges) => {
                for (i, bridge) in bridges.iter().enumerate().rev() {
                    values[i] = (values[i] - bridge.mean(|j| values[j])) / bridge.sd;
                }
            }
        }
    }
}

/// The series of one innermost cluster: the places of each one's rows in the cluster, and its root.
type Roots = Vec<(Vec<usize>, Root)>;

fn given_roots(hierarchy: &Hierarchy, correlations: &[Matrix]) -> Result<Vec<Roots>> {
    let level = hierarchy.innermost();
    require(correlations.len() == level.clusters(), "there must be one correlation matrix for each cluster")?;
    let roots_of = |(cluster, &source): (usize, &u32)| {
        let size = level.children(cluster).len();
        Ok(vec![((0..size).collect(), Root::dense(correlations[source as usize].clone(), size)?)])
    };
    level.source.iter().enumerate().map(roots_of).collect()
}

fn structured_roots(
    hierarchy: &Hierarchy,
    correlation: &Correlation,
    coefficients: &[f64],
) -> Result<Vec<Roots>> {
    let (level, form) = (hierarchy.innermost(), correlation.form);
    let table = correlation.at_keys(&constants(coefficients));
    let mut homes = vec![(0, 0); hierarchy.rows.len()];
    for cluster in 0..level.clusters() {
        let rows = hierarchy.rows[level.children(cluster)].iter();
        rows.enumerate().for_each(|(place, &row)| homes[row as usize] = (cluster, place));
    }
    let mut out = vec![Vec::new(); level.clusters()];
    for ((rows, &shape), &arm) in
        correlation.series.iter().zip(&correlation.shape_of).zip(&correlation.arms.index)
    {
        let coefficients = correlation.of_arm(coefficients, arm as usize);
        let (size, mut ranks): (_, Vec<usize>) = (rows.len(), (0..rows.len()).collect());
        ranks.sort_unstable_by_key(|&rank| rows[rank]);
        let listed = || ranks.iter().map(|&rank| rows[rank] as usize);
        let root = if form.is_markov() {
            Root::markov(
                coefficients[0],
                &listed().map(|row| correlation.times[row]).collect::<Vec<_>>(),
                &ranks,
            )
        } else if form.is_chain() {
            Root::dense(Matrix::from_fn(size, size, |i, j| if i == j { 1.0 } else { coefficients[0] }), size)
        } else {
            let mut in_time = Matrix::identity(size);
            for ((a, b), &key) in pairs(size).zip(&correlation.shapes[shape as usize]) {
                in_time.set(a, b, table[key as usize].value());
            }
            let entry = |i: usize, j: usize| in_time.at(ranks[i].min(ranks[j]), ranks[i].max(ranks[j]));
            Root::dense(Matrix::from_fn(size, size, entry), size)
        };
        out[homes[rows[0] as usize].0].push((listed().map(|row| homes[row].1).collect(), root?));
    }
    Ok(out)
}

#[derive(Clone, Debug)]
pub struct Noise {
    /// The standard deviation of each row's error, or just one if they are equal.
    sd: Vec<f64>,
    /// For each innermost cluster, in the order of the hierarchy. Empty for independent errors.
    roots: Vec<Roots>,
}

impl Noise {
    /// `parameters` are those of the errors.
    pub fn new(groups: &Groups, errors: &Errors, parameters: &[f64], weights: &[f64]) -> Result<Self> {
        let sigma = errors.unit(parameters).unwrap_or(1.0);
        let (mut sd, mut roots): (Vec<f64>, _) =
            (weights.iter().map(|w| sigma / w.sqrt()).collect(), Vec::new());
        match errors {
            Errors::Scaled { correlations } if !correlations.is_empty() => {
                roots = given_roots(groups.nested()?, correlations)?;
            }
            Errors::Structured(structure) => {
                let coefficients = structure.coefficients(&parameters[1..]);
                let multipliers: Vec<_> =
                    structure.log_sds(&constants(&coefficients)).into_iter().map(Expression::exp).collect();
                sd.iter_mut()
                    .zip(&structure.class_of)
                    .for_each(|(sd, &class)| *sd *= multipliers[class as usize].value());
                require(
                    sd.iter().all(|sd| sd.is_normal()),
                    "the variance of some error is zero or not finite",
                )?;
                if let Some(correlation) = &structure.correlation {
                    roots = structured_roots(groups.nested()?, correlation, &coefficients)?;
                }
            }
            _ => {}
        }
        if sd.windows(2).all(|pair| pair[0] == pair[1]) {
            sd.truncate(1);
        }
        Ok(Self { sd, roots })
    }

    /// That of one row's error.
    pub fn sd(&self, row: usize) -> f64 {
        self.sd[row % self.sd.len()]
    }

    /// The logarithm of the determinant of the map, for one innermost `cluster` of the `hierarchy`.
    pub fn log_det(&self, hierarchy: &Hierarchy, cluster: usize) -> f64 {
        let of_root = |(_, root): &(_, Root)| match root {
            Root::Dense(root) => root.diagonal().map(f64::ln).sum::<f64>(),
            Root::Markov(bridges) => bridges.iter().map(|bridge| bridge.sd.ln()).sum(),
        };
        let rows = hierarchy.rows[hierarchy.innermost().children(cluster)].iter();
        let series = self.roots.get(cluster).into_iter().flatten().map(of_root);
        rows.map(|&row| self.sd(row as usize).ln()).chain(series).sum()
    }

    /// Turns one value for each row of the data into a standardised one.
    pub fn whiten(&self, groups: &Groups, values: &mut [f64]) {
        values.iter_mut().zip(self.sd.iter().cycle()).for_each(|(value, sd)| *value /= sd);
        let Some(hierarchy) = &groups.hierarchy else { return };
        for (cluster, roots) in self.roots.iter().enumerate() {
            let rows = &hierarchy.rows[hierarchy.innermost().children(cluster)];
            for (places, root) in roots {
                let mut block: Vec<f64> = places.iter().map(|&place| values[rows[place] as usize]).collect();
                root.unmix(&mut block);
                places.iter().zip(block).for_each(|(&place, value)| values[rows[place] as usize] = value);
            }
        }
    }

    /// Gives independent values the errors' correlation, for the rows of a replicate that keeps clusters whole.
    /// With [`Self::scale`] it undoes [`Self::whiten`].
    pub fn colour(&self, groups: &Groups, replicate: &Replicate, values: &mut [f64]) {
        let Some(hierarchy) = groups.hierarchy.as_ref().filter(|_| !self.roots.is_empty()) else { return };
        if replicate.selection == Selection::All {
            for (cluster, roots) in self.roots.iter().enumerate() {
                let rows = &hierarchy.rows[hierarchy.innermost().children(cluster)];
                roots.iter().for_each(|(places, root)| root.mix(values, |i| rows[places[i]] as usize));
            }
            return;
        }
        let level = replicate.tree.innermost();
        for (&source, &start) in level.source.iter().zip(&level.starts) {
            for (places, root) in &self.roots[source as usize] {
                root.mix(values, |i| start as usize + places[i]);
            }
        }
    }

    /// Multiplies by the standard deviations of `rows`.
    pub fn scale(&self, rows: Rows, values: &mut [f64]) {
        match self.sd[..] {
            [sd] => values.iter_mut().for_each(|value| *value *= sd),
            _ => rows.join(values, &self.sd, |value, sd| *value *= sd),
        }
    }
}
