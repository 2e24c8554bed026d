//! Creating and moving nodes, and setting their owners and private flags.

use super::{Change, ChangeContext, backing};
use crate::engine::models::realms::shares;
use crate::engine::{Facts, Target, integrity, target};
use crate::model::{Code, Error, Kind, Node, Ref, Result, Settings};
use crate::pg::locks::Lock;
use crate::store::mirror_actor::MirrorActor;
use crate::store::{Entries, Reader, Writer};

/// The bound on a tree's depth while none is stored. Most trees never get deeper, and so never take
/// the lock that a write of the bound needs.
const DEFAULT_DEPTH_BOUND: usize = 64;

/// Changes a target's node. A row or a built-in target has a node only while there is something to
/// store in it, so for those this may create or remove the node.
pub fn edit_node(
    writer: &Writer,
    reader: &Reader,
    target: &Ref,
    edit: impl FnOnce(&mut Node),
) -> Result<()> {
    let old = reader.node(target);
    let mut new = old.as_deref().cloned().unwrap_or_default();
    edit(&mut new);
    new.settings.take_if(|settings| **settings == Settings::default());
    let is_needless =
        new == Node::default() && (target.kind.is_row() || target::is_implicit(reader, target));
    writer.write_node(target, old.as_deref(), (!is_needless).then_some(&new))
}

/// Checks that a pool or collection can go under `parent`. Returns the new bound on the depth of its
/// tree, if the bound changes.
fn changed_depth_bound(reader: &Reader, target: &Ref, parent: &Ref) -> Result<Option<usize>> {
    let old = reader.depth_bound(&target.kind).unwrap_or(DEFAULT_DEPTH_BOUND);
    let new = integrity::check_parent(reader, target, parent, old)?;
    Ok((new != old).then_some(new.max(DEFAULT_DEPTH_BOUND)))
}

impl Change {
    /// Creates a node. Without an owner it gets the default one, except in a restore.
    pub fn create(&mut self, target: &Ref, mut node: Node, if_not_exists: bool) -> Result<()> {
        integrity::check_new_node(target, &node)?;
        if node.parent.is_none() && target.kind.is_tree() && !target.is_root() {
            node.parent = Some(target.kind.root());
        }
        self.keep_from_drop(node.parent.iter().chain(&node.owner));
        self.writer.await_node(target);
        let context = self.read_latest()?;
        let (reader, parent) = (&context.reader, node.parent.as_ref());
        if let Some(parent) = parent {
            context.find(parent, "read")?;
            integrity::check_parent_kind(reader, target, parent)?;
        }
        let exists = Target::find(reader, target).is_some();
        if node.owner.is_none() && !self.restoring {
            node.owner = context.actor().default_owner(target, parent);
        }
        let is_pool_of_row = target.kind == Kind::Pool
            && !exists
            && matches!(MirrorActor::current(), Some(MirrorActor::Writer(_)));
        context.authorize(|it| match parent.filter(|_| is_pool_of_row) {
            Some(parent) => it.actor().may_create_pool_of_row(
                target,
                parent,
                &reader.registry.tables_of_pools(),
            ),
            None => it.actor().may_create_node(target, parent, node.owner.as_ref(), exists),
        })?;
        if exists {
            if if_not_exists {
                return Ok(());
            }
            let noun = target.kind.noun();
            return Err(Error::new(Code::Exists, format!("{noun} \"{target}\" already exists"))
                .hint("Choose another key, or pass if_not_exists => true to leave it as it is."));
        }
        self.lock_and_require(&context, node.owner.as_slice())?;
        if let Some(parent) = parent
            && target.kind.is_tree()
        {
            self.check_tree_and_update_depth(reader, target, parent)?;
        }
        self.writer.write_node(target, None, Some(&node))?;
        if node.private { self.warn_after_creating(&context, target) } else { Ok(()) }
    }

    /// Checks that a pool or collection can go under `parent` without a cycle or too many levels, and
    /// keeps the stored bound on the depth of its tree right.
    fn check_tree_and_update_depth(
        &self,
        reader: &Reader,
        target: &Ref,
        parent: &Ref,
    ) -> Result<()> {
        if changed_depth_bound(reader, target, parent)?.is_none() {
            return Ok(());
        }
        // The bound is shared by the whole tree, so it is computed again under the tree's lock.
        self.writer.lock_name(target.kind.name(), Lock::Change);
        let reader = Reader::latest()?;
        if let Some(bound) = changed_depth_bound(&reader, target, parent)? {
            let is_stored = reader.depth_bound(&target.kind).is_some();
            self.writer.write_depth_bound(&target.kind, is_stored, bound)?;
        }
        Ok(())
    }

    pub fn move_to(&mut self, target: &Ref, parent: &Ref) -> Result<()> {
        if !target.kind.is_tree() {
            return Err(Error::invalid(format!("{target} cannot be moved"))
                .hint("Pools and collections move; a row has its parent column."));
        }
        // Two concurrent moves that are each valid could together make a cycle.
        self.writer.lock_name(target.kind.name(), Lock::Change);
        self.writer.lock(target, Lock::Change);
        self.keep_from_drop([parent]);
        let context = self.read_latest()?;
        integrity::check_parent_kind(&context.reader, target, parent)?;
        context.find(target, "read")?;
        context.find(parent, "read")?;
        context.authorize(|it| it.actor().may_move(target, parent))?;
        self.check_tree_and_update_depth(&context.reader, target, parent)?;
        edit_node(&self.writer, &context.reader, target, |node| {
            node.parent = Some(parent.clone())
        })?;
        if self.restoring {
            return Ok(());
        } else if target.kind == Kind::Collection {
            backing::require_backing(context.actor(), shares::rows_below(&context.reader, target))?;
        } else {
            self.check_backing_after_inheritance_change(&context, target)?;
        }
        self.warn_after_placing(&context, target)
    }

    /// After a move or a change of the private flag, by which `target` may have stopped inheriting
    /// entries that backed shares, or begun to inherit entries that offer new shares.
    fn check_backing_after_inheritance_change(
        &self,
        before: &ChangeContext,
        target: &Ref,
    ) -> Result<()> {
        let mut lost = Vec::new();
        if backing::is_checked_for_loss() && !self.restoring {
            lost = shares::backing_above(&before.reader, target);
        }
        if !lost.is_empty() {
            let still_inherited = shares::backing_above(&Reader::latest()?, target);
            lost.retain(|entry| !still_inherited.contains(entry));
        }
        self.check_backing_after_acl_change(before, &lost, std::slice::from_ref(target))
    }

    pub fn set_private(&mut self, target: &Ref, private: bool) -> Result<()> {
        let context = self.lock_to_administer(target)?;
        integrity::check_has_private_flag(&context.reader, target)?;
        edit_node(&self.writer, &context.reader, target, |node| node.private = private)?;
        self.check_backing_after_inheritance_change(&context, target)?;
        self.warn_after_placing(&context, target)
    }

    /// A collection cannot be left without an owner, except in a restore, because its shares would
    /// then need no backing.
    pub fn set_owner(&mut self, target: &Ref, owner: Option<&Ref>) -> Result<()> {
        integrity::check_owner(target, owner)?;
        if target.kind == Kind::Collection && !self.restoring {
            // Its new owner must back each of its entries.
            self.writer.lock_whole_acl(target, Entries::All);
        } else {
            self.writer.lock(target, Lock::Change);
        }
        self.keep_from_drop(owner);
        let context = self.read_latest()?;
        context.authorize(|it| it.actor().may_set_owner(target, owner))?;
        if let Some(owner) = owner {
            context.find(owner, "read")?;
        }
        context.find(target, "read")?;
        if owner.is_none() && target.kind == Kind::Collection && !self.restoring {
            return Err(Error::invalid("a collection cannot be left without an owner")
                .hint("Name the user who is to own it."));
        }
        edit_node(&self.writer, &context.reader, target, |node| node.owner = owner.cloned())?;
        if self.restoring {
            return Ok(());
        }
        let members = context.reader.facts().all_members(target);
        backing::require_backing(
            context.actor(),
            members.into_iter().filter(|it| it.kind.is_row()),
        )?;
        backing::warn_of_newly_backed(&context.reader, std::slice::from_ref(target))
    }
}
