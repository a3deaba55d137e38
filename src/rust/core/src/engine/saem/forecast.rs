//! The random numbers that the parts of a run usually take, drawn without the work. See [`crate::numeric::ahead`].
//!
//! Only the runs of a plain model share a stream. Any other run takes one number from it, as the seed of its own.

use super::importance::{FREEDOM, matched};
use super::phases::{BLOCK, BURN_IN};
use super::sampler::{KERNELS, THINNING, WARM_UP};
use super::spec::Schedule;
use crate::numeric::rng::{Stream, fill_exponential, fill_normal, stream};
use rand::RngExt;

/// The stream of a run that does not share one.
pub fn forked(rng: &mut Stream) -> Stream {
    stream(rng.random(), 0)
}

/// For some `subjects` with `q` effects.
#[derive(Clone, Copy)]
pub struct Forecast {
    pub subjects: usize,
    pub q: usize,
}

impl Forecast {
    /// Some sweeps with enough chains for `least` units.
    fn sweeps(self, count: usize, least: usize, rng: &mut Stream) {
        let units = self.subjects * least.div_ceil(self.subjects).max(1);
        self.proposals(count * KERNELS, units, 1, rng);
    }

    /// Each has a normal draw for each effect of each unit, and then some `exponentials` for each unit.
    fn proposals(self, count: usize, units: usize, exponentials: usize, rng: &mut Stream) {
        let (mut normals, mut others) = (vec![0.0; self.q * units], vec![0.0; exponentials * units]);
        for _ in 0..count {
            fill_normal(rng, &mut normals);
            fill_exponential(rng, &mut others);
        }
    }

    pub fn first_phase(self, schedule: Schedule, rng: &mut Stream) {
        self.sweeps(BURN_IN + 1 + schedule.explore, schedule.units, rng);
    }

    /// A second phase that is given up at the first chance.
    pub fn short_second_phase(self, schedule: Schedule, rng: &mut Stream) {
        self.sweeps(BLOCK.min(schedule.longest), schedule.units, rng);
    }

    /// The likelihood from some `draws`.
    pub fn criterion(self, draws: usize, rng: &mut Stream) {
        self.sweeps(WARM_UP + THINNING * matched(draws), 1, rng);
        self.proposals(draws, self.subjects, FREEDOM as usize / 2, rng);
    }
}
