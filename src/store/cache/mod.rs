//! The connection's cache of facts and compiled filters.
//!
//! A [`Reader`](super::Reader) fills the cache as it reads, and the cache outlives statements and
//! transactions. No single item is ever updated. The facts of each scope are kept for exactly one
//! version of that scope, and are dropped together when a reader needs another version. Filters are
//! built from both scopes, so they are dropped when either changes. [`stamp`](super::stamp) explains
//! scopes and versions, and how every change leads to a new version.
//!
//! For example, a grant on a photo changes the scope `Rows`. The next statement of each connection
//! reads the ACLs of rows again and compiles its filters again, but keeps the pools and the groups.
//! A reader that is still at work under an older snapshot, as for a cursor, keeps the parts that it
//! started with, and shares them with no reader of another version.
//!
//! # Time
//!
//! Facts do not depend on the time: an entry is cached with its start and its end, and each check
//! compares those with the time of its statement. A filter has such comparisons built in. So it
//! knows the span of time in which it is right, and is compiled again outside that span.
//!
//! # When nothing is kept
//!
//! In these cases a reader gets empty parts of its own, which go when the reader does:
//!
//! | Case | Not kept |
//! |---|---|
//! | a trigger that stamps writes to the extension's tables is not enabled `ALWAYS` | anything |
//! | the same for the BEFORE trigger of a table with a binding | the scope `Rows`, and filters |
//! | a row is in flight between its BEFORE and AFTER triggers | the scope `Rows`, and filters |
//! | `pg_rights.cache_size` is 0 | anything |
//!
//! # Memory
//!
//! `pg_rights.cache_size` caps all that the library has allocated. As the cache grows,
//! [`Cache::trim`] empties whole parts of it, also in the middle of a statement. That is always safe,
//! since any item can be read again.

mod bloom;
mod contents;
mod map;
mod versioned;

pub use self::bloom::BloomFilter;
pub use self::contents::{CachedFilter, FilterKey, ScopeCache, Searches};
pub use self::map::CacheMap;
pub use self::versioned::Cache;
