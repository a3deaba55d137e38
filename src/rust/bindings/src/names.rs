//! The names and texts that R must share with Rust.

use crate::write::Answer;
use extendr_api::prelude::*;
use mixstrap_core::error::Failure;
use mixstrap_core::model::law::{Law, Link};
use mixstrap_core::run::inversion::{LIMIT, TEST, Trouble};
use mixstrap_core::run::{power::VERDICT, study::SUMMARY};
use mixstrap_core::statistic::checks::Checks;

/// The links and the laws of each kind; the fields in the answer of each procedure; and the texts that codes stand for.
#[extendr]
fn rs_names() -> Answer {
    let laws = |test: fn(Law) -> bool| {
        Law::NAMED.iter().filter(|law| test(law.1)).map(|law| law.0).collect::<Vec<_>>()
    };
    Ok(list!(
        links = Link::NAMED.map(|link| link.0).to_vec(),
        laws = laws(|_| true),
        dispersed = laws(Law::has_dispersion),
        scaled = laws(Law::is_scaled),
        counts = laws(Law::is_count),
        positive = laws(Law::is_positive),
        trials = laws(Law::has_trials),
        limit = LIMIT.to_vec(),
        test = TEST.to_vec(),
        verdict = VERDICT.to_vec(),
        summary = SUMMARY.to_vec(),
        troubles = Trouble::ALL.map(|trouble| trouble.to_string()).to_vec(),
        trouble_codes = Trouble::ALL.map(|trouble| format!("{trouble:?}").to_lowercase()).to_vec(),
        checks = Checks::NUMBERS.to_vec(),
        failures = Failure::ALL.map(|failure| failure.to_string()).to_vec()
    )
    .into())
}

extendr_module! {
    mod names;
    fn rs_names;
}
