//! What repeated unit doses leave in a compartment that empties at `rate`.
//!
//! A linear model is a sum of one or two of these. The forms have no difference of rate constants in a
//! denominator, so they hold where rates coincide.

use super::michaelis::MOST_DOSES;
use crate::numeric::elementary::{exp, mean_decay};
use multiversion::multiversion;

/// How many rows are worked on at once. Each stage is a simple loop over them, which vectorises.
const BLOCK: usize = 64;

/// The arguments are the time, the rate, an input, the interval and the number of doses. The input is the
/// rate of absorption if `oral`, and otherwise the length of an infusion, which is zero for a bolus.
#[multiversion(targets("x86_64+avx2"))]
pub fn superpose(out: &mut [f64], args: [&[f64]; 5], oral: bool) {
    // Each form is `height × mean_decay(gap) × exp(−decay)`.
    let [mut height, mut gap, mut decay] = [[0.0; BLOCK]; 3];
    for (block, out) in out.chunks_mut(BLOCK).enumerate() {
        let n = out.len().min(BLOCK);
        let [time, rate, input, interval, doses] = args.map(|arg| &arg[block * BLOCK..][..n]);
        let given = |i: usize| if doses[i] > 1.0 { doses[i].min(1.0 + time[i] / interval[i]) } else { 1.0 };
        let most = if doses.iter().fold(false, |any, &count| any | (count > 1.0)) {
            (0..n).map(given).fold(1.0, f64::max)
        } else {
            1.0
        };
        out.fill(if most > MOST_DOSES { f64::NAN } else { 0.0 });
        for dose in (0..most.min(MOST_DOSES).ceil() as u32).map(f64::from) {
            let least = |a: f64, b: f64| if a < b { a } else { b };
            for i in 0..n {
                let since = time[i] - dose * interval[i];
                height[i] = if (since >= 0.0) & (dose < doses[i]) { 1.0 } else { 0.0 };
                decay[i] = -least(0.0, -since);
            }
            let parts = height.iter_mut().zip(&mut gap).zip(&mut decay).zip(rate.iter().zip(input));
            if oral {
                parts.for_each(|(((height, gap), since), (&rate, &ka))| {
                    *height *= ka * *since;
                    *gap = (ka - rate).abs() * *since;
                    *since *= least(rate, ka);
                });
            } else {
                parts.for_each(|(((height, gap), since), (&rate, &duration))| {
                    let running = least(*since, duration);
                    // For a bolus the ratio is NaN, and the whole dose counts.
                    *height *= least(running / duration, 1.0);
                    *gap = rate * running;
                    *since = rate * (*since - running);
                });
            }
            height[..n].iter_mut().zip(&gap).for_each(|(height, &gap)| *height *= mean_decay(gap));
            out.iter_mut()
                .zip(&height)
                .zip(&decay)
                .for_each(|((out, height), decay)| *out += height * exp(-decay));
        }
    }
}
