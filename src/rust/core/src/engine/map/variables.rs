//! The free variables of a search. Each is of about unit size, and may take any value.
//!
//! A boundary that an estimate can lie on is an *edge*: a value of the variable at which the map folds back. A minimum
//! there is an ordinary smooth one. But the gradient vanishes at every edge, so a search starts some way from it.

use crate::numeric::tape::{Expression, Tape};
use std::f64::consts::FRAC_PI_2;

/// How far a variable must be from an edge for a search to start there, or to be trusted when it ends there.
pub const CLEAR: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// It has no edge.
    Real,
    /// An entry below the diagonal of a covariance factor. It has none either.
    Loading,
    /// An SD whose sign does not matter. Its edge is zero.
    Pivot,
    /// The square root of an SD whose sign does.
    Root,
    /// Every multiple of `π/2` is an edge.
    Angle,
}

#[derive(Clone, Debug)]
pub struct Variable {
    /// Its value at the fit.
    pub fitted: f64,
    /// Where the criterion is not flat. A search starts here, and one that ends elsewhere is in doubt.
    pub inside: [f64; 2],
    /// Its value where effects are independent, and errors too.
    pub neutral: f64,
    pub kind: Kind,
    /// Where else a search starts, for a variable in which the criterion can have several minima.
    pub rivals: Vec<f64>,
    /// That is needless if the inverse of the criterion's curvature is below this.
    pub firm: f64,
}

impl Variable {
    pub fn start(&self) -> f64 {
        self.fitted.clamp(self.inside[0], self.inside[1])
    }

    /// The edge that is nearest to `x`.
    pub fn edge_near(&self, x: f64) -> Option<f64> {
        match self.kind {
            Kind::Real | Kind::Loading => None,
            Kind::Pivot | Kind::Root => Some(0.0),
            Kind::Angle => Some((x / FRAC_PI_2).round() * FRAC_PI_2),
        }
    }

    /// Whether it sets how much some effect varies.
    pub fn is_scale(&self) -> bool {
        matches!(self.kind, Kind::Pivot | Kind::Root)
    }

    pub fn is_inside(&self, x: f64) -> bool {
        let folded = self.edge_near(x).map_or(x, |edge| (x - edge).abs());
        (self.inside[0]..=self.inside[1]).contains(&folded)
    }
}

/// See [`Variables::angle`].
pub fn angle_of(value: f64, lower: f64) -> f64 {
    ((value - lower) / (1.0 - lower)).clamp(0.0, 1.0).sqrt().asin()
}

/// Makes variables, and the usual maps of them.
pub struct Variables<'t> {
    pub tape: &'t Tape,
    pub all: Vec<Variable>,
}

impl<'t> Variables<'t> {
    pub fn new(tape: &'t Tape) -> Self {
        Self { tape, all: Vec::new() }
    }

    fn add(&mut self, fitted: f64, inside: [f64; 2], neutral: f64, kind: Kind) -> Expression<'t> {
        let fitted = if fitted.is_nan() {
            neutral
        } else {
            fitted.clamp(if kind == Kind::Real { -f64::MAX.ln() } else { f64::MIN }, f64::MAX)
        };
        self.all.push(Variable { fitted, inside, neutral, kind, rivals: Vec::new(), firm: 0.0 });
        self.tape.input(self.all.len() - 1)
    }

    /// Gives the last variable its [`Variable::rivals`] and [`Variable::firm`].
    pub fn also_from(&mut self, rivals: &[f64], firm: f64) {
        let last = self.all.last_mut().expect("a variable has been made");
        (last.rivals, last.firm) = (rivals.to_vec(), firm);
    }

    pub fn real(&mut self, fitted: f64) -> Expression<'t> {
        self.add(fitted, [f64::NEG_INFINITY, f64::INFINITY], 0.0, Kind::Real)
    }

    /// One whose effect fades beyond the range `inside`.
    pub fn fading(&mut self, fitted: f64, inside: [f64; 2]) -> Expression<'t> {
        self.add(fitted.min(f64::MAX.ln()), inside, 0f64.clamp(inside[0], inside[1]), Kind::Real)
    }

    pub fn loading(&mut self, fitted: f64) -> Expression<'t> {
        self.add(fitted, [f64::NEG_INFINITY, f64::INFINITY], 0.0, Kind::Loading)
    }

    pub fn pivot(&mut self, fitted: f64) -> Expression<'t> {
        self.add(fitted, [CLEAR, f64::INFINITY], 1.0, Kind::Pivot)
    }

    /// An SD that must not be negative.
    pub fn square(&mut self, fitted: f64) -> Expression<'t> {
        self.add(fitted.sqrt(), [CLEAR, f64::INFINITY], 1.0, Kind::Root).powi(2)
    }

    /// The angle `x` of a number `lower + (1 − lower) sin² x`, which may be `lower` or one. `neutral` is such a number.
    pub fn angle(&mut self, fitted: f64, lower: f64, neutral: f64) -> Expression<'t> {
        let inside = [0.5 * CLEAR, FRAC_PI_2 - 0.5 * CLEAR];
        self.add(angle_of(fitted, lower), inside, angle_of(neutral, lower), Kind::Angle)
    }

    /// That number itself.
    pub fn closed(&mut self, fitted: f64, lower: f64, neutral: f64) -> Expression<'t> {
        self.angle(fitted, lower, neutral).sin().powi(2) * (1.0 - lower) + lower
    }

    /// A number between −1 and 1 that is neither.
    pub fn open(&mut self, fitted: f64) -> Expression<'t> {
        self.fading(fitted.clamp(-1.0, 1.0).atanh(), [-3.0, 3.0]).tanh()
    }
}
