//! Handles on a fitted model and on its engine.

use crate::answer;
use crate::nlmm::read_nonlinear;
use crate::read::Value;
use extendr_api::prelude::*;
use mixstrap_core::design::{Design, Method, Pattern};
use mixstrap_core::engine::Engine;
use mixstrap_core::error::Result;
use mixstrap_core::family::{Family, Law, Link};
use mixstrap_core::fit::{Fit, Parameters};
use mixstrap_core::groups::{Factor, Groups};
use mixstrap_core::resample::Population;
use std::sync::Arc;

pub type Model = Arc<dyn Population>;

pub fn read_family(family: &Value) -> Result<Family> {
    let links = [
        ("identity", Link::Identity),
        ("log", Link::Log),
        ("logit", Link::Logit),
        ("probit", Link::Probit),
        ("cloglog", Link::Cloglog),
        ("cauchit", Link::Cauchit),
        ("inverse", Link::Inverse),
        ("sqrt", Link::Sqrt),
        ("1/mu^2", Link::InverseSquare),
    ];
    let dispersion = family.get("dispersion").number()?;
    let laws = [
        ("binomial", Law::Binomial),
        ("poisson", Law::Poisson),
        ("negative binomial", Law::NegativeBinomial { size: 1.0 / dispersion }),
        ("Gamma", Law::Gamma { dispersion }),
        ("inverse.gaussian", Law::InverseGaussian { dispersion }),
        ("gaussian", Law::Gaussian { dispersion }),
    ];
    let law = family.get("law").choice(&laws).unwrap_or(Law::Unknown);
    Ok(Family { law, link: family.get("link").choice(&links).unwrap_or(Link::Unknown) })
}

pub fn read_parameters(design: &Value) -> Result<Parameters> {
    let (beta, theta) = (design.get("beta").numbers()?, design.get("theta").numbers()?);
    Ok(Parameters { beta, theta, sigma: design.get("sigma").number()? })
}

pub fn read_fit(design: &Value) -> Result<Fit> {
    let factors = design.get("factors");
    let method = match design.get("family").optional(read_family)? {
        Some(family) => Method::Generalised { family, nodes: design.get("nodes").count()? },
        None if design.get("reml").flag()? => Method::Reml,
        None => Method::Ml,
    };
    let model = Design {
        groups: Groups::new(factors.each(|factor| Factor::new(factor.get("index").labels()?))?)?,
        x: design.get("x").numbers()?,
        z: factors.each(|factor| factor.get("z").numbers())?,
        patterns: Pattern::sequence(&factors.each(|factor| factor.get("blocks").counts())?),
        offset: design.get("offset").numbers()?,
        weights: design.get("weights").numbers()?,
        method,
    };
    let mut parameters = read_parameters(design)?;
    if matches!(method, Method::Generalised { .. }) {
        // lme4 does not scale the effects of a generalised model by its dispersion.
        parameters.sigma = 1.0;
    }
    let modes = design.get("modes").each(Value::numbers)?;
    let mut fit = Fit::new(Arc::new(model.checked()?), design.get("y").numbers()?, parameters, modes)?;
    if let Some(matrices) = design.get("correlation").optional(|list| list.each(Value::numbers))? {
        fit.noise.correlate(&fit.design.groups, matrices)?;
    }
    Ok(fit)
}

/// The model that a design list describes.
#[extendr]
fn rs_model(design: Robj) -> List {
    answer(|| {
        let design = Value::new("design", design);
        let model: Model = match design.get("nonlinear").optional(|_| read_nonlinear(&design))? {
            Some(nonlinear) => Arc::new(nonlinear),
            None => Arc::new(read_fit(&design)?),
        };
        Ok(ExternalPtr::new(model).into())
    })
}

/// A model's engine.
#[extendr]
fn rs_engine(model: Robj) -> List {
    answer(|| {
        Ok(ExternalPtr::new(Value::new("model", model).with(|model: &mut Model| model.engine())?).into())
    })
}

/// An engine's criterion at its model's estimates.
#[extendr]
fn rs_criterion(engine: Robj) -> List {
    let criterion = |engine: &mut Box<dyn Engine>| Ok(engine.criterion_at_start().unwrap_or(f64::NAN).into());
    answer(|| Value::new("engine", engine).with(criterion))
}

/// The number of threads that this process may use.
#[extendr]
fn rs_cores() -> List {
    answer(|| Ok((std::thread::available_parallelism().map_or(1, usize::from) as i32).into()))
}

extendr_module! {
    mod model;
    fn rs_model;
    fn rs_engine;
    fn rs_criterion;
    fn rs_cores;
}
