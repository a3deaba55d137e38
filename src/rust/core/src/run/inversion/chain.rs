//! One function of the parameters of several fits, whose likelihoods multiply.
//!
//! A tangent plane is a sum with a part in each fit. Each part has its own signed root `rⱼ` at a distance `dⱼ` from its
//! estimate, and so a *unit* `dⱼ / rⱼ`, which is its standard error where the root is a t statistic. The plane's root
//! is `Σ dⱼ` over the length of the units. That is the root of the summed criteria where they are quadratic, and
//! otherwise so to first order. The observed data and the replicates have the same formula.

use super::centres::{Centres, joined};
use super::null::{Found, Null, Trouble};
use super::region::{Extreme, Region};
use super::tangent::{Edge, Tangent};
use crate::model::parameters::Parameters;
use crate::numeric::linalg::lanes::dot;
use std::sync::Arc;

/// A fit whose part has less than this share of a plane's standard error is left at its estimates.
const NEGLIGIBLE: f64 = 1e-3;
/// Below this root, a unit is lost in the errors of the criterion.
const LEAST_ROOT: f64 = 0.02;

/// That of a part at this `distance` with this `root`; or else the `usual` one.
pub fn unit(distance: f64, root: f64, usual: f64) -> f64 {
    if root.abs() < LEAST_ROOT { usual } else { (distance / root).abs() }
}

/// The region of each fit.
pub struct Regions {
    pub centres: Arc<Centres>,
    pub each: Vec<Region>,
}

/// One fit's part in a plane.
struct Share {
    fit: usize,
    tangent: Tangent,
    /// Its level at the free fit.
    estimate: f64,
    unit: f64,
}

fn length(shares: &[Share]) -> f64 {
    shares.iter().map(|own| own.unit * own.unit).sum::<f64>().sqrt()
}

impl Regions {
    fn shares(&self, whole: &Tangent) -> Vec<Share> {
        let share = |fit: usize| {
            let (centres, centre) = (&self.centres, &self.centres.each[fit]);
            let size = whole.size_in(|place| centres.owns(fit, place));
            let tangent =
                Tangent::plane(centres.of(fit, &whole.point), centres.of(fit, &whole.weights), size);
            let se = centre.vcov.quadratic(tangent.weights.all()).sqrt();
            let unit = if self.each[fit].is_fixed && se > 0.0 { se } else { size };
            Share { fit, estimate: tangent.level(&centre.point), tangent, unit }
        };
        (0..self.each.len()).map(share).filter(|own| own.tangent.size() > NEGLIGIBLE * whole.size()).collect()
    }

    /// See [`Region::extreme`]. Each fit's root is in proportion to its unit.
    pub fn extreme(&self, tangent: &Tangent, edge: Option<&Edge>, root: f64) -> Found<Extreme> {
        if let [only] = &self.each[..] {
            return only.extreme(tangent, edge, root);
        }
        let mut points: Vec<Parameters> = self.centres.each.iter().map(|own| own.point.clone()).collect();
        let (mut shares, mut is_end) = (self.shares(tangent), false);
        for _ in 0..12 {
            let (scale, mut moved) = (length(&shares).recip(), 0.0);
            is_end = true;
            for own in &mut shares {
                let (before, root) = (own.unit, root * own.unit * scale);
                let far = self.each[own.fit].extreme(&own.tangent, edge, root)?;
                own.unit = unit(own.estimate - far.level, root, before);
                moved += (own.unit - before).abs() * scale;
                (points[own.fit], is_end) = (far.point, is_end && far.is_end);
            }
            if moved < 1e-3 || shares.len() == 1 || is_end {
                break;
            }
        }
        let point = joined(&points);
        Ok(Extreme { level: tangent.level(&point), point, is_end })
    }

    /// The null that a plane's sum is `level`, which is near that of the point where it touches.
    pub fn null(&self, tangent: &Tangent, level: f64) -> Found<Null> {
        if let [only] = &self.each[..] {
            return only.null(tangent, level);
        }
        let (shares, mut nulls) = (self.shares(tangent), Vec::new());
        let (rest, mut distance) = ((level - tangent.level(&tangent.point)) / length(&shares).powi(2), 0.0);
        for own in &shares {
            let level = own.tangent.level(&own.tangent.point) + rest * own.unit.powi(2);
            let null = self.each[own.fit].null(&own.tangent, level)?;
            distance += own.estimate - level;
            nulls.push(Null { fit: own.fit, unit: unit(own.estimate - level, null.root, own.unit), ..null });
        }
        let (units, mut nulls) = (nulls.iter().map(|own| own.unit).collect::<Vec<_>>(), nulls.into_iter());
        let first = nulls.next().ok_or(Trouble::Flat)?;
        let root = if nulls.len() == 0 { first.root } else { distance / dot(&units, &units).sqrt() };
        Ok(Null { value: level, root, later: nulls.collect(), ..first })
    }
}
