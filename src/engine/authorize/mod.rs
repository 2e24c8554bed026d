//! Who may change what. Each check returns the error that the user is to see.
//!
//! The rules for inserting and updating rows differ by model, and are in [`super::models::writes`].
//! The rules that bind administrators too are in [`super::integrity`].

mod actor;
mod followed;
mod links;
mod nodes;

pub use self::actor::{Actor, Readability, denied, denied_because};
