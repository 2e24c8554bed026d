//! Rights management for rows, inside PostgreSQL.
//!
//! docs/architecture.md explains the terms, the layers and where new things go. The public modules
//! are the pure core, which builds and is tested without PostgreSQL.

pub mod engine;
pub mod flow;
pub mod formats;
pub mod model;

#[cfg(feature = "server")]
mod api;
#[cfg(feature = "server")]
#[allow(unsafe_code, reason = "this is the one edge to PostgreSQL")]
mod pg;
#[cfg(feature = "server")]
mod planner;
#[cfg(feature = "server")]
mod store;

#[cfg(feature = "server")]
pgrx::pg_module_magic!();

#[cfg(feature = "server")]
#[pgrx::pg_guard]
pub extern "C-unwind" fn _PG_init() {
    store::start();
    planner::start();
}
