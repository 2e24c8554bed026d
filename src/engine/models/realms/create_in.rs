//! Creating a row in a collection, after `rights.create_in`.
//!
//! The user needs no `create` of their own. The collection's owner must have it, the row becomes
//! that owner's, and the collection's setting `create_object` says what kind of row it may be.

use std::rc::Rc;

use crate::engine::authorize::{Actor, denied_because};
use crate::engine::{Facts, Target, inherit, membership, target};
use crate::model::settings::CreateObject;
use crate::model::{Column, Ref, Result, Row};

/// The setting `create_object` as it applies to a collection. The objecttype with its mask, and the
/// pool, each come from the nearest collection that sets them.
pub fn create_object(facts: &dyn Facts, collection: &Ref) -> CreateObject {
    let mut found = CreateObject::default();
    for above in inherit::lineage(facts, collection) {
        let Some(set) = facts.settings(&above).and_then(|it| it.create_object.clone()) else {
            continue;
        };
        if found.objecttype.is_none() {
            (found.objecttype, found.mask_id) = (set.objecttype, set.mask_id);
        }
        found.pool_id = found.pool_id.or(set.pool_id);
    }
    found
}

pub fn may_create_in(actor: Actor<'_>, collection: &Ref, row: &Rc<Row>) -> Result<()> {
    actor.needs("create_in_collection", &Target::NodeForRow(collection.clone(), row.clone()))?;
    let owner = actor.facts.owner(collection);
    if let Some(why) = why_it_does_not_fit(actor.facts, collection, owner.as_ref(), row) {
        return Err(denied_because(collection, why)
            .hint("The collection's setting create_object says what can be made in it. Insert such a row, or ask someone with \"bag_write\" on the collection to change that with rights.configure."));
    }
    // If the collection has no owner, the user needs `create` after all.
    let owner = owner.map(|owner| membership::principals_of(actor.facts, &owner));
    Actor { user: owner.as_ref().unwrap_or(actor.user), superuser: false, ..actor }
        .needs_create(row)?;
    actor.may_contribute_new_row(collection, &Target::Row(row.clone()))
}

fn why_it_does_not_fit(
    facts: &dyn Facts,
    collection: &Ref,
    owner: Option<&Ref>,
    row: &Row,
) -> Option<String> {
    let CreateObject { objecttype, pool_id, .. } = create_object(facts, collection);
    let Some(objecttype) = objecttype else { return Some("No objecttype is set for it.".into()) };
    if target::objecttype_of(facts, row).is_none_or(|its| its.key != objecttype) {
        return Some(format!("It takes only rows of objecttype:{objecttype}."));
    }
    if let Some(pool) = pool_id
        && row.table.has(Column::Pool)
        && row.pool.as_ref() != Some(&pool)
    {
        return Some(format!("It takes only rows in pool:{pool}."));
    }
    let has_other_owner = row.owner.is_some() && row.owner.as_ref() != owner.map(|it| &it.key);
    (has_other_owner || row.owner_group.is_some())
        .then(|| "A row made in it belongs to its owner alone.".into())
}
