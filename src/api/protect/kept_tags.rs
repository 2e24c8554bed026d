//! Refusing a binding that changes which rows have a tag, while entries or presets rely on that tag.

use crate::api::change::column_tags::{self, rebinding};
use crate::engine::Facts;
use crate::engine::integrity::column_tags::{TagChange, candidates, change, former_columns};
use crate::engine::models::realms::guarded_tags::GuardedTag;
use crate::model::{Code, Column, Error, Ref, Result};
use crate::store::Reader;
use crate::store::binding::Binding;

pub fn check(reader: &Reader, old: Option<&Binding>, new: &Binding) -> Result<()> {
    let rebinding = rebinding(old, Some(new));
    for tag in candidates(reader) {
        if let Some(old) = old {
            check_is_not_in_array(reader, old, new, &tag)?;
        }
        let before = rebinding.columns_that_gave(&tag.key, &former_columns(reader, &tag));
        // A tag that its column never could give is a matter for `rights.doctor`.
        let can_give =
            |nth| new.can_give(nth, &tag.key) || old.is_some_and(|old| stays(old, new, nth));
        let Some(change) = change(&tag.key, &before, rebinding.new, can_give) else { continue };
        let Some(why) = column_tags::use_of(reader, &tag, change.widens_its_entries()) else {
            continue;
        };
        let mut columns = before.iter().chain(rebinding.new);
        let name = columns.find(|it| it.reserves(&tag.key)).map_or("", |it| &it.name);
        let is_in_binding = rebinding.old.iter().any(|it| it.reserves(&tag.key));
        return Err(refusal(change, name, &new.stored.name, &tag, is_in_binding).detail(why));
    }
    Ok(())
}

/// Whether the nth tag column of `new` is bound in the same way already.
fn stays(old: &Binding, new: &Binding, nth: usize) -> bool {
    old.table.tag_columns.iter().enumerate().any(|(old_nth, it)| {
        new.table.tag_columns.get(nth) == Some(it)
            && old.number(Column::Tag(old_nth)) == new.number(Column::Tag(nth))
    })
}

fn refusal(change: TagChange, name: &str, table: &str, tag: &Ref, is_in_binding: bool) -> Error {
    let in_its_place = format!("list another in its place as 'column AS {name}'");
    let (message, hint) = match change {
        TagChange::Lost if is_in_binding => (
            format!("cannot unbind the tag column \"{name}\" of \"{table}\""),
            format!("Keep its column in tag_columns, or {in_its_place}."),
        ),
        TagChange::Lost => (
            format!("cannot protect \"{table}\" without its former tag column \"{name}\""),
            format!(
                "List it in tag_columns, as 'column AS {name}'. If that tag is not meant for this table, remove its setting former_columns with rights.configure."
            ),
        ),
        TagChange::Retyped => (
            format!(
                "the tag column \"{name}\" of \"{table}\" would give {tag} to other rows than before"
            ),
            format!(
                "Its type has changed. Add a generated column of the old type, and list that as 'column AS {name}'. Or first remove what names the tag."
            ),
        ),
        TagChange::Impossible => (
            format!("no value of the tag column \"{name}\" of \"{table}\" gives {tag}"),
            format!("Change that filter first, or keep the column out and {in_its_place}."),
        ),
    };
    Error::new(Code::InUse, message).hint(hint)
}

/// A new tag column makes the array's items of its name count for nothing.
fn check_is_not_in_array(reader: &Reader, old: &Binding, new: &Binding, tag: &Ref) -> Result<()> {
    if new.table.reserves_tag(&tag.key)
        && !old.table.reserves_tag(&tag.key)
        && old.table.has(Column::Tags)
        && let Some(why) = column_tags::use_of(reader, tag, false)
        && reader.is_in_use(&old.table, Column::Tags, &tag.key)
    {
        let message = format!(
            "rows of \"{}\" have {tag} in their array, where a tag column would void it",
            old.stored.name
        );
        return Err(Error::new(Code::InUse, message).detail(why).hint(
            "In one transaction, fill the column, take the tag out of the arrays, and call rights.protect.",
        ));
    }
    Ok(())
}

/// Refuses to `change` the column of a table's tags array while a tag that only an array can give has
/// the setting `to_add`. Every writer could then put that tag there.
pub(super) fn check_array_is_unguarded(reader: &Reader, old: &Binding, change: &str) -> Result<()> {
    let columns = || reader.registry.bindings.iter().flat_map(|it| it.stored.all_tag_columns());
    let is_for_array = |GuardedTag { tag, .. }: &GuardedTag| {
        old.table.prefixes.value(Column::Tags, &tag.key).is_some()
            && !columns().any(|it| it.reserves(&tag.key))
    };
    let Some(GuardedTag { tag, .. }) = GuardedTag::all(reader).into_iter().find(is_for_array)
    else {
        return Ok(());
    };
    let message = format!("cannot {change} the tag column of \"{}\"", old.stored.name);
    Err(Error::new(Code::InUse, message).detail(format!("The setting to_add of {tag} relies on it.")).hint(
        "Keep the column as it is bound. Or set to_add to null with rights.configure, which lets every writer add the tag.",
    ))
}
