//! Where a principal may have entries, so that a walk reads no ACL that has none of them.
//!
//! One look into an index tells that, and saves one for each pool, tag and row on the way.

use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::fast::FixedState;

use super::Reader;
use crate::engine::Principals;
use crate::flow::{CONTINUE, STOP};
use crate::model::{Kind, Ref};
use crate::pg::scan_key::ScanKey;
use crate::store::schema::entry;
use crate::store::stamp::Scope;

const WORDS: usize = 32;
/// More entries than this on one kind are not listed: they would set too many of the bits.
const MOST_ENTRIES: usize = 256;
/// Where rows change often, their footprints would be lost before they had paid. So once lost, they
/// are read again only after this many single reads.
const READS_FIRST: usize = 64;

/// A Bloom filter of targets, of their kinds, and of the [`any`] of kinds. It may hold too many, but never too few.
#[derive(Clone)]
pub struct Footprint([u64; WORDS]);

impl Footprint {
    const NOWHERE: Self = Self([0; WORDS]);
    const ANYWHERE: Self = Self([u64::MAX; WORDS]);

    /// Which word stands for a text, and which bits in it.
    fn position(text: &str) -> (usize, u64) {
        let hash = FixedState::default().hash_one(text);
        ((hash >> 32) as usize % WORDS, 1 << (hash % 64) | 1 << ((hash >> 6) % 64))
    }

    fn add(&mut self, text: &str) {
        let (word, bits) = Self::position(text);
        self.0.get_mut(word).into_iter().for_each(|word| *word |= bits);
    }

    fn has(&self, text: &str) -> bool {
        let (word, bits) = Self::position(text);
        self.0.get(word).is_none_or(|word| word & bits == bits)
    }

    fn join(mut self, other: &Self) -> Self {
        self.0.iter_mut().zip(&other.0).for_each(|(word, more)| *word |= more);
        self
    }
}

/// Stands for all targets of a kind. It is also the first text after their references.
fn any(kind: &str) -> String {
    format!("{kind};")
}

/// The user that a statement walks for, with the footprint of all its principals in each scope.
pub struct Focus(Principals, [Footprint; 2]);

impl Reader {
    pub fn focus_for(&self, user: &Principals) -> Rc<Focus> {
        let joined = |scope| {
            let join = |all: Footprint, who| Some(all.join(&*self.footprint(who, scope)?));
            user.iter().try_fold(Footprint::NOWHERE, join).unwrap_or(Footprint::ANYWHERE)
        };
        Rc::new(Focus(user.clone(), Scope::CACHED.map(joined)))
    }

    /// Before a walk for one user, with a focus that this view has made.
    pub fn focus_on(&self, focus: &Rc<Focus>) {
        self.focus.replace(Some(focus.clone()));
    }

    /// Whether the user is sure to have no entry on a target of that kind, or on the given one.
    pub(super) fn is_off_focus(&self, user: &Principals, kind: &Kind, one: Option<&Ref>) -> bool {
        self.focus.borrow().as_ref().filter(|it| it.0.is_same(user)).is_some_and(|focus| {
            let footprint = Scope::of_kind(kind).pick(&focus.1);
            let lacks =
                |one: &Ref| !footprint.has(&any(kind.name())) && !footprint.has(&one.to_string());
            !footprint.has(kind.name()) || one.is_some_and(lacks)
        })
    }

    /// Whether one principal is sure to have no entry on any target of that kind.
    pub(super) fn is_absent_from(&self, who: &Ref, kind: &Kind) -> bool {
        self.footprint(who, Scope::of_kind(kind)).is_some_and(|it| !it.has(kind.name()))
    }

    fn footprint(&self, who: &Ref, scope: Scope) -> Option<Rc<Footprint>> {
        let memo = self.cache.memo(scope);
        let is_worth_it = scope == Scope::Structure || memo.rows_read.get() >= READS_FIRST;
        memo.footprints.get(who).or_else(|| {
            let both = is_worth_it.then(|| self.read_footprints(who).map(Rc::new))?;
            for scope in Scope::CACHED {
                self.cache.memo(scope).footprints.put(who.clone(), scope.pick(&both).clone());
            }
            self.cache.trim();
            Some(scope.pick(&both).clone())
        })
    }

    fn read_footprints(&self, who: &Ref) -> [Footprint; 2] {
        let (schema, who) = (self.schema(), who.to_string());
        let ([mut structure, mut rows], mut from) = ([Footprint::NOWHERE; 2], Some(String::new()));
        while let Some(first) = from.take() {
            self.spend(super::READ);
            let (mut counted, mut count) = (String::new(), 0);
            let conds = [ScanKey::TextEq(entry::WHO, &who), ScanKey::TextGe(entry::TARGET, &first)];
            let mut note = |target: &str| {
                let kind = target.split_once(':').map_or(target, |(kind, _)| kind);
                let footprint =
                    if Kind::built_in(kind).is_some() { &mut structure } else { &mut rows };
                if kind != counted {
                    (counted, count) = (kind.to_owned(), 0);
                    footprint.add(kind);
                }
                footprint.add(target);
                count += 1;
                // The entries on `system` have no key, and what follows them may come before its `any`.
                if count <= MOST_ENTRIES || kind == target {
                    return CONTINUE;
                }
                footprint.add(from.insert(any(kind)));
                STOP
            };
            let _ = self.read(schema.entry, |table, _| {
                table.scan_index_only(schema.entry_by_who.id(), conds, &mut note)
            });
        }
        [structure, rows]
    }
}
