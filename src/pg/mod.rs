//! Safe wrappers over the parts of PostgreSQL that the store and the SQL functions use. All of
//! their `unsafe` is here.
//!
//! A backend has one thread, and everything here runs inside a transaction. PostgreSQL's errors
//! arrive as Rust panics; a guard that is dropped by one leaves its resource to the abort.

pub mod allocator;
pub mod arguments;
pub mod backend;
pub mod call;
pub mod callbacks;
pub mod catalogs;
pub mod compat;
pub mod dry_run;
pub mod event_trigger;
pub mod guc;
pub mod indexes;
pub mod input;
pub mod key_type;
pub mod locks;
pub mod memory;
pub mod modify;
pub mod relation;
pub mod report;
pub mod restricted;
pub mod roles;
pub mod scan;
pub mod scan_key;
pub mod sequence;
pub mod snapshot;
pub mod sql;
pub mod time;
pub mod transaction;
pub mod trigger;
pub mod tuple;
pub mod value;
