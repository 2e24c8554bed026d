//! Finding out whether a row that is being written is its own pool, and where that pool will stand.
//!
//! The parent may come from columns that are not bound, and from the paths of other rows. So the
//! write check of such a table gets the whole row, and asks the SQL of the mirror.

use std::rc::Rc;

use crate::engine::Facts;
use crate::engine::authorize::Actor;
use crate::engine::models::realms::own_pool::{self, OwnPool, UncheckedChanges};
use crate::model::{Kind, Ref, Result, Row};
use crate::pg::call::CompositeValue;
use crate::pg::{roles, sql};
use crate::store::Reader;
use crate::store::context::CheckContext;
use crate::store::registry::BoundRelation;

/// One row for each displaced pool, or a single one in which that is empty.
const PLACE: &str = "SELECT parent, private::text, moves::text, changes_private::text, other
    FROM rights._follow_own_pool($1, $2, $3) LEFT JOIN unnest(displaced) other ON true";

const HAS_PATHS: &str =
    "SELECT '' FROM rights._mirror WHERE source = $1 AND name = 'pools' AND columns ? 'path'";

fn pool_of(row: &Row) -> Option<Ref> {
    row.pool.clone().map(|key| Kind::Pool.of(key)).filter(|pool| !pool.is_root())
}

/// None unless the row is its own pool, or if a checked mirror will judge all that the update does to
/// that pool. `row` has the bound values of `record`, and `old` is None for an insert.
pub fn of_row(
    bound_relation: &BoundRelation,
    record: &CompositeValue,
    old: Option<&Row>,
    row: &Row,
) -> Result<Option<OwnPool>> {
    let keeps_key = old.is_some_and(|old| old.pool == row.pool);
    if !bound_relation.rows_are_pools || keeps_key && !bound_relation.pools_are_unchecked {
        return Ok(None);
    }
    let Some(pool) = pool_of(row) else { return Ok(None) };
    let old_pool = old.and_then(pool_of).map(|it| it.to_string());
    let arguments = [bound_relation.relation.into(), record.as_argument(), old_pool.into()];
    let found = sql::query_as_superuser(PLACE, &arguments)?;
    let Some([parent, private, moves, changes_private, _]) = found.first().map(Vec::as_slice)
    else {
        return Ok(None);
    };
    let displaced = found.iter().filter_map(|it| it.last()).filter(|it| !it.is_empty());
    let unchecked = UncheckedChanges {
        moves: moves == "true",
        changes_private: changes_private == "true",
        displaced: displaced.map(|it| Ref::parse(it)).collect::<Result<_>>()?,
    };
    Ok(Some(OwnPool { pool, parent: Ref::parse(parent)?, private: private == "true", unchecked }))
}

/// For the BEFORE trigger, since a delete has no write check.
pub fn check_delete(bound_relation: &BoundRelation, row: &Rc<Row>) -> Result<()> {
    let relation = bound_relation.relation;
    if !bound_relation.pools_are_unchecked || !roles::row_security_applies(relation) {
        return Ok(());
    }
    let (Some(pool), latest) = (pool_of(row), Reader::latest()?) else { return Ok(()) };
    if latest.node(&pool).is_none_or(|node| !node.private)
        || latest.children(&pool).is_empty()
        || sql::query_as_superuser(HAS_PATHS, &[relation.into()])?.is_empty()
    {
        return Ok(());
    }
    let context = CheckContext::now()?;
    let actor = Actor { superuser: false, ..context.identity.actor(&context.reader) };
    own_pool::may_leave_children(actor, row.clone())
}
