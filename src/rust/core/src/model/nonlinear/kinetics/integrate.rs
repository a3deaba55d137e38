//! Taking many units through their steps, by an adaptive solver.
//!
//! Each lane works on a job of its own, and takes the next when it is done. A *leg* is a part of a job over which
//! no dose is given and no constant changes. Inputs that depend on time cut it into pieces (see [`super::inputs`]). The
//! explicit method goes first, and interpolates the observations within a leg. Where it stalls, the stiff method
//! takes the job over from the start of that leg, as the stalled steps are too erratic for differences in the
//! parameters. Nothing is remembered between jobs, so a unit's amounts depend only on its parameters.
//!
//! The states of a linear part are not stepped. They are turned into their modes for each leg, and back at its end.

mod steps;

use super::inputs::Inputs;
use super::interpreter::{Interpreter, LANES, Pack};
use super::job::{Handover, Job, Status};
use super::sheet::Values;
use crate::data::timeline::{Action, Step};
use crate::numeric::ode::step::Field;

#[derive(Clone, Copy)]
pub enum Precision {
    Fitting,
    Reporting,
}

impl Precision {
    /// The relative error that a step may make, and how many steps of a leg mark it as stiff.
    fn settings(self) -> (f64, f64) {
        match self {
            Self::Fitting => (1e-5, 60.0),
            Self::Reporting => (1e-8, 200.0),
        }
    }
}

/// A job fails if one leg has more pieces than this.
const MOST_PIECES: u32 = 100_000;
/// The share of its own peak down to which a state keeps its relative accuracy.
const DEEP: f64 = 1e-9;
/// The same for one that is not read, and that only adds to the slopes, such as a depot. What it passes on is under the
/// control of the states that receive it.
const SHALLOW: f64 = 1e-2;

#[derive(Clone, Copy, Default)]
struct Lane {
    job: Option<usize>,
    /// The next step to be taken, and the first and the last of the leg.
    next: usize,
    first: usize,
    last: usize,
    stretch: Option<u32>,
    /// How many of the job's additions are used.
    added: usize,
    /// The pieces so far in this leg.
    pieces: u32,
}

pub struct Integrator<'a> {
    field: Interpreter<'a>,
    inputs: Option<Inputs<'a>>,
    body: &'a Values<'a>,
    /// For each compartment that is read, its state, unless that is not stepped.
    read: Vec<Option<usize>>,
    pub tolerance: f64,
    patience: f64,
    /// Whether the stiff method is at work.
    stiff: bool,
    lanes: [Lane; LANES],
    /// The time at which the leg began, the time since then, and the leg's length. Short steps late in a study then
    /// lose no digits.
    origin: Pack,
    elapsed: Pack,
    length: Pack,
    /// How far into the leg the present piece ends, and its next step is due; and the attempts in this piece.
    stop: Pack,
    due: Pack,
    attempts: Pack,
    /// The step to try next, and the largest dose so far.
    pace: Pack,
    dosed: Pack,
    /// The amounts, now and at the start of the leg.
    y: Vec<Pack>,
    began: Vec<Pack>,
    peaks: Vec<Pack>,
    floors: Vec<Pack>,
    depths: Vec<f64>,
}

impl<'a> Integrator<'a> {
    pub fn new(field: Interpreter<'a>, body: &'a Values, read: &[usize], precision: Precision) -> Self {
        let (equations, stepped) = (field.equations, field.equations.slopes.len());
        let read: Vec<_> =
            read.iter().map(|&own| Some(equations.places[own]).filter(|&i| i < stepped)).collect();
        let (zeros, (tolerance, patience)) = (vec![[0.0; LANES]; equations.states()], precision.settings());
        Self {
            field,
            inputs: (!equations.inputs.is_empty())
                .then(|| Inputs::new(&equations.inputs, equations.states(), equations.registers())),
            body,
            tolerance,
            patience,
            stiff: false,
            lanes: [Lane::default(); LANES],
            origin: [0.0; LANES],
            elapsed: [0.0; LANES],
            length: [1.0; LANES],
            stop: [1.0; LANES],
            due: [0.0; LANES],
            attempts: [0.0; LANES],
            pace: [1.0; LANES],
            dosed: [0.0; LANES],
            depths: (0..zeros.len())
                .map(|i| if equations.linear[i] && !read.contains(&Some(i)) { SHALLOW } else { DEEP })
                .collect(),
            read,
            y: zeros.clone(),
            began: zeros.clone(),
            peaks: zeros.clone(),
            floors: zeros,
        }
    }

    /// The initial amounts of an item of the sheet.
    pub fn initial(&self, item: usize) -> impl Iterator<Item = f64> + use<'a> {
        let body = self.body;
        self.field.equations.compartments.iter().map(move |&own| body.output(own)[item])
    }

    /// Empties lane `l`, and sets it to `amounts`.
    fn restart(&mut self, l: usize, amounts: impl Iterator<Item = f64>) {
        (self.pace[l], self.dosed[l]) = (f64::INFINITY, 0.0);
        for (i, amount) in amounts.enumerate() {
            (self.y[i][l], self.peaks[i][l], self.field.infusions[i][l]) = (amount, 0.0, 0.0);
        }
    }

    fn handover(&self, l: usize) -> Handover {
        let states = self.began.iter().zip(&self.peaks).zip(&self.field.infusions);
        let states = states.map(|((y, peak), rate)| [y[l], peak[l], rate[l]]).collect();
        Handover { next: self.lanes[l].first, added: self.lanes[l].added, dosed: self.dosed[l], states }
    }

    fn take_over(&mut self, l: usize, from: &Handover) {
        (self.lanes[l].next, self.lanes[l].added, self.dosed[l]) = (from.next, from.added, from.dosed);
        for (i, &state) in from.states.iter().enumerate() {
            [self.y[i][l], self.peaks[i][l], self.field.infusions[i][l]] = state;
        }
    }

    /// Keeps what is read of lane `l`, whose states `amount` gives.
    #[inline(always)]
    fn observe(&self, l: usize, slot: u32, out: &mut [f64], amount: impl Fn(usize) -> f64) {
        for (out, &i) in out[slot as usize * self.read.len()..].iter_mut().zip(&self.read) {
            let Some(i) = i else { continue };
            let value = amount(i);
            *out = if value < 0.0 && value > -self.field.negligible[i][l] { 0.0 } else { value };
        }
    }

    /// Carries out the next step of lane `l`, whose time has come.
    fn act(&mut self, l: usize, job: &mut Job) {
        let (step, places) = (job.steps[self.lanes[l].next], &self.field.equations.places);
        self.lanes[l].next += 1;
        match step.action {
            Action::Pass => {}
            Action::Start => self.restart(l, self.initial(job.first + step.stretch as usize)),
            Action::Observe(slot) => self.observe(l, slot, job.out, |i| self.y[i][l]),
            Action::Bolus(compartment, amount) => {
                self.y[places[compartment as usize]][l] += amount;
                self.dosed[l] = self.dosed[l].max(amount);
            }
            Action::Rate(compartment, rate) => self.field.infusions[places[compartment as usize]][l] = rate,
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
        let (steps, ended) = (job.steps, self.lanes[l].last);
        while steps.get(self.lanes[l].next).is_some_and(|step| step.span == 0.0) {
            self.act(l, job);
        }
        let (n, lane) = (self.y.len(), &mut self.lanes[l]);
        let Some(step) = steps.get(lane.next) else { return false };
        let (item, is_new) =
            (job.first + step.stretch as usize, lane.stretch.replace(step.stretch) != Some(step.stretch));
        if is_new {
            self.field.set_constants(l, |k| self.body.output(n + k)[item]);
        }
        let is_quiet = |step: &Step| matches!(step.action, Action::Observe(_) | Action::Pass);
        if let Some(forcing) = &mut self.field.forcing {
            if is_new {
                forcing.modal.load(l, item);
            }
            if is_new || !steps[ended..lane.next].iter().all(is_quiet) {
                let stepped = self.field.equations.slopes.len();
                forcing.resume(l, &self.y[stepped..], &self.field.infusions[stepped..]);
            }
        }
        // The stiff method has no interpolant that is as accurate as its steps.
        let goes_on = |pair: &&[Step]| {
            is_quiet(&pair[0])
                && pair[1].action != Action::Start
                && pair[1].stretch == step.stretch
                && !self.stiff
        };
        (lane.last, lane.pieces) = (lane.next + steps[lane.next..].windows(2).take_while(goes_on).count(), 0);
        lane.first = lane.next;
        self.began.iter_mut().zip(&self.y).for_each(|(began, y)| began[l] = y[l]);
        (self.origin[l], self.elapsed[l], self.due[l]) = (step.time - step.span, 0.0, step.span);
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
        let y = &self.y[..self.field.equations.slopes.len()];
        let (mut start, mut slopes, mut before) = (self.origin[l], y.to_vec(), Vec::new());
        if let Some(forcing) = &mut self.field.forcing {
            forcing.tabulate(true, &self.origin, &[0.0; LANES]);
        }
        for _ in 0..MOST_PIECES {
            let (stop, window) = inputs.piece(self.field.constants().iter().map(|c| c[l]), start, end);
            [self.field.window[0][l], self.field.window[1][l]] = window;
            for time in window {
                self.field.slopes(0, &[time; LANES], y, &mut slopes);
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
        (self.stop[l], self.attempts[l]) = (self.length[l], 0.0);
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
                job.handover = (status == Status::Stiff).then(|| self.handover(l));
                if status == Status::Done && !job.state.is_empty() {
                    job.state.clear();
                    job.state.extend(self.y.iter().chain(&self.peaks).map(|values| values[l]));
                }
            }
            self.lanes[l] = Lane { job: queue.next(), ..Lane::default() };
            self.field.busy[l] = f64::from(self.lanes[l].job.is_some());
            let Some(job) = self.lanes[l].job.map(|j| &mut jobs[j]) else { return };
            self.restart(l, job.state.iter().copied());
            if let Some(handover) = &job.handover {
                self.take_over(l, handover);
            }
            if self.begin_leg(l, job) {
                return;
            }
            status = Status::Done;
        }
    }
}
