//! Rights management for rows, inside PostgreSQL.

pub mod engine;
pub mod model;

#[cfg(feature = "server")]
pgrx::pg_module_magic!();
