//! Safe wrappers over the parts of PostgreSQL that the store and the SQL functions use. All of
//! their `unsafe` is here.
//!
//! A backend has one thread, and everything here runs inside a transaction. PostgreSQL's errors
//! arrive as Rust panics; a guard that is dropped by one leaves its resource to the abort.

pub mod allocator;
pub mod arguments;
pub mod backend;
pub mod call;
pub mod catalogs;
pub mod compat;
pub mod dry_run;
pub mod heap;
pub mod indexes;
pub mod memory;
pub mod modify;
pub mod report;
pub mod restricted;
pub mod scan;
pub mod sequence;
pub mod snapshot;
pub mod sql;
pub mod trigger;
pub mod value;
