//! Applying the steps of an import, with the code behind `rights.create`, `rights.grant` and the
//! rest.
//!
//! The steps run with a superuser's rights. The caller has checked that the user is an
//! administrator, and that is not checked again for each step, since an early step may revoke the
//! user's own rights.

use std::collections::BTreeMap;

use foldhash::HashSet;
use serde_json::Value;

use crate::api::change::{Change, ChangeContext};
use crate::engine::Facts;
use crate::formats::{ImportStep, ReportRow};
use crate::model::right::Definition;
use crate::model::{Code, Entry, Error, Kind, Ref, Result, json};
use crate::pg::allocator::checkpoint;
use crate::pg::memory::Scratch;
use crate::pg::report::notice;
use crate::store::identity::{self, Identity};

/// A notice reports progress after every so many steps.
const STEPS_PER_NOTICE: usize = 10_000;

struct Importer<'a> {
    change: Change,
    /// The user-defined rights before the import.
    old_rights: &'a BTreeMap<String, Definition>,
}

pub fn apply_steps(
    mut change: Change,
    state: &ChangeContext,
    old_rights: &BTreeMap<String, Definition>,
    steps: &[ImportStep],
) -> Result<()> {
    change.restoring = true;
    change.acting_as = Some(Identity { superuser: true, ..state.identity.clone() });
    let mut importer = Importer { change, old_rights };
    let (mut done, mut postponed) = (0, Vec::new());
    for batch in steps.chunk_by(ImportStep::batches_with) {
        match (importer.apply_batch(batch), batch) {
            // The parent's `allowed_children` may forbid this link only until a later step changes
            // it.
            (Err(error), [ImportStep::Link { container, .. }])
                if error.code == Code::Violation && container.kind.is_row() =>
            {
                postponed.push(batch);
            }
            (outcome, _) => outcome?,
        }
        let before = done;
        done += batch.len();
        if done / STEPS_PER_NOTICE > before / STEPS_PER_NOTICE {
            notice(&format!("import: {done} of {} changes made", steps.len()), None);
        }
    }
    postponed.into_iter().try_for_each(|batch| importer.apply_batch(batch))
}

impl Importer<'_> {
    /// Applies one step, or several for which [`ImportStep::batches_with`] holds. An error says at
    /// which step the import stopped.
    fn apply_batch(&mut self, batch: &[ImportStep]) -> Result<()> {
        let Some(first) = batch.first() else { return Ok(()) };
        checkpoint();
        let _scratch = Scratch::enter();
        self.apply(first, batch).map_err(|error| {
            let ReportRow { action, target, detail } = first.describe();
            let detail = if batch.len() == 1 && !detail.is_empty() {
                format!(" ({detail})")
            } else {
                String::new()
            };
            let stopped_at = match first.dropped() {
                Some(node) => format!("The import stopped at: {action} {}s.", node.kind.noun()),
                None => format!("The import stopped at: {action} {target}{detail}."),
            };
            let detail = match &error.detail {
                Some(detail) => format!("{detail} {stopped_at}"),
                None => stopped_at,
            };
            // The error's JSON path would mislead: it points into the step's value, not into the
            // file.
            Error { path: None, ..error.detail(detail) }
        })
    }

    /// `step` is the first of `batch`.
    fn apply(&mut self, step: &ImportStep, batch: &[ImportStep]) -> Result<()> {
        match step {
            ImportStep::Revoke(entry) => {
                self.change.lock_to_administer(&entry.target)?;
                batch
                    .iter()
                    .filter_map(ImportStep::entry)
                    .try_for_each(|it| self.change.writer.remove_entry(it))
            }
            ImportStep::Alter(entry) | ImportStep::Grant(entry) => {
                self.put_entries(&entry.target, batch)
            }
            ImportStep::Unlink { container, member } => self.change.unlink(container, member),
            ImportStep::Link { container, member } => self.change.link(container, member),
            ImportStep::DropRight(old) => {
                self.change.writer.write_right(old.key(), Some(old), None)
            }
            ImportStep::DefineRight(new) => {
                self.change.writer.write_right(new.key(), self.old_rights.get(new.key()), Some(new))
            }
            ImportStep::DefinePreset(name, preset) => {
                self.change.define_preset(name, Some(&json::write(preset)))
            }
            ImportStep::Require(new) => self.change.require(new),
            ImportStep::Unrequire(old) => self.change.writer.write_requirement(Some(old), None),
            ImportStep::DropPreset(name) => self.change.define_preset(name, None),
            ImportStep::Create(target, node) => self.change.create(target, node.clone(), false),
            ImportStep::Move { target, parent } => self.change.move_to(target, parent),
            ImportStep::SetOwner(target, owner) => self.change.set_owner(target, owner.as_ref()),
            ImportStep::SetPrivate(target, private) => self.change.set_private(target, *private),
            ImportStep::Configure(target, changes) => {
                self.change.configure(target, &Value::Object(changes.clone()))
            }
            ImportStep::Drop(_) => {
                let top_down = batch.iter().rev().filter_map(ImportStep::dropped).cloned();
                self.change.drop_together(&top_down.collect::<Vec<_>>())
            }
        }
    }

    /// Adds the batch's entries to an ACL. An entry that has an id replaces the stored entry with
    /// that id.
    fn put_entries(&mut self, target: &Ref, batch: &[ImportStep]) -> Result<()> {
        let state = self.change.lock_to_administer(target)?;
        let reader = &state.reader;
        let mut entries: Vec<Entry> = batch.iter().filter_map(ImportStep::entry).cloned().collect();
        // Each grantor must be a user who exists.
        let grantors = entries.iter().filter_map(|entry| entry.grantor.as_ref());
        for user in grantors.filter(|grantor| grantor.kind == Kind::User) {
            identity::user_named(reader, Some(&user.key.to_string()), true)?;
        }
        let replaced: HashSet<i64> = entries.iter().map(|entry| entry.id).collect();
        let is_kept = |old: &&Entry| old.source.is_none() && !replaced.contains(&old.id);
        entries.extend(reader.entries(target, None).iter().filter(is_kept).cloned());
        self.change.set_entries(&state, target, entries, |old, new| {
            old.same_as(new) && old.grantor == new.grantor
        })
    }
}
