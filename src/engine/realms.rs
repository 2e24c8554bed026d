//! The `realms` model: where a row gains from, and the rights on everything that is not a row.

use super::backing::Backers;
use super::way::{Basis, Search, Visit};
use super::{Flow, GO_ON, Principals, reach, target};
use crate::model::right::is_bag_right;
use crate::model::{Column, Kind, Ref, Row, Table};

/// What owners hold, each with its grantable flag. A right implies the weaker ones.
pub const ROW_OWNER: [(&str, bool); 2] = [("delete", true), ("acl", false)];
const USER_OWNER: [(&str, bool); 1] = [("delete", false)];
const GROUP_OWNER: [(&str, bool); 1] = [("bag_delete", false)];
const COLLECTION_OWNER: [(&str, bool); 5] = [
    ("bag_delete", false),
    ("bag_acl", false),
    ("bag_create", false),
    ("link", false),
    ("unlink", false),
];

/// Whether a right in the ACL of a collection or group is on its members, and not on itself.
pub fn is_on_members(right: &str) -> bool {
    !is_bag_right(right) && !matches!(right, "link" | "unlink" | "create_in_collection")
}

/// Whether a table's rows gain from their objecttype.
pub fn gains_from_objecttype(table: &Table) -> bool {
    !table.has(Column::Pool)
}

pub fn ways_on_row(search: Search<'_>, row: &Row, visit: Visit<'_>) -> Flow {
    if is_bag_right(&search.want.name) {
        return GO_ON;
    }
    ways_without_collections(search, row, visit)?;
    if !is_on_members(&search.want.name) || !search.may_find_entries_on(&Kind::Collection) {
        return GO_ON;
    }
    let collections = target::collections_of(search.facts, row);
    let backers = Backers::new(search, row, &collections);
    for collection in &collections {
        search.entries_reaching(collection.clone(), &mut |way| backers.limit(way, visit))?;
    }
    GO_ON
}

/// The ways on a row that need no backing, the cheapest first.
pub fn ways_without_collections(search: Search<'_>, row: &Row, visit: Visit<'_>) -> Flow {
    let facts = search.facts;
    for (kind, owner) in [(Kind::User, &row.owner), (Kind::Group, &row.owner_group)] {
        if let Some(owner) = owner {
            search.inherent(
                &row.reference(),
                &kind.of(owner.clone()),
                Basis::Owner,
                &ROW_OWNER,
                visit,
            )?;
        }
    }
    if let Some(pool) = target::pool_of(facts, row) {
        search.entries_reaching(pool, visit)?;
    }
    if gains_from_objecttype(&row.table)
        && let Some(objecttype) = target::objecttype_of(facts, row)
    {
        search.entries_on(objecttype, visit)?;
    }
    for (place, tag) in row.tags.iter().enumerate() {
        if !search.misses || !row.tags.iter().take(place).any(|earlier| earlier == tag) {
            search.entries_on(Kind::Tag.of(tag.clone()), visit)?;
        }
    }
    let above = row.parent().and_then(|parent| facts.table(&parent.kind));
    let above = above.map(|table| facts.tables_from(table)).unwrap_or_default();
    let is_worth_it = above.iter().any(|table| search.may_find_entries_on(&table.kind()));
    reach::climb_rows(facts, row, &|_| is_worth_it, &mut |trail| search.entries(trail, visit))
}

pub fn ways_on_node(search: Search<'_>, node: &Ref, visit: Visit<'_>) -> Flow {
    let owner_holds: &[_] = match node.kind {
        Kind::User => &USER_OWNER,
        Kind::Group => &GROUP_OWNER,
        Kind::Collection => &COLLECTION_OWNER,
        _ => &[],
    };
    if !owner_holds.is_empty()
        && let Some(owner) = search.facts.owner(node)
    {
        search.inherent(node, &owner, Basis::Owner, owner_holds, visit)?;
    }
    if node.kind.is_tree() {
        return search.entries_reaching(node.clone(), visit);
    }
    if node.kind == Kind::User && is_on_members(&search.want.name) {
        for group in Principals::of(search.facts, node).groups() {
            search.entries_on(group.clone(), visit)?;
        }
    }
    search.entries_on(node.clone(), visit)
}
