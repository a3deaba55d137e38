//! A pipeline on threads, which R runs a chunk at a time.
//!
//! The threads go on to the next chunk while R stores the last, so none waits for R or for another's slow refit.

use super::pipeline::{Output, Pipeline, Worker};
use super::pool::{self, MOST_THREADS};
use super::table::Table;
use crate::data::replicate::Replicate;
use crate::engine::contract::Depth;
use crate::model::parameters::Sizes;
use rayon::ThreadPool;
use std::collections::VecDeque;
use std::mem::{Discriminant, discriminant};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex, PoisonError};

/// A chunk has this many blocks for each thread, so that the threads end a run together.
const BLOCKS: u64 = 32;

struct Crew {
    pipeline: Pipeline,
    /// One for each thread, and then one for [`Job::revisit`].
    workers: Vec<Mutex<Worker>>,
}

impl Crew {
    fn refit(&self, worker: usize, indices: Range<u64>, output: &Output) -> Vec<Table> {
        let mut worker = self.workers[worker].lock().unwrap_or_else(PoisonError::into_inner);
        self.pipeline.refit(&mut worker, indices, output)
    }
}

/// Replicates that were given to the threads and have not been collected.
struct Block {
    indices: Range<u64>,
    answer: Receiver<std::thread::Result<Vec<Table>>>,
    tables: Option<Vec<Table>>,
}

/// Consecutive blocks with one kind of output.
struct Queue {
    /// Without one, a block is done as soon as it is added.
    pool: Option<ThreadPool>,
    kind: (Discriminant<Output>, Depth),
    blocks: VecDeque<Block>,
}

impl Queue {
    /// Adds what it lacks of `indices`, in blocks that end at multiples of `length`. A block is skipped if the job is
    /// gone by its turn.
    fn extend(&mut self, crew: &Arc<Crew>, indices: Range<u64>, length: u64, output: &Output) {
        let mut first = self.blocks.back().map_or(indices.start, |block| block.indices.end);
        while first < indices.end {
            let (indices, (sender, answer)) =
                (first..indices.end.min((first + 1).next_multiple_of(length)), channel());
            first = indices.end;
            self.blocks.push_back(Block { indices: indices.clone(), answer, tables: None });
            let (crew, output) = (Arc::downgrade(crew), output.clone());
            let work = move |worker: usize| {
                let Some(crew) = crew.upgrade() else { return };
                let _ = sender.send(catch_unwind(AssertUnwindSafe(|| crew.refit(worker, indices, &output))));
            };
            match &self.pool {
                Some(pool) => pool.spawn(|| work(rayon::current_thread_index().unwrap_or(0))),
                None => work(0),
            }
        }
    }

    /// Waits for the replicates before `end`, and moves them to `out`. A panic of a thread goes on in this one.
    fn collect(&mut self, end: u64, out: &mut [Table]) {
        while let Some(block) = self.blocks.front_mut().filter(|block| block.indices.start < end) {
            let wait = || {
                block
                    .answer
                    .recv()
                    .expect("each block is answered")
                    .unwrap_or_else(|panic| resume_unwind(panic))
            };
            let Range { start, end: last } = block.indices;
            for (table, part) in out.iter_mut().zip(block.tables.get_or_insert_with(wait)) {
                table.take(part, (last.min(end) - start) as usize);
            }
            block.indices.start = end;
            if last <= end {
                self.blocks.pop_front();
            }
        }
    }
}

pub struct Job {
    crew: Arc<Crew>,
    threads: usize,
    /// See [`Pipeline::shared_lanes`].
    lanes: u64,
    queue: Option<Queue>,
    drawn: Replicate,
}

impl Job {
    pub fn new(pipeline: Pipeline, threads: usize) -> Self {
        let threads = threads.clamp(1, MOST_THREADS);
        let workers = std::iter::repeat_with(Mutex::default).take(threads + 1).collect();
        let (lanes, crew) = (pipeline.shared_lanes(), Arc::new(Crew { pipeline, workers }));
        Self { crew, threads, lanes, queue: None, drawn: Replicate::default() }
    }

    /// Replicate `index`, without a refit.
    pub fn draw(&mut self, index: u64) -> &Replicate {
        self.crew.pipeline.draw(index, &mut self.drawn);
        &self.drawn
    }

    /// Refits replicate `index` on this thread, and leaves the others to what they have begun.
    pub fn revisit(&self, index: u64, depth: Depth) -> Vec<Table> {
        self.crew.refit(self.threads, index..index + 1, &Output::Estimates(depth))
    }

    /// For each engine, the sizes of its parameters.
    pub fn sizes(&self) -> Vec<Sizes> {
        self.crew.pipeline.engines.iter().map(|engine| engine.sizes()).collect()
    }

    /// Draws and refits some replicates. Returns a table for each engine. The threads then begin on the next `ahead`,
    /// which the next call should ask for with the same output. A batch is done whole, and its rest is kept for that
    /// call.
    pub fn refit(&mut self, indices: Range<u64>, ahead: u64, output: &Output) -> Vec<Table> {
        let (count, kind) = (indices.end - indices.start, (discriminant(output), output.depth()));
        let threads = self.threads.min((count + ahead) as usize);
        let follows = |queue: &Queue| queue.kind == kind && queue.blocks[0].indices.start == indices.start;
        let queue = self.queue.take().filter(follows);
        let mut queue =
            queue.unwrap_or_else(|| Queue { pool: pool::open(threads), kind, blocks: VecDeque::new() });
        // What lies deeper is not shared.
        let lanes = if output.depth() > Depth::Modes { 1 } else { self.lanes };
        let (end, length) = match queue.pool {
            Some(_) => (indices.end + ahead, count.div_ceil(BLOCKS * self.threads as u64)),
            None if lanes == 1 => return self.crew.refit(0, indices, output),
            None => (indices.end, indices.end),
        };
        let end = end.next_multiple_of(lanes).min(self.crew.pipeline.source.count());
        queue.extend(&self.crew, indices.start..end, length.max(1).next_multiple_of(lanes), output);
        let mut tables = self.crew.pipeline.tables(count, output);
        queue.collect(indices.end, &mut tables);
        self.queue = Some(queue).filter(|queue| !queue.blocks.is_empty());
        tables
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::contract::{Engine, Estimates};
    use crate::error::{Failure, Tried};
    use crate::model::parameters::Parameters;
    use crate::numeric::matrix::Matrix;
    use crate::numeric::rng::{Stream, normal, stream};
    use crate::run::pipeline::Source;
    use crate::statistic::estimates::Raw;
    use crate::testing::seeded;
    use proptest::prelude::*;

    /// Its estimate is the first draw of the replicate's stream. It fails below -1, and panics above `limit`.
    #[derive(Clone)]
    struct Dice {
        limit: f64,
    }

    impl Engine for Dice {
        fn refit(&mut self, _: &Replicate, rng: &mut Stream, _: Depth, out: &mut Estimates) -> Tried {
            let draw = normal(rng);
            assert!(draw < self.limit, "too high");
            out.parameters = Parameters::new([&[draw], &[], &[], &[]]);
            (out.se, out.detail.vcov) = (vec![1.0], Matrix::filled(1, 1, draw));
            if draw < -1.0 { Err(Failure::NotFinite) } else { Ok(()) }
        }

        fn criterion_at_start(&mut self) -> Tried<f64> {
            Ok(0.0)
        }

        fn sizes(&self) -> Sizes {
            Sizes([1, 0, 0, 0])
        }
    }

    fn job(limit: f64, threads: usize) -> Job {
        Job::new(
            Pipeline { source: Source::Observed, engines: vec![Box::new(Dice { limit })], seed: 1 },
            threads,
        )
    }

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn each_call_gets_its_own_replicates_whatever_was_begun_ahead(
            threads in 1..4usize,
            calls in prop::collection::vec((0..5u8, 1..300u64, 0..400u64, 0..5u8), 1..8),
        ) {
            let (mut job, mut first) = (job(f64::INFINITY, threads), 0);
            for (jump, count, ahead, kind) in calls {
                first = if jump == 0 { first / 2 } else { first };
                let output = Output::Estimates(if kind == 0 { Depth::Errors } else { Depth::Whole });
                let table = job.refit(first..first + count, ahead, &output).remove(0);
                let draws: Vec<f64> = (first..first + count).map(|index| normal(&mut stream(1, index))).collect();
                prop_assert_eq!(table.count(), draws.len());
                for ((estimate, failure), &draw) in table.column(Raw::HEAD).zip(&table.failures).zip(&draws) {
                    let right = if draw < -1.0 { estimate.is_nan() } else { estimate == draw };
                    prop_assert_eq!(*failure, (draw < -1.0).then_some(Failure::NotFinite));
                    prop_assert!(right);
                }
                let details: Vec<f64> = table.details.iter().map(|detail| detail.vcov[0]).collect();
                prop_assert_eq!(details, if kind == 0 { Vec::new() } else { draws });
                first += count;
            }
        }
    }

    #[test]
    #[should_panic(expected = "the width that it declares")]
    fn a_row_of_the_wrong_width_is_not_padded() {
        Table::with_capacity(Raw::HEAD + 1, 1).push(&Raw, &Replicate::default(), Ok(&Estimates::default()));
    }

    #[test]
    #[should_panic(expected = "too high")]
    fn a_panic_of_a_thread_reaches_the_caller() {
        job(1.0, 2).refit(0..100, 100, &Output::Estimates(Depth::Errors));
    }
}
