//! `rights.export` and `rights.import`.
//!
//! [`crate::formats`] reads, writes and compares documents, and explains the stages of an import.
//! This folder connects that to the database: [`stored`] reads the stored state as a document,
//! [`tables`] protects the tables that a file describes, and [`apply`] makes the other changes.

mod apply;
mod export;
mod host;
mod import;
mod stored;
mod tables;
