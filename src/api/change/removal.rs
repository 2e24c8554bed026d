//! Dropping users, groups, pools, collections, tags and objecttypes.

use foldhash::HashSet;

use super::{Change, ChangeContext, cleanup};
use crate::engine::{Facts, inherit, integrity, target};
use crate::model::{Code, Entry, Error, Kind, Ref, Result, Spec, TagFilter};
use crate::pg::locks::Lock;
use crate::store::Reader;

fn in_use(target: &Ref, why: String) -> Error {
    Error::new(Code::InUse, format!("cannot drop {target}, because it is in use")).detail(why)
}

fn has_children(target: &Ref) -> Error {
    in_use(target, "It has children.".into())
}

/// Refuses where the going of these, all of one kind, would widen access, or leave something for
/// a successor.
fn check_unused(reader: &Reader, nodes: &[Ref]) -> Result<()> {
    for target in nodes {
        if let Some(table) = target::table_named(reader, target) {
            return Err(in_use(
                target,
                format!("It is the objecttype of the protected table \"{}\".", table.name),
            ));
        }
        if let Some(table) = integrity::named_by_rows(reader, target) {
            return Err(in_use(target, format!("Rows of \"{table}\" name it.")));
        }
        if let Some(collection) =
            reader.owned_by(target).into_iter().find(|it| it.kind == Kind::Collection)
        {
            return Err(in_use(target, format!("It owns {collection}."))
                .hint("rights.set_owner gives that another owner."));
        }
    }
    let gone = nodes.iter().collect();
    match nodes.first().map(|it| &it.kind) {
        Some(Kind::Tag) => check_not_in_entries(reader, &gone),
        Some(Kind::Pool | Kind::Objecttype) => check_not_in_collections(reader, &gone),
        _ => Ok(()),
    }
}

/// Refuses if a preset, or an entry on something that stays, names one of those that go.
fn check_not_in_entries(reader: &Reader, gone: &HashSet<&Ref>) -> Result<()> {
    let named_by = |rights: &Spec, filter: Option<&TagFilter>| {
        integrity::named_in(reader, rights, filter).into_iter().find(|it| gone.contains(it))
    };
    let by_presets =
        reader.presets_naming(gone.iter().copied()).into_iter().filter_map(|(name, it)| {
            Some((named_by(&it.rights, it.tagfilter.as_deref())?, format!("preset \"{name}\"")))
        });
    let named = |entry: &Entry| named_by(&entry.rights, entry.tagfilter.as_deref());
    let mut entries = reader.entries_naming(gone.iter().copied());
    entries.retain(|it| !gone.contains(&it.target));
    let by_entries =
        entries.iter().filter_map(|it| Some((named(it)?, format!("an entry on {}", it.target))));
    by_presets.chain(by_entries).next().map_or(Ok(()), |(used, user)| {
        let part = if used.kind == Kind::Tag { "The tag filter" } else { "A right" };
        Err(in_use(&used, format!("{part} of {user} names it.")))
    })
}

/// The first of those that go which the settings of one of `holders` name, and that holder.
fn named_in_settings(
    reader: &Reader,
    holders: Vec<Ref>,
    gone: &HashSet<&Ref>,
) -> Option<(Ref, Ref)> {
    holders.into_iter().filter(|holder| !gone.contains(holder)).find_map(|holder| {
        let named = integrity::named_in_settings(&*reader.facts().settings(&holder)?);
        Some((named.into_iter().find(|it| gone.contains(it))?, holder))
    })
}

fn check_not_in_collections(reader: &Reader, gone: &HashSet<&Ref>) -> Result<()> {
    let mut collections = reader.settings_naming(gone.iter().copied());
    collections.retain(|it| it.kind == Kind::Collection);
    named_in_settings(reader, collections, gone).map_or(Ok(()), |(used, _)| {
        Err(in_use(&used, "The setting create_object of a collection names it.".into()))
    })
}

/// Refuses where dropping pools or objecttypes would take them out of a list.
fn check_not_in_lists(reader: &Reader, gone: &HashSet<&Ref>) -> Result<()> {
    check_not_in_entries(reader, gone)?;
    let used = named_in_settings(reader, reader.settings_naming(gone.iter().copied()), gone);
    used.map_or(Ok(()), |(used, holder)| {
        Err(in_use(&used, format!("A setting of {holder} names it.")))
    })
}

impl Change {
    /// The target and all below it, each locked, and so unable to gain a child.
    fn lock_subtree(&mut self, target: &Ref, cascade: bool) -> Result<(ChangeContext, Vec<Ref>)> {
        let (mut locked, mut found) = (HashSet::default(), vec![target.clone()]);
        loop {
            found
                .iter()
                .filter(|it| locked.insert((*it).clone()))
                .for_each(|it| self.writer.lock(it, Lock::Delete));
            let state = self.read_latest()?;
            state.find(target, "read")?;
            state.actor().may_drop(target)?;
            if !cascade && !state.reader.children(target).is_empty() {
                return Err(has_children(target).hint("With cascade => true they go too."));
            }
            found =
                inherit::subtree(&state.reader, target).into_iter().map(|(node, _)| node).collect();
            if found.iter().all(|it| locked.contains(it)) {
                return Ok((state, found));
            }
        }
    }

    pub fn drop_node(&mut self, target: &Ref, cascade: bool) -> Result<()> {
        if target.kind.is_row() || target.kind.is_keyless() || target.is_root() {
            return Err(Error::invalid(format!("{target} cannot be dropped"))
                .hint("rights.drop removes what rights.create made."));
        }
        let (state, subtree) = self.lock_subtree(target, cascade)?;
        // The refusal names only what the caller asked about: the rest may be hidden from them.
        let hide = |error| Error {
            message: format!("permission denied for something below {target}"),
            ..error
        };
        state.authorize(|it| {
            subtree.iter().try_for_each(|node| it.actor().may_drop(node)).map_err(hide)
        })?;
        check_unused(&state.reader, &subtree)?;
        cleanup::purge_nodes(&self.writer, &subtree)
    }

    /// For an import: drops nodes of one kind, listed each before its children, with one pass over
    /// all that might name them. It changes no list, since the document may have just given that.
    pub fn drop_together(&mut self, nodes: &[Ref]) -> Result<()> {
        nodes.iter().for_each(|it| self.writer.lock(it, Lock::Delete));
        let (state, gone) = (self.read_latest()?, HashSet::from_iter(nodes));
        for target in nodes {
            state.find(target, "read")?;
            state.actor().may_drop(target)?;
            if state.reader.children(target).iter().any(|(child, _)| !gone.contains(child)) {
                return Err(has_children(target));
            }
        }
        check_unused(&state.reader, nodes)?;
        if nodes.iter().any(|it| matches!(it.kind, Kind::Pool | Kind::Objecttype)) {
            check_not_in_lists(&state.reader, &gone)?;
        }
        cleanup::purge_nodes(&self.writer, nodes)
    }
}
