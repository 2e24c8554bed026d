//! What a parser makes of a file: the state to bring about, and what may or must be removed for
//! that.

use std::collections::BTreeSet;

use foldhash::HashSet;

use super::Document;
use crate::model::right::normal_name;
use crate::model::{Entry, Kind, Model, Ref};

/// What an import asks for.
#[derive(Debug, Default)]
pub struct DesiredState {
    /// What the database is to hold afterwards.
    pub document: Document,
    pub skipped: Vec<Skipped>,
    pub(super) prune: Prune,
    pub(super) removals: ForcedRemovals,
}

/// A part of the file that is not imported. The import reports it in a `skip` row.
#[derive(Debug)]
pub struct Skipped {
    /// A reference, a name or a JSON path.
    pub location: String,
    /// What is skipped there, and why.
    pub detail: String,
}

/// Where an import removes what the database has and the file lacks.
#[derive(Debug, Default)]
pub enum Prune {
    #[default]
    Nowhere,
    /// For the native format, in which a file describes all rights.
    Everywhere,
    /// For a foreign file, which may list only users, say, and then says nothing about pools.
    Within(Coverage),
}

/// The part of the stored state that a foreign file describes.
#[derive(Debug, Default)]
pub struct Coverage {
    /// The kinds of nodes that the file lists.
    pub kinds: BTreeSet<Kind>,
    /// The model of the file's objecttypes. Those of other models are not covered.
    pub model: Model,
    /// The built-in principals that have a record in the file, which holds all their system rights.
    pub built_in_principals: BTreeSet<Ref>,
    /// Whether the file lists presets.
    pub presets: bool,
}

impl Coverage {
    /// Whether the file has `target`, or lists its kind and so says that `target` does not exist.
    pub fn covers(&self, stored: &Document, imported: &Document, target: &Ref) -> bool {
        imported.nodes.contains_key(target)
            || self.kinds.contains(&target.kind)
                && stored.must_be_created(target)
                && (target.kind != Kind::Objecttype || stored.model_of(target, None) == self.model)
    }
}

/// What an entry gives: a right that it names itself, or the rights of a preset, whichever that is.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum RightOrPreset {
    Right(String),
    AnyPreset,
}

impl RightOrPreset {
    /// The right that a file names, in the spelling that stored entries have.
    pub fn named(name: &str) -> Self {
        // A name that is too long matches no stored right in any spelling.
        Self::Right(normal_name(name).unwrap_or_default())
    }
}

/// What must be removed from the database even without pruning, unless the file has it too.
///
/// An earlier import may have stored access that the other system has restricted since. To skip the
/// restricted part of the new file would leave that access in place.
#[derive(Debug, Default)]
pub struct ForcedRemovals {
    /// All entries on these targets.
    pub acls: HashSet<Ref>,
    /// For a target, a principal and a right: the entries there that give that principal that
    /// right.
    pub entries_giving: HashSet<(Ref, Ref, RightOrPreset)>,
    /// On these collections, the sticky flag of each entry that [`reaches_into_closed_collection`].
    pub sticky_flags: HashSet<Ref>,
    /// The setting `source_restrictions` of these nodes, whose restrictions have all ended.
    pub restrictions: HashSet<Ref>,
    /// The members of these groups.
    pub groups: HashSet<Ref>,
    /// The memberships and entries of these users. Their entries on rows stay, because no foreign
    /// file holds rows, and so no later import could bring those entries back.
    pub users: HashSet<Ref>,
}

impl ForcedRemovals {
    /// Whether all entries for `who` on `target` must go.
    pub fn includes_all_entries(&self, target: &Ref, who: &Ref) -> bool {
        self.acls.contains(target) || self.users.contains(who) && !target.kind.is_row()
    }

    /// Whether the entry must go because of a right that it gives.
    pub fn includes_entry(&self, entry: &Entry) -> bool {
        if self.entries_giving.is_empty() {
            return false;
        }
        let is_listed =
            |gives| self.entries_giving.contains(&(entry.target.clone(), entry.who.clone(), gives));
        entry.rights.keys().any(|right| is_listed(RightOrPreset::Right(right.clone())))
            || entry.preset.is_some() && is_listed(RightOrPreset::AnyPreset)
    }

    pub fn includes_link(&self, container: &Ref, member: &Ref) -> bool {
        self.groups.contains(container) || self.users.contains(member)
    }
}

/// Whether an entry above a closed collection would give access to it. Such a collection is
/// private, which stops all but sticky entries. `bag_read` may pass, since a PIN does not hide the
/// collection itself.
pub fn reaches_into_closed_collection(entry: &Entry) -> bool {
    entry.sticky && (entry.preset.is_some() || entry.rights.keys().any(|right| right != "bag_read"))
}
