//! The rules for granting and revoking, in whichever model the realm belongs to.

use super::{gated, levels, realms};
use crate::engine::Facts;
use crate::model::entry::Fault;
use crate::model::{Catalog, Entry, Model, Realm, Spec};

/// What is wrong with an entry in this realm.
pub fn fault(facts: &dyn Facts, realm: Realm, entry: &Entry) -> Option<Fault> {
    match realm.model() {
        Model::Realms => realms::entries::fault(facts, realm, entry),
        Model::Levels => levels::entries::fault(realm, entry),
        Model::Gated => gated::entries::fault(entry),
        Model::Child => Some(Fault::new("cannot be made", "Grant on the parent row.")),
    }
}

/// Whether granting `new` would add nothing to an ACL that has `stored`.
pub fn is_repeat(realm: Realm, stored: &Entry, new: &Entry) -> bool {
    match realm.model() {
        Model::Realms | Model::Gated | Model::Child => stored.same_as(new),
        Model::Levels => levels::entries::is_repeat(realm, stored, new),
    }
}

/// What is left of an entry's rights once those of these names are revoked.
pub fn after_revoking(catalog: &Catalog, realm: Realm, rights: &Spec, names: &[String]) -> Spec {
    match realm.model() {
        Model::Realms | Model::Gated | Model::Child => {
            let mut left = rights.clone();
            left.retain(|held, _| !names.contains(held));
            left
        }
        Model::Levels => levels::entries::after_revoking(catalog, realm, rights, names),
    }
}
