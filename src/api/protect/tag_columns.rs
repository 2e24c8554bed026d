//! The argument `tag_columns` of `rights.protect`, and the names of the tags that they give.
//!
//! A name is chosen once, and stored. If it followed a rename of the table or the column, a filter that
//! excludes the tag by its old name would let every row pass.

use super::draft::Draft;
use crate::model::error::check_key_length;
use crate::model::{Code, Column, Error, Result, TagColumn, TagColumnKind};
use crate::pg::catalogs;
use crate::pg::key_type::KeyType;

/// In an item of the argument, this stands between a column and a name that is chosen for its tag.
const AS: &str = " AS ";

/// Binds one item of the argument: `status`, or `state AS docs.status`.
pub fn bind(draft: &mut Draft<'_>, item: &str) -> Result<()> {
    let (column, chosen_name) = split(draft, item);
    let number = draft.column_number(column)?;
    if draft.bound_columns().any(|(it, bound)| matches!(it, Column::Tag(_)) && bound == number) {
        return Err(Error::invalid(format!("column \"{column}\" is in \"tag_columns\" twice"))
            .hint("List it once."));
    }
    draft.bind(Column::Tag(draft.stored.tag_columns.len()), column)?;

    let known_name = chosen_name.map(str::to_owned).or_else(|| earlier_name(draft, column, number));
    let is_new = known_name.is_none();
    let name = known_name.unwrap_or_else(|| format!("{}.{column}", draft.stored.name));
    check_key_length(name.len(), &format!("the tag of column \"{column}\""))?;
    if !name.contains('.') {
        return Err(Error::invalid(format!(
            "\"{name}\" cannot name the tag of column \"{column}\""
        ))
        .hint("Such a name has a dot, as docs.status has."));
    }
    let tag_column = TagColumn { name, kind: kind_of(draft, number) };
    check_is_free(draft, column, &tag_column, is_new)?;
    draft.stored.tag_columns.push(tag_column);
    Ok(())
}

/// The column's name, and the tag's if the item has one. A column's own name may hold [`AS`] too.
fn split<'a>(draft: &Draft<'_>, item: &'a str) -> (&'a str, Option<&'a str>) {
    let is_column = |name: &str| catalogs::column_number(draft.table, name).is_some();
    if !is_column(item) {
        for (start, _) in item.match_indices(AS) {
            let (column, rest) = item.split_at(start);
            if is_column(column) {
                return (column, rest.strip_prefix(AS));
            }
        }
    }
    (item, None)
}

/// The name that the table's present binding has for the column's tag.
fn earlier_name(draft: &Draft<'_>, column: &str, number: i16) -> Option<String> {
    let old = draft.registry.binding_of(draft.table)?;
    let mut bound = old.table.tag_columns.iter().enumerate();
    let of_bound = bound.find(|(nth, _)| old.number(Column::Tag(*nth)) == Some(number));
    let of_former =
        old.stored.former_tag_columns.iter().find(|it| it.name == column && it.number == number);
    of_bound.map(|(_, it)| it).or(of_former.map(|it| &it.tag)).map(|it| it.name.clone())
}

fn kind_of(draft: &Draft<'_>, number: i16) -> TagColumnKind {
    let type_id = catalogs::column_type(draft.table, number);
    match (KeyType::of_boolean(type_id), KeyType::of(type_id)) {
        (Some(_), _) => TagColumnKind::Boolean,
        (_, Some(key)) if key.folds_case() => TagColumnKind::LowerCaseValue,
        (_, Some(_)) => TagColumnKind::Value,
        _ => TagColumnKind::NotNull,
    }
}

/// No two columns of a table give the same tag. Two tables may, but never by chance: the entries that
/// were made for a table that has been renamed must not open a new table with its old name. Nor
/// does a new column get the tag of a column that has been renamed.
fn check_is_free(draft: &Draft<'_>, column: &str, new: &TagColumn, is_new: bool) -> Result<()> {
    let stored = draft.registry.bindings.iter().filter(|_| is_new);
    let mut tables = [&draft.stored].into_iter().chain(stored.map(|it| &it.stored));
    let Some(table) = tables.find(|it| it.all_tag_columns().any(|it| it.overlaps(new))) else {
        return Ok(());
    };
    let message = format!("the tag \"{}\" of column \"{column}\" is taken", new.name);
    Err(Error::new(Code::Exists, message)
        .detail(format!("Another tag column of \"{}\" gives it.", table.name))
        .hint(format!("Choose another name, by listing '{column}{AS}{}.…'. To give this column that tag, list '{column}{AS}{}'.", draft.stored.name, new.name)))
}
