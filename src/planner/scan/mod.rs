//! The custom scan: it reads the rows of one table that pass a check, by whichever strategy is the
//! cheapest for the user who is asking.
//!
//! **The choice.** The scan chooses when its first row is asked for. It evaluates the check's right
//! and username, and has the engine compile a filter for them, or takes one from the cache.
//! Compiling has a budget, which grows with the number of rows that the planned path would read.
//! [`super::cost`] then estimates from the table's statistics how many rows the filter matches, and
//! compares:
//!
//! - the *default strategy*, which reads the rows as PostgreSQL planned and checks each. That is
//!   [`planned_scan`], or [`seq_scan`] if the plan was a sequential scan. It wins for a user who
//!   sees much of the table;
//! - [`index_scan`], which looks the filter's values up in the indexes of the bound columns. It
//!   wins for a user who sees little;
//! - [`unchecked_scan`], which does so for a user whose rights one column decides, and then needs no
//!   check;
//! - [`index_count`], which answers a bare `count(*)` mostly from one index.
//!
//! All return the same rows. Every row is checked, except those that the last two find under a value
//! which gives the right by itself. If the filter shows that no row can pass, nothing is read.
//!
//! **Falling back.** The default strategy needs no filter. The scan takes it without comparing
//! costs if compiling exceeds its budget, if the filter may pass rows whatever their values, if one
//! of the filter's columns has no index, or if the setting `pg_rights.strategy` is `walk` or
//! `sets`. Without a filter, the checker searches upward from each row, and tries to compile again
//! as that work adds up. If the setting is `indexes`, the scan takes the index scan or the count
//! wherever one is possible, whatever it costs.
//!
//! **LIMIT.** If the planned path has the query's order, it can stop after the wanted rows. So it
//! is charged only for the rows that it reads until then, and compiling gets a smaller budget. The
//! index scan must find all of the user's rows and sort them. The unchecked scan may need only the
//! first rows for each value: see [`each_value`].
//!
//! **Cursors** always get the default strategy. The index scan cannot be read backward. Its sort
//! would have read past the row that `WHERE CURRENT OF` looks for. And the user may change between
//! two fetches, while the index scan has looked up only the first user's rows. The planner is not
//! told that a query is a cursor's, so this is found out when the scan runs.
//!
//! **Parallel workers.** The leader compiles and chooses once, before the workers start, and sends
//! them both results. It cancels the workers if the strategy has no use for them. See [`parallel`].
//!
//! **Rescans.** The right, the username or the value of a fixed column may be a parameter, so
//! each rescan chooses anew.
//!
//! **EvalPlanQual.** When an UPDATE, a DELETE or FOR UPDATE meets a row that has changed since the
//! snapshot, PostgreSQL runs a copy of the plan on the row's newest version. The copy of the scan
//! then chooses nothing, and checks that one row. A copy that is not handed a row reads the table
//! as usual.
//!
//! The functions that run once for each row call PostgreSQL without pgrx's guard, which would cost
//! as much as the check. They take an `Unguarded` token, and must keep to the rules in its
//! documentation.

pub mod each_value;
mod index_count;
mod index_scan;
mod parallel;
mod planned_scan;
mod row_check;
mod seq_scan;
mod state;
mod unchecked_scan;

pub use self::state::Scan;
