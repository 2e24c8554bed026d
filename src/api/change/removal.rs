//! Dropping users, groups, pools, collections, tags and objecttypes.

use foldhash::HashSet;

use super::{Change, State, cleanup};
use crate::engine::{Facts, integrity, reach, target};
use crate::model::{Code, Error, Kind, Ref, Result, TagFilter};
use crate::store::View;
use crate::store::pg::heap::Lock;

fn in_use(target: &Ref, why: String) -> Error {
    Error::new(Code::InUse, format!("cannot drop {target}, because it is in use")).detail(why)
}

fn has_children(target: &Ref) -> Error {
    in_use(target, "It has children.".into())
}

/// Refuses where the going of these, all of one kind, would widen access, or leave something for
/// a successor.
fn check_unused(view: &View, nodes: &[Ref]) -> Result<()> {
    for target in nodes {
        if let Some(table) = target::table_named(view, target) {
            return Err(in_use(
                target,
                format!("It is the objecttype of the protected table \"{}\".", table.name),
            ));
        }
        if let Some(table) = integrity::named_by_rows(view, target) {
            return Err(in_use(target, format!("Rows of \"{table}\" name it.")));
        }
        if let Some(collection) =
            view.owned_by(target).into_iter().find(|it| it.kind == Kind::Collection)
        {
            return Err(in_use(target, format!("It owns {collection}."))
                .hint("rights.set_owner gives that another owner."));
        }
    }
    let gone = nodes.iter().collect();
    match nodes.first().map(|it| &it.kind) {
        Some(Kind::Tag) => check_not_in_filters(view, &gone),
        Some(Kind::Pool | Kind::Objecttype) => check_not_in_settings(view, &gone),
        _ => Ok(()),
    }
}

fn check_not_in_filters(view: &View, tags: &HashSet<&Ref>) -> Result<()> {
    let named_by = |filter: Option<&TagFilter>| {
        filter?.tags().map(|key| Kind::Tag.of(key.clone())).find(|tag| tags.contains(tag))
    };
    let by_presets = view.presets().into_iter().filter_map(|(name, preset)| {
        Some((named_by(preset.tagfilter.as_deref())?, format!("preset \"{name}\"")))
    });
    let entries = view.entries_that(|it| {
        !tags.contains(&it.target) && named_by(it.tagfilter.as_deref()).is_some()
    });
    let by_entries = entries.iter().filter_map(|entry| {
        Some((named_by(entry.tagfilter.as_deref())?, format!("an entry on {}", entry.target)))
    });
    by_presets.chain(by_entries).next().map_or(Ok(()), |(tag, user)| {
        Err(in_use(&tag, format!("The tag filter of {user} names it.")))
    })
}

fn check_not_in_settings(view: &View, gone: &HashSet<&Ref>) -> Result<()> {
    let collections = view.facts().all_nodes(&Kind::Collection).into_iter();
    let used = collections
        .chain([Kind::Collection.root()])
        .filter_map(|collection| view.facts().settings(&collection))
        .flat_map(|settings| integrity::named_in_settings(&settings))
        .find(|named| gone.contains(named));
    used.map_or(Ok(()), |used| {
        Err(in_use(&used, "The setting create_object of a collection names it.".into()))
    })
}

impl Change {
    /// The target and all below it, each locked, and so unable to gain a child.
    fn lock_subtree(&mut self, target: &Ref, cascade: bool) -> Result<(State, Vec<Ref>)> {
        let (mut locked, mut found) = (HashSet::default(), vec![target.clone()]);
        loop {
            found
                .iter()
                .filter(|it| locked.insert((*it).clone()))
                .for_each(|it| self.writer.lock(it, Lock::Delete));
            let state = self.look()?;
            state.find(target, "read")?;
            state.actor().may_drop(target)?;
            if !cascade && !state.view.children(target).is_empty() {
                return Err(has_children(target).hint("With cascade => true they go too."));
            }
            found = reach::subtree(&state.view, target).into_iter().map(|(node, _)| node).collect();
            if found.iter().all(|it| locked.contains(it)) {
                return Ok((state, found));
            }
        }
    }

    pub fn drop_node(&mut self, target: &Ref, cascade: bool) -> Result<()> {
        if target.kind.is_row() || target.kind.is_bare() || target.is_root() {
            return Err(Error::invalid(format!("{target} cannot be dropped"))
                .hint("rights.drop removes what rights.create made."));
        }
        let (state, subtree) = self.lock_subtree(target, cascade)?;
        // The refusal names only what the caller asked about: the rest may be hidden from them.
        let may_drop = |node| {
            state.actor().may_drop(node).map_err(|error| Error {
                message: format!("permission denied for something below {target}"),
                ..error
            })
        };
        subtree.iter().try_for_each(may_drop)?;
        check_unused(&state.view, &subtree)?;
        cleanup::forget_nodes(&self.writer, &subtree)
    }

    /// For an import: drops nodes of one kind, listed each before its children, with one pass over
    /// all that might name them.
    pub fn drop_together(&mut self, nodes: &[Ref]) -> Result<()> {
        nodes.iter().for_each(|it| self.writer.lock(it, Lock::Delete));
        let (state, gone) = (self.look()?, HashSet::from_iter(nodes));
        for target in nodes {
            state.find(target, "read")?;
            state.actor().may_drop(target)?;
            if state.view.children(target).iter().any(|(child, _)| !gone.contains(child)) {
                return Err(has_children(target));
            }
        }
        check_unused(&state.view, nodes)?;
        cleanup::forget_nodes(&self.writer, nodes)
    }
}
