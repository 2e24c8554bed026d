//! Granting, revoking, and setting a whole ACL.

use std::rc::Rc;

use foldhash::HashMap;
use serde_json::{Value, json};

use super::{Change, ChangeContext};
use crate::engine::models::entries;
use crate::engine::{Facts, integrity, target};
use crate::formats::acl::{self, GatedAcl};
use crate::model::error::check_limit;
use crate::model::{Column, Entry, Error, MAX_ENTRIES, Realm, Ref, Result, Spec, spec};
use crate::pg::allocator::checkpoint;
use crate::pg::locks::Lock;
use crate::pg::report::{notice, warning};
use crate::store::acl_length;

impl Change {
    /// Locks the ACL of a target that the asking user may administer.
    pub fn lock_acl(&mut self, target: &Ref) -> Result<ChangeContext> {
        self.writer.lock(target, Lock::Change);
        let state = self.read_latest()?;
        state.authorize(|it| it.actor().may_administer(&it.find(target, "acl")?))?;
        Ok(state)
    }

    /// Fills in an entry's preset and checks it. Returns what it names, which must exist.
    fn prepare(&self, state: &ChangeContext, realm: Realm, entry: &mut Entry) -> Result<Vec<Ref>> {
        if let Some(name) = &entry.preset {
            let preset = self.hold_preset(state, name)?;
            let own_rights =
                !self.restoring && !entry.rights.is_empty() && entry.rights != preset.rights;
            if own_rights || entry.tagfilter.is_some() && entry.tagfilter != preset.tagfilter {
                return Err(Error::invalid(format!(
                    "an entry with the preset \"{name}\" cannot have other rights or another tag filter"
                )));
            }
            (entry.rights, entry.tagfilter) = (preset.rights, preset.tagfilter);
        }
        integrity::check_entry(&state.reader, realm, entry)?;
        let named = integrity::named_in(&state.reader, &entry.rights, entry.tagfilter.as_deref());
        let mut named = self.insisted_on(named);
        named.push(entry.who.clone());
        Ok(named)
    }

    /// Adds an entry to an ACL that is open, unless it is there, and returns its id.
    pub fn grant(&self, state: &ChangeContext, realm: Realm, mut entry: Entry) -> Result<i64> {
        entry.grantor = state.grantor();
        let mut named = self.prepare(state, realm, &mut entry)?;
        named.extend(entry.grantor.clone().filter(|grantor| state.reader.node(grantor).is_some()));
        self.lock_and_require(state, &named)?;
        state.authorize(|it| it.actor().may_give(&entry))?;
        state.warn_if_idle(&entry.target);
        let (target, theirs) =
            (&entry.target, state.reader.entries_on_for(&entry.target, &entry.who));
        if realm == Realm::Gated {
            if !state
                .reader
                .facts()
                .settings(target)
                .is_some_and(|settings| settings.is_activated())
            {
                let hint = format!(
                    "Switch it on with rights.configure('{target}', '{{\"activated\": true}}')."
                );
                warning(
                    &format!("the ACL of {target} is not activated, so it restricts nobody"),
                    Some(&hint),
                );
            }
            if let Some(first) = theirs.first() {
                let rights = Rc::new(
                    first
                        .rights
                        .iter()
                        .chain(entry.rights.iter())
                        .map(|(name, it)| (name.clone(), it.clone()))
                        .collect(),
                );
                if rights != first.rights {
                    self.writer.replace_entry(first, &Entry { rights, ..first.clone() })?;
                }
                return Ok(first.id);
            }
        }
        if let Some(old) = theirs.iter().find(|old| entries::is_repeat(realm, old, &entry)) {
            return Ok(old.id);
        }
        acl_length::check_room(&state.reader, target)?;
        let id = self.writer.add_entry(&entry)?;
        self.after_acl_change(state, &[], std::slice::from_ref(target))?;
        Ok(id)
    }

    /// Takes rights out of a principal's entries, and says how many of those changed.
    pub fn revoke(&mut self, names: &str, target: &Ref, who: &Ref) -> Result<i32> {
        let state = self.lock_acl(target)?;
        let (reader, catalog) = (&state.reader, state.reader.catalog());
        let realm = target::realm_of(reader, target)
            .map_or_else(|| integrity::realm_for_entries(reader, target), Ok)?;
        who.check_principal()?;
        state.find(who, "read")?;
        let all = names.trim().eq_ignore_ascii_case("all");
        let names = spec::split_names(names)?
            .filter(|_| !all)
            .map(|name| Ok(catalog.grantable(realm, name)?.0));
        let names: Vec<String> = names.collect::<Result<_>>()?;
        let implies =
            |held: &str, name: &str| catalog.requested(realm.model(), name).is_implied_by(held);

        let (mut changed, mut left) = (Vec::new(), Vec::new());
        for entry in reader.entries_on_for(target, who) {
            let rights = if all {
                Spec::new()
            } else {
                entries::after_revoking(&catalog, realm, &entry.rights, &names)
            };
            left.extend(rights.keys().cloned());
            match rights.len() {
                kept if kept == entry.rights.len() && !all => continue,
                0 => self.writer.remove_entry(&entry)?,
                _ => {
                    // The entry takes the rest of its preset for its own.
                    entry
                        .preset
                        .iter()
                        .try_for_each(|it| self.hold_preset(&state, it).map(drop))?;
                    let own = Entry { rights: Rc::new(rights), preset: None, ..entry.clone() };
                    self.writer.replace_entry(&entry, &own)?
                }
            }
            changed.push(entry);
        }
        self.after_acl_change(&state, &changed, &[])?;
        for name in &names {
            if let Some(held) = left.iter().find(|held| implies(held, name)) {
                notice(
                    &format!("{who} still has \"{held}\" on {target}, which implies \"{name}\""),
                    None,
                );
            }
        }
        Ok(changed.len() as i32)
    }

    pub fn set_acl(&mut self, target: &Ref, acl: &Value) -> Result<()> {
        let state = self.lock_acl(target)?;
        let (realm, catalog) =
            (integrity::realm_for_entries(&state.reader, target)?, state.reader.catalog());
        let by_asker = |entries: Vec<Entry>| {
            entries.into_iter().map(|it| Entry { grantor: state.grantor(), ..it }).collect()
        };
        if realm != Realm::Gated {
            state.warn_if_idle(target);
            return self.set_entries(
                &state,
                target,
                by_asker(acl::read(&catalog, realm, target, acl)?),
                Entry::same_as,
            );
        }
        let GatedAcl { activated, entries } = GatedAcl::read(&catalog, target, acl)?;
        self.set_entries(&state, target, by_asker(entries), Entry::same_as)?;
        self.configure(target, &json!({"activated": activated.then_some(true)}))
    }

    /// Makes `entries` the ACL of a target that is open. One that has the id of a stored entry
    /// replaces it, and a stored entry that is the `same` as one of them stays as it is.
    pub fn set_entries(
        &self,
        state: &ChangeContext,
        target: &Ref,
        mut entries: Vec<Entry>,
        same: fn(&Entry, &Entry) -> bool,
    ) -> Result<()> {
        check_limit(entries.len(), MAX_ENTRIES, "entries in an ACL")?;
        let mut named = Vec::new();
        for (index, entry) in entries.iter_mut().enumerate() {
            checkpoint();
            let realm = integrity::realm_for_entries(&state.reader, target)?;
            let at = |error: Error| {
                if realm == Realm::Gated {
                    error.in_field(&entry.who.key).under(".groups.includes")
                } else {
                    error.in_item(index)
                }
            };
            let mut prepared = entry.clone();
            let its = self.prepare(state, realm, &mut prepared).map_err(at)?;
            its.iter().try_for_each(|it| state.find(it, "read").map(drop)).map_err(at)?;
            named.extend(
                its.into_iter()
                    .chain(prepared.grantor.clone().filter(|it| state.reader.node(it).is_some())),
            );
            *entry = prepared;
        }
        self.lock_and_require(state, &spec::distinct(named))?;

        let mut stored: HashMap<i64, Entry> =
            state.reader.entries(target, None).iter().map(|it| (it.id, it.clone())).collect();
        let mut pairs: Vec<(Option<Entry>, Entry)> =
            entries.into_iter().map(|new| (stored.remove(&new.id), new)).collect();
        let mut alike: HashMap<(Ref, String), Vec<Entry>> = HashMap::default();
        for old in stored.into_values() {
            checkpoint();
            alike.entry((old.who.clone(), old.describe())).or_default().push(old);
        }
        for (old, new) in pairs.iter_mut().filter(|(old, _)| old.is_none()) {
            let candidates = alike.get_mut(&(new.who.clone(), new.describe()));
            *old = candidates
                .and_then(|all| Some(all.swap_remove(all.iter().position(|old| same(old, new))?)));
        }
        pairs.retain(|(old, new)| !old.as_ref().is_some_and(|old| same(old, new)));

        let mut gone: Vec<Entry> = alike.into_values().flatten().collect();
        gone.sort_by_key(|entry| entry.id);
        gone.iter().try_for_each(|old| self.writer.remove_entry(old))?;
        for (old, new) in &pairs {
            state.authorize(|it| it.actor().may_give(new))?;
            old.as_ref().map_or_else(
                || self.writer.add_entry(new).map(drop),
                |old| self.writer.replace_entry(old, new),
            )?;
        }
        let added = Vec::from_iter((!pairs.is_empty()).then(|| target.clone()));
        gone.extend(pairs.into_iter().filter_map(|(old, _)| old));
        self.after_acl_change(state, &gone, &added)
    }
}

impl ChangeContext {
    /// An ACL on the objecttype of a table with a type column neither opens nor closes a row.
    pub fn warn_if_idle(&self, target: &Ref) {
        if target::table_named(&self.reader, target).is_some_and(|table| table.has(Column::Type)) {
            let hint = "Use the objecttypes that are made under it.";
            warning(
                &format!("{target} hands nothing down, as its table has a type column"),
                Some(hint),
            );
        }
    }

    /// Whom a new entry records. An administrator by its role grants as nobody.
    pub fn grantor(&self) -> Option<Ref> {
        (!self.identity.superuser).then(|| self.identity.user().cloned().unwrap_or(Ref::ANONYMOUS))
    }
}
