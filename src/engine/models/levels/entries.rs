//! Granting and revoking on `levels` rows and their objecttypes.

use crate::model::entry::Fault;
use crate::model::{Catalog, Entry, Model, Realm, Spec};

pub fn fault(realm: Realm, entry: &Entry) -> Option<Fault> {
    // It is a row's visibility that opens it to everyone, or to all who are signed in.
    if realm == Realm::Levels && entry.who.kind.is_keyless() {
        Some(Fault::new(
            "is for a user or a group",
            "Grant to a group, or open the row by its visibility column.",
        ))
    } else if entry.tagfilter.is_some() {
        Some(Fault::tag_filter())
    } else {
        None
    }
}

/// On a row, the same level from another grantor is another entry, since it may pass down elsewhere.
pub fn is_repeat(realm: Realm, stored: &Entry, new: &Entry) -> bool {
    stored.same_as(new) && (realm != Realm::Levels || stored.grantor == new.grantor)
}

/// Revoking a level also takes away the higher levels, which imply it. On a row, an entry that
/// loses anything is removed whole.
pub fn after_revoking(catalog: &Catalog, realm: Realm, rights: &Spec, names: &[String]) -> Spec {
    let is_revoked = |held: &str| {
        let mut revoked = names.iter().map(|name| catalog.requested(Model::Levels, name));
        revoked.any(|right| right.is_implied_by(held))
    };
    let mut left = rights.clone();
    left.retain(|held, _| !is_revoked(held));
    if realm == Realm::Levels && left.len() < rights.len() { Spec::new() } else { left }
}
