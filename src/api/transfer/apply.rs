//! Makes the changes of an import, by the same means as the calls for them.
//!
//! Who may import is judged once, since the import may take that very right away. Rights
//! management then covers every node, where its holder could grant itself all the rest. It does not
//! cover rows, nor `system.root`.

use std::collections::BTreeMap;

use foldhash::HashSet;
use pgrx::check_for_interrupts;
use serde_json::Value;

use crate::api::change::{Change, State};
use crate::engine::{Facts, Principals};
use crate::model::document::Change as Step;
use crate::model::right::{Definition, ROOT};
use crate::model::{Code, Entry, Error, Kind, Node, Ref, Result, Spec, json};
use crate::store::identity::{self, Identity};
use crate::store::pg::memory::Scratch;
use crate::store::{View, notice};

/// Progress is reported after every so many changes.
const STRIDE: usize = 10_000;

struct Importer<'a> {
    change: Change,
    /// Who asks, in the state before the import.
    asker: &'a State,
    is_administrator: bool,
    /// The definitions before the import.
    rights: &'a BTreeMap<String, Definition>,
}

pub fn all(
    mut change: Change,
    asker: &State,
    rights: &BTreeMap<String, Definition>,
    steps: &[Step],
) -> Result<()> {
    change.restoring = true;
    let is_administrator = asker.actor().is_administrator();
    let mut importer = Importer { change, asker, is_administrator, rights };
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
    /// Takes one step, or several on one ACL.
    fn take(&mut self, batch: &[Step]) -> Result<()> {
        let Some(first) = batch.first() else { return Ok(()) };
        check_for_interrupts!();
        let _scratch = Scratch::enter();
        let superuser = self.is_administrator || !first.concerns_a_row();
        self.change.acting =
            superuser.then(|| Identity { superuser, ..self.asker.identity.clone() });
        self.make(first, batch).map_err(|error| {
            let (action, target, detail) = first.describe();
            let detail = if batch.len() == 1 && !detail.is_empty() {
                format!(" ({detail})")
            } else {
                String::new()
            };
            let place = format!("The import stopped at: {action} {target}{detail}.");
            let detail =
                error.detail.as_ref().map_or_else(|| place.clone(), |own| format!("{own} {place}"));
            // A path would be one in the arguments of a call, not in the document.
            Error { path: None, ..error.detail(detail) }
        })
    }

    fn make(&mut self, step: &Step, batch: &[Step]) -> Result<()> {
        match step {
            Step::Revoke(entry) => {
                self.change.open_acl(&entry.target)?;
                batch
                    .iter()
                    .filter_map(Step::entry)
                    .try_for_each(|it| self.change.writer.remove_entry(it))
            }
            Step::Alter(entry) | Step::Grant(entry) => self.give(&entry.target, batch),
            Step::Unlink(container, member) => self.change.unlink(container, member),
            Step::Link(container, member) => {
                self.may_join(container)?;
                self.change.link(container, member)
            }
            Step::Undefine(old) => self.change.writer.right(old.key(), Some(old), None),
            Step::Define(new) => {
                self.change.writer.right(new.key(), self.rights.get(new.key()), Some(new))
            }
            Step::DefinePreset(name, preset) => {
                self.may_give(&preset.rights)?;
                self.change.define_preset(name, Some(&json::write(preset)))
            }
            Step::DropPreset(name) => self.change.define_preset(name, None),
            Step::Create(target, node) => {
                let owner = self.owner(target, node)?;
                self.change.create(target, Node { owner, ..node.clone() }, false, true)
            }
            Step::Move(target, parent) => self.change.move_to(target, parent),
            Step::SetOwner(target, owner) => {
                self.change.set_owner(target, owner.as_ref(), self.is_administrator)
            }
            Step::SetPrivate(target, private) => self.change.set_private(target, *private),
            Step::Configure(target, changes) => {
                self.change.configure(target, &Value::Object(changes.clone()))
            }
            Step::Drop(target) => self.change.drop_node(target, false),
        }
    }

    /// A collection without an owner needs no backing, so only an administrator makes one.
    fn owner(&self, target: &Ref, node: &Node) -> Result<Option<Ref>> {
        if node.owner.is_some() || self.is_administrator || target.kind != Kind::Collection {
            return Ok(node.owner.clone());
        }
        let usual =
            self.asker.identity.actor(&View::latest()?).default_owner(target, node.parent.as_ref());
        let lack = || {
            Error::new(Code::Denied, format!("permission denied to make {target} without an owner"))
        };
        usual.ok_or_else(lack).map(Some)
    }

    fn may_give(&self, rights: &Spec) -> Result<()> {
        if self.is_administrator || !rights.contains_key(ROOT) {
            Ok(())
        } else {
            self.asker.actor().needs_system(ROOT)
        }
    }

    /// Whoever joins a group is given its system rights, and those of the groups that it is in.
    fn may_join(&self, container: &Ref) -> Result<()> {
        if self.is_administrator || container.kind != Kind::Group {
            return Ok(());
        }
        let view = View::latest()?;
        let above = Principals::new(&view, None, std::slice::from_ref(container));
        let entries = view.entries(&Ref::SYSTEM, Some(&above));
        let mut theirs =
            entries.iter().filter(|it| it.who.kind == Kind::Group && above.contains(&it.who));
        theirs.try_for_each(|entry| self.may_give(&entry.rights))
    }

    /// Adds entries to an ACL, or puts them in place of those that have their ids.
    fn give(&mut self, target: &Ref, batch: &[Step]) -> Result<()> {
        let state = self.change.open_acl(target)?;
        let view = &state.view;
        let mut entries = Vec::new();
        for entry in batch.iter().filter_map(Step::entry) {
            let preset = entry.preset.as_ref().and_then(|name| view.preset(name));
            self.may_give(preset.as_ref().map_or(&entry.rights, |preset| &preset.rights))?;
            let grantor =
                if self.is_administrator { entry.grantor.clone() } else { self.asker.grantor() };
            if let Some(user) = grantor.as_ref().filter(|it| it.kind == Kind::User) {
                identity::user_named(view, Some(&user.key.to_string()), true)?;
            }
            entries.push(Entry { grantor, ..entry.clone() });
        }
        let replaced: HashSet<i64> = entries.iter().map(|entry| entry.id).collect();
        entries.extend(
            view.entries(target, None).iter().filter(|old| !replaced.contains(&old.id)).cloned(),
        );
        self.change.set_entries(&state, target, entries, |old, new| {
            old.same_as(new) && old.grantor == new.grantor
        })
    }
}
