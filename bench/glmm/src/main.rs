//! Refits some responses by `glmm`, on its warm workspace and from the optimum and curvature of the first.
//!
//! The argument is a file of doubles: the numbers of rows, of fixed effects and of factors; the column of a random
//! slope, or zero; one if the response is binary; `X` by rows; each factor's clusters, from zero; and the responses. It
//! prints the seconds of one refit, and the last fixed effect of the last.

use glmm::loop_advanced::{build_workspace, curvature_hint, fit_on, fit_on_hinted};
use glmm::{BinomialLink, Data, Family, FitOptions, GroupIds, Grouping, ModelSpec, Re, StartValues};
use std::time::Instant;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let bytes = std::fs::read(std::env::args().nth(1).ok_or("name a file")?)?;
    let numbers: Vec<f64> = bytes.as_chunks().0.iter().map(|own| f64::from_ne_bytes(*own)).collect();
    let [n, p, factors, slope, binary] = std::array::from_fn(|at| numbers[at] as usize);
    let (x, rest) = numbers[5..].split_at(n * p);
    let (clusters, responses) = rest.split_at(n * factors);
    let mut labels = clusters.chunks(n).map(|own| own.iter().map(|&label| label as u32).collect());
    let first = GroupIds::new(labels.next().ok_or("a model has a factor")?);
    let ids = labels.fold(first, GroupIds::extra);
    let effects = if slope > 0 { Re::intercept().slopes([slope as u32]) } else { Re::intercept() };
    let effects = (1..factors).fold(effects, |own, _| own.extra(Grouping::crossed()));
    let family = if binary == 1 { Family::Binomial { link: BinomialLink::Logit } } else { Family::Gaussian };

    let options = FitOptions::default();
    let mut workspace = build_workspace(&ModelSpec::mixed(family, effects), &ids, n, p, &options);
    let observed = fit_on(&mut workspace, &Data::new(x, &responses[..n], n, p), None, &options);
    let start = StartValues::new(observed.betas().to_vec(), observed.theta().to_vec());
    let (hint, started, mut last) = (curvature_hint(&mut workspace), Instant::now(), f64::NAN);
    for y in responses[n..].chunks(n) {
        let data = Data::new(x, y, n, p);
        last = fit_on_hinted(&mut workspace, &data, Some(&start), hint.as_ref(), &options).betas()[p - 1];
    }
    println!("{} {last}", started.elapsed().as_secs_f64() / (responses.len() / n - 1) as f64);
    Ok(())
}
