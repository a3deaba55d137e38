//! The work of the solver on one unit.

use crate::data::timeline::Step;

#[derive(Clone, Copy, PartialEq)]
pub enum Status {
    Waiting,
    Stiff,
    Done,
    Failed,
}

/// The start of the leg on which the explicit method stalled, and from which the stiff one goes on.
pub struct Handover {
    /// The leg's first step, and how many of the job's additions were used before it.
    pub next: usize,
    pub added: usize,
    /// The largest dose so far.
    pub dosed: f64,
    /// For each state, its amount, its peak and its infusion.
    pub states: Vec<[f64; 3]>,
}

pub struct Job<'a> {
    pub steps: &'a [Step],
    /// Its first item in the sheet.
    pub first: usize,
    /// Where its observations go.
    pub out: &'a mut [f64],
    /// For one period of a steady state, the amounts to begin with. They are replaced by those at its end, which are
    /// followed by the peaks.
    pub state: Vec<f64>,
    /// What each [`Action::Steady`] adds, end to end.
    pub additions: Vec<f64>,
    pub status: Status,
    pub was_stiff: bool,
    pub handover: Option<Handover>,
}

impl<'a> Job<'a> {
    pub fn new(steps: &'a [Step], first: usize, out: &'a mut [f64]) -> Self {
        let status = if steps.is_empty() { Status::Failed } else { Status::Waiting };
        Self {
            steps,
            first,
            out,
            state: Vec::new(),
            additions: Vec::new(),
            status,
            was_stiff: false,
            handover: None,
        }
    }
}
