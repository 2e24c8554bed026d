//! The notices and warnings that `rights.protect` gives about a table that it has protected.

use super::columns::ColumnContent;
use crate::model::Result;
use crate::pg::report::{notice, warning};
use crate::pg::sql::{self, identifier, qualified};
use crate::store::binding::Binding;

pub fn report(binding: &Binding) -> Result<()> {
    suggest_indexes(binding)?;
    warn_of_loose_equality(binding)
}

/// Gives the `CREATE INDEX` statement for each bound column that has no index.
fn suggest_indexes(binding: &Binding) -> Result<()> {
    let indexes =
        "SELECT '' FROM pg_index WHERE indrelid = $1 AND indkey[0] = $2 AND indpred IS NULL";
    for &column in &binding.table.columns {
        let (Some(number), Some(name)) = (binding.number(column), binding.column_name(column))
        else {
            continue;
        };
        if sql::column(indexes, &[binding.relation.into(), number.into()])?.is_empty() {
            let statement = format!(
                "CREATE INDEX ON {}{} ({});",
                qualified(binding.relation),
                ColumnContent::of(column).index_method(),
                identifier(&name)
            );
            notice(&format!("column \"{name}\" has no index: {statement}"), None);
        }
    }
    Ok(())
}

/// pg_rights compares keys exactly. Under a collation that ignores case, a foreign key accepts a
/// parent's key in another spelling, and pg_rights would not see that row as the parent's child.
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
