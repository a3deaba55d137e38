//! The fixed effects, with the random effects following them.

use super::effects::{Effects, Linearised, Point};
use super::panel::{Panel, Structure};
use super::projection::Projection;
use crate::error::{Error, Result, require};
use crate::numeric::linalg::dense::{apply, solve_lower_transposed};
use crate::numeric::linalg::eigen::pseudo_inverse;
use crate::numeric::linalg::lanes::{axpy, dot};
use crate::numeric::linalg::qr::decompose;
use crate::numeric::matrix::Matrix;
use crate::numeric::tolerance;

#[derive(Clone, Debug)]
pub struct Solution {
    pub beta: Vec<f64>,
    /// Subject by subject.
    pub b: Vec<f64>,
    /// `P b`.
    pub projected: Vec<f64>,
    /// The fixed-effects QIF, `gᵀC⁻g`.
    pub statistic: f64,
    /// The sandwich covariance of `β`, if it was asked for.
    pub vcov: Matrix,
}

/// Solves one data set for any penalties.
pub struct Solver {
    /// Its `X` is `X̃`, with orthogonal columns of mean square one and `X = X̃ Lᵀ`.
    panel: Panel,
    /// That `L`.
    triangle: Matrix,
    projection: Projection,
    /// The size of the linear predictor, against which steps are judged.
    scale: f64,
}

/// The estimating equations at one `β`.
struct State {
    beta: Vec<f64>,
    point: Point,
    linearised: Linearised,
    /// For each row, the derivative of its subject's extended score in its linear predictor, negated.
    levers: Vec<f64>,
    /// The extended scores, subject by subject.
    scores: Vec<f64>,
    /// `(DᵀC⁻M)⁻¹ DᵀC⁻`, where `M` is `D` with the effects following. It turns a score into a step.
    gain: Vec<f64>,
    step: Vec<f64>,
    statistic: f64,
}

impl State {
    fn distance(&self) -> f64 {
        dot(&self.step, &self.step).sqrt()
    }
}

/// A generalised inverse of the sum of the outer products of `scores`, that does not depend on their units.
fn weight_matrix(scores: &[f64], m: usize) -> Matrix {
    let mut sums = Matrix::zeros(m, m);
    scores.chunks_exact(m).for_each(|g| (0..m).for_each(|j| axpy(g[j], g, &mut sums[j * m..])));
    let largest = sums.iter().copied().fold(0.0, f64::max);
    let unit = |j: usize| {
        if sums[j * (m + 1)] > tolerance::COMPUTED.powi(2) * largest {
            sums[j * (m + 1)].sqrt().recip()
        } else {
            0.0
        }
    };
    let scaled = |matrix: &Matrix| Matrix::from_fn(m, m, |i, j| matrix.at(i, j) * unit(j) * unit(i));
    scaled(&pseudo_inverse(&scaled(&sums)))
}

impl Solver {
    pub fn new(mut panel: Panel) -> Result<Self> {
        let (n, (basis, mut triangle)) =
            (panel.y.len(), decompose(panel.x.transposed(), tolerance::COLLINEAR));
        require(
            n > 0 && triangle.diagonal().all(|pivot| pivot > 0.0),
            "the fixed-effect columns are collinear",
        )?;
        panel.x = basis.transposed().scaled((n as f64).sqrt());
        triangle.iter_mut().for_each(|v| *v /= (n as f64).sqrt());
        let squares: f64 = panel.y.iter().zip(&panel.offset).map(|(y, offset)| (y - offset).powi(2)).sum();
        let scale = if panel.logistic { 1.0 } else { (squares / n as f64).sqrt() };
        Ok(Self { projection: Projection::new(&panel), panel, triangle, scale })
    }

    /// The levers of all rows and the scores of all subjects, each of length `m`.
    fn extended(&self, means: &[f64], structure: Structure, m: usize) -> (Vec<f64>, Vec<f64>) {
        let (panel, p) = (&self.panel, self.panel.p());
        let (mut levers, mut scores) = (vec![0.0; means.len() * m], vec![0.0; panel.subjects() * m]);
        let (sd, mut total) = (|row: usize| panel.variance(means[row]).0.sqrt(), vec![0.0; p]);
        for (i, score) in scores.chunks_exact_mut(m.max(1)).enumerate() {
            let rows = panel.rows_of(i);
            if structure == Structure::Exchangeable {
                total.fill(0.0);
                rows.clone().for_each(|row| axpy(sd(row), panel.x_row(row), &mut total));
            }
            for row in rows.clone() {
                let (lever, own) = (&mut levers[row * m..][..m], sd(row));
                axpy(own * own, panel.x_row(row), &mut lever[..p]);
                if structure == Structure::Exchangeable {
                    axpy(own, &total, &mut lever[p..]);
                    axpy(-own * own, panel.x_row(row), &mut lever[p..]);
                } else if structure == Structure::Ar1 {
                    let adjacent = |other: &usize| {
                        rows.contains(other) && panel.visit[*other].abs_diff(panel.visit[row]) == 1
                    };
                    for other in [row.wrapping_sub(1), row + 1].into_iter().filter(adjacent) {
                        axpy(own * sd(other), panel.x_row(other), &mut lever[p..]);
                    }
                }
                axpy((panel.y[row] - means[row]) / (own * own), lever, score);
            }
        }
        (levers, scores)
    }

    /// How the total score falls when each row's linear predictor rises by `change(subject, row)`.
    fn response(&self, levers: &[f64], change: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let m = levers.len() / self.panel.y.len();
        let mut out = vec![0.0; m];
        for i in 0..self.panel.subjects() {
            self.panel.rows_of(i).for_each(|row| axpy(change(i, row), &levers[row * m..][..m], &mut out));
        }
        out
    }

    fn state(&self, effects: &Effects, structure: Structure, beta: Vec<f64>, start: &[f64]) -> Option<State> {
        let (panel, p, q) = (&self.panel, self.panel.p(), self.panel.q());
        let m = if structure == Structure::Independence { p } else { 2 * p };
        let (point, linearised) = effects.minimise(&beta, start.to_vec())?;
        let (levers, scores) = self.extended(&point.means, structure, m);
        let mut total = vec![0.0; m];
        apply(&scores, &vec![1.0; panel.subjects()], &mut total);
        let (mut weighted, mut followed, mut statistic) = (vec![0.0; p * m], Vec::new(), 0.0);
        if structure == Structure::Independence {
            weighted.iter_mut().step_by(p + 1).for_each(|entry| *entry = 1.0);
        } else {
            let (weights, mut solved) = (weight_matrix(&scores, m), vec![0.0; m]);
            apply(&weights, &total, &mut solved);
            statistic = dot(&solved, &total);
            for (j, row) in weighted.chunks_exact_mut(m.max(1)).enumerate() {
                apply(&weights, &self.response(&levers, |_, row| panel.x_row(row)[j]), row);
            }
        }
        for (j, cross) in linearised.cross.iter().enumerate() {
            let mut lag = cross.clone();
            linearised.curvature.solve(&mut lag);
            followed.push(
                self.response(&levers, |i, row| panel.x_row(row)[j] - dot(panel.z_row(row), &lag[i * q..])),
            );
        }
        let inverse = Matrix::from_fn(p, p, |i, j| dot(&followed[j], &weighted[i * m..])).general_inverse();
        let (mut gain, mut step) = (vec![0.0; p * m], vec![0.0; p]);
        for (c, column) in gain.chunks_exact_mut(p.max(1)).enumerate() {
            (0..p).for_each(|j| axpy(weighted[j * m + c], &inverse[j * p..][..p], column));
        }
        apply(&gain, &total, &mut step);
        let finite = step.iter().all(|v| v.is_finite());
        finite.then_some(State { beta, point, linearised, levers, scores, gain, step, statistic })
    }

    /// The step that also allows for how `C` and `D` move with `β`, by finite differences.
    fn full_step(&self, state: &State, moved: impl Fn(&[f64], f64) -> Option<State>) -> Option<Vec<f64>> {
        let (p, length) = (self.panel.p(), (0.01 * state.distance()).max(1e-7 * self.scale));
        let mut jacobian = Vec::new();
        for j in 0..p {
            let other = moved(&(0..p).map(|i| f64::from(i == j)).collect::<Vec<_>>(), length)?;
            jacobian.extend(state.step.iter().zip(other.step).map(|(here, there)| (here - there) / length));
        }
        let mut step = vec![0.0; p];
        apply(&Matrix::new(p, p, jacobian).general_inverse(), &state.step, &mut step);
        Some(step)
    }

    fn settle(
        &self,
        effects: &Effects,
        structure: Structure,
        beta: Vec<f64>,
        start: &[f64],
    ) -> Option<State> {
        let mut state = self.state(effects, structure, beta, start)?;
        let (mut slow, mut stuck) = (false, 0);
        for _ in 0..300 {
            let distance = state.distance();
            if distance <= 1e-11 * self.scale {
                return Some(state);
            }
            let moved = |step: &[f64], length: f64| {
                let beta = state.beta.iter().zip(step).map(|(beta, step)| beta + length * step).collect();
                self.state(effects, structure, beta, &state.point.b)
            };
            // A logistic model is nearly linear over one unit of its predictor, and no farther.
            let reach = |step: &[f64]| {
                if self.panel.logistic { dot(step, step).sqrt().recip().min(1.0) } else { 1.0 }
            };
            let closer = |step: &[f64]| {
                let tries =
                    [1.0, 0.5, 0.2].into_iter().filter_map(|length| moved(step, length * reach(step)));
                tries.into_iter().find(|next| next.distance() < distance)
            };
            let accelerated = slow.then(|| closer(&self.full_step(&state, moved)?)).flatten();
            let next = match accelerated.or_else(|| closer(&state.step)) {
                Some(next) => next,
                // Rounding hides a step this small.
                None if distance <= 1e-7 * self.scale => return Some(state),
                // The way to the root can lead through longer steps.
                None => {
                    stuck += 1;
                    moved(&state.step, reach(&state.step) / (1.0 + 0.02 * f64::from(stuck)))?
                }
            };
            slow = (0.3 * distance..distance).contains(&next.distance()) && stuck % 20 == 0;
            state = next;
        }
        None
    }

    /// Each subject's influence on `β`: through its own score, and through its pull on `Uᵀb`, which moves all
    /// effects.
    fn sandwich(&self, state: &State, lambda2: f64) -> Matrix {
        let (p, q, shared) = (self.panel.p(), self.panel.q(), &self.projection.shared);
        let reach = |column: &Vec<f64>| {
            let mut moved = column.clone();
            state.linearised.curvature.solve(&mut moved);
            self.response(&state.levers, |i, row| {
                lambda2 * lambda2 * dot(self.panel.z_row(row), &moved[i * q..])
            })
        };
        let reaches: Vec<Vec<f64>> = shared.iter().map(reach).collect();
        let mut rest = state.point.b.clone();
        shared.iter().for_each(|column| axpy(-dot(column, &state.point.b), column, &mut rest));
        let (mut vcov, mut influence) = (Matrix::zeros(p, p), vec![0.0; p]);
        for (i, score) in state.scores.chunks_exact((state.gain.len() / p.max(1)).max(1)).enumerate() {
            let mut score = score.to_vec();
            for (column, reach) in shared.iter().zip(&reaches) {
                axpy(dot(&column[i * q..][..q], &rest[i * q..]), reach, &mut score);
            }
            apply(&state.gain, &score, &mut influence);
            solve_lower_transposed(&self.triangle, p, &mut influence);
            (0..p).for_each(|j| axpy(influence[j], &influence, &mut vcov[j * p..]));
        }
        vcov
    }

    pub fn solve(&self, lambda1: f64, lambda2: f64, with_vcov: bool) -> Result<Solution> {
        let (panel, zeros) = (&self.panel, vec![0.0; self.panel.subjects() * self.panel.q()]);
        let effects = Effects { panel, projection: &self.projection, penalties: (lambda1, lambda2) };
        let state =
            self.settle(&effects, Structure::Independence, self.regression(), &zeros).and_then(|state| {
                let correlated = panel.structure != Structure::Independence;
                if correlated {
                    self.settle(&effects, panel.structure, state.beta, &state.point.b)
                } else {
                    Some(state)
                }
            });
        let failure =
            || Error::Invalid(format!("no solution of the QIF equations was found at lambda1 = {lambda1}"));
        let state = state.ok_or_else(failure)?;
        let vcov = if with_vcov { self.sandwich(&state, lambda2) } else { Matrix::default() };
        let State { mut beta, point: Point { b, .. }, statistic, .. } = state;
        solve_lower_transposed(&self.triangle, panel.p(), &mut beta);
        Ok(Solution { beta, projected: self.projection.project(&b), b, statistic, vcov })
    }

    /// The regression without random effects, where the search starts.
    fn regression(&self) -> Vec<f64> {
        let (panel, p, none) = (&self.panel, self.panel.p(), vec![0.0; self.panel.q()]);
        let (mut beta, mut step) = (vec![0.0; p], vec![0.0; p]);
        for _ in 0..if panel.logistic { 8 } else { 1 } {
            let (mut information, mut score) = (Matrix::zeros(p, p), vec![0.0; p]);
            for row in 0..panel.y.len() {
                let (x, mean) = (panel.x_row(row), panel.mean(row, &beta, &none));
                axpy(panel.y[row] - mean, x, &mut score);
                (0..p).for_each(|j| axpy(panel.variance(mean).0 * x[j], x, &mut information[j * p..]));
            }
            apply(&pseudo_inverse(&information), &score, &mut step);
            axpy(1.0, &step, &mut beta);
        }
        beta
    }
}
