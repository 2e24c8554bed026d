//! Makes the changes of an import, by the same means as the calls for them.
//!
//! That an administrator asks is judged once, since the import may take that very standing away.

use std::collections::BTreeMap;

use foldhash::HashSet;
use serde_json::Value;

use crate::api::change::{Change, ChangeContext};
use crate::engine::Facts;
use crate::formats::Change as Step;
use crate::model::right::Definition;
use crate::model::{Code, Entry, Error, Kind, Ref, Result, json};
use crate::pg::allocator::checkpoint;
use crate::pg::memory::Scratch;
use crate::pg::report::notice;
use crate::store::identity::{self, Identity};

/// Progress is reported after every so many changes.
const STRIDE: usize = 10_000;

struct Importer<'a> {
    change: Change,
    /// The definitions before the import.
    rights: &'a BTreeMap<String, Definition>,
}

pub fn all(
    mut change: Change,
    asker: &ChangeContext,
    rights: &BTreeMap<String, Definition>,
    steps: &[Step],
) -> Result<()> {
    change.restoring = true;
    change.acting_as = Some(Identity { superuser: true, ..asker.identity.clone() });
    let mut importer = Importer { change, rights };
    let (mut done, mut postponed) = (0, Vec::new());
    for batch in steps.chunk_by(Step::is_made_with) {
        match (importer.take(batch), batch) {
            // A setting that comes later may allow the child.
            (Err(error), [Step::Link(parent, _)])
                if error.code == Code::Violation && parent.kind.is_row() =>
            {
                postponed.push(batch);
            }
            (outcome, _) => outcome?,
        }
        let before = done;
        done += batch.len();
        if done / STRIDE > before / STRIDE {
            notice(&format!("import: {done} of {} changes made", steps.len()), None);
        }
    }
    postponed.into_iter().try_for_each(|batch| importer.take(batch))
}

impl Importer<'_> {
    /// Takes one step, or several that are made together.
    fn take(&mut self, batch: &[Step]) -> Result<()> {
        let Some(first) = batch.first() else { return Ok(()) };
        checkpoint();
        let _scratch = Scratch::enter();
        self.make(first, batch).map_err(|error| {
            let (action, target, detail) = first.describe();
            let detail = if batch.len() == 1 && !detail.is_empty() {
                format!(" ({detail})")
            } else {
                String::new()
            };
            let position = match first.dropped() {
                Some(node) => format!("The import stopped at: {action} {}s.", node.kind.noun()),
                None => format!("The import stopped at: {action} {target}{detail}."),
            };
            let detail = error
                .detail
                .as_ref()
                .map_or_else(|| position.clone(), |own| format!("{own} {position}"));
            // A path would be one in the arguments of a call, not in the document.
            Error { path: None, ..error.detail(detail) }
        })
    }

    fn make(&mut self, step: &Step, batch: &[Step]) -> Result<()> {
        match step {
            Step::Revoke(entry) => {
                self.change.lock_acl(&entry.target)?;
                batch
                    .iter()
                    .filter_map(Step::entry)
                    .try_for_each(|it| self.change.writer.remove_entry(it))
            }
            Step::Alter(entry) | Step::Grant(entry) => self.give(&entry.target, batch),
            Step::Unlink(container, member) => self.change.unlink(container, member),
            Step::Link(container, member) => self.change.link(container, member),
            Step::Undefine(old) => self.change.writer.write_right(old.key(), Some(old), None),
            Step::Define(new) => {
                self.change.writer.write_right(new.key(), self.rights.get(new.key()), Some(new))
            }
            Step::DefinePreset(name, preset) => {
                self.change.define_preset(name, Some(&json::write(preset)))
            }
            Step::DropPreset(name) => self.change.define_preset(name, None),
            Step::Create(target, node) => self.change.create(target, node.clone(), false),
            Step::Move(target, parent) => self.change.move_to(target, parent),
            Step::SetOwner(target, owner) => self.change.set_owner(target, owner.as_ref()),
            Step::SetPrivate(target, private) => self.change.set_private(target, *private),
            Step::Configure(target, changes) => {
                self.change.configure(target, &Value::Object(changes.clone()))
            }
            Step::Drop(_) => {
                let top_down = batch.iter().rev().filter_map(Step::dropped).cloned();
                self.change.drop_together(&top_down.collect::<Vec<_>>())
            }
        }
    }

    /// Adds entries to an ACL, or puts them in place of those that have their ids.
    fn give(&mut self, target: &Ref, batch: &[Step]) -> Result<()> {
        let state = self.change.lock_acl(target)?;
        let reader = &state.reader;
        let mut entries: Vec<Entry> = batch.iter().filter_map(Step::entry).cloned().collect();
        let grantors = entries.iter().filter_map(|entry| entry.grantor.as_ref());
        for user in grantors.filter(|grantor| grantor.kind == Kind::User) {
            identity::user_named(reader, Some(&user.key.to_string()), true)?;
        }
        let replaced: HashSet<i64> = entries.iter().map(|entry| entry.id).collect();
        entries.extend(
            reader.entries(target, None).iter().filter(|old| !replaced.contains(&old.id)).cloned(),
        );
        self.change.set_entries(&state, target, entries, |old, new| {
            old.same_as(new) && old.grantor == new.grantor
        })
    }
}
