//! The one edge to PostgreSQL: wrappers over its C interface. All of the crate's `unsafe` is here.
//!
//! | For | See |
//! |---|---|
//! | a SQL function's arguments | [`arguments`], [`call`], [`input`] |
//! | triggers | [`trigger`], [`new_row`], [`event_trigger`], [`grant_command`] |
//! | errors and notices | [`report`] |
//! | the values of bound columns | [`key_type`], [`value`], [`citext`], [`enums`] |
//! | reading rows without SQL | [`relation`], [`scan`], [`index_entries`], [`array_scan`], [`scan_key`], [`tuple`](mod@tuple), [`snapshot`], [`reload`], [`conflicts`] |
//! | writing rows without SQL | [`locks`], [`modify`], [`sequence`], [`dry_run`] |
//! | running SQL | [`sql`], [`owner_code`] |
//! | the system catalogs | [`catalogs`], [`indexes`], [`syscache`], [`lookup_memo`] |
//! | planner hooks, and custom scans | [`plan`], [`executor`] |
//! | who is running the query | [`roles`], [`privileges`], [`restricted`] |
//! | the session and the transaction | [`backend`], [`transaction`], [`time`], [`guc`], [`callbacks`] |
//! | memory | [`allocator`] for Rust's, [`memory`] for PostgreSQL's |
//! | differences between versions | [`compat`] |
//! | C functions and variables that are safe to use | [`ffi`] |
//!
//! # Rules that all wrappers follow
//!
//! **One thread.** A backend has one thread, and the library starts no other. So PostgreSQL's
//! global variables can be read and written without a lock. Apart from the setup at load time and
//! the callbacks, everything here runs inside a transaction.
//!
//! **Errors are panics.** PostgreSQL raises an error with `longjmp`, which would skip Rust's
//! destructors. pgrx guards each function in `pg_sys`: it catches the jump and panics, and
//! `#[pg_extern]` or `#[pg_guard]` turns the panic back into the error. So almost any call here can
//! unwind. A function that pgrx does not declare, or a function pointer, is called within
//! `pg_guard_ffi_boundary`, unless a comment says why it need not be.
//!
//! **The abort cleans up.** A guard that is dropped by a panic does not close its relation,
//! snapshot or memory context. PostgreSQL may be halfway through an operation on it, and the abort
//! that follows releases it anyway. For the same reason, a panic may be caught only to raise it or
//! another error, or to roll back a subtransaction.
//!
//! **Memory contexts.** What PostgreSQL returns is allocated in the current memory context, and is
//! freed with that context. Wrappers copy it into Rust's memory or lend it for a limited time. Work
//! that may be repeated often within one call runs in a [`memory::Scratch`], so that its memory
//! does not pile up.
//!
//! **Requirements.** The types cannot express everything. That a column has a certain type is
//! checked once, when a binding or the schema is read, because checking it for each row would be
//! too slow. And some handles must not outlive the call of the SQL function. A safe item that
//! relies on such a condition states it under the heading "Requirements". Breaking one is undefined
//! behaviour, just as breaking the contract of an `unsafe fn` is.

pub mod allocator;
pub mod arguments;
pub mod array_scan;
pub mod backend;
pub mod call;
pub mod callbacks;
pub mod catalogs;
mod citext;
pub mod compat;
mod conflicts;
pub mod dry_run;
pub mod enums;
pub mod event_trigger;
pub mod executor;
mod ffi;
pub mod grant_command;
pub mod guc;
pub mod index_entries;
pub mod indexes;
pub mod input;
pub mod key_type;
pub mod locks;
pub mod lookup_memo;
pub mod memory;
pub mod modify;
pub mod new_row;
pub mod owner_code;
pub mod plan;
pub mod privileges;
pub mod relation;
mod reload;
pub mod report;
pub mod restricted;
pub mod roles;
pub mod scan;
pub mod scan_key;
pub mod sequence;
pub mod snapshot;
pub mod sql;
mod syscache;
pub mod time;
pub mod transaction;
pub mod trigger;
pub mod tuple;
pub mod value;
