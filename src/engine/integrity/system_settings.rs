//! The system's settings that name rights, `group_owner_rights` and `to_see_acl`: which values they
//! take, and which are allowed but likely mistakes.

use std::collections::BTreeSet;

use crate::engine::models::realms::rights;
use crate::engine::{Facts, Target, answers, membership};
use crate::flow::CONTINUE;
use crate::model::right::{RIGHTS_MANAGEMENT, is_bag_right};
use crate::model::{Catalog, Error, Key, Kind, Model, Realm, Ref, Result, Row, Settings, spec};

/// Checks the rights that the two settings name, and gives them the catalog's spelling.
pub fn resolve_rights(catalog: &Catalog, settings: &mut Settings) -> Result<()> {
    if let Some(names) = &mut settings.group_owner_rights {
        *names = group_owner_rights(catalog, names)?;
    }
    if let Some(name) = &mut settings.to_see_acl {
        *name = to_see_acl(catalog, name).map_err(|error| error.in_field("to_see_acl"))?;
    }
    Ok(())
}

fn group_owner_rights(catalog: &Catalog, names: &[String]) -> Result<Vec<String>> {
    let resolved = names.iter().enumerate().map(|(position, name)| {
        group_owner_right(catalog, name)
            .map_err(|error| error.in_item(position).in_field("group_owner_rights"))
    });
    Ok(spec::distinct(resolved.collect::<Result<_>>()?))
}

fn group_owner_right(catalog: &Catalog, name: &str) -> Result<String> {
    let name = catalog.known(name)?;
    let refusal = || Error::invalid(format!("a group's owner cannot be given \"{name}\""));
    let Some(description) = catalog.description(Realm::Group, name) else {
        return Err(refusal()
            .detail("It is no right on groups.")
            .hint("Name rights such as bag_read, bag_write, bag_delete, link and unlink."));
    };
    if catalog.requested(Model::WITHOUT_TABLE, "read").is_implied_by(name) {
        return Err(refusal()
            .detail("It is a right on the members, which an owner could take by adding any user.")
            .hint("For the group itself, name bag_read, bag_write or bag_delete."));
    }
    if let Some(required) = description.parameters.iter().find(|it| it.required) {
        return Err(refusal()
            .detail(format!("That right needs the parameter \"{}\".", required.name))
            .hint("Grant it in an entry."));
    }
    Ok(name.to_owned())
}

fn to_see_acl(catalog: &Catalog, name: &str) -> Result<String> {
    let name = catalog.known(name)?;
    let is_given_by = |other: &str| {
        catalog.realms_of(other).any(|realm| {
            realm.reaches_rows() && catalog.requested(realm.model(), name).is_implied_by(other)
        })
    };
    if is_bag_right(name) || !catalog.names().any(is_given_by) {
        return Err(Error::invalid(format!("\"{name}\" is no right on rows"))
            .hint("Name one such as \"read\" or \"write\", which rows have in every model."));
    }
    Ok(name.to_owned())
}

/// A likely mistake in the two settings.
#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    /// `rights.configure` would refuse the value that this setting has.
    Refused(&'static str, Error),
    /// Nobody can hold the right in `to_see_acl` on the rows of this table.
    NeverHeld(String),
    /// Owners hold rights on their groups, but not `bag_read`.
    OwnersCannotSee,
    /// The owner of this group can add members, and they get system rights.
    OwnerGivesSystemRights(Ref),
}

pub fn faults(facts: &dyn Facts) -> Vec<Fault> {
    let (catalog, settings) = (facts.catalog(), facts.settings(&Ref::SYSTEM).unwrap_or_default());
    let mut faults = Vec::new();
    match settings.to_see_acl.as_ref().map(|name| to_see_acl(&catalog, name)) {
        Some(Ok(right)) => {
            for table in facts.tables().iter().filter(|table| table.child.is_none()) {
                let any_row = Row::new(table.clone(), Key::absent()).into();
                if !answers::rights_on(facts, &any_row).contains(&right) {
                    faults.push(Fault::NeverHeld(table.name.to_string()));
                }
            }
        }
        Some(Err(error)) => faults.push(Fault::Refused("to_see_acl", error)),
        None => {}
    }
    if let Some(names) = &settings.group_owner_rights {
        if let Err(error) = group_owner_rights(&catalog, names) {
            faults.push(Fault::Refused("group_owner_rights", error));
        } else if !names.is_empty() && !rights::group_owners_hold(facts, "bag_read") {
            faults.push(Fault::OwnersCannotSee);
        }
    }
    faults
        .extend(groups_giving_system_rights(facts).into_iter().map(Fault::OwnerGivesSystemRights));
    faults
}

/// The groups to which owners may add members, and that have system rights or are in a group that has.
/// An owner who manages rights could give those anyway, and does not count.
pub fn groups_giving_system_rights(facts: &dyn Facts) -> BTreeSet<Ref> {
    let mut groups = BTreeSet::new();
    if !rights::group_owners_hold(facts, "link") {
        return groups;
    }
    let mut to_visit: Vec<Ref> =
        facts.entries(&Ref::SYSTEM, None).iter().map(|entry| entry.who.clone()).collect();
    while let Some(principal) = to_visit.pop() {
        if principal.kind == Kind::Group && groups.insert(principal.clone()) {
            let _ = facts.members(&principal, &mut |member| {
                to_visit.push(member);
                CONTINUE
            });
        }
    }
    let manages_rights = |owner: &Ref| {
        let owner = membership::principals_of(facts, owner);
        answers::holds(facts, &owner, RIGHTS_MANAGEMENT, &Target::Node(Ref::SYSTEM))
    };
    groups.retain(|group| facts.owner(group).is_some_and(|owner| !manages_rights(&owner)));
    groups
}
