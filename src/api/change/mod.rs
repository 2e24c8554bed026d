//! The changes of rights that users ask for: `grant`, `revoke`, `create`, `link` and so on.
//!
//! # How one change is made
//!
//! A SQL function in [`functions`] reads its arguments, begins a [`Change`], and calls one of its
//! methods. An import calls the same methods. Each takes these steps, in this order:
//!
//! 1. It locks what it will change, and what must not be dropped meanwhile, such as a new node's
//!    parent. The locks are on those targets alone, so writers of unrelated ACLs do not wait for each
//!    other. Nor do those of different principals' entries in one ACL ([`entry_locks`]). Changes that
//!    could form a cycle together, or that raise the bound on a tree's depth, take one lock for their
//!    whole kind.
//! 2. It reads the latest committed state, as a [`ChangeContext`]. The statement's own snapshot will
//!    not do, since it lacks what was committed while this transaction waited for the locks.
//! 3. It checks the user's rights, through [`ChangeContext::authorize`]. In a transaction that keeps
//!    one snapshot, that repeats the check in this snapshot too.
//! 4. It checks the rules that hold for everyone ([`integrity`](crate::engine::integrity)).
//! 5. It writes through the [`Writer`](crate::store::Writer), which also stamps the change for the
//!    caches and records it in the history.
//! 6. It checks or repairs what follows from the write: [`backing`] and [`visibility`]. It warns
//!    if something is left without [`managers`].
//!
//! An error at any step aborts the statement, and PostgreSQL undoes what was written. If the locks
//! show that a concurrent change has won, the serialization failure is raised only at the first
//! write. So a user who lacks the right gets a refusal, and learns nothing from the race.
//!
//! The row triggers use [`cleanup`], [`backing`] and [`visibility`] too.

mod acl;
mod admin;
pub mod backing;
mod checked;
pub mod cleanup;
pub mod column_tags;
mod common;
mod context;
mod contributed;
mod definitions;
mod entry_locks;
pub mod followed;
pub(super) mod followed_collections;
mod functions;
mod grant_args;
mod leave;
mod links;
pub mod managers;
mod narrowing;
mod nodes;
mod removal;
mod rename;
pub mod requirements;
mod set_acl;
mod settings;
mod system_settings;
pub mod visibility;

pub use self::common::{Change, refuse_in_restricted_operation};
pub use self::context::ChangeContext;
