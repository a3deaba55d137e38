//! The steps of many units, laid out so that four units take theirs side by side.
//!
//! Units with about as many steps form a *team*, and a *row* has one step of each. The usual doses are numbers in the
//! row, so they need no branch. Anything else is a [`Change`] to one lane.

use crate::data::timeline::{Action, Step};
use crate::numeric::linalg::lanes::{Lanes, Real, WIDTH};
use crate::numeric::order::sort_by;
use std::ops::Range;

#[derive(Clone, Copy)]
pub struct Row {
    pub span: Lanes,
    /// Boluses into the first two compartments.
    pub boluses: [Lanes; 2],
}

#[derive(Clone, Copy)]
pub enum Change {
    Act(Action),
    /// A period of a steady state ends, which had this length.
    Settle(f64),
    /// The constants are from now on those of this item of the sheet.
    Take(usize),
}

pub struct Team {
    pub rows: Range<usize>,
    /// The first item of each lane in the sheet.
    pub items: [usize; WIDTH],
}

#[derive(Default)]
pub struct Abreast {
    pub teams: Vec<Team>,
    pub rows: Vec<Row>,
    /// Each with the row that it follows, and its lane; in order.
    pub changes: Vec<(usize, usize, Change)>,
    /// For each observation, unit by unit, its row times [`WIDTH`] plus its lane. It lies beyond the last row if the
    /// unit has no steps.
    pub places: Vec<usize>,
}

/// A unit's steps, its first item in the sheet, and the number of its first observation.
pub type Unit<'a> = (&'a [Step], usize, usize);

impl Abreast {
    /// Boluses into the first `common` compartments go into the rows.
    pub fn lay_out(&mut self, mut units: Vec<Unit>, observations: usize, common: u32) {
        units.retain(|unit| !unit.0.is_empty());
        sort_by(&mut units, |unit| std::cmp::Reverse(unit.0.len()));
        // Each unit's first step is a start, which a team has no need of.
        let total: usize = units.chunks(WIDTH).map(|team| team[0].0.len() - 1).sum();
        self.teams.clear();
        self.changes.clear();
        self.rows.clear();
        self.rows.resize(total, Row { span: Lanes::ZERO, boluses: [Lanes::ZERO; 2] });
        self.places.clear();
        self.places.resize(observations, total * WIDTH);
        for team in units.chunks(WIDTH) {
            let (first, known) = (self.teams.last().map_or(0, |last| last.rows.end), self.changes.len());
            let items = std::array::from_fn(|lane| team[lane % team.len()].1);
            self.teams.push(Team { rows: first..first + team[0].0.len() - 1, items });
            team.iter().enumerate().for_each(|(lane, &unit)| self.place(unit, first, lane, common));
            sort_by(&mut self.changes[known..], |change| change.0);
        }
    }

    fn place(&mut self, (steps, item, before): Unit, first: usize, lane: usize, common: u32) {
        let (mut stretch, mut period) = (0, None);
        for (at, step) in (first..).zip(&steps[1..]) {
            if step.stretch != stretch {
                stretch = step.stretch;
                self.changes.push((at - 1, lane, Change::Take(item + stretch as usize)));
            }
            let row = &mut self.rows[at];
            row.span.0[lane] = step.span;
            match step.action {
                Action::Pass => {}
                Action::Observe(slot) => self.places[before + slot as usize] = at * WIDTH + lane,
                Action::Bolus(compartment, amount) if compartment < common => {
                    row.boluses[compartment as usize].0[lane] = amount
                }
                action => self.changes.push((at, lane, Change::Act(action))),
            }
            if let Action::Steady(count) = step.action {
                period = Some((at + count as usize, step.time));
            } else if let Some((_, began)) = period.filter(|period| period.0 == at) {
                self.changes.push((at, lane, Change::Settle(step.time - began)));
            }
        }
    }
}
