//! Keeping track of the tags that columns gave, when those columns are unbound or their table goes.
//!
//! The rules are in [`crate::engine::integrity::column_tags`].

use std::collections::BTreeSet;
use std::rc::Rc;

use super::followed::ends;
use super::nodes::edit_node;
use crate::engine::integrity::column_tags::{Rebinding, candidates, former_columns};
use crate::engine::models::realms::guarded_tags::GuardedTag;
use crate::engine::{Facts, integrity};
use crate::model::followed::Gone;
use crate::model::{Ref, Result, TagFilter};
use crate::pg::catalogs;
use crate::pg::locks::Lock;
use crate::store::binding::Binding;
use crate::store::{Entries, Reader, Writer};

/// A dropped table has no name in SQL any more.
fn names_of(binding: Option<&Binding>) -> BTreeSet<String> {
    let names = |it: &Binding| [Some(it.stored.name.clone()), catalogs::relation_name(it.relation)];
    binding.into_iter().flat_map(names).flatten().collect()
}

pub fn rebinding<'a>(old: Option<&Binding>, new: Option<&'a Binding>) -> Rebinding<'a> {
    Rebinding {
        old_names: names_of(old),
        new_names: names_of(new.or(old)),
        old: old.iter().flat_map(|it| it.stored.all_tag_columns()).cloned().collect(),
        new: new.map_or(&[], |it| &it.table.tag_columns),
    }
}

/// A sentence on a tag filter or a setting that relies on the tag or, with `or_entries`, on an entry in its ACL.
pub fn use_of(reader: &Reader, tag: &Ref, or_entries: bool) -> Option<String> {
    let names_it = |filter: &Option<Rc<TagFilter>>| {
        filter.iter().flat_map(|it| it.tags()).any(|it| *it == tag.key)
    };
    if let Some(why) = integrity::requirement_naming(reader, tag) {
        return Some(why);
    }
    if let Some((name, _)) =
        reader.presets_naming([tag]).iter().find(|(_, it)| names_it(&it.tagfilter))
    {
        return Some(format!("The tag filter of preset \"{name}\" names {tag}."));
    }
    if let Some(entry) = reader.entries_naming([tag]).iter().find(|it| names_it(&it.tagfilter)) {
        return Some(format!("The tag filter of an entry on {} names {tag}.", entry.target));
    }
    if let Some(GuardedTag { to_add, .. }) = GuardedTag::find(reader, tag) {
        return Some(format!(
            "The setting to_add of {tag} says that adding it takes \"{to_add}\"."
        ));
    }
    (or_entries && !reader.entries(tag, None).is_empty())
        .then(|| format!("There are entries on {tag}."))
}

/// Brings the setting `former_columns` of each tag up to date, when `new` takes the place of `old`.
pub fn remember(writer: &Writer, old: Option<&Binding>, new: Option<&Binding>) -> Result<()> {
    let (rebinding, reader) = (rebinding(old, new), Reader::latest()?);
    for tag in candidates(&reader) {
        let former = former_columns(&reader, &tag);
        if rebinding.former_columns_after(&tag.key, &former) == former {
            continue;
        }
        writer.lock(&tag, Lock::Change);
        let reader = writer.read_latest()?;
        if reader.node(&tag).is_some() {
            let after = rebinding.former_columns_after(&tag.key, &former_columns(&reader, &tag));
            edit_node(writer, &reader, &tag, |node| {
                Rc::make_mut(node.settings.get_or_insert_default()).former_columns =
                    Some(after).filter(|it| !it.is_empty());
            })?;
        }
    }
    Ok(())
}

/// For a table that goes with its entries: removes those on the tags of its columns, which would open
/// the next table of that name. A tag that another table's column gives keeps its entries.
pub fn purge(writer: &Writer, binding: &Binding) -> Result<()> {
    remember(writer, Some(binding), None)?;
    let (rebinding, reader) = (rebinding(Some(binding), None), Reader::latest()?);
    let others = reader.registry.bindings.iter().filter(|it| it.relation != binding.relation);
    let of_others: Vec<_> = others.flat_map(|it| it.stored.all_tag_columns()).collect();
    for tag in candidates(&reader) {
        if !rebinding.columns_that_gave(&tag.key, &former_columns(&reader, &tag)).is_empty()
            && !of_others.iter().any(|it| it.reserves(&tag.key))
        {
            writer.lock_whole_acl(&tag, Entries::All);
            for entry in writer.read_latest()?.entries(&tag, None).iter() {
                ends::remove(writer, entry, Gone::TARGET)?;
            }
        }
    }
    Ok(())
}
