//! The rules: who holds which right, and who may change what.
//!
//! [`way::search`] finds every way in which a right is held. All answers and reports come from
//! it, and a [`sieve::Sieve`] is the same search run backwards, from one user to all rows. The
//! engine reads through [`Facts`] and changes nothing.
#![forbid(unsafe_code)]

pub mod answers;
mod backing;
pub mod explain;
mod facts;
mod gated;
pub mod integrity;
pub mod levels;
pub mod overview;
pub mod permit;
pub mod principals;
pub mod reach;
mod realms;
pub mod sharing;
pub mod sieve;
pub mod target;
mod terms;
pub mod way;

pub use answers::holds;
pub use facts::{Clock, Facts, Flow, GO_ON, STOP};
pub use principals::Principals;
pub use target::Target;
