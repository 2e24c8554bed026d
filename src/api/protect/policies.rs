//! The row-level security policies of a bound relation.

use pgrx::pg_sys::Oid;

use super::own_ddl::{drop_existing, has_right_name, run_as_owner};
use crate::model::{Code, Error, Result};
use crate::pg::catalogs;
use crate::pg::sql::{self, identifier, qualified};
use crate::store::binding::Binding;

/// Existing databases have the policies under these names.
const NAMES: [&str; 4] =
    ["pg_rights_select", "pg_rights_insert", "pg_rights_update", "pg_rights_delete"];

/// Creates the policies, and switches row-level security on.
pub(super) fn create_all(relation: Oid, binding: &Binding) -> Result<()> {
    let on = qualified(relation);
    let permissive = "SELECT polname::text FROM pg_policy WHERE polrelid = $1 AND polpermissive";
    if let Some(other) = sql::column(permissive, &[relation.into()])?.pop() {
        return Err(Error::new(
            Code::Violation,
            format!("{on} already has the permissive policy \"{other}\""),
        )
        .detail("Permissive policies add up, so it would open rows that pg_rights closes.")
        .hint("To keep it as a further condition, create it again AS RESTRICTIVE. Otherwise grant what it allows, and drop it. With enforce => false, pg_rights would close no rows."));
    }
    let has_right = has_right_name()?;
    let row = format!("{}.*", identifier(catalogs::relation_name(relation).unwrap_or_default()));
    let definitions = [
        format!("SELECT USING ({has_right}('read', {row}))"),
        format!("INSERT WITH CHECK (rights._admits_row(false, {row}))"),
        format!(
            "UPDATE USING ({has_right}('write', {row})) WITH CHECK (rights._admits_row(true, {row}))"
        ),
        format!("DELETE USING ({has_right}('delete', {row}))"),
    ];
    for (name, definition) in NAMES.iter().zip(definitions) {
        run_as_owner(relation, &format!("CREATE POLICY {name} ON {on} FOR {definition}"))?;
    }
    let force = if binding.stored.force { "FORCE" } else { "NO FORCE" };
    run_as_owner(
        relation,
        &format!("ALTER TABLE {on} ENABLE ROW LEVEL SECURITY, {force} ROW LEVEL SECURITY"),
    )
}

/// Drops pg_rights' policies, and leaves the user's own.
pub(super) fn drop_all(relation: Oid) -> Result<()> {
    drop_existing(relation, "POLICY", &NAMES, &policy_names(relation)?)
}

/// Switches row-level security off, unless the relation still has a policy of the user's.
pub(super) fn disable_row_security_if_unused(relation: Oid) -> Result<()> {
    if !policy_names(relation)?.is_empty() {
        return Ok(());
    }
    let on = qualified(relation);
    run_as_owner(
        relation,
        &format!("ALTER TABLE {on} DISABLE ROW LEVEL SECURITY, NO FORCE ROW LEVEL SECURITY"),
    )
}

/// Whether the relation has any of pg_rights' policies.
pub fn exist_on(relation: Oid) -> Result<bool> {
    Ok(policy_names(relation)?.iter().any(|name| NAMES.contains(&name.as_str())))
}

fn policy_names(relation: Oid) -> Result<Vec<String>> {
    sql::column("SELECT polname::text FROM pg_policy WHERE polrelid = $1", &[relation.into()])
}
