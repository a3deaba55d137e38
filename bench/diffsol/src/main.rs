//! For a model and a number of subjects, prints the seconds that diffsol takes, and the mean of its predictions.
//!
//! The equations are compiled, which mixstrap's cannot be. Subject `i` has a clearance of `exp(sin(i) / 2)` times the
//! typical one, and one dose.

use diffsol::{DenseMatrix, NalgebraLU, NalgebraMat, OdeBuilder, OdeSolverMethod};
use std::error::Error;
use std::time::Instant;

const TIMES: [f64; 10] = [0.5, 1.0, 2.0, 6.0, 12.0, 24.0, 48.0, 72.0, 96.0, 144.0];

/// Warfarin: a depot, a gut, the central compartment and the effect.
fn turnover(x: &[f64], p: &[f64], _: f64, out: &mut [f64]) {
    let conc = x[2] / 8.0;
    out[0] = -1.3 * x[0];
    out[1] = 1.3 * x[0] - x[1];
    out[2] = x[1] - 0.13 * p[0] * conc;
    out[3] = 0.05 * (100.0 * (1.0 - 0.99 * conc / (1.1 + conc)) - x[3]);
}

/// A drug, its target and their complex, which bind fast.
fn binding(x: &[f64], p: &[f64], _: f64, out: &mut [f64]) {
    let bound = 100.0 * x[0] * x[1] - 10.0 * x[2];
    out[0] = -0.05 * p[0] * x[0] - bound;
    out[1] = 0.5 - 0.25 * x[1] - bound;
    out[2] = bound - 0.1 * x[2];
}

fn binding_along(x: &[f64], p: &[f64], _: f64, v: &[f64], out: &mut [f64]) {
    let bound = 100.0 * (v[0] * x[1] + x[0] * v[1]) - 10.0 * v[2];
    out[0] = -0.05 * p[0] * v[0] - bound;
    out[1] = -0.25 * v[1] - bound;
    out[2] = bound - 0.1 * v[2];
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let (is_stiff, subjects) = (arguments[1] == "binding", arguments[2].parse::<u32>()?);
    let (started, mut total) = (Instant::now(), 0.0);
    for i in 1..=subjects {
        let builder = OdeBuilder::<NalgebraMat<f64>>::new().rtol(1e-8).atol([1e-8]);
        let builder = builder.p([(0.5 * f64::from(i).sin()).exp()]);
        let (amounts, state) = if is_stiff {
            let start = |_: &[f64], _, x: &mut [f64]| x.copy_from_slice(&[100.0, 2.0, 0.0]);
            let problem = builder.rhs_implicit(binding, binding_along).init(start, 3).build()?;
            (problem.bdf::<NalgebraLU<f64>>()?.solve_dense(&TIMES)?.0, 0)
        } else {
            let start = |_: &[f64], _, x: &mut [f64]| x.copy_from_slice(&[100.0, 0.0, 0.0, 100.0]);
            let problem = builder.rhs(turnover).init(start, 4).build()?;
            (problem.tsit45()?.solve_dense(&TIMES)?.0, 3)
        };
        total += (0..TIMES.len()).map(|at| amounts.get_index(state, at)).sum::<f64>();
    }
    println!("{} {}", started.elapsed().as_secs_f64(), total / f64::from(subjects) / TIMES.len() as f64);
    Ok(())
}
