//! Making, moving and configuring users, groups, pools, collections, tags and objecttypes.

use std::collections::BTreeSet;
use std::rc::Rc;

use serde_json::Value;

use super::{Change, ChangeContext, backing};
use crate::engine::models::realms::shares;
use crate::engine::{Facts, Target, integrity, models, target};
use crate::model::{Code, Column, Error, Kind, Node, Ref, Result, Settings, json};
use crate::pg::locks::Lock;
use crate::store::{Reader, Writer};

fn not_for(target: &Ref, what: &str) -> Error {
    Error::invalid(format!("{target} cannot have {what}"))
}

fn check_owner(target: &Ref, owner: &Ref) -> Result<()> {
    match (&target.kind, &owner.kind) {
        _ if target.is_root() => Err(not_for(target, "an owner")),
        (Kind::Collection, Kind::User) | (Kind::User | Kind::Group, Kind::User | Kind::Group) => {
            Ok(())
        }
        (Kind::Collection | Kind::User | Kind::Group, _) => {
            Err(not_for(target, &format!("the owner {owner}")))
        }
        _ => Err(not_for(target, "an owner")
            .hint("Collections, users and groups have owners; a row has its owner column.")),
    }
}

fn check_parent_kind(facts: &dyn Facts, target: &Ref, parent: &Ref) -> Result<()> {
    let typed = || target::table_named(facts, parent).is_some_and(|table| table.has(Column::Type));
    match target.kind {
        Kind::Pool | Kind::Collection if parent.kind == target.kind && !target.is_root() => Ok(()),
        Kind::Objecttype if typed() => Ok(()),
        Kind::Objecttype => Err(not_for(target, &format!("the parent {parent}"))
            .hint("Its parent is the objecttype of a table with a type column.")),
        _ => Err(not_for(target, &format!("the parent {parent}"))),
    }
}

/// Changes what is stored about a target. A row or a built-in target has a node only while that
/// holds something.
pub fn edit_node(
    writer: &Writer,
    reader: &Reader,
    target: &Ref,
    change: impl FnOnce(&mut Node),
) -> Result<()> {
    let old = reader.node(target);
    let mut new = old.as_deref().cloned().unwrap_or_default();
    change(&mut new);
    new.settings = new.settings.filter(|settings| **settings != Settings::default());
    let needless =
        new == Node::default() && (target.kind.is_row() || target::is_implicit(reader, target));
    writer.write_node(target, old.as_deref(), (!needless).then_some(&new))
}

impl Change {
    /// Makes a node. With no owner it gets the default one, unless it is being restored.
    pub fn create(&mut self, target: &Ref, mut node: Node, if_not_exists: bool) -> Result<()> {
        if !Kind::CREATABLE.contains(&target.kind) {
            return Err(Error::invalid(format!("{target} cannot be created")).hint(
                "rights.create makes users, groups, pools, collections, tags and objecttypes.",
            ));
        }
        if node.private && !target.kind.is_tree() {
            return Err(not_for(target, "a private flag"));
        }
        node.owner.iter().try_for_each(|owner| check_owner(target, owner))?;
        node.parent = node
            .parent
            .or_else(|| (target.kind.is_tree() && !target.is_root()).then(|| target.kind.root()));
        self.keep_from_drop(node.parent.iter().chain(&node.owner));
        self.writer.await_node(target);
        let state = self.read_latest()?;
        let (reader, actor, parent) = (&state.reader, state.actor(), node.parent.as_ref());
        if let Some(parent) = parent {
            state.find(parent, "read")?;
            check_parent_kind(reader, target, parent)?;
        }
        let exists = Target::find(reader, target).is_some();
        node.owner =
            node.owner.or_else(|| actor.default_owner(target, parent).filter(|_| !self.restoring));
        state.authorize(|it| {
            it.actor().may_create_node(target, parent, node.owner.as_ref(), exists)
        })?;
        if exists {
            let noun = target.kind.noun();
            return if if_not_exists {
                Ok(())
            } else {
                Err(Error::new(Code::Exists, format!("{noun} \"{target}\" already exists")))
            };
        }
        self.lock_and_require(&state, node.owner.as_slice())?;
        parent
            .filter(|_| target.kind.is_tree())
            .map_or(Ok(()), |parent| self.check_place(reader, target, parent))?;
        self.writer.write_node(target, None, Some(&node))
    }

    /// Checks the place of a pool or collection, and keeps the bound on its tree's depth.
    fn check_place(&self, reader: &Reader, target: &Ref, parent: &Ref) -> Result<()> {
        /// The bound while none is stored.
        const SHALLOW: usize = 64;
        let bound = |reader: &Reader| {
            let stored = reader.depth_bound(&target.kind);
            let (old, new) = (
                stored.unwrap_or(SHALLOW),
                integrity::check_parent(reader, target, parent, stored.unwrap_or(SHALLOW))?,
            );
            Ok((old != new).then_some((stored.is_some(), new.max(SHALLOW))))
        };
        if bound(reader)?.is_none() {
            return Ok(());
        }
        self.writer.lock_name(target.kind.name(), Lock::Change);
        bound(&Reader::latest()?)?.map_or(Ok(()), |(exists, depth)| {
            self.writer.write_depth_bound(&target.kind, exists, depth)
        })
    }

    pub fn move_to(&mut self, target: &Ref, parent: &Ref) -> Result<()> {
        if !target.kind.is_tree() {
            return Err(Error::invalid(format!("{target} cannot be moved"))
                .hint("Pools and collections move; a row has its parent column."));
        }
        // Two moves that are each right could together make a cycle.
        self.writer.lock_name(target.kind.name(), Lock::Change);
        self.writer.lock(target, Lock::Change);
        self.keep_from_drop([parent]);
        let state = self.read_latest()?;
        check_parent_kind(&state.reader, target, parent)?;
        state.find(target, "read")?;
        state.find(parent, "read")?;
        state.authorize(|it| it.actor().may_move(target, parent))?;
        self.check_place(&state.reader, target, parent)?;
        edit_node(&self.writer, &state.reader, target, |node| node.parent = Some(parent.clone()))?;
        match target.kind {
            _ if self.restoring => Ok(()),
            Kind::Collection => {
                backing::require_backing(state.actor(), shares::rows_below(&state.reader, target))
            }
            _ => self.after_cut(&state, target),
        }
    }

    /// After a target may have lost what it inherited.
    fn after_cut(&self, state: &ChangeContext, target: &Ref) -> Result<()> {
        let mut gone = if backing::is_checked_for_loss() && !self.restoring {
            shares::backing_above(&state.reader, target)
        } else {
            Vec::new()
        };
        let still = if gone.is_empty() {
            Vec::new()
        } else {
            shares::backing_above(&Reader::latest()?, target)
        };
        gone.retain(|entry| !still.contains(entry));
        self.after_acl_change(state, &gone, std::slice::from_ref(target))
    }

    pub fn set_private(&mut self, target: &Ref, private: bool) -> Result<()> {
        let state = self.lock_acl(target)?;
        let inherits = target.kind.is_row()
            && models::features(target::model_of(&state.reader, target)).rows_inherit;
        if !inherits && (!target.kind.is_tree() || target.is_root()) {
            return Err(not_for(target, "a private flag"));
        }
        edit_node(&self.writer, &state.reader, target, |node| node.private = private)?;
        self.after_cut(&state, target)
    }

    /// Only a user or a group can be left with no owner, except in a restore: a collection
    /// without one needs no backing.
    pub fn set_owner(&mut self, target: &Ref, owner: Option<&Ref>) -> Result<()> {
        check_owner(target, owner.unwrap_or(&Kind::User.root()))?;
        self.writer.lock(target, Lock::Change);
        self.keep_from_drop(owner);
        let state = self.read_latest()?;
        state.authorize(|it| it.actor().needs_management())?;
        owner.into_iter().chain([target]).try_for_each(|it| state.find(it, "read").map(drop))?;
        if owner.is_none() && target.kind == Kind::Collection && !self.restoring {
            return Err(Error::invalid("a collection cannot be left without an owner"));
        }
        edit_node(&self.writer, &state.reader, target, |node| node.owner = owner.cloned())?;
        if self.restoring {
            return Ok(());
        }
        backing::require_backing(
            state.actor(),
            state.reader.facts().all_members(target).into_iter().filter(|it| it.kind.is_row()),
        )
    }

    /// Locks the settings of a target that the asking user may configure.
    pub fn lock_settings(&mut self, target: &Ref) -> Result<ChangeContext> {
        self.writer.lock(target, Lock::Change);
        let state = self.read_latest()?;
        state.authorize(|it| it.actor().may_configure(&it.find(target, "acl")?))?;
        Ok(state)
    }

    /// Merges `changes` into the settings. Its field `label` sets the label.
    pub fn configure(&mut self, target: &Ref, changes: &Value) -> Result<()> {
        let state = self.lock_settings(target)?;
        let (reader, found) = (state.reader.facts(), state.find(target, "acl")?);
        let mut changes = json::object(changes, "settings")?.clone();
        let label =
            Kind::CREATABLE.contains(&target.kind).then(|| changes.remove("label")).flatten();
        let label = label
            .map(|it| {
                json::read::<Option<String>>(&it, "label").map_err(|error| error.in_field("label"))
            })
            .transpose()?;
        let names = Settings::names(&target.kind, found.model(reader));
        let old = reader.settings(target).unwrap_or_default();
        let mut settings = old.merged(&Value::Object(changes), names)?;
        for parent in settings.default_parents.iter_mut().flatten() {
            *parent = state.reader.registry.canonical(parent.clone())?;
            if !parent.kind.is_row()
                || !models::features(target::model_of(reader, parent)).rows_link_under_rows
            {
                return Err(Error::invalid(format!("{parent} is not a row of a levels table"))
                    .in_field("default_parents"));
            }
        }
        if settings.is_activated() {
            state.warn_if_idle(target);
        }
        // What stays may be a row that this user cannot read.
        let [mut named, before] = [&settings, &*old].map(integrity::named_in_settings);
        let before = BTreeSet::from_iter(before);
        self.keep_from_drop(&named);
        named.retain(|it| !before.contains(it));
        self.lock_and_require(&state, &named)?;
        edit_node(&self.writer, &state.reader, target, |node| {
            node.settings = Some(Rc::new(settings));
            node.label = label.unwrap_or(node.label.take());
        })
    }
}
