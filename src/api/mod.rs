//! The SQL functions and triggers. Each one reads its arguments, checks the caller's rights, calls
//! the engine or the store, and turns an [`Error`](crate::model::Error) into a PostgreSQL error.
//!
//! | Module | Holds |
//! |---|---|
//! | [`check`] | `has_right`, `allows`, `effective`, and the functions that the policies call |
//! | [`reports`] | `explain`, `who_can`, `get_acl` and the like, and the functions behind the views |
//! | [`session`] | `act_as`, `whoami`, `create_in`: the state of a transaction or connection |
//! | [`catalog`] | the rights catalog as JSON |
//! | [`change`] | `grant`, `revoke`, `create`, `link` and the other functions that change rights |
//! | [`protect`] | `protect` and `unprotect`, and the policies and triggers that they create |
//! | [`triggers`] | what runs when a row of a protected table is written, and on DDL |
//! | [`transfer`] | `export` and `import` |
//!
//! # Adding a SQL function
//!
//! 1. Write a `#[pg_extern(sql = false)]` function here, with its body inside
//!    [`or_raise`](crate::pg::report::or_raise). If it takes text, its first parameter must be
//!    [`ArgumentCheck`](crate::pg::arguments::ArgumentCheck). Take each argument as an `Option`, and pass those
//!    that cannot be NULL through [`required`].
//! 2. Check the caller's rights in it: PostgreSQL's privileges do not protect what it reads or
//!    writes. A function that only reads starts from `CheckContext::now()`. One that changes rights
//!    is a method of [`change::Change`], called from `change/functions.rs`.
//! 3. Declare it in `sql/install`, with a `COMMENT`. Its C symbol is the name of the Rust function
//!    followed by `_wrapper`.
//! 4. Every role may call it, unless you list it in `sql/install/99_privileges.sql`.
//!
//! Never rename or remove a `#[pg_extern]` function that has been released. Existing databases hold
//! its symbol, and `pg_upgrade` fails if the library lacks one. Moving it to another file is safe.
#![deny(unsafe_code)]

mod acl_format;
mod args;
mod catalog;
mod change;
mod check;
mod json_keys;
mod lookup;
mod protect;
mod reports;
mod session;
mod transfer;
mod triggers;
mod unfit_key;

use self::args::{required, required_items};
