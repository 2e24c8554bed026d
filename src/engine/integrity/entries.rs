//! Which targets have an ACL, and what an entry in it may hold.

use crate::engine::models::{self, realms};
use crate::engine::{Facts, target};
use crate::model::entry::Fault;
use crate::model::right::ROOT;
use crate::model::{Column, Entry, Error, Kind, Realm, Ref, Result, Table, json, spec};

/// The realm in which entries on `target` are granted. It is an error if they would have no effect.
pub fn realm_for_entries(facts: &dyn Facts, target: &Ref) -> Result<Realm> {
    let no_acl = |why: String| Error::invalid(format!("{target} has no ACL")).detail(why);
    match (target::realm_of(facts, target), target::table_of(facts, target)) {
        (None, Some(table)) => {
            Err(no_acl(format!("The table {} is {}.", table.name, table.model.name())).hint(
                if table.child.is_some() {
                    "Grant on the parent row, or on what gives rights on that."
                } else {
                    "Grant on its objecttype."
                },
            ))
        }
        (None, None) => Err(no_acl("It is a built-in principal.".into())
            .hint("To give it a right, pass it as who: the target comes first.")),
        (Some(Realm::Objecttype), Some(table)) if !realms::rights::gains_from_objecttype(table) => {
            Err(no_acl(format!("The rows of {} are in pools.", table.name))
                .hint(format!("Grant on pool:/ with objecttypes => '{{{}}}'.", target.key)))
        }
        (_, Some(table)) if target.kind.is_row() && !table.object_acl => {
            Err(no_acl(format!("The table {} is protected with object_acl => false.", table.name))
                .hint(
                    "Grant on its pool or objecttype, or protect it again with object_acl => true.",
                ))
        }
        (Some(realm), _) => Ok(realm),
    }
}

/// Checks an entry before it is stored. If it uses a preset, the preset's rights must be filled in.
pub fn check_entry(facts: &dyn Facts, realm: Realm, entry: &Entry) -> Result<()> {
    entry.who.check_principal()?;
    // A preset belongs to no realm, so its rights have not been checked against this one yet.
    if entry.preset.is_some() {
        spec::read(&facts.catalog(), realm, &json::write(&entry.rights))?;
    }
    let fault = match (entry.from, entry.to) {
        (Some(from), Some(to)) if from > to => {
            Some(Fault::new("cannot end before it begins", "Swap the two times, or leave one out."))
        }
        _ if entry.source.is_some() && entry.rights.contains_key(ROOT) => {
            let what = format!("cannot give {ROOT}, since it comes from a followed table");
            Some(Fault::new(what, "Give it with rights.grant."))
        }
        _ => models::entries::fault(facts, realm, entry),
    };
    match fault {
        Some(Fault { what, hint }) => {
            Err(Error::invalid(format!("an entry on {} {what}", entry.target)).hint(hint))
        }
        None => Ok(()),
    }
}

/// Whether an entry has a tag filter that may be tested against the tag array of `table`.
pub fn has_tag_filter_for(facts: &dyn Facts, entry: &Entry, table: &Table) -> bool {
    if entry.tagfilter.iter().flat_map(|it| it.tags()).all(|tag| table.reserves_tag(tag)) {
        return false;
    }
    match &entry.target.kind {
        Kind::Pool => table.has(Column::Pool),
        Kind::Objecttype => {
            target::table_of(facts, &entry.target).is_none_or(|its| its.name == table.name)
        }
        Kind::Row(name) => *name == table.name || table.has(Column::Parent),
        _ => true,
    }
}
