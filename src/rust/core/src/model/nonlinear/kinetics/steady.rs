//! The steady states of differential equations: the amounts `x` that one period `P` of dosing brings back.
//!
//! A few periods are run in turn. Then come damped Newton steps, `((1 + μ) I − P′) δ = P(x) − x`, each of which is like
//! `1 / μ` periods. So a slow system takes no longer than a fast one, and what the equations conserve stays as it was.

use super::integrate::Integrator;
use super::job::{Job, Status};
use crate::data::timeline::{Action, Step};
use crate::numeric::linalg::dense::apply;
use crate::numeric::matrix::Matrix;

const PLAIN_ROUNDS: usize = 2;
/// A system that has not settled by then has no steady state, as when an infusion outruns a saturable elimination.
const MOST_ROUNDS: usize = 40;
/// `μ` in the first Newton steps, and in all the rest.
const DAMPING: [f64; 3] = [1e-2, 1e-4, 1e-6];

struct Problem<'a> {
    job: usize,
    period: &'a [Step],
    /// The item of the sheet that holds in it.
    item: usize,
    x: Vec<f64>,
    /// For each state, a change that counts as large.
    scales: Vec<f64>,
    /// `P′`, which is kept while the steps shrink fast.
    slope: Option<Matrix>,
    /// The length of the last step.
    moved: f64,
    status: Status,
}

impl Problem<'_> {
    fn is_open(&self) -> bool {
        matches!(self.status, Status::Waiting | Status::Stiff)
    }

    fn nudge(&self, state: usize) -> f64 {
        1e-5 * self.scales[state]
    }

    /// Moves `x`, given one period from it, and perhaps from beside it in each state.
    fn improve(&mut self, runs: &[Job], round: usize, tolerance: f64) {
        let n = self.x.len();
        let (end, peaks) = runs[0].state.split_at(n);
        if runs.len() > 1 {
            self.slope = Some(Matrix::from_fn(n, n, |i, j| (runs[j + 1].state[i] - end[i]) / self.nudge(j)));
        }
        let mut step: Vec<f64> = end.iter().zip(&self.x).map(|(end, x)| end - x).collect();
        if let Some(slope) = &self.slope {
            let damping = DAMPING[(round - PLAIN_ROUNDS).min(DAMPING.len() - 1)];
            let system = Matrix::from_fn(n, n, |i, j| f64::from(i == j) * (1.0 + damping) - slope.at(i, j));
            apply(&system.general_inverse(), &step.clone(), &mut step);
        }
        let largest = peaks.iter().fold(1e-100, |most, peak| peak.max(most));
        self.scales = (0..n).map(|i| end[i].abs() + 1e-3 * peaks[i] + 1e-12 * largest).collect();
        let moved =
            step.iter().zip(&self.scales).fold(0.0, |most, (step, scale)| (step / scale).abs().max(most));
        for ((x, step), &end) in self.x.iter_mut().zip(step).zip(end) {
            // An amount that stays positive in the system stays so in the search.
            *x = if *x >= 0.0 && end >= 0.0 { (*x + step).max(0.1 * end) } else { *x + step };
        }
        if moved > 0.1 * self.moved && runs.len() == 1 {
            self.slope = None;
        }
        self.moved = moved;
        if !self.x.iter().all(|x| x.is_finite()) {
            self.status = Status::Failed;
        } else if round > PLAIN_ROUNDS && moved <= 10.0 * tolerance {
            self.status = Status::Done;
        }
    }
}

/// Gives each of `jobs` its additions, or marks it as failed.
pub fn steady_states(integrator: &mut Integrator, jobs: &mut [Job]) {
    let mut problems = Vec::new();
    let waiting = jobs.iter().enumerate().filter(|job| job.1.status == Status::Waiting);
    for (job, &Job { steps, first, .. }) in waiting {
        for (at, step) in steps.iter().enumerate() {
            let Action::Steady(count) = step.action else { continue };
            let (period, item) = (&steps[at + 1..][..count as usize], first + step.stretch as usize);
            let (x, status) = (integrator.initial(item).collect(), Status::Waiting);
            problems.push(Problem {
                job,
                period,
                item,
                x,
                scales: Vec::new(),
                slope: None,
                moved: 0.0,
                status,
            });
        }
    }
    for round in 0..MOST_ROUNDS {
        let width =
            |own: &Problem| if round >= PLAIN_ROUNDS && own.slope.is_none() { 1 + own.x.len() } else { 1 };
        let mut runs = Vec::new();
        for problem in problems.iter().filter(|problem| problem.is_open()) {
            for k in 0..width(problem) {
                let mut run = Job::new(problem.period, jobs[problem.job].first, &mut []);
                (run.state, run.status) = (problem.x.clone(), problem.status);
                if k > 0 {
                    run.state[k - 1] += problem.nudge(k - 1);
                }
                runs.push(run);
            }
        }
        if runs.is_empty() {
            break;
        }
        integrator.run(&mut runs);
        let mut rest = &runs[..];
        for problem in problems.iter_mut().filter(|problem| problem.is_open()) {
            let own;
            (own, rest) = rest.split_at(width(problem));
            if own.iter().any(|run| run.status == Status::Failed) {
                problem.status = Status::Failed;
                continue;
            }
            // Runs that are compared must be by one method.
            if problem.status == Status::Waiting && own.iter().any(|run| run.was_stiff) {
                problem.status = Status::Stiff;
                if own.len() > 1 {
                    continue;
                }
            }
            problem.improve(own, round, integrator.tolerance);
        }
    }
    for Problem { job, item, x, status, .. } in problems {
        jobs[job].additions.extend(x.iter().zip(integrator.initial(item)).map(|(x, initial)| x - initial));
        if status != Status::Done {
            jobs[job].status = Status::Failed;
        }
    }
}
