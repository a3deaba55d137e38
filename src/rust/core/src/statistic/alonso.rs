//! Three tests of whether the two estimates of the information agree, as they do if the model is right (Alonso, Litière
//! and Molenberghs 2008). The formulas are those that reproduce the values of Wang (2019, chapter IV).

use super::contract::Statistic;
use crate::data::replicate::Replicate;
use crate::engine::contract::{Estimates, Information};
use crate::model::parameters::Sizes;
use crate::numeric::linalg::lanes::dot;

/// The two determinant statistics, the determinant-trace statistic, and `|B| / |A|`.
pub struct Alonso {
    pub subjects: usize,
}

impl Statistic for Alonso {
    fn width(&self, _: Sizes) -> usize {
        4
    }

    fn append(&self, _: &Replicate, estimates: &Estimates, out: &mut Vec<f64>) {
        let Information { hessian, scores, log_ratio } = &estimates.detail.information;
        let (half, p, ratio) = (self.subjects as f64 / 2.0, hessian.order() as f64, log_ratio.exp());
        let trace: f64 = hessian.diagonal().sum();
        // `Σ (g / Σg − 1)²` over the eigenvalues `g` of `A`.
        let spread = p - 2.0 + dot(hessian, hessian) / (trace * trace);
        out.extend([
            half * log_ratio.powi(2) / p,
            half * (ratio - 1.0).powi(2) / p,
            half * (scores.diagonal().sum::<f64>() / trace - ratio).powi(2) / spread,
            ratio,
        ]);
    }
}
