//! Rights management for rows, inside PostgreSQL.
//!
//! Imports run one way: `api` and `planner` use `store`, which uses `engine`, which uses `model`.

#[cfg(feature = "server")]
mod api;
pub mod engine;
pub mod model;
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
