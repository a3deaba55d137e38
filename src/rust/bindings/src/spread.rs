//! Conversions of covariance matrices.

use crate::answer;
use crate::read::Value;
use extendr_api::prelude::*;
use mixstrap_core::spread::{covariance, factor, spreads};

/// Standard deviations and correlations for each `sigma` and its column of `theta`.
#[extendr]
fn rs_spreads(theta: Robj, sigma: Robj, sizes: Robj) -> List {
    answer(|| {
        let (theta, sigma) = (Value::new("theta", theta).numbers()?, Value::new("sigma", sigma).numbers()?);
        let (sizes, k) = (Value::new("sizes", sizes).counts()?, theta.len() / sigma.len().max(1));
        let mut out = vec![0.0; theta.len()];
        for ((theta, out), sigma) in theta.chunks(k.max(1)).zip(out.chunks_mut(k.max(1))).zip(sigma) {
            spreads(&sizes, theta, sigma, out);
        }
        Ok(out.into())
    })
}

/// The asymptotic covariance matrix of the standard deviations and correlations, and then of `sigma`.
#[extendr]
fn rs_spread_covariance(theta: Robj, sigma: Robj, sizes: Robj, variance_vcov: Robj) -> List {
    answer(|| {
        let (theta, sigma) = (Value::new("theta", theta).numbers()?, Value::new("sigma", sigma).number()?);
        let variance_vcov = Value::new("variance_vcov", variance_vcov).numbers()?;
        Ok(covariance(&Value::new("sizes", sizes).counts()?, &theta, sigma, &variance_vcov).into())
    })
}

/// The lower Cholesky factor of a positive semidefinite matrix.
#[extendr]
fn rs_cholesky(covariance: Robj) -> List {
    answer(|| Ok(factor(Value::new("covariance", covariance).numbers()?).into()))
}

extendr_module! {
    mod spread;
    fn rs_spreads;
    fn rs_spread_covariance;
    fn rs_cholesky;
}
