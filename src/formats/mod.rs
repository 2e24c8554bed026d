//! The file formats of `rights.export` and `rights.import`, and the JSON of a single ACL.
//!
//! A [`Document`] holds all rights of a database in memory. An export writes the stored state as
//! one. An import has four stages:
//!
//! 1. [`decode`] turns the bytes of a file into text, and [`ImportFile::open`] checks that the text
//!    is valid JSON. A file may be very large, so only one of its items at a time is parsed into a
//!    tree of values.
//! 2. [`ImportFile::read`] runs the parser of the file's [`Format`]. The result is a
//!    [`DesiredState`]: a second document, together with what may be removed from the database and
//!    what the parser had to skip.
//! 3. [`difference`] compares that with the stored document, and returns the [`ImportStep`]s that
//!    lead from the stored state to the desired one.
//! 4. `api::transfer` applies the steps with the code behind `rights.create`, `rights.grant` and
//!    the other SQL functions, which checks that the result is consistent. Nothing in this folder
//!    writes.
//!
//! To *prune* is to remove what the database has and the file lacks. An import does so only if it
//! is asked to.
//!
//! A file from another system (a *foreign* file) may restrict access in a way that pg_rights cannot
//! express. An import must never give more access than that system does, so it leaves out whatever
//! such a restriction applies to, and reports that. `foreign/restrictions.rs` explains how.
//!
//! | Module | Holds |
//! |---|---|
//! | `document`, `desired` | [`Document`] and [`DesiredState`] |
//! | `mirror` | [`Mirror`]: a followed table |
//! | `file`, `format` | [`ImportFile`], which picks the parser, and [`Format`] |
//! | `native` | writing and reading pg_rights's own format |
//! | `easydb`, `datagerry` | the parsers for the responses of those systems' APIs |
//! | `foreign` | what those two parsers share |
//! | `definitions` | the order of user-defined rights, and the catalog as it will be after the import |
//! | `diff` | [`difference`] and [`ImportStep`] |
//! | `text` | encodings, size limits, and reading JSON text piece by piece |
//! | `host` | [`Host`]: the few things that this folder needs from PostgreSQL |
//! | [`acl`] | one ACL as JSON, as `rights.set_acl` takes it |
#![forbid(unsafe_code)]

pub mod acl;
mod datagerry;
mod definitions;
mod desired;
mod diff;
mod document;
mod easydb;
mod file;
mod foreign;
mod format;
mod host;
mod mirror;
mod native;
#[cfg(test)]
mod tests;
mod text;

pub use desired::{DesiredState, Skipped};
pub use diff::{ImportStep, ReportRow, difference};
pub use document::{Document, Followed, NodeAttributes, Protection};
pub use file::ImportFile;
pub use foreign::unapplied_rights;
pub use format::Format;
pub use host::Host;
pub use mirror::Mirror;
pub use text::{Decoded, check_export, check_size, decode};
