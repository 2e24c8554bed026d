//! [`Facts`](super::Facts) in memory, so that the rules can be tested without a server.
//!
//! ```ignore
//! let mut world = World::default();
//! world.protect("photos", Model::Realms, &[Column::Pool]);
//! world.create("pool:office");
//! world.create("pool:hr").under("pool:office").private();
//! world.insert("photos:1").in_pool("hr");
//! world.link("group:staff", "user:alice");
//! world.grant("read", "pool:office", "group:staff").sticky();
//! assert!(world.can("alice", "read", "photos:1"));
//! ```
//!
//! A [`World`] stores what it is told to, as a superuser's SQL on the tables would. It runs no write
//! rule and no trigger. But it panics at the name of a target or a right that does not exist, so that
//! a typing error in a test cannot pass for a refusal.

mod builders;
mod changes;
mod filters;
mod questions;
mod world;

pub use self::builders::{ChildBuilder, EntryBuilder, NodeBuilder, RowBuilder, TableBuilder};
pub use self::world::{NOW, World, reference};
