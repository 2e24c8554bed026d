//! The filter of a `realms` table. It must allow the same rows as [`super::search`].

use super::{backing, contributed, rights, user_columns};
use crate::engine::filter::{ALLOW, Budget, FilterBuilder, UNDECIDED};
use crate::flow::{CONTINUE, Flow};
use crate::model::right::is_bag_right;
use crate::model::{Column, Kind};

pub fn build(builder: &mut FilterBuilder<'_>) -> Flow {
    let (table, right) = (builder.table, builder.right);
    if is_bag_right(&right.name) {
        return CONTINUE;
    }
    if rights::gains_from_objecttype(table) {
        builder.add_entries_on_objecttypes()?;
    }
    if table.has(Column::Pool) {
        for (pool, flags) in builder.nodes_reached(&Kind::Pool)? {
            // A row whose pool column names the root is in no pool.
            if !pool.is_root() {
                builder.add(Column::Pool, &pool.key, flags);
            }
        }
    }
    if table.has(Column::Tags) || !table.tag_columns.is_empty() {
        for (tag, flags) in builder.nodes_reached(&Kind::Tag)? {
            builder.add_tag(&tag.key, flags);
        }
    }
    if builder.allows_all_rows() {
        return CONTINUE;
    }
    if rights::of_row_owner(builder.facts, table, right).is_some() {
        add_owners(builder);
    }
    user_columns::add_to_filter(builder);
    if rights::is_on_members(&right.name) {
        add_collections(builder)?;
    }
    let tables = builder.facts.table_and_ancestors(table);
    builder.add_entries_on_rows(&tables, &mut |_| true)
}

fn add_owners(builder: &mut FilterBuilder<'_>) {
    let principals = builder.user;
    if let Some(user) = principals.user() {
        builder.add(Column::Owner, &user.key, ALLOW);
    }
    for group in principals.groups() {
        builder.add(Column::OwnerGroup, &group.key, ALLOW);
    }
}

fn add_collections(builder: &mut FilterBuilder<'_>) -> Flow {
    let (facts, kind) = (builder.facts, builder.table.kind());
    for (collection, flags) in builder.nodes_reached(&Kind::Collection)? {
        if backing::lacks_owner(facts, &collection) {
            continue;
        }
        // Backing depends on the owner's rights on each row, which only a search can tell.
        let needs_backing = facts.node(&collection).is_some_and(|node| {
            node.owner.is_some() && !contributed::is_contributed(facts, &node, builder.right)
        });
        let flags = if needs_backing { UNDECIDED } else { flags };
        facts.members(&collection, &mut |row| {
            if row.kind == kind {
                builder.add(Column::Key, &row.key, flags);
            }
            builder.budget.spend(Budget::READ)
        })?;
    }
    CONTINUE
}
