//! The nulls of any smooth function.
//!
//! The value whose root is `r` is the function's extreme over the region of fits with roots up to `r`. Frank and
//! Wolfe's (1956) method finds it: the tangent plane's extreme over the region is a held fit, and the search moves
//! towards that for as long as the function improves. It never leaves the region, so it meets a pole or an end of the
//! range only if the interval reaches one. The last plane gives the data the same root as the function, and stands for
//! it in the test.

use super::centres::Centres;
use super::chain::Regions;
use super::function::{Centre, Function};
use super::null::{End, Found, Ingredients, Next, Null, Path, Trouble};
use super::parameter::parameter;
use super::profile::Profile;
use super::region::Region;
use super::tangent::{Surface, Tangent};
use crate::engine::choice::Method;
use crate::engine::contract::Estimates;
use crate::model::parameters::Parameters;
use crate::model::population::Population;
use std::sync::Arc;

/// How far from the extreme a search may end, in standard errors.
const PRECISION: f64 = 2e-3;
/// The same for one that can gain no more, as near an end of the range. That is still within the error of any test.
const STALLED: f64 = 0.02;
const MOST_PLANES: usize = 200;
const LEAST_ROOT: f64 = 0.02;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// On the surface of the region.
    Surface,
    /// At an end of the range, which has this bound and can be tested.
    End(f64),
    /// At an extreme of the function itself.
    Stationary,
}

/// Where a search has ended.
#[derive(Clone)]
struct Peak {
    tangent: Tangent,
    /// Those of the plane, and of the function there.
    level: f64,
    value: f64,
    /// What the level changes by for a unit of the root.
    unit: f64,
    bends: Vec<(Vec<f64>, f64)>,
    kind: Kind,
}

pub struct Climb {
    surface: Surface,
    region: Regions,
    /// The tangent at the free fit; and those at which the last searches for a lower and for an upper value ended.
    start: Tangent,
    last: [Tangent; 2],
    ends: [End; 2],
}

fn between(from: &Parameters, to: &Parameters, share: f64) -> Parameters {
    from.moved(share, to.moved(-1.0, from.all()).all())
}

impl Climb {
    pub fn new(fits: &[(Population, Method)], function: &Function) -> Found<Self> {
        let each =
            fits.iter().map(|(population, method)| Centre::new(population, method.whole()).map(Arc::new));
        let centres = Arc::new(Centres::new(each.collect::<Found<_>>()?));
        let (surface, start) = Surface::new(function.clone(), centres.clone())?;
        let own = |fit: usize| Region {
            centre: centres.each[fit].clone(),
            method: fits[fit].1.whole(),
            is_fixed: surface.is_fixed_in(fit),
        };
        let region = Regions { each: (0..fits.len()).map(own).collect(), centres };
        let ends = function.range.map(|bound| End { bound, reach: f64::NAN });
        Ok(Self { surface, region, last: [start.clone(), start.clone()], start, ends })
    }

    /// The best share of the way `to` a point, and the gain there; and the value at the nearest share that was worse.
    /// The tangent promises a gain of `gap` for the whole way.
    fn line(&self, at: &Tangent, to: &Parameters, side: f64, gap: f64) -> Found<(f64, f64, f64)> {
        let (mut share, mut best, mut beyond) = (1.0, (0.0, 0.0), f64::NAN);
        for _ in 0..12 {
            let value = self.surface.finite_values(&[between(&at.point, to, share)])?[0];
            let (gain, promised, is_second) = (side * (value - at.value), gap * share, best.1 > 0.0);
            best = if gain > best.1 { (share, gain) } else { best };
            if is_second || gain >= 0.45 * promised {
                break;
            }
            (beyond, share) = (value, share * (0.5 * promised / (promised - gain)).clamp(0.1, 0.9));
        }
        if best.1 > 0.0 { Ok((best.0, best.1, beyond)) } else { Err(Trouble::Rough) }
    }

    /// An end of the range that was found at `value`, to within `error`.
    fn bound(&self, value: f64, error: f64) -> f64 {
        let [least, most] = self.surface.function.range;
        [least, most, 0.0, 1.0, -1.0]
            .into_iter()
            .find(|end| (value - end).abs() <= error)
            .unwrap_or(value)
            .clamp(least, most)
    }

    /// The greatest value for a `side` of one, and the least for minus one, among the fits with roots up to `radius`.
    fn ascend(&self, mut at: Tangent, side: f64, radius: f64) -> Found<Peak> {
        let (centre, mut was_short, mut is_stalled) = (&self.region.centres.point, false, false);
        for planes in 1.. {
            let travelled = (at.value - self.start.value).abs();
            let stationary = |at: Tangent, error: f64| Peak {
                value: self.bound(at.value, error),
                level: f64::NAN,
                unit: f64::NAN,
                tangent: at,
                bends: Vec::new(),
                kind: Kind::Stationary,
            };
            let is_spent =
                (at.value - self.surface.function.range[usize::from(side > 0.0)]).abs() < 1e-9 * travelled;
            if (is_spent && at.size() < 1e-9 * travelled)
                || (was_short && at.is_curved && at.size() * radius < 1e-4 * travelled)
            {
                return Ok(stationary(at, 1e-3 * travelled));
            } else if at.size() == 0.0 {
                return Err(Trouble::Flat);
            }
            let edge = self.surface.edge(&mut at);
            let far = self.region.extreme(&at, edge.as_ref(), -side * radius)?;
            let gap = side * (at.level(&far.point) - at.level(&at.point));
            let unit = ((far.level - at.level(centre)).abs() / radius).max(1e-2 * at.size());
            let peak = |at: Tangent, level: f64, value: f64, kind: Kind| -> Found<Peak> {
                let bends = if kind == Kind::Surface { self.surface.bends(&at)? } else { Vec::new() };
                Ok(Peak { tangent: at, level, value, unit, bends, kind })
            };
            let is_near = gap < (STALLED * unit).max(1e-5 * travelled);
            if far.is_end && (is_stalled || gap < PRECISION * unit) {
                let bound = match edge.filter(|edge| edge.sign * side < 0.0) {
                    Some(edge) => {
                        self.bound(self.surface.values(&[edge.point])[0], 1e-4 * (travelled + unit))
                    }
                    // The parameters run off to infinity, and the function levels off.
                    None if (far.level - at.level(centre)).abs() < 1e-3 * travelled => {
                        self.bound(at.value, 1e-3 * travelled)
                    }
                    None => self.surface.function.range[usize::from(side > 0.0)],
                };
                let value = self.surface.finite_values(&[far.point])?[0];
                return peak(at, far.level, value, Kind::End(if bound.is_nan() { value } else { bound }));
            }
            // Held fits that have rival maxima may never settle to the last digit.
            if is_stalled || gap.abs() < unit * PRECISION * (planes as f64 / 8.0).max(1.0) {
                let value = at.value + side * gap;
                return peak(at, far.level, value, Kind::Surface);
            } else if planes == MOST_PLANES && was_short && gap < 0.01 * travelled {
                return Ok(stationary(at, gap));
            } else if planes == MOST_PLANES {
                break;
            }
            let step =
                if gap < 0.0 { Ok((1.0, 0.0, f64::NAN)) } else { self.line(&at, &far.point, side, gap) };
            is_stalled = is_near && step == Err(Trouble::Rough);
            if is_stalled {
                continue;
            }
            let (share, gain, beyond) = step?;
            was_short = share < 1.0;
            let is_steep = gap > 15.0 * travelled && travelled > 2.0 * self.start.size() * radius;
            if was_short && gain > gap * share && is_steep {
                // A pole. If the function comes back from the other side, so does the interval.
                let wraps = side * (beyond - self.start.value) < 0.0;
                let (level, value) = (at.level(&at.point), at.value);
                return peak(at, level, value, Kind::End(if wraps { -side } else { side } * f64::INFINITY));
            }
            at = self.surface.tangent(between(&at.point, &far.point, share), self.start.size())?;
        }
        Err(Trouble::Unsettled)
    }

    fn peak(&mut self, side: f64, radius: f64) -> Found<Peak> {
        let (own, radius) = (usize::from(side > 0.0), radius.max(LEAST_ROOT));
        let mut peak = self.ascend(self.last[own].clone(), side, radius)?;
        // Where the level set bends more than the region, this is a saddle, and a better point lies to one side.
        if let Some((step, _)) = peak.bends.iter().find(|bend| side * bend.1 * radius > peak.unit).cloned() {
            let inner = between(&self.region.centres.point, &peak.tangent.point, 0.7);
            for length in [0.6 * radius, -0.6 * radius] {
                let other = self.ascend(
                    self.surface.tangent(inner.moved(length, &step), self.start.size())?,
                    side,
                    radius,
                )?;
                peak = if side * (other.value - peak.value) > 0.0 { other } else { peak };
            }
        }
        if peak.kind == Kind::Surface {
            self.last[own] = peak.tangent.clone();
        }
        Ok(peak)
    }

    /// The `null` of a plane; but if that is the `tangent` of one SD or correlation, the null of that parameter. So a
    /// function of one parameter gets that function of its limits.
    fn exact(&self, null: Null, tangent: &Tangent) -> Found<Null> {
        let [Region { centre, method, is_fixed: false }] = &self.region.each[..] else { return Ok(null) };
        let Population::Linear(fit) = &centre.population else { return Ok(null) };
        let along = |place: usize| {
            let target = parameter(&fit.model, place).ok()?;
            Some((self.surface.sign_along(tangent, &target.normal(&fit.model, &tangent.point)?)?, target))
        };
        let Some((sign, target)) = (fit.model.p()..fit.model.sizes().total()).find_map(along) else {
            return Ok(null);
        };
        let value = target.value(&fit.model, null.population.parameters());
        let own = Profile::at(fit.clone(), centre.estimates.clone(), *method, target).null_at(value)?;
        let inner = own.ingredients.clone();
        let measure = Box::new(move |estimates: &Estimates| (inner.measure)(estimates).map(|own| sign * own));
        let ingredients = Arc::new(Ingredients { measure, depth: own.ingredients.depth });
        Ok(Null { root: sign * own.root, level: sign * own.level, ingredients, ..own })
    }

    /// The null of a `value` that is that of the `peak`, or near it.
    fn null_near(&self, peak: &Peak, value: f64) -> Found<Null> {
        let bends =
            peak.bends.iter().map(|bend| bend.1 / peak.unit).filter(|bend| bend.abs() > 2e-3).collect();
        let null = self.region.null(&peak.tangent, peak.level + (value - peak.value))?;
        Ok(Null { value, bends, ..self.exact(null, &peak.tangent)? })
    }
}

impl Path for Climb {
    /// A value that no fit near enough has is stood for by the nearest that one has.
    fn null(&mut self, value: f64) -> Found<Null> {
        let (side, most) = (
            (value - self.start.value).signum(),
            if self.region.each.iter().all(Region::is_studentised) { 1e3 } else { 10.0 },
        );
        let mut radius = ((value - self.start.value).abs() / self.start.size()).clamp(LEAST_ROOT, 3.0);
        let (mut inner, mut outer, mut nearest) = (0.0, most, None);
        for _ in 0..40 {
            let peak = self.peak(side, radius)?;
            let short = side * (value - peak.value) / peak.unit;
            match peak.kind {
                Kind::Surface if short.abs() < 0.03 => return self.null_near(&peak, value),
                Kind::End(_) if short >= 0.0 => return self.null_near(&peak, peak.value),
                Kind::Surface if short > 0.0 => inner = radius,
                _ => outer = radius,
            }
            let guess = radius + short.min(radius + 1.0);
            radius = if peak.kind == Kind::Surface && inner < guess && guess < outer {
                guess
            } else {
                0.5 * (inner + outer)
            };
            nearest = if peak.kind == Kind::Stationary { nearest } else { Some(peak) };
            if outer - inner < LEAST_ROOT {
                break;
            }
        }
        let nearest = nearest.ok_or(Trouble::Flat)?;
        self.null_near(&nearest, nearest.value)
    }

    fn solve(&mut self, root: f64) -> Found<Next> {
        let peak = self.peak(-root.signum(), root.abs())?;
        if let Kind::End(bound) = peak.kind {
            self.ends[usize::from(root < 0.0)] = End { bound, reach: peak.value };
        }
        Ok(match peak.kind {
            // The level sets bend ever more as they shrink to a point, so the critical value only grows.
            Kind::Stationary => Next::Limit(peak.value),
            _ => Next::Test(Box::new(self.null_near(&peak, peak.value)?)),
        })
    }

    fn ends(&self) -> [End; 2] {
        self.ends
    }

    fn on_boundary(&self) -> bool {
        self.region.centres.each.iter().any(|own| own.estimates.singular) && self.surface.has_effects()
    }
}
