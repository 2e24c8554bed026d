//! The connection's cache of facts and compiled filters.
//!
//! A [`Reader`](super::Reader) fills the cache as it reads, and the cache outlives statements and
//! transactions. Each item knows the stored facts that it rests on: one for a copy of an ACL, and for a
//! filter all that compiling it has asked for, even where nothing was found. A change does not touch the
//! cache. When an item is next asked for, it is compared with the journal of changed facts, and is read
//! again only if one of its own is there. [`stamp`](super::stamp) explains facts and the journal.
//!
//! For example, a grant to Ben on a pool changes the ACL of that pool, and the entries for Ben on pools.
//! Ben's filters are compiled again. Ann's stay even if she sees that pool, since compiling them read only
//! the entries for her and her groups.
//!
//! The cache has a part for each scope, and one for the filters. A part goes as a whole when its scope
//! begins a new generation, and the filters go with either. A reader that is still at work under an older
//! snapshot, as for a cursor, keeps the parts that it started with.
//!
//! # Caching something new
//!
//! 1. Find the [`Fact`](super::stamp::Fact) that it is read from, or add one there and in
//!    [`changed_facts`](super::changed_facts).
//! 2. Add a [`FactMap`] to [`ScopeCache`] and to one of its two lists of maps. Fill it through
//!    `Reader::cached`, in the part for the fact's scope.
//! 3. If compiling a filter can ask for it, call `Reader::depend_on` before any shortcut.
//!
//! What is worked out from several facts goes into a [`DerivedMap`], with the basis that `Reader::record`
//! returns.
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
//! | the same for the BEFORE or the AFTER trigger of a table with a binding | the scope `Rows`, and filters |
//! | a row is in flight between its BEFORE and AFTER triggers | the scope `Rows`, and filters |
//! | `pg_rights.cache_size` is 0 | anything |
//!
//! # Memory
//!
//! `pg_rights.cache_size` caps all that the library has allocated. As the cache grows,
//! [`Cache::trim`] drops the items that were used longest ago, also in the middle of a statement. That is
//! always safe, since any item can be read again.

mod contents;
mod map;
mod principal_entries;
mod stored_facts;
mod trim;
mod versioned;
mod versioned_map;

pub use self::contents::{CachedFilter, FilterKey, ScopeCache, Searches};
pub use self::map::CacheMap;
pub use self::principal_entries::{BloomFilter, PrincipalEntries, Probe};
pub use self::stored_facts::StoredFacts;
pub use self::versioned::Cache;
pub use self::versioned_map::{DerivedMap, FactMap, FactSet};
