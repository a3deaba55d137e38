//! What a fit can be held at.

use super::parameters::{Parameters, Part};

#[derive(Clone, Debug)]
pub enum Constraint {
    None,
    /// The parameter at a `place` in the slice of the effects, the errors or the family has this `value`, as it is
    /// reported.
    Parameter {
        part: Part,
        place: usize,
        value: f64,
    },
    /// A weighted sum of all the natural coordinates has this `value`: see [`super::natural`].
    Plane {
        weights: Parameters,
        value: f64,
    },
}

impl Constraint {
    pub fn is_none(&self) -> bool {
        matches!(self, Self::None)
    }

    /// The place and the value of the parameter that it holds, if that is one of the `wanted` part.
    pub fn on(&self, wanted: Part) -> Option<(usize, f64)> {
        match *self {
            Self::Parameter { part, place, value } if part == wanted => Some((place, value)),
            _ => None,
        }
    }

    pub fn plane(&self) -> Option<(&Parameters, f64)> {
        if let Self::Plane { weights, value } = self { Some((weights, *value)) } else { None }
    }
}
