//! What owners hold, and what the rights in an ACL are rights on. The search and the filter share it.

use std::borrow::Cow;

use crate::engine::Facts;
use crate::engine::search::InherentRight;
use crate::model::catalog::RequestedRight;
use crate::model::right::is_bag_right;
use crate::model::{Column, Kind, Model, Ref, Settings, Table, UserColumn};

/// The rights that no column of a row can give. They say where a row may be put, so a new row would
/// authorise itself.
pub const NEVER_BY_COLUMN: [&str; 3] = ["create", "link", "unlink"];

/// What the owner of a row holds by default. `delete` implies `write` and `read`.
const OF_ROW_OWNER: [InherentRight<'_>; 2] =
    [InherentRight { name: "delete", grantable: true }, InherentRight::new("acl")];

const OF_USER_OWNER: [InherentRight<'_>; 1] = [InherentRight::new("delete")];
/// Unless the system's setting `group_owner_rights` replaces it.
const OF_GROUP_OWNER: [InherentRight<'_>; 1] = [InherentRight::new("bag_delete")];
const OF_COLLECTION_OWNER: [InherentRight<'_>; 5] = [
    InherentRight::new("bag_delete"),
    InherentRight::new("bag_acl"),
    InherentRight::new("bag_create"),
    InherentRight::new("link"),
    InherentRight::new("unlink"),
];

/// The right by which the owner of a row of `table` holds the requested one. One that has the
/// grantable flag is held with it, and is preferred.
pub fn of_row_owner<'t>(
    facts: &dyn Facts,
    table: &'t Table,
    requested: &RequestedRight,
) -> Option<InherentRight<'t>> {
    let Some(named) = &table.owner_rights else {
        return OF_ROW_OWNER.into_iter().find(|held| requested.is_implied_by(held.name));
    };
    let with_flag = |name| {
        let grantable = facts.catalog().requested(Model::Realms, name).has_grantable;
        InherentRight { name, grantable }
    };
    implying(named, requested).map(with_flag).max_by_key(|held| held.grantable)
}

/// The right by which the users in a column hold the requested one. It is never grantable.
pub fn of_named_user<'t>(
    column: &'t UserColumn,
    requested: &RequestedRight,
) -> Option<InherentRight<'t>> {
    implying(&column.rights, requested).next().map(InherentRight::new)
}

/// A user column of `table` that gives the requested right.
pub fn column_giving<'t>(table: &'t Table, requested: &RequestedRight) -> Option<&'t UserColumn> {
    table.user_columns.iter().find(|column| of_named_user(column, requested).is_some())
}

/// Whether the owners of the table's rows, if it has any, hold the requested right.
pub fn row_owners_hold(facts: &dyn Facts, table: &Table, requested: &RequestedRight) -> bool {
    (table.has(Column::Owner) || table.has(Column::OwnerGroup))
        && of_row_owner(facts, table, requested).is_some()
}

/// Of the rights that a binding names for a column, those that give the requested one.
///
/// A binding that would give one of [`NEVER_BY_COLUMN`] is refused. But a subscriber's rights are
/// defined by its publisher, which does not know the subscriber's bindings.
fn implying<'t>(named: &'t [String], requested: &RequestedRight) -> impl Iterator<Item = &'t str> {
    let can_be_given = !NEVER_BY_COLUMN.contains(&requested.name.as_str());
    named.iter().map(String::as_str).filter(move |it| can_be_given && requested.is_implied_by(it))
}

/// What the owner of a node of that kind holds on the node itself. The other kinds have no owner.
/// `system` are the system's settings.
pub fn of_node_owner<'s>(
    kind: &Kind,
    system: Option<&'s Settings>,
) -> Cow<'s, [InherentRight<'s>]> {
    match (kind, system.and_then(|it| it.group_owner_rights.as_ref())) {
        (Kind::User, _) => Cow::Borrowed(&OF_USER_OWNER),
        (Kind::Group, None) => Cow::Borrowed(&OF_GROUP_OWNER),
        (Kind::Group, Some(names)) => names.iter().map(|name| InherentRight::new(name)).collect(),
        (Kind::Collection, _) => Cow::Borrowed(&OF_COLLECTION_OWNER),
        _ => Cow::Borrowed(&[]),
    }
}

/// Whether the owner of any group holds `right` on it.
pub fn group_owners_hold(facts: &dyn Facts, right: &str) -> bool {
    let requested = facts.catalog().requested(Model::WITHOUT_TABLE, right);
    let system = facts.settings(&Ref::SYSTEM);
    of_node_owner(&Kind::Group, system.as_deref()).iter().any(|it| requested.is_implied_by(it.name))
}

/// Whether a right in the ACL of a collection or group is a right on its members, and not on itself.
pub fn is_on_members(right: &str) -> bool {
    !is_bag_right(right) && !matches!(right, "link" | "unlink" | "create_in_collection")
}

/// Whether a table's rows gain from the ACL of their objecttype. Rows in pools do not.
pub fn gains_from_objecttype(table: &Table) -> bool {
    !table.has(Column::Pool)
}
