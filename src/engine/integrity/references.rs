//! What entries, settings and rows refer to. Such a thing must exist, and cannot simply be dropped:
//! a new one of the same name would take over what was meant for the old one.

use std::rc::Rc;

use crate::engine::{Facts, Target, conditions, target};
use crate::model::right::ParameterType;
use crate::model::{
    Code, Column, Error, Key, Kind, Ref, Settings, Spec, Table, TagFilter, json, spec,
};

/// The error for a target that does not exist. With `suggest`, it hints at the nearest name, which
/// is only for users who may see all names. Anybody is told of the same name in lower case, which is
/// what a citext column gives: they could as well have asked for that.
pub fn unknown(facts: &dyn Facts, target: &Ref, suggest: bool) -> Error {
    let error =
        Error::new(Code::Unknown, format!("{} \"{target}\" does not exist", target.kind.noun()));
    if let Some(lower) = in_lower_case(target)
        && (suggest || !target.kind.is_row())
        && Target::find(facts, &lower).is_some()
    {
        return hint_at_case(error, &lower);
    }
    if target.kind.is_row() {
        return error.hint("Check the key, or insert the row first.");
    }
    let error = error.hint("Check the key, or first make it with rights.create.");
    if !suggest {
        return error;
    }
    let mut names: Vec<String> =
        facts.all_nodes(&target.kind).iter().map(|it| it.key.to_string()).collect();
    if target.kind == Kind::Objecttype {
        names.extend(facts.tables().iter().map(|table| table.name.to_string()));
    }
    error.suggest(&target.key.to_string(), names)
}

/// The same reference with its key in lower case, if that is another.
pub fn in_lower_case(target: &Ref) -> Option<Ref> {
    let Key::Text(text) = &target.key else { return None };
    let key = Key::checked(&text.to_lowercase()).ok()?;
    (key != target.key).then(|| target.kind.of(key))
}

/// Hints that the user meant `lower`, and wrote it with capitals.
pub fn hint_at_case<Hint>(error: Error<Hint>, lower: &Ref) -> Error {
    error.hint(format!("Perhaps you meant \"{}\". Names are case-sensitive.", lower.key))
}

pub fn unknown_preset(name: &Key) -> Error {
    Error::new(Code::Unknown, format!("preset \"{name}\" does not exist"))
        .hint("The view rights.presets lists the presets, and rights.define_preset makes one.")
}

/// The tags, objecttypes and pools that the parameters of `rights` and a tag filter name.
pub fn named_in(facts: &dyn Facts, rights: &Spec, tagfilter: Option<&TagFilter>) -> Vec<Ref> {
    let mut named: Vec<Ref> =
        tagfilter.iter().flat_map(|it| it.tags()).map(|tag| Kind::Tag.of(tag.clone())).collect();
    for (right, grant) in rights {
        for (form, ids) in conditions::row_selectors(facts, right, &grant.params) {
            let kind =
                if form == ParameterType::PoolSelect { Kind::Pool } else { Kind::Objecttype };
            named.extend(ids.into_iter().map(|id| kind.of(id)));
        }
    }
    named
}

/// `rights` with a dropped objecttype or pool taken out of their lists.
pub fn without(facts: &dyn Facts, rights: &Spec, dropped: &Ref) -> Spec {
    let form = if dropped.kind == Kind::Pool {
        ParameterType::PoolSelect
    } else {
        ParameterType::ObjecttypeSelect
    };
    let catalog = facts.catalog();
    let mut rights = rights.clone();
    rights.retain(|right, grant| {
        for (name, list) in &mut grant.params {
            if catalog.parameter(right, name).is_none_or(|parameter| parameter.form != form) {
                continue;
            }
            let (removed, kept): (Vec<Key>, Vec<Key>) =
                spec::ids(list).into_iter().partition(|id| *id == dropped.key);
            // For some rights an empty list means "all", so the right goes with its last id.
            if kept.is_empty() && !removed.is_empty() {
                return false;
            }
            *list = json::write(&kept);
        }
        true
    });
    rights
}

/// The objecttypes, pools and rows that settings name.
pub fn named_in_settings(settings: &Settings) -> Vec<Ref> {
    let create = settings.create_object.clone().unwrap_or_default();
    let objecttypes = settings.allowed_children.iter().flatten().cloned().chain(create.objecttype);
    let mut named: Vec<Ref> = objecttypes.map(|key| Kind::Objecttype.of(key)).collect();
    named.extend(create.pool_id.map(|key| Kind::Pool.of(key)));
    named.extend(settings.default_parents.iter().flatten().cloned());
    named
}

/// The name of a table that has a row which names `target` in a bound column.
pub fn named_by_rows(facts: &dyn Facts, target: &Ref) -> Option<String> {
    named_by_rows_outside(facts, target, &[])
}

/// As [`named_by_rows`], without the tables of these names.
pub fn named_by_rows_outside(
    facts: &dyn Facts,
    target: &Ref,
    tables: &[Rc<str>],
) -> Option<String> {
    let is_named_by = |table: &&Rc<Table>| {
        let mut columns = table.columns.iter().filter(|it| can_name(facts, table, **it, target));
        columns.any(|column| facts.is_in_use(table, *column, &target.key))
    };
    let mut others = facts.tables().iter().filter(|table| !tables.contains(&table.name));
    others.find(is_named_by).map(|table| table.name.to_string())
}

/// Whether the key of `target` in that column would give or keep rights that were meant for it.
fn can_name(facts: &dyn Facts, table: &Table, column: Column, target: &Ref) -> bool {
    match column {
        Column::Pool => target.kind == Kind::Pool,
        Column::Owner | Column::Author | Column::User(_) => target.kind == Kind::User,
        Column::OwnerGroup => target.kind == Kind::Group,
        Column::Type => {
            target.kind == Kind::Objecttype && target::is_objecttype_of(facts, table, target)
        }
        Column::Parent => {
            target.kind.is_row() && table.parent_table.as_deref() == Some(target.kind.name())
        }
        // A foreign key may have several columns, so the write check looks for such rows itself.
        Column::ForeignKey(_) => false,
        Column::Key
        | Column::Tags
        | Column::Tag(_)
        | Column::Visibility
        | Column::Refers(_)
        | Column::Referenced(_) => false,
    }
}
