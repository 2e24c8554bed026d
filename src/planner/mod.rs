//! What makes checks cheap in queries: the rewrite to bound columns, row estimates, and a scan that
//! chooses for each user whether to read the table or its indexes.
//!
//! All of it works on PostgreSQL's own nodes, so this is the other place with `unsafe`.

mod choice;
mod clause;
mod estimate;
mod narrow;
mod nodes;
mod parallel;
mod paths;
mod rewrite;
mod scan;
mod sweep;
mod tally;
mod upsert;

/// Called once, as the library is loaded, which is before any check is planned.
pub fn start() {
    paths::install();
    upsert::install();
}
