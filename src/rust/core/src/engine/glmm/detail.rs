//! What is reported of a refit beside its parameters. All of it is read at the last mode.

use super::mode::{Mode, by_width};
use super::objective::{Mapped, Objective};
use crate::engine::contract::Detail;
use crate::model::family::Role;
use crate::model::law::Law;
use crate::model::parameters::{Parameters, Part};
use crate::numeric::linalg::dense::{self, solve_lower_columns};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::optimize::bfgs::{self, Smooth};
use multiversion::multiversion;

/// A fitted linear predictor with a variance above this has run off to infinity.
const SEPARATED: f64 = 1e4;
/// The curvature that a submodel is given where it has run to a limit, so that the Hessian can be inverted.
const FLAT: f64 = 1e-3;

/// Gives that curvature to the last `count` variables.
pub fn stiffen(hessian: &mut Matrix, count: usize) {
    (hessian.order() - count..hessian.order()).for_each(|j| hessian.set(j, j, hessian.at(j, j) + FLAT));
}

impl Mapped {
    /// The `Bᵀ` of [`Objective::vcov_root`] where cut points take the place of an intercept, so that they cannot count
    /// as fixed. The mode must be that of `x`, and is so again afterwards.
    pub fn vcov_root_with_cuts(&mut self, x: &[f64]) -> Matrix {
        let basis = self.objective.laplace.basis.clone();
        let (p, count) = (basis.beta.len(), basis.beta.len() + basis.searched_family());
        let point = self.map.run(x)[..self.objective.laplace.entries.len() + count].to_vec();
        let (first, mut centre) = (point.len() - count, point.clone());
        let mut slopes = |j: usize| {
            let [above, below] = [1e-3, -1e-3].map(|step| {
                let (mut moved, mut gradient) = (point.clone(), point.clone());
                moved[first + j] += step;
                self.objective
                    .evaluate(&moved, &mut gradient)
                    .map_or(vec![f64::NAN; point.len()], |_| gradient)
            });
            (first..point.len()).map(move |i| (above[i] - below[i]) / 4e-3)
        };
        let half = Matrix::new(count, count, (0..count).flat_map(&mut slopes).collect());
        self.objective.evaluate(&point, &mut centre).ok();
        let information = Matrix::from_fn(count, count, |i, j| 0.5 * (half.at(i, j) + half.at(j, i)));
        let root = |own: Matrix| own.block(0, p).semidefinite_root();
        let mut root = information.inverse().map_or(Matrix::filled(p, p, f64::NAN), root);
        root.columns_mut().for_each(|column| dense::solve_lower_transposed(&basis.x_triangle, p, column));
        root.transposed()
    }
}

/// Factorises the information of the effects and of `β`. False unless it is positive definite.
#[multiversion(targets("x86_64+avx2"))]
fn factorise_jointly(mode: &mut Mode) -> bool {
    let (weights, curvature) = (mode.terms.weights(), &mut mode.curvature);
    let is_factorised = weights == mode.terms.curvatures()
        || curvature.system.factorise(mode.rows.layout.width, &mode.g, weights.iter().copied());
    is_factorised
        && by_width!(mode.rows.layout, |width| curvature.border(
            width,
            &mode.rows,
            &mode.g,
            |i| weights[i],
            1e-11
        ))
}

/// Whether, in a regression on `p` columns with these `weights`, a row that `counts` has a variance above `limit`.
fn has_loose_row(
    weights: &[f64],
    p: usize,
    entry: impl Fn(usize, usize) -> f64,
    counts: impl Fn(usize) -> bool,
    limit: f64,
) -> bool {
    // A row's variance is at most the inverse of its weight.
    let faint: Vec<usize> =
        (0..weights.len()).filter(|&i| weights[i].abs() * limit < 1.0 && counts(i)).collect();
    if faint.is_empty() {
        return false;
    }
    let roots: Vec<f64> = weights.iter().map(|weight| weight.abs().sqrt()).collect();
    let (weighted, mut gram) =
        (Matrix::from_fn(roots.len(), p, |i, j| roots[i] * entry(i, j)), vec![0.0; p * p]);
    dense::add_cross_products(1.0, weighted.view(), weighted.view(), &mut gram, p);
    let mut rows = Matrix::from_fn(p, faint.len(), |j, i| entry(faint[i], j));
    !dense::cholesky(&mut gram, p, p) || {
        solve_lower_columns(&gram, p, p, &mut rows);
        rows.columns().any(|row| dot(row, row) > limit)
    }
}

impl Objective {
    /// Whether some fitted value is undetermined even with the random effects known, or the effects of the zeros have
    /// run off to infinity.
    pub fn is_separated(&self) -> bool {
        let (mode, basis) = (&self.laplace.mode, &self.laplace.basis);
        let n = mode.g.len() / 3;
        if mode.terms.is_paired && mode.g[n..2 * n].iter().any(|sd| sd * sd > 0.1 * SEPARATED) {
            return true;
        }
        let (x, limit) = (&mode.rows.x, SEPARATED * basis.unit * basis.unit);
        let Some(cuts) = basis.submodel(Role::Common).filter(|_| basis.likelihood.law == Law::Ordinal) else {
            let counts = |i: usize| mode.rows.weights[i] > 0.0;
            return !basis.likelihood.law.is_scaled()
                && has_loose_row(mode.terms.weights(), x.width(), |i, j| x.at(i, j), counts, limit);
        };
        // A category has two edges, each of which is the distance of a cut point from the predictor.
        let (n, p) = (x.height(), x.width());
        let cut = |edge: usize| (Law::Ordinal.category(mode.inputs.y[edge % n]) + edge / n).wrapping_sub(1);
        let counts = |edge: usize| cut(edge) < cuts.offset.len();
        let entry = |edge: usize, j: usize| match j.checked_sub(p) {
            None => -x.at(edge % n, j),
            Some(j) => cuts.x.at(cut(edge).min(cuts.offset.len() - 1), j),
        };
        let pulls = [mode.terms.in_side(2)[0], mode.terms.in_side(3)[0]].concat();
        has_loose_row(&pulls, p + cuts.size(), entry, counts, limit)
    }

    /// `Bᵀ`, for the covariance `B Bᵀ` of `β` with the other parameters fixed, and `log |XᵀV⁻¹X|`.
    pub fn vcov_root(&mut self) -> (Matrix, f64) {
        // Weights that leave out the dispersion need it put back.
        let unit =
            self.moments.as_ref().filter(|own| !own.iterates()).map_or(1.0, |own| own.sigma(&self.laplace));
        let (mode, basis) = (&mut self.laplace.mode, &self.laplace.basis);
        let (p, usable) = (basis.beta.len(), factorise_jointly(mode));
        let mut vcov_root =
            if usable { Matrix::identity(p).scaled(unit) } else { Matrix::filled(p, p, f64::NAN) };
        let mut log_det = 0.0;
        for triangle in [&basis.x_triangle[..], &mode.curvature.schur] {
            solve_lower_columns(triangle, p, p, &mut vcov_root);
            log_det += triangle.iter().step_by(p + 1).map(|pivot| 2.0 * pivot.ln()).sum::<f64>();
        }
        (vcov_root, log_det)
    }

    /// The detail that needs no Hessian, with what [`Self::vcov_root`] gave.
    pub fn detail(&mut self, theta: &[f64], (root, log_det_fixed): (Matrix, f64)) -> Detail {
        let vcov = root.transposed().outer_square();
        let mut detail =
            Detail { vcov, log_det_random: self.laplace.log_det, log_det_fixed, ..Detail::default() };
        self.laplace.mode.polish();
        let (mode, basis) = (&self.laplace.mode, &self.laplace.basis);
        let (layout, model) = (&mode.rows.layout, &basis.model);
        if model.k() == 0 {
            let none = vec![Matrix::zeros(0, model.groups.factors[0].clusters)];
            return Detail { modes: none.clone(), spherical: none, ..detail };
        }
        let mut scores = vec![0.0; layout.order()];
        layout.gather(layout.width, &mode.rows.z, mode.terms.scores().iter().copied(), &mut scores);
        for ((pattern, scaling), places) in
            model.effects.patterns.iter().zip(&basis.scalings).zip(&layout.places)
        {
            let own: Vec<f64> = places.iter().map(|&place| scores[place as usize]).collect();
            scaling.report_modes(pattern, theta, &Matrix::from_columns(pattern.q, own), &mut detail);
        }
        detail
    }

    /// The Hessian in the user's `θ`, and in those of the other coefficients that the search moves. `others` has their
    /// variables. `flat` says whether a submodel has run to a limit.
    fn hessian(&mut self, theta: &[f64], others: &[f64], flat: bool) -> Option<Matrix> {
        // The user's Λ is linear in the engine's, but only if that may be a full block.
        let basis = self.laplace.basis.clone();
        let (mut entries, mut point, mut first) = (Vec::new(), Vec::new(), 0);
        let mut jacobian = vec![Vec::new(); theta.len()];
        for (pattern, scaling) in basis.model.effects.patterns.iter().zip(&basis.scalings) {
            let (q, lambda) = (pattern.q, scaling.backward.times(&pattern.lower(theta)));
            for (a, b) in
                pattern.blocks.iter().flat_map(|r| r.clone().flat_map(|a| r.clone().map(move |b| (a, b))))
            {
                for (j, (c, _)) in pattern.indexed().filter(|(_, entry)| entry.1 == b) {
                    jacobian[j].push((entries.len(), scaling.backward[c * q + a]));
                }
                entries.push((first + a, first + b));
                point.push(lambda[b * q + a]);
            }
            first += q;
        }
        let family = basis.searched_submodels().iter().map(|own| &own.triangle);
        let mut first = entries.len();
        for triangle in (basis.searched_beta() > 0).then_some(&basis.x_triangle).into_iter().chain(family) {
            let row = |j: usize| (0..=j).map(|i| (first + i, triangle.at(j, i))).collect();
            jacobian.extend((0..triangle.order()).map(row));
            first += triangle.order();
        }
        point.extend_from_slice(others);
        let triangular = std::mem::replace(&mut self.laplace.entries, entries);
        self.set_damped(false);
        let full = bfgs::hessian(self, &point, &vec![2e-3; point.len()]);
        self.laplace.entries = triangular;
        let mut full = full.ok()?;
        stiffen(&mut full, if flat { basis.searched_family() } else { 0 });
        Some(full.sandwiched(&jacobian))
    }

    /// Adds the Hessian to `detail`, and the covariance matrices that follow from it. The mode is lost.
    pub fn add_hessian(&mut self, parameters: &Parameters, others: &[f64], flat: bool, detail: &mut Detail) {
        let (basis, theta) = (self.laplace.basis.clone(), parameters.theta());
        let Some(hessian) = self.hessian(theta, others, flat) else { return };
        let (k, p, family) = (theta.len(), basis.searched_beta(), &parameters[Part::Family]);
        // lme4 takes a negative binomial's size as known.
        detail.hessian = if basis.criterion.observed { hessian.clone() } else { hessian.block(0, k + p) };
        if let Some(half) = detail.hessian.inverse().filter(|_| p > 0) {
            detail.vcov = half.block(k, p).scaled(2.0);
        }
        let Some(half) = hessian.inverse() else { return };
        let mut jacobian = vec![Vec::new(); k + family.len()];
        for pattern in &basis.model.effects.patterns {
            let lambda = pattern.lower(theta);
            for (i, (a, b)) in pattern.indexed() {
                let slope = |c, d| f64::from(a == c) * lambda.at(b, d) + f64::from(b == c) * lambda.at(a, d);
                jacobian[i].extend(pattern.indexed().map(|(j, (c, d))| (j, slope(c, d))));
            }
        }
        for own in basis.searched_submodels() {
            own.span.clone().for_each(|j| jacobian[k + j].push((k + p + j, own.scale.slope(family[j]))));
        }
        detail.variance_vcov = half.sandwiched(&jacobian).scaled(2.0);
        // A `σ` from the deviance is given the variance that it has for normal errors.
        if let Some(moments) = &self.moments {
            detail.variance_vcov.set(k, k, 0.5 * family[0] * family[0] / moments.freedom);
        }
    }
}
