//! The notices and warnings that `rights.protect` gives about a table that it has protected.

use crate::engine::models::realms::binding::owners_hold_beyond;
use crate::model::{Column, Error, Result, spec};
use crate::pg::key_type::KeyType;
use crate::pg::report::{notice, warning};
use crate::pg::sql::{self, identifier, qualified};
use crate::store::Reader;
use crate::store::binding::Binding;

pub fn report(reader: &Reader, old: Option<&Binding>, new: &Binding) -> Result<()> {
    if let Some(old) = old {
        warn_of_changed_prefixes(old, new);
        warn_of_default_owner_rights(reader, old, new);
    }
    suggest_indexes(new)?;
    suggest_child_tables(new)?;
    warn_of_case_mismatches(new)?;
    warn_of_loose_equality(new)
}

/// A call that merely leaves `prefixes` out can change what every row names, so that is never silent.
fn warn_of_changed_prefixes(old: &Binding, new: &Binding) {
    for &column in &new.table.columns {
        // A user column gets another position when one is added before it.
        let is_same =
            |it: &&Column| it.names() == column.names() && old.number(**it) == new.number(column);
        let Some(old_column) = old.table.columns.iter().find(is_same) else { continue };
        let before = old.table.prefixes.get(*old_column).unwrap_or("");
        let after = new.table.prefixes.get(column).unwrap_or("");
        if before != after
            && let (Some(name), Some(kind)) = (new.column_name(column), column.names())
        {
            let message =
                format!("the prefix of column \"{name}\" changes from \"{before}\" to \"{after}\"");
            let hint = format!(
                "Its rows now name other {}s. To undo that, give the old prefix in \"prefixes\".",
                kind.noun()
            );
            warning(&message, &hint);
        }
    }
}

/// The same goes for a call that leaves `owner_rights` out, and so gives owners more than they held.
fn warn_of_default_owner_rights(reader: &Reader, old: &Binding, new: &Binding) {
    let (Some(listed), None) = (&old.stored.owner_rights, &new.stored.owner_rights) else { return };
    let gained = owners_hold_beyond(reader, &new.table, listed);
    if !gained.is_empty() {
        warning(
            &format!(
                "the owners of the rows of \"{}\" now also hold {}",
                new.stored.name,
                gained.join(", ")
            ),
            &format!("To undo that, pass owner_rights => '{}' again.", listed.join(", ")),
        );
    }
}

/// Gives the `CREATE INDEX` statement for each bound column that has no index.
fn suggest_indexes(binding: &Binding) -> Result<()> {
    let indexes = "SELECT '' FROM pg_index
                   WHERE indrelid = $1 AND indkey[0] = $2 AND indpred IS NULL AND rights._index_finds_keys(indexrelid)";
    // A parent is looked up through its unique index. For the children, an index that begins with any
    // column of the foreign key will do.
    let has_index = |column: Column| match binding.number(column) {
        Some(number) => {
            Ok(!sql::column(indexes, &[binding.relation.into(), number.into()])?.is_empty())
        }
        None => Ok::<_, Error>(true),
    };
    let mut wanted = binding.table.columns.clone();
    // Most tag columns serve only tag filters, which need no index.
    wanted
        .retain(|it| !matches!(it, Column::ForeignKey(_) | Column::Referenced(_) | Column::Tag(_)));
    if let Some(child) = &binding.table.child {
        let indexed = child.parent.own_columns().map(has_index).collect::<Result<Vec<_>>>()?;
        wanted.extend(child.parent.own_columns().next().filter(|_| !indexed.contains(&true)));
    }
    for column in wanted {
        if let Some(name) = binding.column_name(column)
            && !has_index(column)?
        {
            let statement = format!(
                "CREATE INDEX ON {}{} ({});",
                qualified(binding.relation),
                if binding.table.is_array(column) { " USING gin" } else { "" },
                identifier(&name)
            );
            notice(&format!("column \"{name}\" has no index: {statement}"), None);
        }
    }
    Ok(())
}

/// A citext column with a foreign key to text names other users, groups or pools than it points to.
fn warn_of_case_mismatches(binding: &Binding) -> Result<()> {
    let folds_case = |it: &&Column| binding.key_type(**it).is_some_and(KeyType::folds_case);
    let names = binding.table.columns.iter().filter(folds_case);
    for name in spec::distinct(names.filter_map(|it| binding.column_name(*it)).collect()) {
        let statement = "SELECT problem, hint FROM rights._case_mismatch($1, $2)";
        for found in sql::query(statement, &[binding.relation.into(), name.into()])? {
            if let [problem, hint] = &found[..] {
                warning(problem, hint);
            }
        }
    }
    Ok(())
}

/// Gives the call of `rights.protect_child` for each open table that has a foreign key to this one.
fn suggest_child_tables(binding: &Binding) -> Result<()> {
    let children = "SELECT relation::text, fix FROM rights._unprotected_children()
                    WHERE $1::regclass = ANY (parents) ORDER BY 1";
    for row in sql::query(children, &[binding.relation.into()])? {
        if let [child, call] = &row[..] {
            notice(
                &format!("table {child} points to this one, and is not protected: {call}"),
                None,
            );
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
        warning(&problem, hint);
    }
    Ok(())
}
