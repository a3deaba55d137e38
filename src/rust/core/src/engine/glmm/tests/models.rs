//! Random generalised models, and their densities as textbooks write them.

use crate::data::groups::{Factor, Groups};
use crate::engine::glmm::{Criterion, Moments};
use crate::model::covariance::{Tie, TieForm};
use crate::model::family::{Family, Role, Scale, Submodel};
use crate::model::law::{Law, Link};
use crate::model::linear::Fit;
use crate::model::predictor::Predictor;
use crate::model::response::{Response, Shape};
use crate::numeric::matrix::Matrix;
use crate::numeric::rng::{below, normal, stream};
use crate::resample::{EffectLaw, Recipe, TwoStage};
use crate::testing::{draw, fit_at, model};
use libm::lgamma;
use std::f64::consts::TAU;
use std::sync::Arc;

/// lme4 has the first [`LME4S`].
pub const FAMILIES: [(Law, Link); 29] = [
    (Law::Binomial, Link::Logit),
    (Law::Binomial, Link::Probit),
    (Law::Binomial, Link::Cloglog),
    (Law::Poisson, Link::Log),
    (Law::Poisson, Link::Sqrt),
    (Law::NegativeBinomial, Link::Log),
    (Law::NegativeBinomial, Link::Identity),
    (Law::Gamma, Link::Log),
    (Law::Gamma, Link::Inverse),
    (Law::InverseGaussian, Link::Log),
    (Law::InverseGaussian, Link::InverseSquare),
    (Law::Gaussian, Link::Identity),
    (Law::Gaussian, Link::Log),
    (Law::Gaussian, Link::Sqrt),
    (Law::LinearNegativeBinomial, Link::Log),
    (Law::Beta, Link::Logit),
    (Law::Beta, Link::Probit),
    (Law::BetaBinomial, Link::Logit),
    (Law::BetaBinomial, Link::Cloglog),
    (Law::TruncatedPoisson, Link::Log),
    (Law::TruncatedNegativeBinomial, Link::Log),
    (Law::TruncatedLinearNegativeBinomial, Link::Log),
    (Law::Lognormal, Link::Log),
    (Law::Tweedie, Link::Log),
    (Law::OrderedBeta, Link::Logit),
    (Law::Ordinal, Link::Logit),
    (Law::Ordinal, Link::Probit),
    (Law::Ordinal, Link::Cloglog),
    (Law::Ordinal, Link::Loglog),
];
pub const LME4S: usize = 14;

/// A model of one of the [`FAMILIES`]. If it is `rich`, it may have submodels with covariates, and
/// multiplicities.
pub fn generalised(seed: u64, blocks: &[Vec<usize>], crossed: bool, choice: usize, rich: bool) -> Fit {
    let ((law, link), rng) = (FAMILIES[choice], &mut stream(seed, 2));
    let poisson =
        Family { law: Law::Poisson, link: Link::Log, submodels: Vec::new(), multiplicities: Vec::new() };
    let plain = model(seed, blocks, crossed, 2, Some(poisson));
    let (mut model, mut family, n) = ((*plain.model).clone(), Vec::new(), plain.response.len());
    // A power of the predictor needs it well above zero.
    let shift = if link == Link::Log
        || law.has_trials()
        || matches!(law, Law::Beta | Law::OrderedBeta | Law::Ordinal)
    {
        0.0
    } else {
        15.0
    };
    model.mean.offset.iter_mut().for_each(|offset| *offset += shift);
    let [modelled, inflated, counted] = [0; 3].map(|_| rich && below(rng, 2) == 0);
    let covariates = Matrix::from_fn(n, 2, |row, j| if j == 0 { 1.0 } else { (row % 3) as f64 - 0.5 });
    let submodel = |role: Role, x: &Matrix, centre: f64| {
        let predictor = Predictor { x: x.clone(), z: Vec::new(), offset: vec![centre; n] };
        Submodel { role, predictor, scale: if x.width() == 1 { Scale::Logged } else { Scale::Plain } }
    };
    let mut submodels = Vec::new();
    if law.has_dispersion() {
        let centre = match link {
            Link::Inverse | Link::InverseSquare => -6.0,
            Link::Sqrt => 4.0,
            _ if law == Law::Tweedie => -0.5,
            _ => -2.5,
        };
        family.extend(if modelled { vec![0.1, 0.2 * normal(rng)] } else { vec![f64::exp(0.5 * centre)] });
        let (x, centre) =
            if modelled { (covariates.clone(), centre) } else { (Matrix::filled(n, 1, 2.0), 0.0) };
        submodels.push(submodel(Role::Dispersion, &x, centre));
    }
    if inflated && law != Law::Ordinal {
        family.extend([-0.2, 0.3 * normal(rng)]);
        let mut zeros = submodel(Role::Zeros, &covariates, -1.0);
        // The last of several blocks of effects may belong to the zeros.
        if model.effects.block_sizes().len() > 1 && law != Law::Gaussian && seed % 3 > 0 {
            let (last, pattern) = (blocks.len() - 1, model.effects.patterns.last().unwrap());
            zeros.predictor.z = model.mean.z.iter().map(|z| Matrix::zeros(n, z.width())).collect();
            for a in pattern.blocks.last().unwrap().clone() {
                zeros.predictor.z[last].column_mut(a).swap_with_slice(model.mean.z[last].column_mut(a));
            }
        }
        submodels.push(zeros);
    }
    if law.has_common() {
        let (scale, own) = match law {
            Law::Tweedie => (Scale::Logistic(1.0), vec![1.4]),
            Law::OrderedBeta => (Scale::Logistic(0.0), vec![0.3, 0.8]),
            _ => (Scale::Plain, vec![-0.5, 0.2, 0.9]),
        };
        // The first cut point of an ordinal law is held, as the mean has an intercept.
        let held = usize::from(law == Law::Ordinal);
        let x = Matrix::from_fn(own.len(), own.len() - held, |i, j| f64::from(i == j + held));
        let offset = (0..own.len()).map(|i| if i < held { own[i] } else { 0.0 }).collect();
        submodels.push(Submodel {
            role: Role::Common,
            predictor: Predictor { x, z: Vec::new(), offset },
            scale,
        });
        family.extend(&own[held..]);
    }
    let multiplicities = (0..n).filter(|_| counted).map(|row| 0.5 + (row % 4) as f64).collect();
    if !law.has_trials() && (rich || !(law.is_scaled() || law == Law::Poisson)) {
        model.weights.fill(1.0);
    }
    model.family = Some(Family { law, link, submodels, multiplicities });
    let mut fit = fit_at(model, vec![1.0; n], [plain.parameters.beta(), plain.parameters.theta(), &family]);
    fit.response = draw(&fit, &Recipe::TwoStage(TwoStage::parametric(EffectLaw::Normal)), seed).response;
    fit
}

/// The model in which each block of several effects has a tie.
pub fn tied(fit: &Fit, variant: usize) -> Fit {
    let (mut model, form) =
        ((*fit.model).clone(), [TieForm::Exchangeable, TieForm::Autoregressive][variant % 2]);
    for pattern in &mut model.effects.patterns {
        let blocks = pattern.blocks.iter().filter(|block| block.len() > 1);
        pattern.ties =
            blocks.map(|block| Tie { effects: block.clone(), form, equal: variant % 3 > 0 }).collect();
    }
    let parameters = model.at_natural(&model.natural(&fit.parameters));
    Fit::new(Arc::new(model), fit.response.clone(), parameters, fit.modes.clone()).unwrap()
}

/// The model with each of its rows three times, and a new response.
pub fn repeated(fit: &Fit, seed: u64) -> Fit {
    let rows: Vec<u32> = (0..fit.response.len() as u32).cycle().take(3 * fit.response.len()).collect();
    let factors = fit.model.groups.factors.iter().map(|factor| Factor::new(factor.index.repeat(3)).unwrap());
    let mut fit = fit.with_rows(&rows, Groups::new(factors.collect()).unwrap(), &[]).unwrap();
    fit.response = draw(&fit, &Recipe::TwoStage(TwoStage::parametric(EffectLaw::Normal)), seed).response;
    fit
}

/// One of the criteria that suit a model of the family `choice`, which is `rich` or not.
pub fn criterion(choice: usize, rich: bool, nodes: usize, variant: usize) -> Criterion {
    let (observed, law) = (rich || choice >= LME4S, FAMILIES[choice].0);
    let by_moments = !observed && nodes < 2 && law.is_scaled() && variant % 4 > 0;
    let moments = Moments { iterations: [0, 0, 7, 100][variant % 4], corrected: variant % 3 > 0 };
    let restricted = observed && law == Law::Gaussian && nodes == 1 && variant % 2 == 1;
    Criterion {
        nodes: nodes.max(usize::from(rich)),
        observed,
        restricted,
        moments: by_moments.then_some(moments),
    }
}

pub fn log_density(
    family: &Response,
    y: f64,
    eta: f64,
    Shape { weight: w, dispersion, zeros }: Shape,
) -> f64 {
    let (mean, precision) = (family.link.mean(eta), dispersion.recip());
    let part = |count: f64, p: f64| if count == 0.0 { 0.0 } else { count * p.ln() };
    let log_beta = |a: f64, b: f64| lgamma(a) + lgamma(b) - lgamma(a + b);
    let choose = || -(w + 1.0).ln() - log_beta(w * y + 1.0, w - w * y + 1.0);
    let negative_binomial = |size: f64| {
        lgamma(y + size) - lgamma(size) - lgamma(y + 1.0)
            + part(size, size / (size + mean))
            + part(y, mean / (size + mean))
    };
    let rest = if family.link == Link::Cloglog { (-eta.min(6.5).exp()).exp() } else { 1.0 - mean };
    let (a, b, shape) = (mean * precision, rest * precision, w * precision);
    let below = |j: usize| {
        let link = if family.law == Law::Ordinal { family.link } else { Link::Logit };
        link.mean(family.common[j] - eta)
    };
    let own = match family.law {
        law if law.is_positive() && y == 0.0 => f64::NEG_INFINITY,
        Law::TruncatedPoisson | Law::TruncatedNegativeBinomial | Law::TruncatedLinearNegativeBinomial => {
            let whole = Response { law: family.law.whole(), ..family.clone() };
            let at = |y: f64| log_density(&whole, y, eta, Shape { weight: 1.0, dispersion, zeros: 0.0 });
            at(y) - (-at(0.0).exp_m1()).ln()
        }
        Law::Lognormal => {
            let variance = (dispersion / mean).powi(2).ln_1p();
            -0.5 * ((TAU * variance).ln() + ((y / mean).ln() + 0.5 * variance).powi(2) / variance) - y.ln()
        }
        Law::Tweedie => {
            let p = family.common[1];
            let (rate, scale) =
                (mean.powf(2.0 - p) * precision / (2.0 - p), dispersion * (p - 1.0) * mean.powf(p - 1.0));
            let of_count = |j: f64| {
                let shape = j * (2.0 - p) / (p - 1.0);
                (j * rate.ln() - rate - lgamma(j + 1.0) + shape * (y / scale).ln()
                    - y / scale
                    - lgamma(shape))
                .exp()
                    / y
            };
            if y == 0.0 { -rate } else { (1..60).map(|j| of_count(f64::from(j))).sum::<f64>().ln() }
        }
        Law::OrderedBeta if y == 0.0 => below(1).ln(),
        Law::OrderedBeta if y == 1.0 => (1.0 - below(2)).ln(),
        Law::OrderedBeta => {
            (below(2) - below(1)).ln() + part(a - 1.0, y) + part(b - 1.0, 1.0 - y) - log_beta(a, b)
        }
        Law::Ordinal => (below(y as usize) - below(y as usize - 1)).ln(),
        Law::Binomial => choose() + w * (part(y, mean) + part(1.0 - y, 1.0 - mean)),
        Law::Poisson => w * (part(y, mean) - mean - lgamma(y + 1.0)),
        Law::NegativeBinomial => negative_binomial(precision),
        Law::LinearNegativeBinomial => negative_binomial(a),
        Law::Gamma => shape * (shape * y / mean).ln() - shape * y / mean - y.ln() - lgamma(shape),
        Law::InverseGaussian => {
            0.5 * ((shape / (TAU * y.powi(3))).ln() - shape * (y / mean - 1.0).powi(2) / y)
        }
        Law::Gaussian => 0.5 * ((shape / TAU).ln() - shape * (y - mean).powi(2)),
        Law::Beta => part(a - 1.0, y) + part(b - 1.0, 1.0 - y) - log_beta(a, b),
        Law::BetaBinomial => choose() + log_beta(a + w * y, b + (w - w * y)) - log_beta(a, b),
        Law::Unknown => f64::NAN,
    };
    let own = if own.is_nan() { f64::NEG_INFINITY } else { own + (1.0 - zeros).ln() };
    if y == 0.0 && zeros > 0.0 { (zeros + own.exp()).ln() } else { own }
}
