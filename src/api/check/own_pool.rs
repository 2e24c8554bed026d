//! Finding out whether a row that is being written is its own pool, and where that pool will stand.
//!
//! The parent may come from columns that are not bound, and from the paths of other rows. So the
//! write check of such a table gets the whole row, and asks the SQL of the mirror.

use crate::engine::models::realms::own_pool::OwnPool;
use crate::model::{Kind, Ref, Result, Row};
use crate::pg::call::CompositeValue;
use crate::pg::sql;
use crate::store::registry::BoundRelation;

const PLACE: &str = "SELECT parent, private::text FROM rights._follow_own_pool($1, $2, $3)";

/// None unless the row is its own pool. `row` has the bound values of `record`, and `old` is None for an
/// insert.
pub fn of_row(
    bound_relation: &BoundRelation,
    record: &CompositeValue,
    old: Option<&Row>,
    row: &Row,
) -> Result<Option<OwnPool>> {
    let Some(key) = row.pool.as_ref().filter(|_| bound_relation.rows_are_pools) else {
        return Ok(None);
    };
    let pool = Kind::Pool.of(key.clone());
    let old_pool = old.and_then(|old| Some(Kind::Pool.of(old.pool.clone()?).to_string()));
    let arguments = [bound_relation.relation.into(), record.as_argument(), old_pool.into()];
    match sql::query_as_superuser(PLACE, &arguments)?.pop().as_deref() {
        Some([parent, private]) if !pool.is_root() => {
            Ok(Some(OwnPool { pool, parent: Ref::parse(parent)?, private: private == "true" }))
        }
        _ => Ok(None),
    }
}
