//! The threads.
//!
//! A pool lives only while it has work. rayon's global pool would deadlock in a forked child, whose copy of the pool has
//! no threads.

use rayon::iter::{ParallelBridge, ParallelIterator};
use rayon::{ThreadPool, ThreadPoolBuilder};

pub const MOST_THREADS: usize = 1024;

/// `None` for one thread, or if the system refuses more. The caller then does the work itself.
pub fn open(threads: usize) -> Option<ThreadPool> {
    (threads > 1).then(|| ThreadPoolBuilder::new().num_threads(threads.min(MOST_THREADS)).build().ok())?
}

/// Hands each task, in order, to the next free thread.
pub fn for_each<T: Send>(tasks: &mut [T], threads: usize, work: impl Fn(&mut T) + Send + Sync) {
    match open(threads.min(tasks.len())) {
        Some(pool) => pool.install(|| tasks.iter_mut().par_bridge().for_each(work)),
        None => tasks.iter_mut().for_each(work),
    }
}
