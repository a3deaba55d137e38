//! The R entry points. They convert and validate; all mathematics is in `mixstrap-core`.
//!
//! Each returns `list(value = )`, or `list(error = , kind = )` for R to raise.

mod benefit;
mod job;
mod model;
mod nlmm;
mod prediction;
mod read;
mod recipe;
mod spread;
mod study;

use extendr_api::prelude::*;
use mixstrap_core::error::{Error, Result};

fn answer(body: impl FnOnce() -> Result<Robj>) -> List {
    match body() {
        Ok(value) => list!(value = value),
        Err(Error::Invalid(message)) => list!(error = message, kind = "invalid"),
        Err(Error::Unsupported(message)) => list!(error = message, kind = "unsupported"),
    }
}

extendr_module! {
    mod mixstrap;
    use job;
    use model;
    use spread;
    use study;
    use benefit;
    use prediction;
    use nlmm;
}
