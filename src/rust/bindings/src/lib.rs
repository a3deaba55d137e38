//! The R entry points. They convert and validate; all mathematics is in `mixstrap-core`.

mod benefit;
mod errors;
mod family;
mod formula;
mod inversion;
mod job;
mod model;
mod names;
mod nonlinear;
mod prediction;
mod read;
mod recipe;
mod saem;
mod statistic;
mod study;
mod write;

use extendr_api::prelude::*;

extendr_module! {
    mod mixstrap;
    use job;
    use model;
    use names;
    use recipe;
    use statistic;
    use study;
    use family;
    use inversion;
    use benefit;
    use prediction;
    use formula;
    use saem;
}
