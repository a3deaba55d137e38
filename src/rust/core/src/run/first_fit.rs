//! The first fit of a nonlinear model. It has a thread of its own, so that its caller can hear Ctrl-C and show
//! progress.

use crate::data::replicate::Replicate;
use crate::engine::contract::Estimates;
use crate::engine::saem::{Saem, Schedule, Watch};
use crate::error::{Error, Failure, Result};
use crate::model::nonlinear::Fit;
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::stream;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

/// The estimates, and a row of parameters for each iteration.
type Outcome = Result<(Estimates, Matrix)>;

pub struct FirstFit {
    watch: Arc<Watch>,
    outcome: Receiver<Outcome>,
}

fn fit(start: &Arc<Fit>, watch: &Arc<Watch>, schedule: Schedule, seed: u64, threads: usize) -> Outcome {
    let (mut saem, mut trace) = (Saem::watched(start.clone(), watch.clone()), Vec::new());
    saem.threads = threads;
    let outcome = saem.fit(&Replicate::default(), schedule, &mut stream(seed, 0), true, |report| {
        trace.extend_from_slice(report().all())
    });
    let failed = |failure: Failure| Error::Invalid(failure.to_string());
    let mut estimates = outcome.map_err(failed)?;
    watch.is_ending.store(true, Relaxed);
    let (parameters, modes) = (estimates.parameters.clone(), estimates.detail.modes.clone());
    let end = Fit::new(start.model.clone(), start.response.clone(), parameters, modes)?;
    estimates.criterion =
        Saem::watched(end.into(), watch.clone()).criterion(schedule.draws).unwrap_or(f64::NAN);
    let trace = Matrix::from_columns(estimates.parameters.all().len(), trace).transposed();
    Ok((estimates, trace))
}

impl FirstFit {
    /// If the system refuses a thread, the fit is done before this returns.
    pub fn start(start: Arc<Fit>, schedule: Schedule, seed: u64, threads: usize) -> Self {
        let ((sender, outcome), watch) = (channel(), Arc::<Watch>::default());
        let own = watch.clone();
        let work = move || drop(sender.send(fit(&start, &own, schedule, seed, threads)));
        if std::thread::Builder::new().spawn(work.clone()).is_err() {
            work();
        }
        Self { watch, outcome }
    }

    /// `None` if it has not ended within a tenth of a second.
    pub fn wait(&self) -> Option<Outcome> {
        match self.outcome.recv_timeout(Duration::from_millis(100)) {
            Ok(outcome) => Some(outcome),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => Some(Err(Error::Invalid("an internal error".to_owned()))),
        }
    }

    /// Its iterations so far, and whether they are over.
    pub fn progress(&self) -> (usize, bool) {
        (self.watch.iterations.load(Relaxed), self.watch.is_ending.load(Relaxed))
    }

    /// Makes it fail soon.
    pub fn abandon(&self) {
        self.watch.abandoned.store(true, Relaxed);
    }
}
