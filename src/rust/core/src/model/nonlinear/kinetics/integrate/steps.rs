//! The loop of the solver: a step in every lane, and then whatever each lane has come to.

use super::super::inputs::RESOLUTION;
use super::super::interpreter::{LANES, Pack};
use super::super::job::{Job, Status};
use super::{Integrator, MOST_PIECES};
use crate::data::timeline::Action;
use crate::numeric::ode::explicit::{self, Explicit};
use crate::numeric::ode::step::{Attempt, Stride, choose, each, rough_growth};
use crate::numeric::ode::stiff::{self, Stiff};
use multiversion::multiversion;

/// A leg is stiff at once if, at its present pace, it would take this many times those steps.
const HOPELESS: f64 = 30.0;
/// The same where stability is what holds it back, which shows after the second share of them.
const WASTEFUL: f64 = 1.5;
const EARLY: f64 = 0.4;
/// The stiff method gives up after this many times those steps.
const MOST: f64 = 300.0;
/// The longest step, as a share of its leg, in which a branch that depends on a state may change. A longer one could
/// also pass the next change, and leave no trace of what lies between.
const BRANCHING: f64 = 1e-4;
/// The same share of the largest dose, for a state that is just leaving zero.
const DEEPEST: f64 = 1e-11;

impl Integrator<'_> {
    /// Finishes the jobs that are waiting or stiff. One that fails has NaN for all its observations.
    pub fn run(&mut self, jobs: &mut [Job]) {
        for due in [Status::Waiting, Status::Stiff] {
            let queue: Vec<usize> = (0..jobs.len()).filter(|&j| jobs[j].status == due).collect();
            if !queue.is_empty() {
                self.stiff = due == Status::Stiff;
                work(self, jobs, &mut queue.into_iter());
            }
        }
        jobs.iter_mut().filter(|job| job.status == Status::Failed).for_each(|job| job.out.fill(f64::NAN));
    }

    /// The `excess` of a step of length `h`, in which a branch changes. No step across a jump from rest is accurate in
    /// proportion, so one that is as short as the clock allows is accepted.
    fn branching_excess(&self, l: usize, h: f64, excess: f64) -> f64 {
        if h > BRANCHING * self.length[l] {
            excess.max(20.0)
        } else if h <= RESOLUTION * (self.origin[l].abs() + self.length[l]) && excess.is_finite() {
            0.0
        } else {
            // The estimate is made for smooth slopes, and misses most of the error.
            30.0 * excess
        }
    }

    /// Raises the peaks to the states, and sets the floors. With no dose yet, the largest peak stands for one.
    #[inline(always)]
    fn measure(&mut self) {
        let mut largest = [0.0f64; LANES];
        let greater = |a: f64, b: f64| if a > b { a } else { b };
        for (peak, y) in self.peaks.iter_mut().zip(&self.y) {
            *peak = each(|l| greater(y[l].abs(), peak[l]));
            largest = each(|l| greater(peak[l], largest[l]));
        }
        let size: Pack = each(|l| if self.dosed[l] > 0.0 { self.dosed[l] } else { largest[l] });
        let least: Pack = each(|l| DEEPEST * if size[l] > 0.0 { size[l] } else { 1e-10 });
        for (i, peak) in self.peaks[..self.field.equations.slopes.len()].iter().enumerate() {
            self.floors[i] = each(|l| self.depths[i] * peak[l] + least[l]);
            self.field.negligible[i] = each(|l| self.tolerance * peak[l] + least[l]);
            // Numbers near underflow are very slow.
            self.y[i] = each(|l| if self.y[i][l].abs() < 1e-100 * peak[l] { 0.0 } else { self.y[i][l] });
        }
    }

    /// Why lane `l` should give up its leg, if it should.
    #[inline(always)]
    fn verdict(&self, l: usize, quick: &Explicit<LANES>) -> Option<Status> {
        let (attempts, pace, patience) = (self.attempts[l], self.pace[l], self.patience);
        if self.lanes[l].pieces > MOST_PIECES {
            Some(Status::Failed)
        } else if attempts < EARLY * patience {
            None
        } else if self.stiff {
            (attempts > MOST * patience || (attempts >= patience && pace <= 1e-15 * self.elapsed[l] + 1e-100))
                .then_some(Status::Failed)
        } else {
            let wanted = attempts + (self.stop[l] - self.elapsed[l]) / pace;
            let is_wasteful = wanted > WASTEFUL * patience && quick.is_held_back(l);
            (is_wasteful || (attempts >= patience && wanted > HOPELESS * patience)).then_some(Status::Stiff)
        }
    }

    /// Lane `l` has accepted a step `h`, to the `end` of `quick` if that took it. Keeps the observations on the way.
    #[inline(always)]
    fn pass(
        &mut self,
        l: usize,
        job: &mut Job,
        h: f64,
        arrives: bool,
        quick: &Explicit<LANES>,
        end: &[Pack],
    ) {
        self.due[l] = f64::INFINITY;
        while self.lanes[l].next < self.lanes[l].last {
            let step = &job.steps[self.lanes[l].next];
            let into = step.time - self.origin[l] - self.elapsed[l];
            if into > h && !arrives {
                self.due[l] = step.time - self.origin[l];
                break;
            }
            if let Action::Observe(slot) = step.action {
                self.observe(l, slot, job.out, |i| quick.between(i, l, [self.y[i][l], end[i][l]], into / h));
            }
            self.lanes[l].next += 1;
        }
    }

    /// Carries out the last steps of the leg of lane `l`. Returns `false` if its job is done.
    fn end_leg(&mut self, l: usize, job: &mut Job) -> bool {
        if let Some(forcing) = &self.field.forcing {
            let given = &mut self.y[self.field.equations.slopes.len()..];
            given.iter_mut().enumerate().for_each(|(state, y)| y[l] = forcing.modal.amount(l, state));
        }
        while self.lanes[l].next <= self.lanes[l].last {
            self.act(l, job);
        }
        self.begin_leg(l, job)
    }
}

/// One pass over the jobs in the `queue`, by one method.
#[multiversion(targets("x86_64+avx2"))]
fn work(own: &mut Integrator, jobs: &mut [Job], queue: &mut std::vec::IntoIter<usize>) {
    let n = own.field.equations.slopes.len();
    (0..LANES).for_each(|l| own.refill(l, Status::Done, jobs, queue));
    let (mut quick, mut stable, mut attempt) = (Explicit::new(n), Stiff::new(n), Attempt::new(n));
    let order = if own.stiff { stiff::ORDER } else { explicit::ORDER };
    let lesser = |a: Pack, b: Pack| -> Pack { each(|l| if a[l] < b[l] { a[l] } else { b[l] }) };
    while lanes_with(own.field.busy).0 != 0 {
        own.measure();
        let left: Pack = each(|l| own.stop[l] - own.elapsed[l]);
        let (t, mut h): (Pack, _) = (each(|l| own.origin[l] + own.elapsed[l]), lesser(own.pace, left));
        if let Some(forcing) = &mut own.field.forcing {
            h = lesser(forcing.longest_step(), h);
            forcing.tabulate(!own.stiff, &t, &h);
        }
        let stride = Stride { t: &t, h: &h, y: &own.y[..n], floor: &own.floors, peak: &own.peaks };
        if own.stiff {
            stable.attempt(&mut own.field, stride, &mut attempt)
        } else {
            quick.attempt(&mut own.field, stride, &mut attempt)
        }
        let mut excess = attempt.excess(stride, own.tolerance);
        if own.field.has_branches() {
            let branches = own.field.branches_between((&t, stride.y), (&stride.time_at(1.0), &attempt.end));
            let own = &*own;
            excess = each(|l| if branches[l] { own.branching_excess(l, h[l], excess[l]) } else { excess[l] });
        }
        // These are one where they hold, and otherwise zero.
        let accepted: Pack = each(|l| if excess[l] <= 1.0 { own.field.busy[l] } else { 0.0 });
        let stops: Pack = each(|l| if h[l] == left[l] { accepted[l] } else { 0.0 });
        let reached: Pack = each(|l| own.elapsed[l] + choose(accepted[l], h[l], 0.0));
        for l in 0..LANES {
            // A step that the end of its piece has cut short says little of the next.
            let (pace, before) = (h[l] * rough_growth(excess[l], order), own.pace[l]);
            own.pace[l] = choose(
                own.field.busy[l],
                choose(stops[l], choose(before - pace, before, pace), pace),
                before,
            );
            own.attempts[l] += own.field.busy[l];
        }
        for l in lanes_with(each(|l| stops[l] + if reached[l] >= own.due[l] { accepted[l] } else { 0.0 })) {
            let Some(job) = own.lanes[l].job.map(|j| &mut jobs[j]) else { continue };
            own.pass(l, job, h[l], stops[l] > 0.0 && own.stop[l] == own.length[l], &quick, &attempt.end);
        }
        own.elapsed = reached;
        for (y, end) in own.y.iter_mut().zip(&attempt.end) {
            *y = each(|l| choose(accepted[l], end[l], y[l]));
        }
        if let Some(forcing) = &mut own.field.forcing {
            forcing.advance(&h, &accepted);
        }
        let ends: Pack = each(|l| stops[l] + if reached[l] >= own.stop[l] { accepted[l] } else { 0.0 });
        for l in
            lanes_with(each(|l| ends[l] + if own.attempts[l] >= EARLY * own.patience { 1.0 } else { 0.0 }))
        {
            let Some(job) = own.lanes[l].job.map(|j| &mut jobs[j]) else { continue };
            let ending = if ends[l] > 0.0 && (own.stop[l] == own.length[l] || reached[l] >= own.length[l]) {
                (!own.end_leg(l, job)).then_some(Status::Done)
            } else {
                if ends[l] > 0.0 {
                    own.begin_piece(l);
                }
                own.verdict(l, &quick)
            };
            if let Some(status) = ending {
                own.refill(l, status, jobs, queue);
            }
        }
    }
}

/// The lanes whose `flags` are positive. All are tested at once, which takes no branch for each.
#[inline(always)]
fn lanes_with(flags: Pack) -> Marked {
    Marked((0..LANES).fold(0, |bits, l| bits | (u32::from(flags[l] > 0.0) << l)))
}

struct Marked(u32);

impl Iterator for Marked {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let first = (self.0 != 0).then_some(self.0.trailing_zeros() as usize);
        self.0 &= self.0.wrapping_sub(1);
        first
    }
}
