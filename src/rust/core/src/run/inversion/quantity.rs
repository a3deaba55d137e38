//! What an interval is for, and the path of its nulls.

use super::centres::Centres;
use super::climb::Climb;
use super::function::{Centre, Function};
use super::null::{Found, Path, Trouble};
use super::profile::Profile;
use super::tangent::Surface;
use super::target::Target;
use crate::engine::choice::Method;
use crate::model::population::Population;
use std::sync::Arc;

#[derive(Clone)]
pub enum Quantity {
    /// One that an engine holds exactly. Only linear and generalised models have these.
    Held(Arc<dyn Target>),
    Function(Function),
}

impl Quantity {
    /// Whether it depends on the fixed effects alone.
    pub fn is_fixed(&self) -> bool {
        match self {
            Self::Held(target) => target.is_fixed(),
            Self::Function(function) => function.is_fixed,
        }
    }

    pub(super) fn path(&self, fits: &[(Population, Method)]) -> Found<Box<dyn Path>> {
        Ok(match (self, fits) {
            (Self::Function(function), _) => Box::new(Climb::new(fits, function)?),
            (Self::Held(target), [(Population::Linear(fit), method)]) => {
                Box::new(Profile::new(fit, *method, target.clone())?)
            }
            _ => return Err(Trouble::NotFitted),
        })
    }
}

/// The standard error of a function's estimate by the delta method; NaN if it has none.
pub fn delta_error(function: &Function, centre: &Arc<Centre>) -> f64 {
    let tangent = Surface::new(function.clone(), Arc::new(Centres::new(vec![centre.clone()])));
    tangent.map_or(f64::NAN, |(_, tangent)| centre.vcov.quadratic(tangent.weights.all()).sqrt())
}
