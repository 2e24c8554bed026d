//! Granting and revoking.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::entry_locks::Intent;
use super::managers::LockOut;
use super::narrowing::notice_wider_entries;
use super::{Change, ChangeContext};
use crate::api::acl_format::AclFormat;
use crate::engine::models::entries;
use crate::engine::{Facts, integrity, target};
use crate::model::{Column, Entry, Error, Realm, Ref, Result, Spec, spec};
use crate::pg::locks::Lock;
use crate::pg::report::{notice, warning};
use crate::store::{Reader, acl_length};

impl Change {
    /// Locks a target for a change, and checks that the caller may change its ACL. Others can still
    /// change its entries.
    pub fn lock_to_administer(&mut self, target: &Ref) -> Result<ChangeContext> {
        self.writer.lock(target, Lock::Change);
        let context = self.read_latest()?;
        context.may_administer(target)?;
        Ok(context)
    }

    /// Fills in the rights and the tag filter of an entry that uses a preset, and checks the entry.
    /// Returns what the entry names and must exist: its principal, and tags, pools and objecttypes.
    pub fn prepare_entry(
        &self,
        context: &ChangeContext,
        realm: Realm,
        entry: &mut Entry,
    ) -> Result<Vec<Ref>> {
        if let Some(name) = &entry.preset {
            let preset = self.keep_preset_unchanged(context, name)?;
            let has_other_rights =
                !self.restoring && !entry.rights.is_empty() && entry.rights != preset.rights;
            let has_other_filter = entry.tagfilter.is_some() && entry.tagfilter != preset.tagfilter;
            if has_other_rights || has_other_filter {
                return Err(Error::invalid(format!(
                    "an entry with the preset \"{name}\" cannot have other rights or another tag filter"
                )).hint("Leave out the entry's own rights and tag filter, or leave out the preset."));
            }
            (entry.rights, entry.tagfilter) = (preset.rights, preset.tagfilter);
        }
        integrity::check_entry(&context.reader, realm, entry)?;
        let named = integrity::named_in(&context.reader, &entry.rights, entry.tagfilter.as_deref());
        let mut must_exist = self.those_that_must_exist(named);
        must_exist.push(entry.who.clone());
        Ok(must_exist)
    }

    /// Adds an entry and returns its id. If the ACL already has such an entry, returns that one's id.
    /// `context` must come from [`Self::lock_entries_for`].
    pub fn grant(&self, context: &ChangeContext, realm: Realm, mut entry: Entry) -> Result<i64> {
        let reader = &context.reader;
        entry.grantor = context.grantor();
        let mut must_exist = self.prepare_entry(context, realm, &mut entry)?;
        must_exist.extend(stored_grantor(reader, &entry));
        self.lock_and_require(context, &must_exist)?;
        context.authorize(|it| it.actor().may_give(&entry))?;

        let target = &entry.target;
        warn_if_acl_has_no_effect(reader, target);
        let stored = reader.entries_on_for(target, &entry.who);
        let mut existing = stored.iter().filter(|old| old.source.is_none());
        match AclFormat::of(realm) {
            AclFormat::EntryList => {}
            AclFormat::GroupPermissions => {
                warn_if_not_activated(reader, target);
                // The format has room for only one entry for each group.
                if let Some(old) = existing.next() {
                    self.add_rights_to(old, &entry.rights)?;
                    return Ok(old.id);
                }
            }
        }
        if let Some(old) = existing.find(|old| entries::is_repeat(realm, old, &entry)) {
            entry.id = old.id;
        } else {
            entry.id = self.writer.add_entry(&entry)?;
            acl_length::check(reader, target)?;
            self.check_backing_after_acl_change(context, &[], std::slice::from_ref(target))?;
        }
        notice_wider_entries(context, realm, &stored, &entry);
        Ok(entry.id)
    }

    fn add_rights_to(&self, old: &Entry, added: &Spec) -> Result<()> {
        let mut rights = Spec::clone(&old.rights);
        rights.extend(added.clone());
        if rights != *old.rights {
            self.writer.replace_entry(old, &Entry { rights: Rc::new(rights), ..old.clone() })?;
        }
        Ok(())
    }

    /// Takes rights out of a principal's entries on a target, and says how many entries changed.
    /// `right_names` is a list of names, or `all`.
    pub fn revoke(&mut self, right_names: &str, target: &Ref, who: &Ref) -> Result<i32> {
        let context = self.lock_entries_for(target, who, Intent::Remove)?;
        context.may_administer(target).map_err(|it| self.pointing_to_leave(it, target, who))?;
        let (reader, catalog) = (&context.reader, context.reader.catalog());
        // Entries can be revoked even where they can no longer be granted. `realm_for_entries` is
        // called only for its error, on a target that has no ACL at all.
        let realm = match target::realm_of(reader, target) {
            Some(realm) => realm,
            None => integrity::realm_for_entries(reader, target)?,
        };
        who.check_principal()?;
        context.find(who, "read")?;
        let revokes_all = right_names.trim().eq_ignore_ascii_case("all");
        let mut revoked = Vec::new();
        if !revokes_all {
            for name in spec::split_names(right_names)? {
                revoked.push(catalog.grantable(realm, name)?.0);
            }
        }

        let (mut changed, mut still_held, mut left) = (Vec::new(), Vec::new(), Vec::new());
        for entry in reader.entries_on_for(target, who) {
            let remaining = if revokes_all {
                Spec::new()
            } else {
                entries::after_revoking(&catalog, realm, &entry.rights, &revoked)
            };
            let is_affected = revokes_all || remaining.len() < entry.rights.len();
            let implies_revoked = |held: &String| {
                revoked
                    .iter()
                    .any(|name| catalog.requested(realm.model(), name).is_implied_by(held))
            };
            if entry.source.is_some() {
                if is_affected || entry.rights.keys().any(implies_revoked) {
                    left.push(entry);
                }
                continue;
            }
            still_held.extend(remaining.keys().cloned());
            if !is_affected {
                continue;
            }
            self.reduce_entry(&context, &entry, remaining)?;
            changed.push(entry);
        }
        self.check_backing_after_acl_change(&context, &changed, &[])?;
        warn_of_followed(reader, &left);
        let is_own = Some(who) == context.identity.user();
        let lock_out = if is_own { LockOut::Intended } else { LockOut::Warned };
        self.warn_after_losing(&context, &changed, lock_out)?;

        for name in &revoked {
            let right = catalog.requested(realm.model(), name);
            if let Some(held) = still_held.iter().find(|held| right.is_implied_by(held)) {
                notice(
                    &format!("{who} still has \"{held}\" on {target}, which implies \"{name}\""),
                    Some(&format!("To take \"{name}\" away, revoke \"{held}\" too.")),
                );
            }
        }
        Ok(changed.len() as i32)
    }

    /// Leaves an entry only the `remaining` rights, or removes it if there are none. An entry that
    /// used a preset stops using it, and has the remaining rights as its own.
    fn reduce_entry(&self, context: &ChangeContext, entry: &Entry, remaining: Spec) -> Result<()> {
        if remaining.is_empty() {
            return self.writer.remove_entry(entry);
        }
        if let Some(preset) = &entry.preset {
            self.keep_preset_unchanged(context, preset)?;
        }
        let reduced = Entry { rights: Rc::new(remaining), preset: None, ..entry.clone() };
        self.writer.replace_entry(entry, &reduced)
    }
}

/// An entry's grantor, if that has a node, and so could be dropped while the entry is written.
pub fn stored_grantor(reader: &Reader, entry: &Entry) -> Option<Ref> {
    entry.grantor.clone().filter(|grantor| reader.node(grantor).is_some())
}

/// Says which tables the entries come from that a call would have removed, were they not followed.
pub fn warn_of_followed(reader: &Reader, left: &[Entry]) {
    let mut by_source = BTreeMap::new();
    for entry in left {
        by_source.entry(&entry.source).or_insert((entry, 0)).1 += 1;
    }
    for (first, count) in by_source.into_values() {
        let Entry { target, who, source, .. } = first;
        let table = reader.table_of_source(source.as_deref().unwrap_or_default());
        let message = match count {
            1 => {
                format!("the entry for {who} on {target} stays, since it comes from table {table}")
            }
            _ => format!("{count} entries on {target} stay, since they come from table {table}"),
        };
        warning(&message, "Change or delete the rows of that table.");
    }
}

/// The rows of a table with a type column gain nothing from the ACL of the table's own objecttype,
/// and that ACL does not restrict them either.
pub fn warn_if_acl_has_no_effect(reader: &Reader, target: &Ref) {
    if target::table_named(reader, target).is_some_and(|table| table.has(Column::Type)) {
        let hint = "Use the objecttypes that are made under it.";
        warning(&format!("{target} hands nothing down, as its table has a type column"), hint);
    }
}

fn warn_if_not_activated(reader: &Reader, target: &Ref) {
    if !reader.facts().settings(target).is_some_and(|settings| settings.is_activated()) {
        let hint =
            format!("Switch it on with rights.configure('{target}', '{{\"activated\": true}}').");
        warning(&format!("the ACL of {target} is not activated, so it restricts nobody"), &hint);
    }
}
