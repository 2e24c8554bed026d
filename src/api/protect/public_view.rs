//! The view `<table>_public`. It shows the key and the public columns of each row on which the user
//! holds `view_public`, even if they cannot read the row in the table.

use pgrx::pg_sys::Oid;

use super::own_ddl::has_right_name;
use crate::engine::models;
use crate::model::{Column, Result, spec};
use crate::pg::relation::Relation;
use crate::pg::report::notice;
use crate::pg::sql::{self, identifier, literal, qualified};
use crate::pg::{catalogs, roles};
use crate::store::binding::Binding;

/// The view is found by this comment, since it or its table may have been renamed. Existing
/// databases hold this exact text, so it must not change.
const VIEW_COMMENT: &str =
    "The public columns of the rows that the user may see them of. Kept by rights.protect.";

/// The views on the table `$1` that have the comment `$2`.
const FIND_VIEW: &str = "
    SELECT DISTINCT r.ev_class::regclass::text FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid
    WHERE d.classid = 'pg_rewrite'::regclass AND d.refobjid = $1 AND obj_description(r.ev_class, 'pg_class') = $2";

/// Creates, replaces or drops the view, as the `new` binding needs.
pub fn replace(table: Oid, old: Option<&Binding>, new: Option<&Binding>) -> Result<()> {
    let existing = sql::column(FIND_VIEW, &[table.into(), VIEW_COMMENT.into()])?.pop();
    let columns = new.and_then(view_columns);
    if let Some(view) = existing {
        // A view whose columns stay the same is left alone, so that it keeps its privileges.
        if old.and_then(view_columns) == columns {
            return Ok(());
        }
        sql::define_as_superuser(&format!("DROP VIEW {view}"))?;
        notice(
            &format!("dropped the view {view}, and the privileges on it"),
            Some("If rights.protect makes it again, grant those anew."),
        );
    }
    match columns {
        Some(columns) => create(table, &columns),
        None => Ok(()),
    }
}

/// The names of the key and the public columns. None if the table is to have no view.
fn view_columns(binding: &Binding) -> Option<Vec<String>> {
    let stored = &binding.stored;
    let has_view = models::features(stored.model).has_public_columns
        && (binding.table.has(Column::Visibility) || !stored.public_columns.is_empty());
    if !has_view {
        return None;
    }
    let key = binding.column_name(Column::Key);
    let public =
        stored.public_columns.iter().filter_map(|position| binding.trigger_column_name(*position));
    Some(spec::distinct(key.into_iter().chain(public).collect()))
}

fn create(table: Oid, columns: &[String]) -> Result<()> {
    let schema = catalogs::schema_name_of(table).unwrap_or_default();
    let table_name = catalogs::relation_name(table).unwrap_or_default();
    let view = format!("{}.{}", identifier(schema), identifier(format!("{table_name}_public")));
    let columns: Vec<String> =
        columns.iter().map(|name| format!("t.{}", identifier(name))).collect();
    let owner = identifier(roles::role_name(Relation::read(table).owner()));
    // A superuser owns the view, so that the table's read policy does not apply. Nobody may write
    // through it, then: the second item in FROM keeps PostgreSQL from making it updatable. OFFSET 0
    // would do that too, but would keep a condition on the key from reaching the index.
    sql::define_as_superuser(&format!(
        "CREATE VIEW {view} WITH (security_barrier) AS SELECT {} FROM {} t, (SELECT) read_only WHERE {}('view_public', t.*);
         COMMENT ON VIEW {view} IS {};
         GRANT SELECT ON {view} TO {owner} WITH GRANT OPTION",
        columns.join(", "),
        qualified(table),
        has_right_name()?,
        literal(VIEW_COMMENT),
    ))
}
