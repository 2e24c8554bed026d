//! The rules: who holds which right, and who may change what.
//!
//! The engine reads the stored state through the trait [`Facts`], and changes nothing. It answers in
//! two directions, and the two must always agree:
//!
//! - The *search* starts at one target and goes up through its pools, parents and collections, to
//!   find each *grant path*: an entry, an ownership or a visibility that gives the right.
//!   [`models::search::grant_paths`] is its one entry point. [`answers`], [`reports`] and the write
//!   rules in [`authorize`] are all built on it.
//! - A *filter* starts at one user's entries and goes down, to the sets of column values that give
//!   that user the right on a table. It is how a query checks many rows. See [`filter`].
//!
//! What differs between `realms`, `levels` and `gated` is in [`models`]. The tests in `tests/` run
//! all of this on facts in memory, and read as its specification.
#![forbid(unsafe_code)]

pub mod answers;
pub mod authorize;
mod clock;
mod conditions;
pub mod directory;
mod facts;
pub mod filter;
pub mod followed;
pub mod inherit;
pub mod integrity;
pub mod managers;
pub mod membership;
#[cfg(test)]
pub mod memory;
pub mod models;
pub mod narrowing;
mod params;
mod principals;
pub mod reports;
pub mod requirements;
pub mod search;
pub mod target;
#[cfg(test)]
mod tests;
pub mod widening;

pub use answers::holds;
pub use clock::Clock;
pub use facts::Facts;
pub use principals::Principals;
pub use target::Target;
