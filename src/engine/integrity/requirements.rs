//! What a requirement must fit, when it is made and for as long as it stays.

use crate::engine::Facts;
use crate::model::{Code, Column, Error, Ref, Requirement, Result, Table};

/// Its rights must exist, and its filter must be able to tell the table's rows apart.
pub fn check_requirement(
    facts: &dyn Facts,
    table: &Table,
    requirement: &Requirement,
) -> Result<()> {
    let catalog = facts.catalog();
    catalog.known(&requirement.right)?;
    catalog.known(&requirement.needs)?;
    let Some(tag) = requirement.tags().find(|tag| table.source_of_tag(&tag.key).is_none()) else {
        return Ok(());
    };
    let hint = match table.child {
        Some(_) => "Put the requirement on the parent table. It then binds the child rows too.",
        None => {
            "Bind the column that holds it, with \"tags\" or \"tag_columns\" of rights.protect, or leave the filter out. Only the model realms has tags."
        }
    };
    Err(Error::invalid(format!("no row of \"{}\" can have {tag}", table.name)).hint(hint))
}

/// A sentence on a requirement whose filter names the tag, if there is one.
pub fn requirement_naming(facts: &dyn Facts, tag: &Ref) -> Option<String> {
    let catalog = facts.catalog();
    let found = catalog.requirements().find(|it| it.tags().any(|named| named == *tag))?;
    Some(format!("The tag filter of a requirement on \"{}\" names {tag}.", found.table))
}

/// Refuses another binding of a table, if a tag that its requirements name would no longer come from
/// the same values.
pub fn check_requirements_keep_tags(facts: &dyn Facts, old: &Table, new: &Table) -> Result<()> {
    let changes_prefix = old.prefixes.get(Column::Tags) != new.prefixes.get(Column::Tags);
    for requirement in facts.catalog().requirements_of(&old.name) {
        let is_lost = |tag: &Ref| {
            new.source_of_tag(&tag.key).is_none_or(|(it, _)| it == Column::Tags && changes_prefix)
        };
        if let Some(tag) = requirement.tags().find(is_lost) {
            let message = format!("cannot change which rows of \"{}\" have {tag}", old.name);
            return Err(Error::new(Code::InUse, message)
                .detail(format!("There is {requirement}."))
                .hint("Keep \"tags\", \"tag_columns\" and their prefixes as they were. rights.unrequire removes the requirement, and so opens the rows that it closes."));
        }
    }
    Ok(())
}
