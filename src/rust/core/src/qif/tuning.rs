//! Criteria for choosing `λ₁`.

use super::fixed::{Solution, Solver};
use super::panel::Panel;
use crate::numeric::linalg::lanes::dot;

/// For each `λ₁` of `grid`, the squared error of predicting one visit from all others; infinite where there
/// is no solution. `None` if the other visits do not determine the fixed effects.
pub fn cross_validation(panel: &Panel, visit: u32, grid: &[f64], lambda2: f64) -> Option<Vec<f64>> {
    let solver = Solver::new(panel.without_visit(visit)).ok()?;
    let error = |solution: Solution| {
        let of_subject = |(i, b): (usize, &[f64])| {
            let rows = panel.rows_of(i).filter(|&row| panel.visit[row] == visit);
            rows.map(|row| (panel.y[row] - panel.mean(row, &solution.beta, b)).powi(2)).sum::<f64>()
        };
        solution.b.chunks_exact(panel.q()).enumerate().map(of_subject).sum()
    };
    Some(
        grid.iter()
            .map(|&lambda1| solver.solve(lambda1, lambda2, false).map_or(f64::INFINITY, error))
            .collect(),
    )
}

/// Wang's BIC, `gᵀC⁻g + log(N) |P b|² / v`, with `v` the sample variance of the entries of `P b`. The second
/// term is zero where those are all equal.
pub fn information_criterion(solution: &Solution, subjects: usize) -> f64 {
    let (entries, n) = (&solution.projected, solution.projected.len() as f64);
    let mean = entries.iter().sum::<f64>() / n;
    let variance = entries.iter().map(|v| (v - mean).powi(2)).sum::<f64>() / (n - 1.0);
    let varies = variance * n > 1e-20 * dot(&solution.b, &solution.b);
    solution.statistic + if varies { (subjects as f64).ln() * dot(entries, entries) / variance } else { 0.0 }
}
