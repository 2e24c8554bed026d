//! [`Writer`]: writing the extension's tables.
//!
//! Changes are [stamped](super::stamp), and recorded in the history. Nothing here checks a right or
//! a rule. That is the caller's job, and [`locks`] explains in which order it must lock, read, check
//! and write.
//!
//! | File | Holds |
//! |---|---|
//! | [`writer`] | the writer itself |
//! | [`locks`] | locking what a change relies on |
//! | [`acl_locks`] | locking one principal's entries, or a whole ACL |
//! | [`row`] | writing one row, unless somebody else has changed it since it was read |
//! | [`changes`] | writing nodes, entries and links |
//! | [`definitions`] | writing users' rights, presets, and the bounds on depth |
//! | [`history`] | recording changes, and pruning the record |
//! | [`in_place`] | the updates of a rename, which are not recorded one by one |

mod acl_locks;
mod changes;
mod definitions;
mod history;
mod in_place;
mod locks;
mod row;
mod writer;

pub use self::acl_locks::{AclPart, Entries};
pub use self::writer::Writer;
