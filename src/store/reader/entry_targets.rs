//! Bloom filters of the targets on which a principal has entries.
//!
//! A search passes many pools, tags and rows, and would read the ACL of each. But the user has an
//! entry in few of them. One scan of the index on `(who, target)` lists those, and the search can then
//! skip every other ACL. The scan reads the index alone, and so also lists dead and uncommitted
//! entries. That does no harm: a target that is listed in vain only has its ACL read.
//!
//! A principal has one Bloom filter for each scope. It holds three sorts of text:
//!
//! | Text | Means that the principal may have an entry on |
//! |---|---|
//! | `pool` | some pool |
//! | `pool:7` | that pool |
//! | `pool;` | any pool, since it has too many entries on pools to list them |

use std::rc::Rc;

use super::open::{EntryTargets, Reader, SCAN_WORK};
use crate::engine::Principals;
use crate::flow::{CONTINUE, STOP};
use crate::model::{Kind, Ref};
use crate::pg::scan_key::ScanKey;
use crate::store::cache::BloomFilter;
use crate::store::schema::entry;
use crate::store::stamp::{Fact, Scope};

/// No more entries than this are listed for one kind: they would set too many of the bits.
const MAX_LISTED: usize = 256;
/// During a bulk load, a Bloom filter for [`Scope::Rows`] would be dropped before it had saved anything.
/// So a missing one is read only once that generation has seen this many reads for single rows.
const ROW_READS_BEFORE_SCAN: usize = 64;

/// The text that stands for all targets of a kind. It also sorts directly after their references.
fn wildcard(kind: &str) -> String {
    format!("{kind};")
}

impl Reader {
    /// Joins the Bloom filters of all of a user's principals.
    pub fn entry_targets_of(&self, user: &Principals) -> Rc<EntryTargets> {
        let union_in = |scope| {
            let mut union = BloomFilter::EMPTY;
            for who in user.iter() {
                let Some(targets) = self.bloom_filter(who, scope) else { return BloomFilter::FULL };
                union.insert_all(&targets);
            }
            union
        };
        Rc::new(EntryTargets { user: user.clone(), by_scope: Scope::CACHED.map(union_in) })
    }

    /// Lets the next searches for that user skip ACLs. `targets` must come from this reader.
    pub fn use_entry_targets(&self, targets: &Rc<EntryTargets>) {
        self.entry_targets.replace(Some(targets.clone()));
    }

    /// Whether the user is sure to have no entry on any target of that kind.
    pub(super) fn user_lacks_entries_on_kind(&self, user: &Principals, kind: &Kind) -> bool {
        self.test_bloom_filter(user, kind, |targets| !targets.may_contain(kind.name()))
    }

    /// Whether the user is sure to have no entry on that target.
    pub(super) fn user_lacks_entries_on(&self, user: &Principals, target: &Ref) -> bool {
        let kind = target.kind.name();
        self.test_bloom_filter(user, &target.kind, |targets| {
            !targets.may_contain(kind)
                || (!targets.may_contain(&wildcard(kind))
                    && !targets.may_contain(&target.to_string()))
        })
    }

    /// Applies `test` to the user's Bloom filter for the scope of `kind`. False if the targets in use
    /// are not this user's, as when a search asks about the owner of a collection.
    fn test_bloom_filter(
        &self,
        user: &Principals,
        kind: &Kind,
        test: impl FnOnce(&BloomFilter) -> bool,
    ) -> bool {
        match &*self.entry_targets.borrow() {
            Some(targets) if targets.user.is_same(user) => {
                test(Scope::of_kind(kind).pick(&targets.by_scope))
            }
            _ => false,
        }
    }

    /// Whether one principal is sure to have no entry on any target of that kind.
    pub(super) fn principal_lacks_entries_on_kind(&self, who: &Ref, kind: &Kind) -> bool {
        let targets = self.bloom_filter(who, Scope::of_kind(kind));
        targets.is_some_and(|targets| !targets.may_contain(kind.name()))
    }

    /// None if it is not cached, and not yet worth reading.
    fn bloom_filter(&self, who: &Ref, scope: Scope) -> Option<Rc<BloomFilter>> {
        let cache = self.cache.scope(scope);
        if let Some(known) = self.look_up(&cache.entry_targets, who) {
            return Some(known);
        }
        if scope != Scope::Structure && cache.row_reads.get() < ROW_READS_BEFORE_SCAN {
            return None;
        }
        let both = self.read_bloom_filters(who).map(Rc::new);
        for scope in Scope::CACHED {
            let (map, targets) =
                (&self.cache.scope(scope).entry_targets, scope.pick(&both).clone());
            self.keep(map, who.clone(), Fact::EntriesIn(who, scope), targets);
        }
        self.cache.trim();
        Some(scope.pick(&both).clone())
    }

    /// One scan gives the filters of both scopes, in the order of [`Scope::CACHED`]. After too many
    /// entries on one kind, it stops and starts again at the next kind.
    fn read_bloom_filters(&self, who: &Ref) -> [BloomFilter; 2] {
        let (schema, who) = (self.schema(), who.to_string());
        let (mut structure, mut rows) = (BloomFilter::EMPTY, BloomFilter::EMPTY);
        let mut next_start = Some(String::new());
        while let Some(start) = next_start.take() {
            self.count_work(SCAN_WORK);
            let (mut current_kind, mut listed) = (String::new(), 0);
            let mut insert = |target: &str| {
                let kind = target.split_once(':').map_or(target, |(kind, _)| kind);
                let targets =
                    if Kind::built_in(kind).is_some() { &mut structure } else { &mut rows };
                if kind != current_kind {
                    (current_kind, listed) = (kind.to_owned(), 0);
                    targets.insert(kind);
                }
                targets.insert(target);
                listed += 1;
                // The target `system` has no key, and its entries are never skipped. Going on at
                // `system;` would also skip the rows of a table such as `system2`.
                let is_keyless = kind == target;
                if listed <= MAX_LISTED || is_keyless {
                    return CONTINUE;
                }
                let all_of_kind = wildcard(kind);
                targets.insert(&all_of_kind);
                next_start = Some(all_of_kind);
                STOP
            };
            let keys = [ScanKey::TextEq(entry::WHO, &who), ScanKey::TextGe(entry::TARGET, &start)];
            let _ = self.with_table(schema.entry, |table, _| {
                table.scan_index_only(schema.entry_by_who.id(), keys, &mut insert)
            });
        }
        [structure, rows]
    }
}
