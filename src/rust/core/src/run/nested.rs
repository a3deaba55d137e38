//! The nested loop: many procedures, each of which is a sequence of bootstraps.
//!
//! A procedure can take minutes, so it is worked through in short steps, and can be left and taken up again.

use super::job::Job;
use super::oracle::{Desk, Oracle, Question};
use super::pipeline::{Output, Pipeline};
use super::pool;
use super::table::Table;
use std::collections::VecDeque;
use std::ops::{ControlFlow, Range};
use std::time::{Duration, Instant};

/// A step of a bootstrap grows until it takes this long, or has that many replicates.
const STEP: (Duration, u64) = (Duration::from_millis(5), 1 << 16);

/// What a procedure wants next.
pub enum Step {
    Bootstrap {
        pipeline: Pipeline,
        replicates: u64,
        output: Output,
    },
    /// Bootstraps that are run in turn. Their tables come back together.
    Several(Vec<Step>),
    Answer(Vec<f64>),
}

pub trait Procedure: Send {
    /// `finished` has a table for each engine of the bootstrap that was last asked for, and none at the first call.
    fn next(&mut self, finished: Vec<Table>) -> Step;
}

struct Running {
    job: Job,
    output: Output,
    tables: Vec<Table>,
    left: Range<u64>,
}

enum State {
    Choosing,
    Running(Box<Running>),
    Answered(Vec<f64>),
}

struct Progress {
    procedure: Box<dyn Procedure>,
    state: State,
    /// The bootstraps that are still to run before it chooses again, and the tables of those that have.
    waiting: VecDeque<Step>,
    finished: Vec<Table>,
}

impl Progress {
    fn advance(&mut self, threads: usize, deadline: Instant) {
        let mut step = threads as u64;
        while Instant::now() < deadline {
            match &mut self.state {
                State::Answered(_) => return,
                State::Choosing => {
                    let next = self.waiting.pop_front();
                    self.state = match next
                        .unwrap_or_else(|| self.procedure.next(std::mem::take(&mut self.finished)))
                    {
                        Step::Several(steps) => {
                            self.waiting.extend(steps);
                            State::Choosing
                        }
                        Step::Answer(values) => State::Answered(values),
                        Step::Bootstrap { pipeline, replicates, output } => {
                            State::Running(Box::new(Running {
                                tables: pipeline.tables(replicates, &output),
                                job: Job::new(pipeline, threads),
                                output,
                                left: 0..replicates,
                            }))
                        }
                    }
                }
                State::Running(running) if running.left.is_empty() => {
                    self.finished.append(&mut running.tables);
                    self.state = State::Choosing;
                }
                State::Running(running) => {
                    let Running { job, output, tables, left } = &mut **running;
                    let (started, indices) = (Instant::now(), left.start..left.end.min(left.start + step));
                    left.start = indices.end;
                    for (table, mut part) in
                        tables.iter_mut().zip(job.refit(indices, step.min(left.end - left.start), output))
                    {
                        let count = part.count();
                        table.take(&mut part, count);
                    }
                    step *= if started.elapsed() < STEP.0 && step < STEP.1 { 2 } else { 1 };
                }
            }
        }
    }
}

/// Numbered procedures.
pub struct Procedures {
    open: Box<dyn Fn(u64) -> Box<dyn Procedure>>,
    indices: Range<u64>,
    progress: Vec<Progress>,
    desk: Option<Desk<Vec<Progress>>>,
}

impl Procedures {
    /// `open` makes the procedure of a number, and leaves all work to its steps.
    pub fn new(open: impl Fn(u64) -> Box<dyn Procedure> + 'static) -> Self {
        Self { open: Box::new(open), indices: 0..0, progress: Vec::new(), desk: None }
    }

    /// Those that `make` gives. They may use its oracle if they `ask`.
    pub fn with_oracle<E>(ask: bool, make: impl FnOnce(&Oracle) -> Result<Self, E>) -> Result<Self, E> {
        let desk = Desk::default();
        make(&desk.oracle()).map(|own| Self { desk: ask.then_some(desk), ..own })
    }

    /// What the last call of [`Self::advance`] stopped for. The next must bring the reply.
    pub fn question(&self) -> Option<&Question> {
        self.desk.as_ref()?.question()
    }

    /// Works on some procedures for about `budget`. Call it again with the same range until it returns their answers.
    ///
    /// Each has a thread of its own, or several where there are more threads than procedures.
    pub fn advance(
        &mut self,
        indices: Range<u64>,
        threads: usize,
        budget: Duration,
        reply: Vec<f64>,
    ) -> Option<Vec<Vec<f64>>> {
        if self.indices != indices {
            let fresh = |index| Progress {
                procedure: (self.open)(index),
                state: State::Choosing,
                waiting: VecDeque::new(),
                finished: Vec::new(),
            };
            (self.progress, self.indices) = (indices.clone().map(fresh).collect(), indices);
        }
        let mut all = std::mem::take(&mut self.progress);
        let (deadline, each) = (Instant::now() + budget, (threads / all.len().max(1)).max(1));
        let work = move || {
            pool::for_each(&mut all, threads, |progress| progress.advance(each, deadline));
            all
        };
        self.progress = match &mut self.desk {
            Some(desk) => {
                if !desk.is_busy() {
                    desk.begin(work);
                }
                desk.attend(reply)?
            }
            None => work(),
        };
        let answer = |progress: &Progress| match &progress.state {
            State::Answered(values) => Some(values.clone()),
            _ => None,
        };
        self.progress.iter().map(answer).collect()
    }
}

/// Procedures that are answered one after another, as parts of a larger one.
#[derive(Default)]
pub struct Sequence {
    waiting: VecDeque<Box<dyn Procedure>>,
    answers: Vec<Vec<f64>>,
}

impl Sequence {
    pub fn push(&mut self, procedure: Box<dyn Procedure>) {
        self.waiting.push_back(procedure);
    }

    /// The next bootstrap that one of them wants; or all their answers, in order.
    pub fn next(&mut self, mut finished: Vec<Table>) -> ControlFlow<Vec<Vec<f64>>, Step> {
        while let Some(procedure) = self.waiting.front_mut() {
            match procedure.next(std::mem::take(&mut finished)) {
                Step::Answer(values) => self.answers.push(values),
                step => return ControlFlow::Continue(step),
            }
            self.waiting.pop_front();
        }
        ControlFlow::Break(std::mem::take(&mut self.answers))
    }
}
