//! `rights.reassign`. [`Reassignment`] says what passes to the successor.

use std::collections::BTreeSet;

use pgrx::pg_extern;
use serde_json::json;

use super::{columns, rewrite};
use crate::api::change::nodes::edit_node;
use crate::api::change::{Change, backing};
use crate::api::required;
use crate::engine::Facts;
use crate::engine::integrity::Reassignment;
use crate::flow::CONTINUE;
use crate::model::{Code, Entry, Error, Model, Ref, Result};
use crate::pg::allocator::checkpoint;
use crate::pg::arguments::ArgumentCheck;
use crate::pg::locks::Lock;
use crate::pg::report::{notice, or_raise};
use crate::store::key_columns::{ColumnUse, KeyColumn};
use crate::store::{Reader, Writer};

#[pg_extern(sql = false)]
fn reassign(_text: ArgumentCheck, owner: Option<&str>, successor: Option<&str>) {
    or_raise(|| {
        let mut change = Change::begin_unrestricted()?;
        let from = Ref::parse(required(owner, "owner")?)?;
        let to = Ref::parse(required(successor, "successor")?)?;
        change.reassign(&Reassignment { from, to })
    });
}

impl Change {
    fn reassign(&mut self, reassignment: &Reassignment) -> Result<()> {
        let Reassignment { from, to } = reassignment;
        reassignment.check_kinds()?;
        let action = format!("reassign what {from} owns");
        self.read_as_administrator(&action)?;
        let columns = columns::lock(&self.writer, &from.kind, |it| holds_owners(reassignment, it))?;
        // These locks make others wait who would give the owner more, or put a row in its collections.
        self.writer.lock(from, Lock::Delete);
        self.keep_from_drop([to]);
        for node in self.writer.read_latest()?.owned_by(from) {
            self.writer.lock(&node, Lock::Delete);
        }
        let context = self.read_as_administrator(&action)?;
        let before = &context.reader;
        let (handed_over, left) = split(reassignment, &columns);
        // Rows may name an owner that was never created, or has been dropped.
        if !handed_over.iter().any(|it| it.names(&from.key)) {
            context.find(from, "read")?;
        }
        context.find(to, "read")?;
        if from == to {
            return Ok(());
        }
        check_followed_collections(before, reassignment, &handed_over)?;
        let rows_at_stake = rows_at_stake(before, reassignment, &handed_over);

        // The nodes come before the rows, so that a mirror of collections finds nothing to do.
        let nodes = before.owned_by(from);
        for node in &nodes {
            edit_node(&self.writer, before, node, |node| node.owner = Some(to.clone()))?;
        }
        let mut still_named = move_owner_entries(&self.writer, before, reassignment)?;
        take_over_grants(&self.writer, before, reassignment)?;
        rewrite::replace_key(&handed_over, from, to)?;
        let successor = Some(json!({"successor": to}));
        self.writer.record_change("reassign", &from.to_string(), None, successor);
        backing::apply_collection_policy(&self.writer, context.actor(), rows_at_stake, None)?;
        backing::warn_of_newly_backed(before, &nodes)?;

        columns::warn_of_unprotected_tables(&before.registry, from);
        still_named.extend(left.iter().filter(|it| it.names(&from.key)).map(|it| it.describe()));
        if !still_named.is_empty() {
            notice(
                &format!("{from} is still named in {}", Vec::from_iter(still_named).join(", ")),
                Some(
                    "Authors, user columns and the rows of followed tables are not handed over. Update or delete those rows before you drop it.",
                ),
            );
        }
        Ok(())
    }
}

fn holds_owners(reassignment: &Reassignment, column: &KeyColumn) -> bool {
    match &column.used_as {
        ColumnUse::Bound(_, bound) => reassignment.hands_over(*bound),
        ColumnUse::Followed(followed) => followed.is_collection_owner,
    }
}

/// The columns to rewrite, and the bound ones to leave.
///
/// An owner column is left if it is also followed as something else. Its row then stands for the owner
/// itself, or for a membership or entry of the owner's, and those do not pass.
fn split<'a>(
    reassignment: &Reassignment,
    columns: &'a [KeyColumn],
) -> (Vec<&'a KeyColumn>, Vec<&'a KeyColumn>) {
    let stands_for_more = |column: &KeyColumn| {
        columns.iter().filter(|it| it.is_same_column(column)).any(|it| {
            matches!(&it.used_as, ColumnUse::Followed(followed) if !followed.is_collection_owner)
        })
    };
    let (handed_over, mut left): (Vec<_>, Vec<_>) =
        columns.iter().partition(|it| holds_owners(reassignment, it) && !stands_for_more(it));
    left.retain(|it| matches!(it.used_as, ColumnUse::Bound(..)));
    (handed_over, left)
}

/// A followed row may name the owner while its collection is not the owner's, as when it has outlived an
/// earlier user of that key. Updating the row would give that collection to the successor.
fn check_followed_collections(
    reader: &Reader,
    Reassignment { from, to }: &Reassignment,
    columns: &[&KeyColumn],
) -> Result<()> {
    for column in columns {
        let ColumnUse::Followed(followed) = &column.used_as else { continue };
        for collection in columns::followed_rows(column, followed, &from.key, None)? {
            let collection = Ref::parse(&collection)?;
            let Some(node) = reader.node(&collection) else { continue };
            if node.owner.as_ref().is_none_or(|owner| owner != from && owner != to) {
                return Err(Error::new(Code::InUse, format!("cannot reassign what {from} owns"))
                    .detail(format!(
                        "It does not own {collection}, whose row names it in {}.",
                        column.describe()
                    ))
                    .hint("First update that row, to the user who should own it or to NULL."));
            }
        }
    }
    Ok(())
}

/// The rows whose shares may lose their backing. Other users, too, may lose rights on a row that changes
/// hands, if its pool or tags follow from its owner.
fn rows_at_stake(
    reader: &Reader,
    reassignment: &Reassignment,
    columns: &[&KeyColumn],
) -> BTreeSet<Ref> {
    if !backing::is_checked_for_loss() {
        return BTreeSet::new();
    }
    let mut rows = BTreeSet::from_iter(reassignment.rows_at_stake(reader));
    for column in columns {
        let ColumnUse::Bound(binding, bound) = &column.used_as else { continue };
        if binding.table.has_key() {
            let _ = reader.rows_with(&binding.table, *bound, &reassignment.from.key, &mut |row| {
                rows.insert(row.reference());
                CONTINUE
            });
        }
    }
    rows
}

/// Its table need not be protected now, if `rights.unprotect` has kept the entries.
fn is_on_levels_row(reader: &Reader, entry: &Entry) -> bool {
    let binding = || reader.registry.binding_named(entry.target.kind.name());
    entry.target.kind.is_row() && binding().is_some_and(|it| it.table.model == Model::Levels)
}

/// Returns the followed tables whose entries stay, since they belong to their rows.
fn move_owner_entries(
    writer: &Writer,
    reader: &Reader,
    reassignment: &Reassignment,
) -> Result<BTreeSet<String>> {
    let mut sources = BTreeSet::new();
    for entry in reader.all_entries_for(&reassignment.from) {
        checkpoint();
        let moved = reassignment.of_owner_entry(reader, &entry);
        let Some(moved) = moved.filter(|_| is_on_levels_row(reader, &entry)) else { continue };
        if let Some(source) = &entry.source {
            sources.insert(source.clone());
            continue;
        }
        let successors = reader.entries_on_for(&entry.target, &reassignment.to);
        if successors.iter().any(|it| reassignment.is_repeat(it, &moved)) {
            writer.remove_entry(&entry)?;
        } else {
            writer.replace_entry(&entry, &moved)?;
        }
    }
    Ok(sources.iter().map(|it| format!("table {}", reader.table_of_source(it))).collect())
}

/// An entry that gets the successor as its grantor may make the successor an owner of further rows. So
/// this repeats until no more changes.
fn take_over_grants(writer: &Writer, before: &Reader, reassignment: &Reassignment) -> Result<()> {
    loop {
        let now = Reader::latest()?;
        let mut entries = now.entries_by(&reassignment.from);
        entries.retain(|it| {
            is_on_levels_row(&now, it) && reassignment.takes_over_grant(before, &now, it)
        });
        if entries.is_empty() {
            return Ok(());
        }
        for entry in &entries {
            let grantor = Some(reassignment.to.clone());
            writer.replace_entry(entry, &Entry { grantor, ..entry.clone() })?;
        }
    }
}
