//! What `rights.protect` says about a table that it has protected.

use crate::model::{Column, Result};
use crate::pg::report::{notice, warning};
use crate::pg::sql::{self, identifier, qualified};
use crate::store::binding::Binding;

pub fn give(binding: &Binding) -> Result<()> {
    advise_indexes(binding)?;
    warn_of_loose_equality(binding)
}

/// Says how to index each bound column that has no index.
fn advise_indexes(binding: &Binding) -> Result<()> {
    let indexed =
        "SELECT '' FROM pg_index WHERE indrelid = $1 AND indkey[0] = $2 AND indpred IS NULL";
    for column in binding.table.columns.iter().copied() {
        let (Some(number), Some(name)) = (binding.number(column), binding.column_name(column))
        else {
            continue;
        };
        if sql::column(indexed, &[binding.relation.into(), number.into()])?.is_empty() {
            let method = if column == Column::Tags { " USING gin" } else { "" };
            let statement = format!(
                "CREATE INDEX ON {}{method} ({});",
                qualified(binding.relation),
                identifier(&name)
            );
            notice(&format!("column \"{name}\" has no index: {statement}"), None);
        }
    }
    Ok(())
}

/// Under a collation that ignores case, a foreign key can tie a row to a parent that pg_rights does
/// not take for its parent.
fn warn_of_loose_equality(binding: &Binding) -> Result<()> {
    let columns: Vec<String> =
        binding.table.columns.iter().filter_map(|it| binding.column_name(*it)).collect();
    let problems = sql::column(
        "SELECT rights._loose_equality($1, $2)",
        &[binding.relation.into(), columns.into()],
    )?;
    for problem in problems {
        let hint = "A row that names its parent, pool or owner in another spelling gets nothing from it. Store each key in one spelling, or use a deterministic collation.";
        warning(&problem, Some(hint));
    }
    Ok(())
}
