//! Taking many units through their steps, by an adaptive solver.
//!
//! Each lane works on a job of its own, and takes the next when it is done. A *leg* is a part of a job over which
//! no dose is given and no constant changes. Inputs that depend on time cut it into pieces (see [`super::inputs`]). The
//! explicit method goes first, and interpolates the observations within a leg. A job on which it stalls is done again
//! by the stiff method. Nothing is remembered between jobs, so a unit's amounts depend only on its parameters.

use super::equations::{Equations, Interpreter, LANES, Pack};
use super::inputs::{Inputs, RESOLUTION};
use super::sheet::Values;
use crate::data::timeline::{Action, Step};
use crate::numeric::ode::explicit::{self, Explicit};
use crate::numeric::ode::step::{Attempt, Field, Stride, growth};
use crate::numeric::ode::stiff::{self, Stiff};
use multiversion::multiversion;
use std::array::from_fn;

#[derive(Clone, Copy)]
pub enum Precision {
    Fitting,
    Reporting,
}

impl Precision {
    /// The relative error that a step may make, and how many steps of a leg mark it as stiff.
    fn settings(self) -> (f64, u32) {
        match self {
            Self::Fitting => (1e-6, 60),
            Self::Reporting => (1e-8, 200),
        }
    }
}

/// A leg is stiff at once if, at its present pace, it would take this many times those steps.
const HOPELESS: u32 = 30;
/// The stiff method gives up after this many times those steps.
const MOST: u32 = 300;
/// A job fails if one leg has more pieces than this.
const MOST_PIECES: u32 = 100_000;
/// The longest step, as a share of its leg, in which a branch that depends on a state may change. A longer one could
/// also pass the next change, and leave no trace of what lies between.
const BRANCHING: f64 = 1e-4;
/// The share of its own peak down to which a state keeps its relative accuracy.
const DEEP: f64 = 1e-9;
/// The same for one that is not read, and that only adds to the slopes, such as a depot. What it passes on is under the
/// control of the states that receive it.
const SHALLOW: f64 = 1e-2;
/// The same share of the largest dose, for a state that is just leaving zero.
const DEEPEST: f64 = 1e-11;

#[derive(Clone, Copy, PartialEq)]
pub enum Status {
    Waiting,
    Stiff,
    Done,
    Failed,
}

pub struct Job<'a> {
    pub steps: &'a [Step],
    /// Its first item in the sheet.
    pub first: usize,
    /// Where its observations go.
    out: &'a mut [f64],
    /// For one period of a steady state, the amounts to begin with. They are replaced by those at its end, which are
    /// followed by the peaks.
    pub state: Vec<f64>,
    /// What each [`Action::Steady`] adds, end to end.
    pub additions: Vec<f64>,
    pub status: Status,
    pub was_stiff: bool,
}

impl<'a> Job<'a> {
    pub fn new(steps: &'a [Step], first: usize, out: &'a mut [f64]) -> Self {
        let status = if steps.is_empty() { Status::Failed } else { Status::Waiting };
        Self { steps, first, out, state: Vec::new(), additions: Vec::new(), status, was_stiff: false }
    }
}

#[derive(Clone, Copy, Default)]
struct Lane {
    job: Option<usize>,
    /// The next step to be taken, and the last of the leg.
    next: usize,
    last: usize,
    stretch: Option<u32>,
    /// How many of the job's additions are used.
    added: usize,
    /// The pieces so far in this leg, and the attempts in this piece.
    pieces: u32,
    attempts: u32,
}

pub struct Integrator<'a> {
    field: Interpreter<'a>,
    inputs: Option<Inputs<'a>>,
    body: &'a Values<'a>,
    read: &'a [usize],
    pub tolerance: f64,
    patience: u32,
    /// Whether the stiff method is at work.
    stiff: bool,
    lanes: [Lane; LANES],
    /// The time at which the leg began, the time since then, and the leg's length. Short steps late in a study then
    /// lose no digits.
    origin: Pack,
    elapsed: Pack,
    length: Pack,
    /// How far into the leg the present piece ends.
    stop: Pack,
    /// The step to try next, and the largest dose so far.
    pace: Pack,
    dosed: Pack,
    y: Vec<Pack>,
    peaks: Vec<Pack>,
    floors: Vec<Pack>,
    depths: Vec<f64>,
}

impl<'a> Integrator<'a> {
    pub fn new(equations: &'a Equations, body: &'a Values, read: &'a [usize], precision: Precision) -> Self {
        let (zeros, (tolerance, patience)) = (vec![[0.0; LANES]; equations.states()], precision.settings());
        Self {
            field: Interpreter::new(equations),
            inputs: (!equations.inputs.is_empty())
                .then(|| Inputs::new(&equations.inputs, equations.states(), equations.registers())),
            body,
            read,
            tolerance,
            patience,
            stiff: false,
            lanes: [Lane::default(); LANES],
            origin: [0.0; LANES],
            elapsed: [0.0; LANES],
            length: [1.0; LANES],
            stop: [1.0; LANES],
            pace: [1.0; LANES],
            dosed: [0.0; LANES],
            depths: (0..zeros.len())
                .map(|i| if equations.linear[i] && !read.contains(&i) { SHALLOW } else { DEEP })
                .collect(),
            y: zeros.clone(),
            peaks: zeros.clone(),
            floors: zeros,
        }
    }

    /// The initial amounts of an item of the sheet.
    pub fn initial(&self, item: usize) -> impl Iterator<Item = f64> + use<'a> {
        let body = self.body;
        (0..self.y.len()).map(move |i| body.output(i)[item])
    }

    /// Finishes the jobs that are waiting or stiff. One that fails has NaN for all its observations.
    pub fn run(&mut self, jobs: &mut [Job]) {
        for stiff in [false, true] {
            self.stiff = stiff;
            work(self, jobs);
        }
        jobs.iter_mut().filter(|job| job.status == Status::Failed).for_each(|job| job.out.fill(f64::NAN));
    }

    /// Empties lane `l`, and sets it to `amounts`.
    fn restart(&mut self, l: usize, amounts: impl Iterator<Item = f64>) {
        (self.pace[l], self.dosed[l]) = (f64::INFINITY, 0.0);
        for (i, amount) in amounts.enumerate() {
            (self.y[i][l], self.peaks[i][l], self.field.infusions[i][l]) = (amount, 0.0, 0.0);
        }
    }

    /// Keeps what is read of lane `l`, whose states `amount` gives.
    #[inline(always)]
    fn observe(&self, l: usize, slot: u32, out: &mut [f64], amount: impl Fn(usize) -> f64) {
        for (out, &i) in out[slot as usize * self.read.len()..].iter_mut().zip(self.read) {
            let value = amount(i);
            *out = if value < 0.0 && value > -self.field.negligible[i][l] { 0.0 } else { value };
        }
    }

    /// Carries out the next step of lane `l`, whose time has come.
    fn act(&mut self, l: usize, job: &mut Job) {
        let step = job.steps[self.lanes[l].next];
        self.lanes[l].next += 1;
        match step.action {
            Action::Pass => {}
            Action::Start => self.restart(l, self.initial(job.first + step.stretch as usize)),
            Action::Observe(slot) => self.observe(l, slot, job.out, |i| self.y[i][l]),
            Action::Bolus(compartment, amount) => {
                self.y[compartment as usize][l] += amount;
                self.dosed[l] = self.dosed[l].max(amount);
            }
            Action::Rate(compartment, rate) => self.field.infusions[compartment as usize][l] = rate,
            Action::Steady(count) => {
                let lane = &mut self.lanes[l];
                self.y.iter_mut().zip(&job.additions[lane.added..]).for_each(|(y, more)| y[l] += more);
                lane.added += self.y.len();
                lane.next += count as usize;
            }
        }
    }

    /// Sets lane `l` on its next leg. Returns `false` if its job is done.
    fn begin_leg(&mut self, l: usize, job: &mut Job) -> bool {
        let steps = job.steps;
        while steps.get(self.lanes[l].next).is_some_and(|step| step.span == 0.0) {
            self.act(l, job);
        }
        let (n, lane) = (self.y.len(), &mut self.lanes[l]);
        let Some(step) = steps.get(lane.next) else { return false };
        if lane.stretch.replace(step.stretch) != Some(step.stretch) {
            for (k, constant) in self.field.constants().iter_mut().enumerate() {
                constant[l] = self.body.output(n + k)[job.first + step.stretch as usize];
            }
        }
        // The stiff method has no interpolant that is as accurate as its steps.
        let goes_on = |pair: &&[Step]| {
            matches!(pair[0].action, Action::Observe(_) | Action::Pass)
                && pair[1].action != Action::Start
                && pair[1].stretch == step.stretch
                && !self.stiff
        };
        (lane.last, lane.pieces) = (lane.next + steps[lane.next..].windows(2).take_while(goes_on).count(), 0);
        (self.origin[l], self.elapsed[l]) = (step.time - step.span, 0.0);
        self.length[l] = step.span + (steps[lane.last].time - step.time);
        if self.pace[l].is_infinite() {
            self.pace[l] = 0.1 * step.span;
        }
        let infused = self.field.infusions.iter().map(|rate| rate[l] * self.length[l]);
        self.dosed[l] = infused.fold(self.dosed[l], f64::max);
        if self.stiff && self.dosed[l] == 0.0 {
            self.foresee(l, steps[steps.len() - 1].time);
        }
        self.begin_piece(l);
        true
    }

    /// With no dose yet, takes the most that an input adds in one piece before `end` as one.
    ///
    /// An input such as a difference of two `tanh` rises out of its own rounding errors, which no step can follow to a
    /// relative accuracy. The explicit method stalls there, so only the stiff one pays for this.
    fn foresee(&mut self, l: usize, end: f64) {
        let Some(inputs) = &mut self.inputs else { return };
        let (mut start, mut slopes, mut before) = (self.origin[l], self.y.clone(), Vec::new());
        for _ in 0..MOST_PIECES {
            let (stop, window) = inputs.piece(self.field.constants().iter().map(|c| c[l]), start, end);
            [self.field.window[0][l], self.field.window[1][l]] = window;
            for time in window {
                self.field.slopes(&[time; LANES], &self.y, &mut slopes);
                let changes =
                    slopes.iter().zip(&before).map(|(slope, before): (&Pack, &Pack)| slope[l] - before[l]);
                self.dosed[l] =
                    changes.fold(self.dosed[l], |most, change| most.max(change.abs() * (stop - start)));
                before.clone_from(&slopes);
            }
            if stop >= end {
                break;
            }
            start = stop;
        }
    }

    fn begin_piece(&mut self, l: usize) {
        (self.stop[l], self.lanes[l].attempts) = (self.length[l], 0);
        self.lanes[l].pieces += 1;
        if let Some(inputs) = &mut self.inputs {
            let (start, end) = (self.origin[l] + self.elapsed[l], self.origin[l] + self.length[l]);
            let (stop, window) = inputs.piece(self.field.constants().iter().map(|c| c[l]), start, end);
            [self.field.window[0][l], self.field.window[1][l]] = window;
            if stop < end {
                self.stop[l] = stop - self.origin[l];
            }
        }
    }

    /// The `excess` of a step of length `h`, in which a branch changes. No step across a jump from rest is accurate in
    /// proportion, so one that is as short as the clock allows is accepted.
    fn branching_excess(&self, l: usize, h: f64, excess: f64) -> f64 {
        if h > BRANCHING * self.length[l] {
            excess.max(20.0)
        } else if h <= RESOLUTION * (self.origin[l].abs() + self.length[l]) && excess.is_finite() {
            0.0
        } else {
            excess
        }
    }

    /// Ends the job of lane `l`, if it has one, with `status`. Then gives it the next in the `queue` that has a leg.
    fn refill(
        &mut self,
        l: usize,
        mut status: Status,
        jobs: &mut [Job],
        queue: &mut impl Iterator<Item = usize>,
    ) {
        loop {
            if let Some(job) = self.lanes[l].job.map(|j| &mut jobs[j]) {
                (job.status, job.was_stiff) = (status, self.stiff);
                if status == Status::Done && !job.state.is_empty() {
                    job.state.clear();
                    job.state.extend(self.y.iter().chain(&self.peaks).map(|values| values[l]));
                }
            }
            self.lanes[l] = Lane { job: queue.next(), ..Lane::default() };
            self.field.busy[l] = f64::from(self.lanes[l].job.is_some());
            let Some(job) = self.lanes[l].job.map(|j| &mut jobs[j]) else { return };
            self.restart(l, job.state.iter().copied());
            if self.begin_leg(l, job) {
                return;
            }
            status = Status::Done;
        }
    }

    /// Raises the peaks to the states, and sets the floors. With no dose yet, the largest peak stands for one.
    #[inline(always)]
    fn measure(&mut self) {
        let mut largest = [0.0f64; LANES];
        let greater = |a: f64, b: f64| if a > b { a } else { b };
        for (peak, y) in self.peaks.iter_mut().zip(&self.y) {
            *peak = from_fn(|l| greater(y[l].abs(), peak[l]));
            largest = from_fn(|l| greater(peak[l], largest[l]));
        }
        let size: Pack = from_fn(|l| if self.dosed[l] > 0.0 { self.dosed[l] } else { largest[l] });
        let least: Pack = from_fn(|l| DEEPEST * if size[l] > 0.0 { size[l] } else { 1e-10 });
        for (i, peak) in self.peaks.iter().enumerate() {
            self.floors[i] = from_fn(|l| self.depths[i] * peak[l] + least[l]);
            self.field.negligible[i] = from_fn(|l| self.tolerance * peak[l] + least[l]);
            // Numbers near underflow are very slow.
            self.y[i] = from_fn(|l| if self.y[i][l].abs() < 1e-100 * peak[l] { 0.0 } else { self.y[i][l] });
        }
    }

    /// Why lane `l` should give up its leg, if it should.
    #[inline(always)]
    fn verdict(&self, l: usize) -> Option<Status> {
        let (attempts, pace, patience) = (self.lanes[l].attempts, self.pace[l], self.patience);
        if self.lanes[l].pieces > MOST_PIECES {
            Some(Status::Failed)
        } else if attempts < patience {
            None
        } else if self.stiff {
            (attempts > MOST * patience || pace <= 1e-15 * self.elapsed[l] + 1e-100).then_some(Status::Failed)
        } else {
            let wanted = f64::from(attempts) + (self.stop[l] - self.elapsed[l]) / pace;
            (wanted > f64::from(HOPELESS * patience)).then_some(Status::Stiff)
        }
    }
}

/// One pass over the jobs, by one method.
#[multiversion(targets("x86_64+avx2"))]
fn work(own: &mut Integrator, jobs: &mut [Job]) {
    let (n, due) = (own.y.len(), if own.stiff { Status::Stiff } else { Status::Waiting });
    let mut queue = (0..jobs.len()).filter(|&j| jobs[j].status == due).collect::<Vec<_>>().into_iter();
    (0..LANES).for_each(|l| own.refill(l, Status::Done, jobs, &mut queue));
    let (mut quick, mut stable, mut attempt) = (Explicit::new(n), Stiff::new(n), Attempt::new(n));
    while own.lanes.iter().any(|lane| lane.job.is_some()) {
        own.measure();
        let left: Pack = from_fn(|l| own.stop[l] - own.elapsed[l]);
        let h: Pack = from_fn(|l| if own.pace[l] < left[l] { own.pace[l] } else { left[l] });
        let t: Pack = from_fn(|l| own.origin[l] + own.elapsed[l]);
        let stride = Stride { t: &t, h: &h, y: &own.y, floor: &own.floors };
        let order = if own.stiff {
            stable.attempt(&mut own.field, stride, &mut attempt);
            stiff::ORDER
        } else {
            quick.attempt(&mut own.field, stride, &mut attempt);
            explicit::ORDER
        };
        let mut excess = attempt.excess(stride, own.tolerance);
        if own.field.has_branches() {
            let branches = own.field.branches_between((&t, &own.y), (&stride.time_at(1.0), &attempt.end));
            let own = &*own;
            excess =
                from_fn(|l| if branches[l] { own.branching_excess(l, h[l], excess[l]) } else { excess[l] });
        }
        let mut paces = h;
        for l in 0..LANES {
            paces[l] *= growth(excess[l], order);
        }
        for l in 0..LANES {
            let Some(job) = own.lanes[l].job.map(|j| &mut jobs[j]) else { continue };
            let (accepted, stops) = (excess[l] <= 1.0, h[l] == left[l]);
            let arrives = stops && own.stop[l] == own.length[l];
            // A step that the end of its piece has cut short says little of the next.
            own.pace[l] = if accepted && stops { paces[l].max(own.pace[l]) } else { paces[l] };
            own.lanes[l].attempts += 1;
            if accepted {
                while own.lanes[l].next < own.lanes[l].last {
                    let step = &job.steps[own.lanes[l].next];
                    let into = step.time - own.origin[l] - own.elapsed[l];
                    if into > h[l] && !arrives {
                        break;
                    }
                    if let Action::Observe(slot) = step.action {
                        let amount =
                            |i: usize| quick.between(i, l, [own.y[i][l], attempt.end[i][l]], into / h[l]);
                        own.observe(l, slot, job.out, amount);
                    }
                    own.lanes[l].next += 1;
                }
                own.elapsed[l] += h[l];
                own.y.iter_mut().zip(&attempt.end).for_each(|(y, end)| y[l] = end[l]);
            }
            let ending = if accepted && (arrives || own.elapsed[l] >= own.length[l]) {
                while own.lanes[l].next <= own.lanes[l].last {
                    own.act(l, job);
                }
                (!own.begin_leg(l, job)).then_some(Status::Done)
            } else {
                if accepted && (stops || own.elapsed[l] >= own.stop[l]) {
                    own.begin_piece(l);
                }
                own.verdict(l)
            };
            if let Some(status) = ending {
                own.refill(l, status, jobs, &mut queue);
            }
        }
    }
}
