//! The functions that say whether a right is held.
//!
//! | SQL function | File | Called by |
//! |---|---|---|
//! | `has_right` | [`has_right`] | users, and the `USING` clause of the policies |
//! | `rights._check` | [`has_right`] | the planner, in place of `has_right` on a row |
//! | `rights.allows`, `rights.effective` | [`specs`] | users, for rights with parameters |
//! | `rights._admits_row` | [`write_check`] | the `WITH CHECK` clause of the policies |
//! | `rights._admits` | [`write_check`] | the planner, in place of `_admits_row` |
//! | `rights._check_conflict` | [`conflict`] | the planner, in `ON CONFLICT DO UPDATE` |
//! | `rights._admits_proposed`, `rights._upsert_step` | [`upsert`] | the same |
//!
//! Bar the last two, the functions that the planner calls take the bound columns as separate arguments,
//! so that PostgreSQL need not build a whole row. Any role can call them directly, with any arguments.

mod column_args;
mod conflict;
mod has_right;
mod own_pool;
mod specs;
pub(super) mod target_arg;
mod upsert;
mod write_check;
