//! Who may change what. Each check returns the error that the user is to see.
//!
//! The rules for inserting and updating rows differ by model, and are in [`super::models::writes`].
//! The rules that bind administrators too are in [`super::integrity`].

mod actor;
mod contributions;
mod followed;
mod group_owners;
mod leave;
mod links;
mod nodes;
mod requirements;
mod seeing;
mod way_out;

pub use self::actor::{Actor, Readability, denied, denied_because};
pub use self::contributions::newly_opened;
pub use self::seeing::Disclosure;
