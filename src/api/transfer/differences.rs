//! Refusing an import that would open rows, because a table here is bound otherwise than the file says.
//!
//! An import changes no binding. But the file's entries were made for the file's bindings, and may give
//! more under another. The check runs last, on what the import has stored, and an error undoes it all.

use pgrx::pg_sys::Oid;

use crate::api::change::column_tags;
use crate::api::protect::{kept_tags, named_rights};
use crate::engine::integrity::column_tags::{candidates, former_columns};
use crate::engine::integrity::has_tag_filter_for;
use crate::engine::models::realms::binding::owners_hold_beyond;
use crate::formats::{Protection, ReportRow};
use crate::model::{Code, Column, Entry, Error, Result, TagColumn, TagColumnKind};
use crate::pg::catalogs;
use crate::store::Reader;
use crate::store::binding::Binding;

/// An import that only takes away is safe under any binding.
pub fn may_give_rights(change: &ReportRow) -> bool {
    !matches!(change.action, "protect" | "revoke" | "unlink" | "drop" | "skip")
}

/// `listed` has the names of all tables in the file.
pub fn check(reader: &Reader, differing: &[(Protection, Oid)], listed: &[String]) -> Result<()> {
    for (imported, relation) in differing {
        if let Some(binding) = reader.registry.binding_of(*relation)
            && let Some(why) = widening_difference(reader, imported, binding)?
        {
            let name = &binding.stored.name;
            let message = format!(
                "cannot import, because \"{name}\" is bound otherwise than the document says"
            );
            return Err(Error::new(Code::InUse, message).detail(why).hint(
                "Call rights.protect as the document says. If the difference is meant, take the table out of the document's \"tables\".",
            ));
        }
    }
    // An export lists no table that was unprotected, but its tags say which columns gave them.
    let former: Vec<_> =
        candidates(reader).iter().flat_map(|tag| former_columns(reader, tag)).collect();
    for binding in reader.registry.bindings.iter().filter(|it| it.stored.active) {
        let names = column_tags::rebinding(None, Some(binding)).new_names;
        if !listed.contains(&binding.stored.name) && former.iter().any(|it| it.is_of(&names)) {
            kept_tags::check(reader, Some(binding), binding)?;
        }
    }
    Ok(())
}

fn widening_difference(
    reader: &Reader,
    imported: &Protection,
    binding: &Binding,
) -> Result<Option<String>> {
    let mut prefixes = imported.prefixes.clone().unwrap_or_default();
    prefixes.retain(|_, prefix| !prefix.is_empty());
    if prefixes != binding.prefixes_by_name() {
        return Ok(Some(
            "Its prefixes differ, so its rows name other pools, users or tags.".into(),
        ));
    }
    if let Some(list) = &imported.owner_rights {
        let beyond = owners_hold_beyond(reader, &binding.table, &named_rights::parse(list)?);
        if !beyond.is_empty() {
            return Ok(Some(format!(
                "Its owner_rights differ, so its owners also hold {}.",
                beyond.join(", ")
            )));
        }
    }
    let excludes_array_tag = |entry: &Entry| {
        entry.tagfilter.as_ref().is_some_and(|it| !it.not.is_empty())
            && has_tag_filter_for(reader, entry, &binding.table)
    };
    if imported.tags.is_some()
        && !binding.table.has(Column::Tags)
        && let Some(entry) = reader.entries_matching(excludes_array_tag).first()
    {
        let target = &entry.target;
        return Ok(Some(format!(
            "It has no tags, so every row would pass the tag filter of an entry on {target}."
        )));
    }
    Ok(differing_tag_column(reader, imported, binding))
}

/// A tag column of the file whose tags are in use, and here come from another column or from none.
fn differing_tag_column(
    reader: &Reader,
    imported: &Protection,
    binding: &Binding,
) -> Option<String> {
    let tags = candidates(reader);
    for (nth, item) in imported.tag_columns.iter().flatten().enumerate() {
        let chosen = imported.tag_names.as_ref().and_then(|names| names.get(nth));
        let (column, name) = match (chosen, item.split_once(" AS ")) {
            (Some(name), _) => (item.as_str(), name.clone()),
            (None, Some((column, name))) => (column, name.to_owned()),
            (None, None) => (item.as_str(), format!("{}.{item}", imported.name)),
        };
        let here = binding.named_tag_columns().find(|(_, it)| it.name == name);
        // If the table has no column of the file's name, that column has been renamed.
        let is_renamed = catalogs::column_number(binding.relation, column).is_none();
        if here.as_ref().is_some_and(|(own, _)| own == column || is_renamed) {
            continue;
        }
        let imported = TagColumn { name, kind: TagColumnKind::Value };
        let mut its_tags = tags.iter().filter(|tag| imported.reserves(&tag.key));
        if let Some(why) = its_tags.find_map(|tag| column_tags::use_of(reader, tag, here.is_some()))
        {
            return Some(format!(
                "Its column \"{column}\" does not give the tag \"{}\". {why}",
                imported.name
            ));
        }
    }
    None
}
