//! The grant paths to a `realms` row that can back a collection, and need no backing themselves: all
//! but those through a collection or a user column.

use super::rights;
use crate::engine::search::{Basis, Search, VisitPath};
use crate::engine::{inherit, target};
use crate::flow::Flow;
use crate::model::{Kind, Row};

/// The sources that are cheapest to read come first, since a check stops at its first path.
pub fn paths(search: Search<'_>, row: &Row, visit: VisitPath<'_>) -> Flow {
    let facts = search.facts;
    for (kind, owner) in [(Kind::User, &row.owner), (Kind::Group, &row.owner_group)] {
        if let Some(owner) = owner
            && let Some(held) = rights::of_row_owner(facts, &row.table, search.right)
        {
            let owner = kind.of(owner.clone());
            search.inherent(&row.reference(), &owner, Basis::Owner, &[held], visit)?;
        }
    }
    // A pool that does not exist has no entry and no parent, so its node need not be read first.
    if let Some(pool) = target::pool_named_by(row)
        && search.may_find_entries_on(&Kind::Pool)
    {
        search.entries_reaching(pool, visit)?;
    }
    if rights::gains_from_objecttype(&row.table)
        && let Some(objecttype) = target::objecttype_of(facts, row)
    {
        search.entries_on(objecttype, visit)?;
    }
    for (position, tag) in row.tags.iter().enumerate() {
        // A tag that a row has twice is explained once. For a check, looking costs more than it saves.
        let is_repeat =
            search.with_near_misses && row.tags.iter().take(position).any(|it| it == tag);
        if !is_repeat {
            search.entries_on(Kind::Tag.of(tag.clone()), visit)?;
        }
    }
    let parent_table = row.parent().and_then(|parent| facts.table(&parent.kind));
    let tables_above = parent_table.map(|it| facts.table_and_ancestors(it)).unwrap_or_default();
    let may_inherit = tables_above.iter().any(|table| search.may_find_entries_on(&table.kind()));
    inherit::climb_rows(facts, row, &|_| may_inherit, &mut |source| search.entries(source, visit))
}
