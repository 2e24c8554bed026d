//! What `realms`, `levels`, `gated` and child tables do differently.
//!
//! Each model has a folder with the same parts:
//!
//! | File | Says | Reached through |
//! |---|---|---|
//! | `mod.rs` | which columns it binds, and which [`Features`] it has | [`features()`] |
//! | `search.rs` | where a target gains rights from | [`search::grant_paths`] |
//! | `filter.rs` | the same, from a user's entries down to column values | [`filter::compile`] |
//! | `writes.rs` | what it takes to insert or update a row | [`writes`]; an upsert also asks [`upserts`] |
//! | `entries.rs` | what an entry may hold, and what a revoke takes away | [`entries`] |
//!
//! Each of those is reached through an exhaustive `match` on [`Model`], so after adding a variant,
//! the compiler lists what is missing. Shared code also calls some rules of one model directly:
//! [`Features`] says when. docs/architecture.md has the steps that the compiler cannot check.

pub mod entries;
mod features;
pub mod filter;
pub mod search;
pub mod upserts;
pub mod writes;

pub mod child;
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
        Model::Child => &child::FEATURES,
    }
}
