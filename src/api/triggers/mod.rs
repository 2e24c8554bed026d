//! The triggers on protected tables, on the extension's own tables, and on DDL.
//!
//! # How one row is written
//!
//! 1. The BEFORE trigger ([`before`]) fills in columns of a new row, such as its owner. For an
//!    update it notes the old row in [`pending`](crate::store::pending), because a policy's
//!    `WITH CHECK` sees only the new one.
//! 2. The policy's `WITH CHECK` (`check/write_check.rs`) checks the user's rights. That is done in
//!    the policy and not in a trigger, because the policy sees the row after every BEFORE trigger has
//!    changed it, and applies to exactly the roles that row-level security applies to. A delete has
//!    no such step: its policy's `USING` clause has already asked for the right `delete`.
//! 3. PostgreSQL stores the row. A new row gets its creator's entry and its links at once ([`added`]),
//!    and then `RETURNING` is evaluated.
//! 4. The AFTER trigger ([`after`]) runs once the statement has written all its rows. It removes the
//!    entries and links of a deleted row, and moves them if the key has changed. Then it applies the
//!    rules that hold for every role, superusers too, such as backing and visibility.
//!
//! Both triggers stamp the write if a cache can depend on it. What they do for one model only is in
//! [`models`]. A user's own function can run between steps 3 and 4, when a key is already free but
//! the old row's entries are still stored: [`keys`] keeps those from passing to another row.
//! [`orphans`] and [`parent_locks`] do the same for the rows of child tables.
//!
//! PostgreSQL carries out an update that moves a row to another partition as a delete and an insert.
//! The triggers put the two back together through `pending`, so that the row keeps its entries.
//!
//! The triggers also fire on a replica (`session_replication_role = replica`), and on a table whose
//! entries `rights.unprotect` has kept. There they only keep stamps, keys and entries in order.
//!
//! # The other triggers
//!
//! [`functions`] has the entry point of each trigger on a table, including those for `TRUNCATE`.
//! [`ddl`] is the event trigger.

mod added;
mod after;
mod before;
mod ddl;
mod enums;
mod functions;
pub mod keys;
mod managers;
mod models;
pub mod newer_rows;
mod old_signatures;
mod old_triggers;
pub mod orphans;
pub mod parent_locks;
mod row_write;
mod writers;
