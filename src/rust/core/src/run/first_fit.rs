//! The first fit of a nonlinear model. It has a thread of its own, so that its caller can hear Ctrl-C.

use crate::data::replicate::Replicate;
use crate::engine::contract::Estimates;
use crate::engine::saem::{Saem, Schedule};
use crate::error::{Error, Result};
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::stream;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

/// The estimates, and a row of parameters for each iteration.
type Outcome = Result<(Estimates, Matrix)>;

pub struct FirstFit {
    saem: Saem,
    outcome: Receiver<Outcome>,
}

fn fit(saem: &Saem, schedule: Schedule, seed: u64) -> Outcome {
    let mut trace = Vec::new();
    let outcome = saem.fit(&Replicate::default(), schedule, &mut stream(seed, 0), true, |report| {
        trace.extend_from_slice(report().all())
    });
    let estimates = outcome.map_err(|failure| Error::Invalid(failure.to_string()))?;
    let trace = Matrix::from_columns(estimates.parameters.all().len(), trace).transposed();
    Ok((estimates, trace))
}

impl FirstFit {
    /// If the system refuses a thread, the fit is done before this returns.
    pub fn start(saem: Saem, schedule: Schedule, seed: u64) -> Self {
        let ((sender, outcome), own) = (channel(), saem.clone());
        let work = move || drop(sender.send(fit(&own, schedule, seed)));
        if std::thread::Builder::new().spawn(work.clone()).is_err() {
            work();
        }
        Self { saem, outcome }
    }

    /// `None` if it has not ended within a tenth of a second.
    pub fn wait(&self) -> Option<Outcome> {
        match self.outcome.recv_timeout(Duration::from_millis(100)) {
            Ok(outcome) => Some(outcome),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => Some(Err(Error::Invalid("an internal error".to_owned()))),
        }
    }

    pub fn abandon(&self) {
        self.saem.abandon();
    }
}
