//! What an entry may hold in the realms of the `realms` model.

use crate::engine::Facts;
use crate::model::entry::Fault;
use crate::model::right::ParameterType;
use crate::model::{Entry, Realm};

pub fn fault(facts: &dyn Facts, realm: Realm, entry: &Entry) -> Option<Fault> {
    if entry.tagfilter.is_some() && !realm.reaches_rows() {
        return Some(Fault::tag_filter());
    }
    if realm == Realm::Objecttype
        && let Some(other) = other_objecttype_with_masks(facts, entry)
    {
        return Some(Fault::new(
            format!("cannot give masks of objecttype \"{other}\""),
            "Grant those masks on that objecttype.",
        ));
    }
    None
}

/// An objecttype other than the entry's target, for which the entry lists masks.
fn other_objecttype_with_masks<'a>(facts: &dyn Facts, entry: &'a Entry) -> Option<&'a String> {
    let catalog = facts.catalog();
    for (right, grant) in entry.rights.iter() {
        for (name, value) in &grant.params {
            let form = catalog.parameter(right, name).map(|parameter| parameter.form);
            if form == Some(ParameterType::MaskSelect)
                && let Some(lists) = value.as_object()
                && let Some(other) = lists.keys().find(|it| !entry.target.key.is(it))
            {
                return Some(other);
            }
        }
    }
    None
}
