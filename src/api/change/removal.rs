//! Dropping users, groups, pools, collections, tags and objecttypes.

use foldhash::HashSet;

use super::{Change, ChangeContext, cleanup};
use crate::engine::authorize::Actor;
use crate::engine::models::realms::guarded_tags::GuardedTag;
use crate::engine::{Facts, Target, inherit, integrity, target};
use crate::model::sql_text::literal;
use crate::model::{Code, Error, Kind, Ref, Result, Spec, TagFilter, Unhinted};
use crate::pg::locks::Lock;
use crate::store::Reader;

const KEEP_IN_IMPORT: &str =
    "List it in the document, or import without prune. Or have the document replace what names it.";
const GOES_WITH_TABLE: &str =
    "A table's objecttype goes when the table is dropped. To close the table, revoke the entries.";

impl Change {
    pub fn drop_node(&mut self, target: &Ref, cascade: bool) -> Result<()> {
        if target.kind.is_row() || target.kind.is_keyless() || target.is_root() {
            return Err(Error::invalid(format!("{target} cannot be dropped"))
                .hint("rights.drop removes what rights.create made. A row goes by DELETE, and what is built in stays."));
        }
        let (context, subtree) = self.lock_subtree(target, cascade)?;
        // The refusal names only `target`, since the nodes below it may be hidden from the caller.
        let without_name = |error| {
            Error { message: format!("permission denied for something below {target}"), ..error }
                .hint("Ask those who manage what is below it to move that elsewhere, with rights.move.")
        };
        context.authorize(|it| {
            subtree.iter().try_for_each(|node| it.actor().may_drop(node)).map_err(without_name)
        })?;
        check_unused(&context.reader, &subtree)?;
        cleanup::purge_nodes(&self.writer, &subtree)?;
        if target.is_principal() { self.warn_after_emptying(&context, target) } else { Ok(()) }
    }

    /// Locks `target` and every node below it, and returns them. A node can gain a child until it is
    /// locked, so the subtree is read again until no unlocked node is found.
    fn lock_subtree(&mut self, target: &Ref, cascade: bool) -> Result<(ChangeContext, Vec<Ref>)> {
        let (mut locked, mut subtree) = (HashSet::default(), vec![target.clone()]);
        loop {
            for node in &subtree {
                if locked.insert(node.clone()) {
                    self.writer.lock(node, Lock::Delete);
                }
            }
            let context = self.read_latest()?;
            context.find(target, "read")?;
            context.actor().may_drop(target)?;
            if !cascade && !context.reader.children(target).is_empty() {
                return Err(has_children(target).hint(what_cascade_drops(context.actor(), target)));
            }
            let with_depths = inherit::subtree(&context.reader, target);
            subtree = with_depths.into_iter().map(|(node, _)| node).collect();
            if subtree.iter().all(|node| locked.contains(node)) {
                return Ok((context, subtree));
            }
        }
    }

    /// For an import: drops nodes of one kind, each listed before its children, with one search for
    /// all that names them.
    ///
    /// [`Self::drop_node`] takes a dropped pool or objecttype out of the lists that name it. This
    /// refuses instead, since the imported document may just have set those lists.
    pub fn drop_together(&mut self, nodes: &[Ref]) -> Result<()> {
        for node in nodes {
            self.writer.lock(node, Lock::Delete);
        }
        let (context, dropped) = (self.read_latest()?, HashSet::from_iter(nodes));
        let reader = &context.reader;
        for node in nodes {
            context.find(node, "read")?;
            context.actor().may_drop(node)?;
            if reader.children(node).iter().any(|(child, _)| !dropped.contains(child)) {
                return Err(has_children(node).hint(KEEP_IN_IMPORT));
            }
        }
        check_unused(reader, nodes)?;
        if nodes.iter().any(|it| matches!(it.kind, Kind::Pool | Kind::Objecttype)) {
            check_not_in_entries(reader, &dropped)?;
            check_not_in_settings(reader, &dropped)?;
        }
        cleanup::purge_nodes(&self.writer, nodes)
    }
}

fn in_use(target: &Ref, why: String) -> Unhinted {
    Error::new(Code::InUse, format!("cannot drop {target}, because it is in use")).detail(why)
}

fn hand_over_first(owner: &Ref) -> String {
    let (owner, kind) = (literal(owner), owner.kind.name());
    format!(
        "rights.reassign({owner}, '{kind}:...') lets an administrator hand all that it owns to a successor."
    )
}

fn has_children(target: &Ref) -> Unhinted {
    in_use(target, "It has children.".into())
}

/// The hint for a node with children. It has counts only if the caller may see all that it counts.
fn what_cascade_drops(actor: Actor<'_>, target: &Ref) -> String {
    if !target.kind.is_tree() {
        return GOES_WITH_TABLE.into();
    }
    let (facts, noun) = (actor.facts, target.kind.noun());
    let subtree = inherit::subtree(facts, target).into_iter().map(|(node, _)| node);
    let below: Vec<Ref> = subtree.filter(|node| node != target).collect();
    let mut counts = String::new();
    if below.iter().all(|node| actor.may_administer(&Target::Node(node.clone())).is_ok()) {
        let entries: usize = below.iter().map(|node| facts.entries(node, None).len()).sum();
        counts = format!(" ({noun}s: {}, entries: {entries})", below.len());
    }
    format!(
        "First move them elsewhere, with rights.move or in the table that they follow. \
         With cascade => true, every {noun} below it is dropped too, \
         with all that anyone has granted there{counts}."
    )
}

/// Refuses to drop `nodes`, which are all of one kind, if that would widen access, or leave a mention
/// of a node that a later node with the same key would take over.
fn check_unused(reader: &Reader, nodes: &[Ref]) -> Result<()> {
    for node in nodes {
        if let Some(table) = target::table_named(reader, node) {
            let why = format!("It is the objecttype of the protected table \"{}\".", table.name);
            return Err(in_use(node, why).hint(GOES_WITH_TABLE));
        }
        if let Some(why) = integrity::requirement_naming(reader, node) {
            return Err(in_use(node, why).hint(
                "Call rights.require with another filter. rights.unrequire removes the requirement, and so opens the rows that it closes.",
            ));
        }
        // Rows keep a tag that is dropped, and anybody could then give it to more.
        if let Some(GuardedTag { to_add, .. }) = GuardedTag::find(reader, node) {
            return Err(in_use(node, format!("Adding it to a row takes \"{to_add}\".")).hint(format!(
                "To let every writer add it, first run: SELECT rights.configure({}, '{{\"to_add\": null}}');",
                literal(node)
            )));
        }
        if let Some(table) = integrity::named_by_rows(reader, node) {
            let error = in_use(node, format!("Rows of \"{table}\" name it."));
            if !node.is_principal() {
                return Err(error.hint(format!(
                    "First update those rows to name another {}.",
                    node.kind.noun()
                )));
            }
            return Err(error.hint(format!(
                "{} Rows that name it as their author or in a user column must be updated or deleted.",
                hand_over_first(node)
            )));
        }
        if let Some(collection) =
            reader.owned_by(node).into_iter().find(|it| it.kind == Kind::Collection)
        {
            return Err(in_use(node, format!("It owns {collection}.")).hint(format!(
                "{} rights.set_owner hands over a single collection.",
                hand_over_first(node)
            )));
        }
    }
    let dropped = nodes.iter().collect();
    match nodes.first().map(|it| &it.kind) {
        Some(Kind::Tag) => check_not_in_entries(reader, &dropped),
        Some(Kind::Pool | Kind::Objecttype) => check_not_in_collection_settings(reader, &dropped),
        _ => Ok(()),
    }
}

/// Refuses if a preset, or an entry on a target that stays, names one of the dropped nodes.
fn check_not_in_entries(reader: &Reader, dropped: &HashSet<&Ref>) -> Result<()> {
    let first_dropped_in = |rights: &Spec, filter: Option<&TagFilter>| {
        integrity::named_in(reader, rights, filter).into_iter().find(|it| dropped.contains(it))
    };
    let refusal = |node: &Ref, named_by: String| {
        let (part, hint) = match node.kind {
            Kind::Tag => (
                "The tag filter",
                "First put another tag in that filter, with rights.set_acl or rights.define_preset. Merely taking the tag out can open the rows that the filter hides.",
            ),
            _ => ("A right", KEEP_IN_IMPORT),
        };
        in_use(node, format!("{part} of {named_by} names it.")).hint(hint)
    };
    for (name, preset) in reader.presets_naming(dropped.iter().copied()) {
        if let Some(node) = first_dropped_in(&preset.rights, preset.tagfilter.as_deref()) {
            return Err(refusal(&node, format!("preset \"{name}\"")));
        }
    }
    for entry in reader.entries_naming(dropped.iter().copied()) {
        if !dropped.contains(&entry.target)
            && let Some(node) = first_dropped_in(&entry.rights, entry.tagfilter.as_deref())
        {
            return Err(refusal(&node, format!("an entry on {}", entry.target)));
        }
    }
    Ok(())
}

fn check_not_in_collection_settings(reader: &Reader, dropped: &HashSet<&Ref>) -> Result<()> {
    for holder in reader.settings_naming(dropped.iter().copied()) {
        if holder.kind == Kind::Collection
            && let Some(node) = first_dropped_in_settings(reader, &holder, dropped)
        {
            let why = "The setting create_object of a collection names it.";
            return Err(in_use(&node, why.into())
                .hint("First name another in that setting, with rights.configure."));
        }
    }
    Ok(())
}

fn check_not_in_settings(reader: &Reader, dropped: &HashSet<&Ref>) -> Result<()> {
    for holder in reader.settings_naming(dropped.iter().copied()) {
        if let Some(node) = first_dropped_in_settings(reader, &holder, dropped) {
            return Err(
                in_use(&node, format!("A setting of {holder} names it.")).hint(KEEP_IN_IMPORT)
            );
        }
    }
    Ok(())
}

/// The first dropped node that the settings of `holder` name. None if `holder` is dropped too.
fn first_dropped_in_settings(
    reader: &Reader,
    holder: &Ref,
    dropped: &HashSet<&Ref>,
) -> Option<Ref> {
    if dropped.contains(holder) {
        return None;
    }
    let settings = reader.facts().settings(holder)?;
    integrity::named_in_settings(&settings).into_iter().find(|it| dropped.contains(it))
}
