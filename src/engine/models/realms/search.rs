//! Grant paths in the `realms` model. [`super::filter`] must find the same rows.

use super::backing::Backers;
use super::{direct, rights, user_columns};
use crate::engine::search::{Basis, Search, VisitPath};
use crate::engine::{Target, membership, target};
use crate::flow::{CONTINUE, Flow};
use crate::model::right::is_bag_right;
use crate::model::{Kind, Ref, Row};

pub fn paths(search: Search<'_>, target: &Target, visit: VisitPath<'_>) -> Flow {
    match target {
        Target::Row(row) => paths_to_row(search, row, visit),
        Target::Node(node) | Target::NodeForRow(node, _) => paths_to_node(search, node, visit),
    }
}

fn paths_to_row(search: Search<'_>, row: &Row, visit: VisitPath<'_>) -> Flow {
    if is_bag_right(&search.right.name) {
        return CONTINUE;
    }
    user_columns::paths(search, row, visit)?;
    direct::paths(search, row, visit)?;
    if !rights::is_on_members(&search.right.name) || !search.may_find_entries_on(&Kind::Collection)
    {
        return CONTINUE;
    }
    let collections = target::collections_of(search.facts, row);
    let backers = Backers::new(search, row, &collections);
    for collection in &collections {
        search.entries_reaching(collection.clone(), &mut |path| backers.limit(path, visit))?;
    }
    CONTINUE
}

fn paths_to_node(search: Search<'_>, node: &Ref, visit: VisitPath<'_>) -> Flow {
    let system = if node.kind == Kind::Group { search.facts.settings(&Ref::SYSTEM) } else { None };
    let owner_holds = rights::of_node_owner(&node.kind, system.as_deref());
    if !owner_holds.is_empty()
        && let Some(owner) = search.facts.owner(node)
    {
        search.inherent(node, &owner, Basis::Owner, &owner_holds, visit)?;
    }
    if node.kind.is_tree() {
        return search.entries_reaching(node.clone(), visit);
    }
    // The ACL of a group gives rights on the users in it.
    if node.kind == Kind::User && rights::is_on_members(&search.right.name) {
        for group in membership::principals_of(search.facts, node).groups() {
            search.entries_on(group.clone(), visit)?;
        }
    }
    search.entries_on(node.clone(), visit)
}
