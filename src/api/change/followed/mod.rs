//! `rights.follow_grants`: keeping an entry for each row of an application's table.
//!
//! The entry carries the name of its table, as its [`source`](crate::model::Entry::source). So `grant`,
//! `revoke` and `set_acl` can leave it alone. A row has no identity but its values, so its entry is
//! whichever one of its target and principal says the same. Each row is in one of these states:
//!
//! | The row | Is stored as | Until |
//! |---|---|---|
//! | gives its rights | an entry | it is deleted, or its target or principal goes |
//! | has a value that gives nothing | nothing | it is updated |
//! | waits for its target or principal | a note in [`unsettled`](crate::store::unsettled) | both exist; at the commit it becomes an orphan |
//! | names a key that has just changed | an entry under the new key, and such a note | it follows the key; at the commit it becomes an orphan |
//! | is an orphan | a record in [`orphans`](crate::store::orphans) | it is deleted, or the end that has gone is rewritten |
//!
//! Where an orphan and a later row have equal values, deleting either removes the entry.
//!
//! Writers lock the row's target and principal as `rights.grant` does, for a delete too. So a change of
//! a row comes wholly before or after the drop of either, which turns the entry into an orphan's record.
//! A new row does not wait for other rows, since its entry is its own.
//!
//! | File | Holds |
//! |---|---|
//! | [`functions`] | what `sql/install/87_follow_grants.sql` calls |
//! | [`write`](mod@write) | following the insert, update or delete of one row |
//! | [`judge`] | whether its writer may do that |
//! | [`load`] | making the entries match a whole table, and letting them go |
//! | [`settle`] | the waiting rows and moved entries |
//! | [`ends`] | what the drop of a target or principal, or a new key for one, does to these entries |

pub mod ends;
mod functions;
mod judge;
pub mod load;
pub mod settle;
mod write;
