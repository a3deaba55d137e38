//! A handle on a coverage study, and draws from the laws of random effects.

use crate::answer;
use crate::job::read_range;
use crate::model::Model;
use crate::read::Value;
use crate::recipe::{read_law, read_recipe};
use extendr_api::prelude::*;
use mixstrap_core::rng::stream;
use mixstrap_core::study::{Method, Plan, Study};
use std::time::Duration;

/// A study of the true `model`. `plan` has `schemes`, `law`, `B`, `tail`, `offset` and `seed`.
#[extendr]
fn rs_study(model: Robj, plan: Robj) -> List {
    answer(|| {
        let given = Value::new("plan", plan);
        let method = |scheme: &Value| {
            Ok(Method { recipe: read_recipe(scheme)?, strata: scheme.get("strata").optional(Value::labels)? })
        };
        let plan = Plan {
            methods: given.get("schemes").each(method)?,
            replicates: given.get("B").count()? as u64,
            tail: given.get("tail").number()?,
            offset: given.get("offset").number()?,
            seed: given.get("seed").seed()?,
        };
        let truth = Value::new("model", model).with(|model: &mut Model| Ok(model.clone()))?;
        let study = Study::new(truth, read_law(&given.get("law"))?, plan)?;
        Ok(list!(handle = ExternalPtr::new(study), summary = Study::SUMMARY.to_vec()).into())
    })
}

/// The summaries of some data sets, or `NULL` if a fifth of a second more was not enough.
#[extendr]
fn rs_advance(study: Robj, first: Robj, count: Robj, threads: Robj) -> List {
    answer(|| {
        let (range, threads) = (read_range(first, count)?, Value::new("threads", threads).count()?);
        let advance =
            |study: &mut Study| Ok(study.advance(range, threads.max(1), Duration::from_millis(200)));
        Ok(Value::new("study", study).with(advance)?.map_or_else(|| ().into(), Robj::from))
    })
}

/// `count` draws from `law`, whose covariance has the Cholesky factor `root`.
#[extendr]
fn rs_effects(law: Robj, root: Robj, count: Robj, seed: Robj) -> List {
    answer(|| {
        let (law, root) = (read_law(&Value::new("law", law))?, Value::new("root", root).numbers()?);
        let q = root.len().isqrt().max(1);
        law.check(q)?;
        let mut out = vec![0.0; Value::new("count", count).count()? * q];
        law.fill(&root, q, &mut stream(Value::new("seed", seed).seed()?, 0), &mut out);
        Ok(out.into())
    })
}

extendr_module! {
    mod study;
    fn rs_study;
    fn rs_advance;
    fn rs_effects;
}
