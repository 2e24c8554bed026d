//! Property tests: in generated worlds, filters, `who_can` and `visible` agree with the search.
//!
//! A world follows from its seed, which a failure prints. `SEEDS=123..124` runs that world alone, and
//! a longer range makes a longer run.

mod directory;
mod filters;
mod generate;
mod who_can;

use std::ops::Range;

fn seeds() -> Range<u64> {
    let Ok(range) = std::env::var("SEEDS") else { return 0..150 };
    let (first, end) = range.split_once("..").expect("SEEDS is a range, as in 0..1000");
    first.parse().unwrap()..end.parse().unwrap()
}
