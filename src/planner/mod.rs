//! Makes checks cheap in queries, without changing which rows they return. Apart from that,
//! [`upsert`] makes `ON CONFLICT` take the rights of what it does with each row, and
//! [`updated_row`] lets an update hide a row from its writer.
//!
//! **Rewriting.** A protected table's policy adds `has_right('read', photos.*)` to each query.
//! Building that whole row would cost more than reading it, so [`rewrite`] replaces the call with
//! one of `rights._check` that takes only the bound columns. [`check_call`] recognizes such a call
//! in the later steps.
//!
//! **Planning.** PostgreSQL then plans as usual. [`estimate`] tells it how many rows the check passes
//! for the user who is asking, and [`joins`] what that means for a join. But a prepared plan may be run
//! again for any other user, and how a table is best read depends on how much of it that user sees. So
//! [`paths`] wraps each path that would check many rows in a custom scan, which puts the choice off
//! until execution. The custom scan has up to three children: the path that PostgreSQL made, a bitmap
//! scan over the indexes of the bound columns, from [`index_path`], and an index scan that needs no
//! check, from [`unchecked_path`]. It also holds the figures that the choice needs, in
//! [`private_data`]. No part of a plan holds a user or the rows that a user sees.
//!
//! **Starting.** The rest of the plan suits only users who see about as much as the one whom it was
//! made for. Any other gets another plan of the same query, from [`variants`].
//!
//! **Running.** At each execution, the custom scan has the engine compile the user's right into a
//! filter: sets of values for the bound columns. From the sizes of those sets, [`cost`] picks one
//! of the strategies in [`strategy`], and [`scan`] reads the rows by it. Start at [`scan`] for
//! the whole of that, with LIMIT, parallel workers, cursors and rescans.
//!
//! A path that reads few rows gets no custom scan. Nor does the parameterized side of a nested loop,
//! unless it has a [`fixed_column`]. There the executor calls `rights._check` for each row, like any
//! other function.
//!
//! **Search.** On a table with `search_indexes`, [`search`] first adds the paths that row-level
//! security would forbid.
//!
//! All access to PostgreSQL's nodes goes through [`crate::pg::plan`] and [`crate::pg::executor`].
#![forbid(unsafe_code)]

mod alternatives;
mod check_call;
mod cost;
mod estimate;
mod fixed_column;
mod index_path;
mod joins;
mod paths;
mod planning;
mod private_data;
mod provider;
mod rewrite;
mod row_limits;
mod scan;
mod search;
mod strategy;
mod unchecked_path;
mod updated_row;
mod upsert;
mod variants;
mod visible_rows;

use crate::pg::{executor, plan};

/// Called once, as the library is loaded. That is early enough even without
/// `shared_preload_libraries`: the planner loads the library to simplify a check, before it makes
/// any path for the query.
pub fn start() {
    plan::on_table_paths(|root, relation| match search::SearchedTable::find(root, relation) {
        Some(table) => table.make_paths(),
        None => paths::wrap_in_custom_scans(root, relation),
    });
    plan::on_join(joins::correct_rows);
    plan::on_plan(variants::plan);
    plan::on_start(variants::choose);
    executor::register_custom_scan::<provider::Provider>();
    executor::register_custom_scan::<scan::each_value::Provider>();
    search::register_custom_scans();
    plan::on_update_checks(updated_row::leave_read_to_write_check);
    plan::on_upsert(upsert::adjust_checks);
}
