//! What a refit's residuals and predicted effects say of its model.

use super::contract::Statistic;
use crate::data::replicate::Replicate;
use crate::engine::contract::{Depth, Estimates};
use crate::model::effects::Misfits;
use crate::model::parameters::Sizes;
use crate::model::population::Population;
use crate::numeric::linalg::lanes::dot;

/// Its values are the [`Checks::NUMBERS`]. Then come the errors and each effect of each factor, each with its skewness,
/// its excess kurtosis and some of its sorted values, standardised. Those of an effect that does not vary are NaN. Last
/// come the parameters.
pub struct Checks {
    pub population: Population,
    /// For the errors and then for each effect: the ranks of the values that are kept.
    pub ranks: Vec<Vec<u32>>,
}

impl Checks {
    /// The mean squared residual; that of the rows with the higher fitted values over that of the others; the largest
    /// size of a residual; the number of zeros; and the number that the fit expects, given its predicted effects.
    pub const NUMBERS: [&str; 5] = ["squares", "trend", "largest", "zeros", "expected_zeros"];
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// `least` is the size below which values count as constant.
fn append_shape(mut values: Vec<f64>, least: f64, ranks: &[u32], out: &mut Vec<f64>) {
    let centre = mean(values.iter().copied());
    values.iter_mut().for_each(|value| *value -= centre);
    let sd = (dot(&values, &values) / values.len() as f64).sqrt();
    values.iter_mut().for_each(|value| *value /= if sd > least { sd } else { f64::NAN });
    out.extend([mean(values.iter().map(|z| z.powi(3))), mean(values.iter().map(|z| z.powi(4))) - 3.0]);
    values.sort_unstable_by(f64::total_cmp);
    out.extend(ranks.iter().map(|&rank| values.get(rank as usize).copied().unwrap_or(f64::NAN)));
}

impl Statistic for Checks {
    fn width(&self, sizes: Sizes) -> usize {
        sizes.total() + Self::NUMBERS.len() + self.ranks.iter().map(|ranks| 2 + ranks.len()).sum::<usize>()
    }

    fn depth(&self) -> Depth {
        Depth::Modes
    }

    fn append(&self, replicate: &Replicate, estimates: &Estimates, out: &mut Vec<f64>) {
        let response =
            if replicate.response.is_empty() { self.population.response() } else { &replicate.response };
        let (parameters, modes) = (&estimates.parameters, &estimates.detail.modes);
        let Ok(fit) = self.population.with(response.to_vec(), parameters.clone(), modes.clone()) else {
            return out.resize(out.len() + self.width(parameters.sizes()), f64::NAN);
        };
        let Misfits { fitted, residuals, zeros } = fit.misfits();
        let middle = mean(fitted.iter().copied());
        let squares = |is_kept: &dyn Fn(f64) -> bool| {
            mean(residuals.iter().zip(&fitted).filter(|own| is_kept(*own.1)).map(|own| own.0 * own.0))
        };
        out.extend([
            squares(&|_| true),
            squares(&|own| own > middle) / squares(&|own| own <= middle),
            residuals.iter().fold(0.0, |size: f64, own| size.max(own.abs())),
            response.iter().filter(|&&y| y == 0.0).count() as f64,
            zeros,
        ]);
        append_shape(residuals, 0.0, &self.ranks[0], out);
        let mut ranks = self.ranks[1..].iter();
        for (own, original) in fit.effects().iter().zip(self.population.effects()) {
            // The crossed engine lifts a variance of zero to a floor, so its modes are not quite zero.
            let variances = original.root.outer_square();
            let rows = own.first_rows();
            for ((a, variance), ranks) in variances.diagonal().enumerate().zip(&mut ranks) {
                let modes = own.modes.columns().zip(&rows).filter(|own| own.1.is_some());
                append_shape(modes.map(|own| own.0[a]).collect(), 1e-6 * variance.sqrt(), ranks, out);
            }
        }
        out.extend_from_slice(parameters.all());
    }
}
