//! The stored facts that a change can outdate one by one, and the numbers that stamps name them by.

use super::Scope;
use crate::model::{Key, KeyView, Kind, Ref};

/// One piece of the stored state. A fact also covers the answer "there is none".
///
/// A reader says which facts it has relied on, and a writer which it has changed. So a new variant must
/// be added on both sides: see [`changed_facts`](crate::store::changed_facts).
#[derive(Clone, Copy, Debug)]
pub enum Fact<'a> {
    Node(&'a Ref),
    /// The nodes directly below a node, with their private flags.
    Children(&'a Ref),
    /// All nodes of one kind.
    NodesOf(&'a Kind),
    /// The entries on a target, whomever they are for.
    Acl(&'a Ref),
    /// The entries on a target for one principal.
    AclPart(&'a Ref, &'a Ref),
    /// The entries for a principal on the targets of one kind.
    EntriesFor(&'a Ref, &'a Kind),
    /// The entries for a principal on all targets of one scope.
    EntriesIn(&'a Ref, Scope),
    /// What a member is linked into.
    Containers(&'a Ref),
    /// What is linked into a container.
    Members(&'a Ref),
    /// All links into containers of one kind.
    LinksInto(&'a Kind),
    /// Whether a protected row exists, and its parent and `refers` columns. No stamp covers its other
    /// columns.
    Row(&'a Ref),
    /// The rows of the table of that name whose parent column names that key.
    RowsUnder(&'a str, &'a Key),
    /// The rights catalog and the presets. A change to them outdates both scopes as a whole.
    Definitions,
}

/// A hash of a [`Fact`]. If two facts share one, a change to either outdates both, which is safe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FactId(u64);

impl FactId {
    /// Stands for a read that no [`Fact`] describes. Every change outdates it.
    pub const ANY: Self = Self(0);

    pub(super) fn to_bytes(self) -> [u8; 8] {
        self.0.to_le_bytes()
    }

    pub(super) fn from_bytes(bytes: [u8; 8]) -> Self {
        Self(u64::from_le_bytes(bytes))
    }
}

impl Fact<'_> {
    /// The scope whose part of the cache holds it.
    pub fn scope(self) -> Scope {
        match self {
            Self::Node(it)
            | Self::Children(it)
            | Self::Acl(it)
            | Self::AclPart(it, _)
            | Self::Containers(it) => Scope::of(it),
            Self::NodesOf(kind) | Self::EntriesFor(_, kind) => Scope::of_kind(kind),
            Self::EntriesIn(_, scope) => scope,
            // The members of any other container are rows.
            Self::Members(Ref { kind: Kind::Group, .. })
            | Self::LinksInto(Kind::Group)
            | Self::Definitions => Scope::Structure,
            Self::Members(_) | Self::LinksInto(_) | Self::Row(_) | Self::RowsUnder(..) => {
                Scope::Rows
            }
        }
    }

    pub fn id(self) -> FactId {
        let hash = match self {
            Self::Node(target) => StableHash::new(1).reference(target),
            Self::Children(parent) => StableHash::new(2).reference(parent),
            Self::NodesOf(kind) => StableHash::new(3).text(kind.name()),
            Self::Acl(target) => StableHash::new(4).reference(target),
            Self::EntriesFor(who, kind) => StableHash::new(5).reference(who).text(kind.name()),
            Self::EntriesIn(who, scope) => StableHash::new(6).reference(who).word(scope as u64),
            Self::Containers(member) => StableHash::new(7).reference(member),
            Self::Members(container) => StableHash::new(8).reference(container),
            Self::LinksInto(kind) => StableHash::new(9).text(kind.name()),
            Self::Row(row) => StableHash::new(10).reference(row),
            Self::RowsUnder(table, parent) => StableHash::new(11).text(table).key(parent),
            Self::Definitions => StableHash::new(12),
            Self::AclPart(target, who) => StableHash::new(13).reference(target).reference(who),
        };
        FactId(hash.0)
    }
}

/// The ids are stored, and a standby may run another build of the library. So they are made by a hash
/// that is written out here, and not by one that a new version of a crate could change.
#[derive(Clone, Copy)]
struct StableHash(u64);

impl StableHash {
    fn new(variant: u64) -> Self {
        Self(0x243f_6a88_85a3_08d3).word(variant)
    }

    fn word(self, word: u64) -> Self {
        let product = u128::from(self.0 ^ word) * 0x9e37_79b9_7f4a_7c15;
        Self(product as u64 ^ (product >> 64) as u64)
    }

    fn bytes(self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks();
        let hash = words.iter().fold(self, |hash, word| hash.word(u64::from_le_bytes(*word)));
        // The leading 1 tells how many bytes follow it.
        hash.word(rest.iter().fold(1, |word, byte| word << 8 | u64::from(*byte)))
    }

    fn text(self, text: &str) -> Self {
        self.bytes(text.as_bytes())
    }

    fn key(self, key: &Key) -> Self {
        match key.view() {
            KeyView::Int(number) => self.word(0).word(number as u64),
            KeyView::Uuid(bytes) => self.bytes(&bytes),
            KeyView::Text(text) => self.text(text),
        }
    }

    fn reference(self, reference: &Ref) -> Self {
        self.text(reference.kind.name()).key(&reference.key)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn similar_facts_have_different_ids() {
        let keys = (0..2_000).flat_map(|n| [format!("{n}"), format!("user-{n}"), format!("0{n}")]);
        let kinds = [Kind::User, Kind::Pool, Kind::Row("photos".into())];
        let mut ids = Vec::new();
        for key in keys.map(|text| Key::new(&text)) {
            for it in kinds.iter().map(|kind| kind.of(key.clone())) {
                let alone = [Fact::Node, Fact::Children, Fact::Acl, Fact::Members, Fact::Row];
                ids.extend(alone.map(|fact| fact(&it).id()));
                ids.extend(kinds.iter().map(|kind| Fact::EntriesFor(&it, kind).id()));
            }
        }
        assert_eq!(ids.iter().collect::<BTreeSet<_>>().len(), ids.len());
    }

    /// Other ids would make a standby with this build miss the changes of a primary with the last.
    #[test]
    fn the_ids_stay_as_they_are() {
        assert_eq!(
            Fact::EntriesFor(&Kind::User.of(Key::new("ann")), &Kind::Pool).id(),
            FactId(0x9707_b377_08a3_0452)
        );
    }
}
