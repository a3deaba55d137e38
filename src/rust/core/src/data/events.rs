//! Event records, with the meanings that NONMEM gives them (Beal, Sheiner and Boeckmann, *PREDPP Guide*).
//!
//! A *course* is the records of one subject, in their order.

use crate::error::{Result, require};
use std::ops::Range;

/// How fast a dose goes in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pace {
    Bolus,
    /// Bioavailability changes the length of such an infusion.
    Rate(f64),
    /// It changes the rate of one with this length.
    Length(f64),
    /// The model gives the rate, or the length.
    ModelledRate,
    ModelledLength,
}

#[derive(Clone, Copy, Debug)]
pub struct Dose {
    pub compartment: usize,
    pub amount: f64,
    pub pace: Pace,
    pub interval: f64,
    /// How many more follow it.
    pub additional: usize,
    /// Whether it ends an endless series. With no `interval` it is an endless infusion, which stops at its record.
    pub steady: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub time: f64,
    /// Whether the system starts again, and doses under way or still to come are cancelled. A course begins so.
    pub resets: bool,
    pub dose: Option<Dose>,
}

#[derive(Clone, Debug)]
pub struct Events {
    pub records: Vec<Record>,
    /// The records of each course, up to its last observation.
    pub courses: Vec<Range<usize>>,
    /// The number of observations in each course.
    pub sizes: Vec<usize>,
    /// For each record that is observed, how many in its course are before it.
    pub slots: Vec<Option<u32>>,
    /// For each row of the data, its course and its slot.
    pub places: Vec<(usize, usize)>,
}

impl Events {
    /// Each course begins at one of `starts`. Each row of the data is at the record that `observed` gives.
    pub fn new(
        records: Vec<Record>,
        starts: &[usize],
        observed: &[usize],
        compartments: usize,
    ) -> Result<Self> {
        let ordered = starts.first() == Some(&0) && starts.is_sorted_by(|a, b| a < b);
        let inside = starts.iter().chain(observed).all(|&at| at < records.len());
        let sound = ordered && inside && starts.iter().all(|&at| records[at].resets);
        require(sound && observed.iter().all(|&at| records[at].dose.is_none()), "the courses are malformed")?;
        let runs_on = |pair: &[Record]| pair[1].resets || pair[0].time <= pair[1].time;
        require(
            records.iter().all(|record| record.time.is_finite()) && records.windows(2).all(runs_on),
            "time runs backwards",
        )?;
        let is_valid = |dose: Dose| {
            let has_rate = matches!(dose.pace, Pace::Rate(_) | Pace::ModelledRate);
            dose.compartment < compartments
                && [dose.amount, dose.interval].iter().all(|v| v.is_finite() && *v >= 0.0)
                && !matches!(dose.pace, Pace::Rate(own) | Pace::Length(own) if own <= 0.0 || !own.is_finite())
                && (dose.interval > 0.0 || (dose.additional == 0 && (has_rate || !dose.steady)))
        };
        require(records.iter().filter_map(|record| record.dose).all(is_valid), "a dose is malformed")?;

        let mut slots = vec![None; records.len()];
        observed.iter().for_each(|&at| slots[at] = Some(0));
        let (mut courses, mut sizes) = (Vec::new(), Vec::new());
        for (&start, end) in starts.iter().zip(starts[1..].iter().copied().chain([records.len()])) {
            let own = &mut slots[start..end];
            sizes.push(own.iter_mut().flatten().zip(0..).map(|(slot, count)| *slot = count).count());
            courses.push(start..start + 1 + own.iter().rposition(Option::is_some).unwrap_or(0));
        }
        let place = |&at: &usize| {
            (starts.partition_point(|&start| start <= at) - 1, slots[at].unwrap_or_default() as usize)
        };
        let places = observed.iter().map(place).collect();
        Ok(Self { records, courses, sizes, slots, places })
    }

    /// The most time that passes in a course, and at least one.
    pub fn longest_course(&self) -> f64 {
        let length = |own: &Range<usize>| {
            self.records[own.clone()].windows(2).map(|pair| (pair[1].time - pair[0].time).max(0.0)).sum()
        };
        self.courses.iter().map(length).fold(1.0, f64::max)
    }

    pub fn has_infusions(&self) -> bool {
        self.records.iter().filter_map(|record| record.dose).any(|dose| dose.pace != Pace::Bolus)
    }
}
