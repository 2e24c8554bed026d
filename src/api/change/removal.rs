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

/// Refuses where the target's going would widen access, or leave something for its successor.
fn check_unused(view: &View, target: &Ref) -> Result<()> {
    if let Some(table) = integrity::named_by_rows(view, target) {
        return Err(in_use(target, format!("Rows of \"{table}\" name it.")));
    }
    if let Some(collection) =
        view.owned_by(target).into_iter().find(|it| it.kind == Kind::Collection)
    {
        return Err(in_use(target, format!("It owns {collection}."))
            .hint("rights.set_owner gives that another owner."));
    }
    if target.kind == Kind::Tag {
        let names_it = |filter: Option<&TagFilter>| {
            filter.is_some_and(|it| it.tags().any(|tag| *tag == target.key))
        };
        let by_entries =
            view.entries_that(|it| it.target != *target && names_it(it.tagfilter.as_deref()));
        let by_presets =
            view.presets().into_iter().filter(|(_, preset)| names_it(preset.tagfilter.as_deref()));
        let mut users = by_presets
            .map(|(name, _)| format!("preset \"{name}\""))
            .chain(by_entries.iter().map(|it| format!("an entry on {}", it.target)));
        return users.next().map_or(Ok(()), |user| {
            Err(in_use(target, format!("The tag filter of {user} names it.")))
        });
    }
    Ok(())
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
                return Err(in_use(target, "It has children.".into())
                    .hint("With cascade => true they go too."));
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
        let view = &state.view;
        if let Some(table) = target::table_named(view, target) {
            return Err(in_use(
                target,
                format!("It is the objecttype of the protected table \"{}\".", table.name),
            ));
        }
        // The refusal names only what the caller asked about: the rest may be hidden from them.
        let may_drop = |node| {
            state.actor().may_drop(node).map_err(|error| Error {
                message: format!("permission denied for something below {target}"),
                ..error
            })
        };
        subtree.iter().try_for_each(may_drop)?;
        subtree.iter().try_for_each(|node| check_unused(view, node))?;
        if matches!(target.kind, Kind::Pool | Kind::Objecttype) {
            let gone: HashSet<&Ref> = subtree.iter().collect();
            for collection in view
                .facts()
                .all_nodes(&Kind::Collection)
                .into_iter()
                .chain([Kind::Collection.root()])
            {
                let named = view
                    .facts()
                    .settings(&collection)
                    .map(|it| integrity::named_in_settings(&it))
                    .unwrap_or_default();
                if let Some(used) = named.iter().find(|it| gone.contains(it)) {
                    return Err(in_use(
                        used,
                        "The setting create_object of a collection names it.".into(),
                    ));
                }
            }
        }
        cleanup::forget_nodes(&self.writer, &subtree)
    }
}
