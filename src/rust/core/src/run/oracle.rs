//! Asking for the values of a function that only the caller can compute.
//!
//! Procedures that ask run on a thread of their own, which waits for each reply. The caller's thread is handed the
//! question as a value, so none of its code is ever called from here.

use crate::model::parameters::Parameters;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;

pub struct Question {
    /// The caller's number for the function.
    pub function: usize,
    pub points: Vec<Parameters>,
    reply: Sender<Vec<f64>>,
}

#[derive(Clone)]
pub struct Oracle(Sender<Option<Question>>);

impl Oracle {
    /// The value of a `function` at each of some `points`. They are NaN once the caller has gone.
    pub fn ask(&self, function: usize, points: &[Parameters]) -> Vec<f64> {
        let (reply, replies) = channel();
        self.0.send(Some(Question { function, points: points.to_vec(), reply })).ok();
        let values = replies.recv().ok().filter(|values: &Vec<f64>| values.len() == points.len());
        values.unwrap_or_else(|| vec![f64::NAN; points.len()])
    }
}

/// Says that some work has ended, even by a panic.
struct Ending(Oracle);

impl Drop for Ending {
    fn drop(&mut self) {
        self.0.0.send(None).ok();
    }
}

/// The caller's end of an [`Oracle`], for work that comes to a `T`.
pub struct Desk<T> {
    oracle: Oracle,
    questions: Receiver<Option<Question>>,
    open: Option<Question>,
    work: Option<JoinHandle<T>>,
}

impl<T> Default for Desk<T> {
    fn default() -> Self {
        let (sender, questions) = channel();
        Self { oracle: Oracle(sender), questions, open: None, work: None }
    }
}

impl<T: Send + 'static> Desk<T> {
    pub fn oracle(&self) -> Oracle {
        self.oracle.clone()
    }

    pub fn is_busy(&self) -> bool {
        self.work.is_some()
    }

    pub fn begin(&mut self, work: impl FnOnce() -> T + Send + 'static) {
        let ending = Ending(self.oracle());
        self.work = Some(std::thread::spawn(move || {
            let _ending = ending;
            work()
        }));
    }

    /// Gives the `reply` to the last question, and waits. Returns the outcome of the work, unless it asks again.
    pub fn attend(&mut self, reply: Vec<f64>) -> Option<T> {
        self.open.take().map(|question| question.reply.send(reply));
        self.open = self.questions.recv().expect("the desk keeps a sender");
        let work = self.work.take_if(|_| self.open.is_none())?;
        Some(work.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    }

    pub fn question(&self) -> Option<&Question> {
        self.open.as_ref()
    }
}
