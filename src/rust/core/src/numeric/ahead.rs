//! Tasks that draw one after another from a single stream, done on several threads.
//!
//! A later task starts early, from a *forecast* of where the earlier ones will leave the stream. Its result is used
//! only if the stream does come there. So all results are those of one thread, and a wrong forecast only wastes work.

use super::rng::Stream;
use std::collections::VecDeque;
use std::ops::Range;

struct Done<T> {
    task: usize,
    start: Stream,
    end: Stream,
    result: T,
}

pub struct Ahead<T> {
    done: VecDeque<Done<T>>,
}

impl<T: Send> Ahead<T> {
    pub fn new() -> Self {
        Self { done: VecDeque::new() }
    }

    /// What `run` gives for the first of some `tasks`. Unless that is known, each of the others gets a thread
    /// meanwhile. `forecast` moves a stream as a task is expected to.
    pub fn next(
        &mut self,
        tasks: Range<usize>,
        rng: &mut Stream,
        forecast: impl Fn(usize, &mut Stream) + Sync,
        run: impl Fn(usize, &mut Stream) -> T + Sync,
    ) -> T {
        if let Some(done) =
            self.done.pop_front().filter(|done| done.task == tasks.start && done.start == *rng)
        {
            *rng = done.end;
            return done.result;
        }
        let (first, origin) = (tasks.start, rng.clone());
        let early = |task: usize| {
            let mut start = origin.clone();
            (first..task).for_each(|earlier| forecast(earlier, &mut start));
            let mut end = start.clone();
            Done { result: run(task, &mut end), task, start, end }
        };
        std::thread::scope(|scope| {
            let spawn =
                |task: usize| std::thread::Builder::new().spawn_scoped(scope, move || early(task)).ok();
            let threads: Vec<_> = tasks.skip(1).map_while(spawn).collect();
            let result = run(first, rng);
            self.done = threads.into_iter().filter_map(|thread| thread.join().ok()).collect();
            result
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Ahead;
    use crate::numeric::rng::{Stream, normal, stream};
    use std::sync::atomic::{AtomicUsize, Ordering};

    #[test]
    fn only_a_wrong_forecast_repeats_a_task_and_none_changes_a_result() {
        let draw = |count: usize, rng: &mut Stream| (0..count).map(|_| normal(rng)).sum::<f64>();
        let rng = &mut stream(1, 0);
        let expected: Vec<f64> = (0..6).map(|task| draw(task + 1, rng)).collect();
        for (wrong, runs) in [(None, 6), (Some(0), 8)] {
            let (mut ahead, rng, count) = (Ahead::new(), &mut stream(1, 0), AtomicUsize::new(0));
            let forecast =
                |task: usize, rng: &mut Stream| _ = draw(task + 1 + usize::from(Some(task) == wrong), rng);
            let run = |task: usize, rng: &mut Stream| {
                count.fetch_add(1, Ordering::Relaxed);
                draw(task + 1, rng)
            };
            let got: Vec<f64> =
                (0..6).map(|task| ahead.next(task..(task + 3).min(6), rng, forecast, run)).collect();
            assert_eq!((got, count.into_inner()), (expected.clone(), runs));
        }
    }
}
