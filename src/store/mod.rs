//! The stored state: reading it under a snapshot, caching it, and writing it.
//!
//! The [engine](crate::engine) has the rules, and this layer gives it the facts. Nothing here uses
//! SQL to answer a check: the tables are read through their indexes, by way of [`crate::pg`].
//!
//! | To learn | Read |
//! |---|---|
//! | which tables, indexes and functions the extension has | [`schema`] |
//! | how nodes and entries are stored in those tables | [`codec`] |
//! | which columns of a protected table mean what | [`binding`] |
//! | which tables are protected, with which partitions and indexes | [`registry`] |
//! | how the engine's questions are answered | [`reader`] |
//! | how protected rows are found | [`rows`]; without an index, [`column_map`] and [`children`] |
//! | which columns name a user, group, pool or collection | [`key_columns`] |
//! | what a connection caches, and how that stays valid | [`cache`], [`stamp`], [`changed_facts`] |
//! | who the user is | [`identity`], [`gateway`], [`mirror_actor`], [`mirror_statement`] |
//! | what the checks of one statement share | [`context`], [`context_key`] |
//! | how one right is checked on many rows | [`checker`], [`filters`] |
//! | how many rows a filter passes | [`row_counts`] |
//! | how rights are changed, and what writers lock | [`write`](mod@write), [`acl_length`] |
//! | what triggers and policies tell each other | [`pending`]; in an upsert, [`proposed_row`] |
//! | how a statement sees the rows that it has inserted | [`own_work`], [`leftovers`] |
//! | what is kept about followed rows that have no entry | [`orphans`]; within a transaction, [`unsettled`] and [`undo_map`] |
//! | the `pg_rights.*` settings | [`settings`] |
//! | what happens on a rollback, a commit or an invalidation | [`events`] |
#![forbid(unsafe_code)]

pub mod acl_length;
pub mod binding;
mod cache;
pub mod changed_facts;
pub mod checker;
pub mod children;
mod codec;
mod column_map;
pub mod context;
mod context_key;
mod events;
mod filters;
mod gateway;
pub mod identity;
pub mod key_columns;
pub mod leftovers;
pub mod mirror_actor;
pub mod mirror_statement;
pub mod orphans;
pub mod own_work;
pub mod pending;
pub mod proposed_row;
mod reader;
pub mod registry;
pub mod row_counts;
mod rows;
pub mod schema;
pub mod settings;
pub mod stamp;
mod undo_map;
pub mod unsettled;
mod write;

pub use self::events::start;
pub use self::reader::Reader;
pub use self::write::{AclPart, Entries, Writer};
