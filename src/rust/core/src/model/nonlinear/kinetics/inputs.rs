//! Where the solver must stop, so that it cannot step over an input that depends on time.
//!
//! A solver sees the slopes at a few times in each step, and takes long steps where they are flat. So the instructions
//! that depend on time alone are bounded over a whole interval, with their derivatives. A *piece* is an interval in
//! which none of them jumps or has a kink, and none is far larger inside than at both ends.

use super::equations::Coded;
use crate::model::nonlinear::op::{Op, Shape};
use crate::numeric::range::Range;
use std::f64::consts::PI;

/// The share of the time to which a jump is located.
pub const RESOLUTION: f64 = 1e-12;
/// How many times larger than at its ends an input may be within a piece.
const HIDDEN: f64 = 4.0;
/// An odd number that spreads the bits of a key.
const MIX: u64 = 0x9e37_79b9_7f4a_7c15;

/// The time at which a piece ends, and the times within it that are clear of any switch at its ends.
pub type Piece = (f64, [f64; 2]);

/// A register over an interval of time.
#[derive(Clone, Copy)]
struct Track {
    ends: [f64; 2],
    value: Range,
    slope: Range,
}

impl Track {
    fn constant(value: f64) -> Self {
        Self { ends: [value; 2], value: Range::at(value), slope: Range::at(0.0) }
    }

    /// Its bounds are narrowed by the mean value theorem, over an interval of this `length`.
    fn new(ends: [f64; 2], value: Range, slope: Range, length: f64) -> Self {
        let reach = if slope.straddles(0.0) { 0.5 * length * slope.size() } else { 0.0 };
        let value = value.within(Range::between(ends) + Range::between([-reach, reach]));
        Self { ends, value: value.with(ends[0]).with(ends[1]), slope }
    }

    fn less(self, other: Self, length: f64) -> Self {
        let ends = [0, 1].map(|end| self.ends[end] - other.ends[end]);
        Self::new(ends, self.value - other.value, self.slope - other.slope, length)
    }

    /// The share of the interval after which a straight line would reach `level`.
    fn crossing(self, level: f64) -> Switch {
        let share = (level - self.ends[0]) / (self.ends[1] - self.ends[0]);
        Switch(if (0.0..=1.0).contains(&share) { share } else { 0.5 })
    }

    fn keeps_side(self, level: f64) -> Result<(), Switch> {
        if self.value.straddles(level) { Err(self.crossing(level)) } else { Ok(()) }
    }
}

/// Something may jump, or have a kink, at about this share of an interval.
struct Switch(f64);

/// The bounds on the value and the slope of `function`, which has this `shape`, at `a`.
fn of_scalar(function: fn(f64) -> f64, shape: Shape, a: Track) -> Result<(Range, Range), Switch> {
    let (value, rising) = (a.value.map(function), a.slope * Range::POSITIVE);
    let falling = Range::at(0.0) - rising;
    Ok(match shape {
        Shape::Rising => (value, rising),
        Shape::Falling => (value, falling),
        Shape::Steps(offset) if value.low < value.high => {
            return Err(a.crossing((a.ends[0] + offset).floor() + f64::from(a.ends[1] > a.ends[0]) - offset));
        }
        Shape::Steps(_) => (value, Range::at(0.0)),
        Shape::Kink => {
            a.keeps_side(0.0)?;
            (value, a.slope * Range::at(if a.value.low < 0.0 { -1.0 } else { 1.0 }))
        }
        Shape::Valley(at) if a.value.straddles(at) => (value.with(function(at)), a.slope * Range::ALL),
        Shape::Valley(at) => (value, if a.value.low < at { falling } else { rising }),
        Shape::Wave(crest) => {
            let first = crest + PI * ((a.value.low - crest) / PI).ceil();
            let turns = [first, first + PI].into_iter().filter(|&at| at < a.value.high);
            (turns.fold(value, |value, at| value.with(function(at))), a.slope * Range::between([-1.0, 1.0]))
        }
    })
}

/// The same for what doses leave in a compartment, which has the `ends`. It cannot fall faster than its rate.
fn of_doses(
    op: Op,
    [time, rate, input, interval, doses]: [Track; 5],
    ends: [f64; 2],
) -> Result<Range, Switch> {
    let (interval, last) = (interval.ends[0], (doses.ends[0] - 1.0).max(0.0));
    for delay in [0.0, if matches!(op, Op::Infused) { input.ends[0] } else { 0.0 }] {
        let next = ((time.value.low - delay) / interval).floor() + 1.0;
        time.keeps_side(delay + interval * next.max(0.0).min(last))?;
    }
    let decay = (rate.value.size() * (time.value.high - time.value.low)).exp();
    Ok(Range::between(ends) * Range::between([decay.recip(), decay]))
}

pub struct Inputs<'a> {
    /// The instructions that depend on time and on no state, each with its register.
    instructions: &'a [(usize, Coded)],
    time: usize,
    tracks: Vec<Track>,
    /// The constants that those instructions read.
    read: Vec<usize>,
    /// Some pieces that have been found, each by its interval and those constants. Most inputs are the same for all the
    /// chains of a subject.
    known: Vec<(Vec<f64>, Piece)>,
}

impl<'a> Inputs<'a> {
    pub fn new(instructions: &'a [(usize, Coded)], time: usize, registers: usize) -> Self {
        let is_read = |at: &usize| instructions.iter().any(|(_, (_, args))| args.contains(&(*at as u32)));
        let is_constant = |at: &usize| instructions.iter().all(|(own, _)| own != at);
        let read = (time + 1..registers).filter(is_read).filter(is_constant).collect();
        let (tracks, known) = (vec![Track::constant(0.0); registers], vec![Default::default(); 256]);
        Self { instructions, time, tracks, read, known }
    }

    /// Bounds every input over an `interval`. Returns whether one may have a peak that its ends hide.
    fn follow(&mut self, interval: [f64; 2]) -> Result<bool, Switch> {
        let (length, mut hides) = (interval[1] - interval[0], false);
        self.tracks[self.time] =
            Track { ends: interval, value: Range::between(interval), slope: Range::at(1.0) };
        for &(at, (op, args)) in self.instructions {
            let given = args.map(|arg| self.tracks[arg as usize]);
            let ([a, b, c, ..], mut ends) = (given, [0.0; 2]);
            op.apply(&mut ends, |j| &given[j].ends);
            let taken = |track: Track| (track.value, track.slope);
            let (value, slope) = match op {
                Op::Add => (a.value + b.value, a.slope + b.slope),
                Op::Subtract => (a.value - b.value, a.slope - b.slope),
                Op::Multiply => (a.value * b.value, a.slope * b.value + a.value * b.slope),
                Op::Divide => (a.value / b.value, (a.slope - a.value / b.value * b.slope) / b.value),
                Op::Exp => (a.value.map(f64::exp), a.value.map(f64::exp) * a.slope),
                Op::Log => (a.value.map(f64::ln), a.slope / a.value),
                Op::Sqrt => (a.value.map(f64::sqrt), Range::at(0.5) * a.slope / a.value.map(f64::sqrt)),
                Op::Power => {
                    let value = if c.slope.size() > 0.0 {
                        (b.value * c.value).map(f64::exp)
                    } else {
                        let power = |base: f64| base.powf(c.ends[0]);
                        a.value.map(power).with(if a.value.straddles(0.0) { power(0.0) } else { ends[0] })
                    };
                    (value, value * (c.value * a.slope / a.value + b.value * c.slope))
                }
                Op::Less | Op::Min | Op::Max => {
                    let gap = a.less(b, length);
                    gap.keeps_side(0.0)?;
                    match op {
                        Op::Less if (ends[0] - ends[1]).abs() > 0.0 => {
                            return Err(gap.crossing(0.0));
                        }
                        Op::Less => taken(Track::constant(ends[0])),
                        _ => taken(if (gap.value.low < 0.0) == matches!(op, Op::Min) { a } else { b }),
                    }
                }
                Op::Select => taken(if a.value.size() > 0.0 { b } else { c }),
                Op::Scalar(function, shape) => of_scalar(function, shape, a)?,
                Op::Infused | Op::Absorbed => (of_doses(op, given, ends)?, Range::ALL),
                // Two things that move are equal only for an instant.
                _ => (Range::between(ends), Range::at(0.0)),
            };
            self.tracks[at] = Track::new(ends, value, slope, length);
            hides |= self.tracks[at].value.size() > HIDDEN * Range::between(ends).size() + 1e-290;
        }
        Ok(hides)
    }

    /// The last time before `end` up to which nothing switches after `start`, to within twice the `grain`.
    fn before_switch(&mut self, start: f64, end: f64, grain: f64) -> f64 {
        let (mut clear, mut doubtful) = (start, end);
        for round in 0..2000 {
            let Err(Switch(share)) = self.follow([clear, doubtful]) else {
                if doubtful == end {
                    return end;
                }
                (clear, doubtful) = (doubtful, end);
                continue;
            };
            if doubtful - clear <= 2.0 * grain {
                break;
            }
            // A line finds most switches at once, and halving finds the rest.
            let share = if round % 3 == 2 { 0.5 } else { share };
            let trial = (clear + share * (doubtful - clear) - 0.5 * grain).max(clear + grain);
            *(if self.follow([clear, trial]).is_ok() { &mut clear } else { &mut doubtful }) = trial;
        }
        clear
    }

    /// The piece that begins at `start`, and ends at `end` or before. The registers after that of time hold the
    /// `constants`.
    pub fn piece(&mut self, constants: impl Iterator<Item = f64>, start: f64, end: f64) -> Piece {
        for (track, constant) in self.tracks[self.time + 1..].iter_mut().zip(constants) {
            *track = Track::constant(constant);
        }
        let key = [start, end].into_iter().chain(self.read.iter().map(|&at| self.tracks[at].ends[0]));
        let hash = key
            .clone()
            .fold(0, |hash: u64, value| (hash.rotate_left(23) ^ value.to_bits()).wrapping_mul(MIX));
        let slot = (hash >> 56) as usize;
        if !key.clone().eq(self.known[slot].0.iter().copied()) {
            self.known[slot].0.clear();
            self.known[slot].0.extend(key);
            self.known[slot].1 = self.find_piece(start, end);
        }
        self.known[slot].1
    }

    fn find_piece(&mut self, start: f64, end: f64) -> Piece {
        let grain = RESOLUTION * start.abs().max(end.abs());
        if end - start <= 4.0 * grain {
            return (end, [0.5 * (start + end); 2]);
        }
        let (first, mut last) = (start + grain, end - grain);
        if !matches!(self.follow([first, last]), Ok(false)) {
            last = self.before_switch(first, last, grain);
            while last - first > grain && self.follow([first, last]).unwrap_or(false) {
                last = 0.5 * (first + last);
            }
        }
        (if end - last <= 4.0 * grain { end } else { last + 2.0 * grain }, [first, last])
    }
}
