//! Predicting random effects: their uncertainty, posterior means, and quadratic inference functions.

use crate::model::linear_of;
use crate::read::Value;
use crate::write::{Answer, write_matrix};
use extendr_api::prelude::*;
use mixstrap_core::engine::glmm::posterior_means;
use mixstrap_core::error::Result;
use mixstrap_core::model::linear::Uncertainty;
use mixstrap_core::numeric::matrix::Matrix;
use mixstrap_core::qif::{Panel, Solver, Structure, cross_validation, information_criterion};

/// A handle for [`rs_effect_covariances`].
#[extendr]
fn rs_uncertainty(model: Value) -> Answer {
    Ok(ExternalPtr::new(Uncertainty::new(linear_of(model)?.model.clone())).into())
}

/// The columns of [`Uncertainty::covariances`] for all factors, end to end.
#[extendr]
fn rs_effect_covariances(handle: Value, theta: Value, weights: Value) -> Answer {
    let (theta, weights) = (theta.numbers()?, weights.numbers()?);
    let all = handle.with(|own: &mut Uncertainty| own.covariances(&theta, &weights))??;
    Ok(all.into_iter().flat_map(Matrix::into_values).collect::<Vec<_>>().into())
}

#[extendr]
fn rs_posterior_means(model: Value, nodes: Value) -> Answer {
    let fit = linear_of(model)?;
    Ok(write_matrix(&posterior_means(&fit, nodes.count()?)?))
}

fn read_panel(panel: Value) -> Result<Panel> {
    let structures = [
        ("independence", Structure::Independence),
        ("exchangeable", Structure::Exchangeable),
        ("ar1", Structure::Ar1),
    ];
    Ok(Panel {
        starts: panel.get("starts").counts()?,
        visit: panel.get("visit").labels()?,
        y: panel.get("y").numbers()?,
        offset: panel.get("offset").numbers()?,
        x: panel.get("x").matrix()?,
        z: panel.get("z").matrix()?,
        logistic: panel.get("logistic").flag()?,
        structure: panel.get("corstr").choice(&structures)?,
    })
}

/// The fit at one pair of penalties.
#[extendr]
fn rs_qif(panel: Value, lambda1: Value, lambda2: Value) -> Answer {
    let (lambda1, lambda2) = (lambda1.number()?, lambda2.number()?);
    let panel = read_panel(panel)?;
    let subjects = panel.subjects();
    let solution = Solver::new(panel)?.solve(lambda1, lambda2, true)?;
    let bic = information_criterion(&solution, subjects);
    Ok(list!(
        beta = solution.beta,
        b = solution.b,
        vcov = write_matrix(&solution.vcov),
        statistic = solution.statistic,
        bic = bic
    )
    .into())
}

/// The errors of predicting one visit for each value of `grid`, or `NULL`.
#[extendr]
fn rs_qif_errors(panel: Value, visit: Value, grid: Value, lambda2: Value) -> Answer {
    let (grid, lambda2) = (grid.numbers()?, lambda2.number()?);
    let visit = visit.count()?.saturating_sub(1) as u32;
    Ok(cross_validation(&read_panel(panel)?, visit, &grid, lambda2).map_or_else(|| ().into(), Robj::from))
}

extendr_module! {
    mod prediction;
    fn rs_uncertainty;
    fn rs_effect_covariances;
    fn rs_posterior_means;
    fn rs_qif;
    fn rs_qif_errors;
}
