//! What `realms`, `levels` and `gated` do differently.
//!
//! Each model has a folder with the same parts:
//!
//! | File | Says | Reached through |
//! |---|---|---|
//! | `mod.rs` | which columns it binds, and which [`Features`] it has | [`features`] |
//! | `search.rs` | where a target gains rights from | [`search::grant_paths`] |
//! | `filter.rs` | the same, from a user's entries down to column values | [`filter::compile`] |
//! | `writes.rs` | what it takes to insert or update a row | [`writes`] |
//! | `entries.rs` | what an entry may hold, and what a revoke takes away | [`entries`] |
//!
//! Each of those is an exhaustive `match` on [`Model`]. So are the few places outside the engine that
//! differ by model: the row triggers in `api/triggers/models`, and the formats of ACLs. After adding
//! a variant, the compiler therefore lists what is missing.

pub mod entries;
mod features;
pub mod filter;
pub mod search;
pub mod writes;

pub mod gated;
pub mod levels;
pub mod realms;

pub use self::features::Features;
use crate::model::Model;

pub fn features(model: Model) -> &'static Features {
    match model {
        Model::Realms => &realms::FEATURES,
        Model::Levels => &levels::FEATURES,
        Model::Gated => &gated::FEATURES,
    }
}
