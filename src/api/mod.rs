//! The SQL functions and triggers: each parses, authorises, calls the engine or the store, and reports.
//!
//! `sql/install` declares them, by the name of the Rust function with `_wrapper` after it.
#![deny(unsafe_code)]

mod ask;
mod change;
mod check;
mod protect;
mod report;
mod session;
mod transfer;
mod triggers;

use crate::model::{Error, Result};

/// An argument that cannot be NULL.
fn required<T>(argument: Option<T>, name: &str) -> Result<T> {
    argument.ok_or_else(|| Error::invalid(format!("the argument \"{name}\" cannot be NULL")))
}

/// A list, none of whose items can be NULL. No list is an empty one.
fn items(list: Option<Vec<Option<String>>>, name: &str) -> Result<Vec<String>> {
    let present = |item: Option<String>| {
        item.ok_or_else(|| Error::invalid(format!("the list \"{name}\" cannot hold NULL")))
    };
    list.into_iter().flatten().map(present).collect()
}
