//! `rights.export` and `rights.import`.
//!
//! [`crate::formats`] reads, writes and compares documents, and explains the stages of an import.
//! This folder connects that to the database: [`stored`] reads the stored state as a document,
//! [`tables`] protects the tables that a file describes, [`apply`] makes the other changes, and
//! [`mirrors`] then follows the file's followed tables. [`differences`] refuses an import that would
//! open rows because a table is bound otherwise than the file says.

mod apply;
mod differences;
mod export;
mod followed;
mod host;
mod import;
mod mirrors;
mod stored;
mod tables;
