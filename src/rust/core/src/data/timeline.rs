//! From a course of records to all that happens in it, in the order of time.
//!
//! Additional doses, lagged doses and the ends of infusions wait in a queue. One that is due at the very time of some
//! records comes after them, so an observation there is a trough.

use super::events::{Dose, Events, Pace};
use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// Times that differ by less than this share are the same, such as `3 × 0.1` and `0.3`.
const TIE: f64 = 1e-13;
/// The most doses of a steady state that may be on their way at once.
const MOST_UNDER_WAY: f64 = 1e3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Pass,
    /// The compartments take their initial amounts, and infusions stop.
    Start,
    /// Into this slot of the course.
    Observe(u32),
    /// A compartment, and an amount.
    Bolus(u32, f64),
    /// A compartment, and the total rate into it from now on.
    Rate(u32, f64),
    /// The next so many steps are not taken, but describe one period of an endless series. What that series would have
    /// added by now is added.
    Steady(u32),
}

/// The system runs for `span`, up to `time`, and then comes the `action`.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub time: f64,
    pub span: f64,
    /// Which of the course's sets of covariates holds meanwhile.
    pub stretch: u32,
    pub action: Action,
}

/// What the model says of one dose record.
#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    pub lag: f64,
    pub bioavailability: f64,
    pub duration: f64,
    pub rate: f64,
}

/// Equal doses, at `first + k × interval` for `k < count`.
#[derive(Clone, Copy)]
struct Series {
    compartment: u32,
    amount: f64,
    /// Zero for a bolus.
    duration: f64,
    first: f64,
    interval: f64,
    count: usize,
}

#[derive(Clone, Copy)]
struct Pending {
    time: f64,
    series: Series,
    /// Which dose of the series begins; `None` if an infusion of it ends.
    number: Option<usize>,
}

/// The earliest is the greatest.
impl Ord for Pending {
    fn cmp(&self, other: &Self) -> Ordering {
        other.time.total_cmp(&self.time)
    }
}

impl PartialOrd for Pending {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Pending {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Pending {}

struct Planner<'a> {
    steps: &'a mut Vec<Step>,
    now: f64,
    stretch: u32,
    queue: BinaryHeap<Pending>,
    /// The compartment and the rate of each infusion that runs.
    running: Vec<(u32, f64)>,
}

impl<'a> Planner<'a> {
    fn new(steps: &'a mut Vec<Step>, now: f64, stretch: u32) -> Self {
        Self { steps, now, stretch, queue: BinaryHeap::new(), running: Vec::new() }
    }

    fn emit(&mut self, time: f64, action: Action) {
        let time = time.max(self.now);
        self.steps.push(Step { time, span: time - self.now, stretch: self.stretch, action });
        self.now = time;
    }

    /// The rates are summed afresh, so that none is left when the last infusion ends.
    fn emit_rate(&mut self, time: f64, compartment: u32) {
        let rates = self.running.iter().filter(|infusion| infusion.0 == compartment);
        self.emit(time, Action::Rate(compartment, rates.map(|infusion| infusion.1).sum()));
    }

    /// Runs an infusion of `series` from `time` to `end`.
    fn infuse(&mut self, series: Series, time: f64, end: f64) {
        self.running.push((series.compartment, series.amount / series.duration));
        self.emit_rate(time, series.compartment);
        self.queue.push(Pending { time: end, series, number: None });
    }

    fn carry_out(&mut self, Pending { time, series, number }: Pending) {
        let Some(number) = number else {
            let own = (series.compartment, series.amount / series.duration);
            if let Some(at) = self.running.iter().position(|&infusion| infusion == own) {
                self.running.swap_remove(at);
            }
            return self.emit_rate(time, series.compartment);
        };
        // An infusion that is too short for the clock to show is a bolus.
        if series.duration > 1e3 * TIE * time.abs() {
            self.infuse(series, time, time + series.duration);
        } else {
            self.emit(time, Action::Bolus(series.compartment, series.amount));
        }
        if number + 1 < series.count {
            let time = series.first + (number + 1) as f64 * series.interval;
            self.queue.push(Pending { time, series, number: Some(number + 1) });
        }
    }

    fn run_until(&mut self, time: f64) {
        while let Some(&next) = self.queue.peek().filter(|next| next.time <= time) {
            self.queue.pop();
            self.carry_out(next);
        }
    }

    /// The first dose is given at once unless it is `lagged`.
    fn begin(&mut self, series: Series, time: f64, lagged: bool) {
        let first = Pending { time: series.first, series, number: Some(0) };
        if lagged {
            self.emit(time, Action::Pass);
            self.queue.push(first);
        } else {
            self.carry_out(first);
        }
    }

    /// Takes up `series` at `time` as if it had always been given.
    fn resume(&mut self, series: Series, time: f64, lagged: bool) {
        let ends = (1..).map(|back| series.first - f64::from(back) * series.interval + series.duration);
        ends.take_while(|&end| end > time).for_each(|end| self.infuse(series, time, end));
        self.begin(series, time, lagged);
    }

    /// Adds the steady state of a period that `fill` describes.
    fn emit_period(&mut self, time: f64, length: f64, fill: impl FnOnce(&mut Planner)) {
        self.emit(time, Action::Pass);
        let at = self.steps.len();
        let mut period = Planner::new(self.steps, time, self.stretch);
        fill(&mut period);
        period.run_until(time + length);
        period.emit(time + length, Action::Pass);
        self.steps[at - 1].action = Action::Steady((self.steps.len() - at) as u32);
    }

    /// `None` if the model's `delivery` is impossible. An endless infusion may have any period, and takes `length`.
    fn give(&mut self, time: f64, dose: Dose, delivery: Delivery, length: f64) -> Option<()> {
        let (compartment, interval, lag) = (dose.compartment as u32, dose.interval, delivery.lag);
        let rate = if let Pace::Rate(rate) = dose.pace { rate } else { delivery.rate };
        (dose.pace != Pace::ModelledRate || (rate > 0.0 && rate.is_finite())).then_some(())?;
        if dose.steady && interval == 0.0 {
            self.emit_period(time, length, |period| period.emit(time, Action::Rate(compartment, rate)));
            return Some(());
        }
        let amount = dose.amount * delivery.bioavailability;
        let duration = match dose.pace {
            Pace::Bolus => 0.0,
            Pace::Rate(_) | Pace::ModelledRate => amount / rate,
            Pace::Length(length) => length,
            Pace::ModelledLength => delivery.duration,
        };
        [lag, amount, duration].iter().all(|v| v.is_finite() && *v >= 0.0).then_some(())?;
        let series =
            Series { compartment, amount, duration, first: time + lag, interval, count: 1 + dose.additional };
        if !dose.steady {
            self.begin(series, time, lag > 0.0);
            return Some(());
        }
        (lag + duration <= MOST_UNDER_WAY * interval).then_some(())?;
        // Earlier doses of the series that a long lag still holds back.
        let phase = lag % interval;
        let (first, waiting) = (time + phase, ((lag - phase) / interval).round() as usize);
        self.emit_period(time, interval, |period| {
            period.resume(Series { first, count: 1, ..series }, time, lag > 0.0)
        });
        self.resume(Series { first, count: series.count + waiting, ..series }, time, lag > 0.0);
        Some(())
    }
}

/// Writes the `steps` of a course; none if a delivery is impossible.
///
/// `stretches` has an entry for each record. `delivery` takes a record and a compartment.
pub fn plan(
    events: &Events,
    course: usize,
    stretches: &[u32],
    delivery: impl Fn(usize, usize) -> Delivery,
    steps: &mut Vec<Step>,
) {
    steps.clear();
    let (own, mut planner) = (events.courses[course].clone(), Planner::new(steps, 0.0, 0));
    let length = (events.records[own.end - 1].time - events.records[own.start].time).max(1.0);
    for (at, record) in own.clone().zip(&events.records[own]) {
        planner.stretch = stretches[at];
        if record.resets {
            planner.now = record.time;
            planner.queue.clear();
            planner.running.clear();
            planner.emit(record.time, Action::Start);
        }
        planner.run_until(record.time - TIE * record.time.abs() - f64::MIN_POSITIVE);
        if let Some(dose) = record.dose {
            if planner.give(record.time, dose, delivery(at, dose.compartment), length).is_none() {
                return steps.clear();
            }
        } else {
            planner.emit(record.time, events.slots[at].map_or(Action::Pass, Action::Observe));
        }
    }
}
