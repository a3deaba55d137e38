//! Spreading independent tasks over threads.

use std::sync::{Mutex, PoisonError};

/// Hands each task to the next free worker. Each worker runs on a thread of its own.
///
/// The pool lives only for this call. rayon's global pool would deadlock in a forked child, whose copy of
/// the pool has no threads.
pub fn run<W: Send, T>(
    workers: &mut [W],
    tasks: impl Iterator<Item = T> + Send,
    work: impl Fn(&mut W, T) + Sync,
) {
    let count = workers.len().min(tasks.size_hint().1.unwrap_or(usize::MAX));
    let tasks = Mutex::new(tasks);
    let next = || tasks.lock().unwrap_or_else(PoisonError::into_inner).next();
    let drain = |worker: &mut W| std::iter::from_fn(next).for_each(|task| work(worker, task));
    let Some((own, others)) = workers[..count].split_first_mut() else { return };
    if !others.is_empty() {
        let (drain, pool) = (&drain, rayon::ThreadPoolBuilder::new().num_threads(others.len()));
        // If the system refuses more threads, the tasks are still there for this one.
        let _ = pool.build_scoped(rayon::ThreadBuilder::run, |pool| {
            pool.in_place_scope(|scope| {
                others.iter_mut().for_each(|worker| scope.spawn(move |_| drain(worker)));
                drain(own);
            });
        });
    }
    drain(own);
}
