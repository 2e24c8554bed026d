//! Following the insert, update or delete of one row.

use std::rc::Rc;

use super::judge::check_is_protected;
use super::settle;
use crate::api::change::acl::stored_grantor;
use crate::api::change::entry_locks::Intent;
use crate::api::change::managers::LockOut;
use crate::api::change::{Change, ChangeContext};
use crate::engine::followed::{self, Mapping};
use crate::engine::{Facts, Target, integrity, models};
use crate::flow::{CONTINUE, STOP};
use crate::model::followed::{Gone, GrantRow, Orphan, Pair};
use crate::model::right::ROOT;
use crate::model::{Entry, Error, Kind, Ref, Result};
use crate::pg::report::warning;
use crate::pg::roles;
use crate::store::identity::Identity;
use crate::store::unsettled::{self, NewRow, WaitingKey};
use crate::store::{Reader, acl_length, identity};

/// What is stored for a row.
enum Stored {
    Nothing,
    Waiting(WaitingKey),
    Entry(Entry),
    /// Its entry, which has a key that the row does not name yet.
    Moved(Entry),
    Orphan(Orphan),
    /// Nothing, since its value gives nothing. But other rows of its pair are orphans, so it may be one.
    BesideOrphan(Gone),
}

fn find_stored(reader: &Reader, mapping: &Mapping, row: &GrantRow) -> Stored {
    if let Some(key) = unsettled::with(|it| it.waiting_like(row)) {
        return Stored::Waiting(key);
    }
    let is_its_entry = |entry: &Entry| mapping.stands_for(reader, row, entry);
    let moved = unsettled::with(|it| it.moved_of(&row.pair));
    if let Some(entry) = moved.iter().filter_map(|id| reader.entry_with_id(*id)).find(is_its_entry)
    {
        return Stored::Moved(entry);
    }
    let mut found = None;
    let _ = reader.each_entry_of(&row.pair, &mut |entry| {
        if !is_its_entry(&entry) || unsettled::with(|it| it.moved_from(entry.id)).is_some() {
            return CONTINUE;
        }
        found = Some(entry);
        STOP
    });
    if let Some(entry) = found {
        return Stored::Entry(entry);
    }
    let records = reader.orphans_of(&row.pair);
    match (followed::record_of(mapping, row, &records), records.first()) {
        (Some(own), _) => Stored::Orphan(own.clone()),
        (None, Some(other)) => Stored::BesideOrphan(other.gone),
        (None, None) => Stored::Nothing,
    }
}

impl ChangeContext {
    /// The row as this writer's. A trigger that acts as an administrator still records the user.
    pub(super) fn new_row(&self, mapping: &Rc<Mapping>, row: GrantRow) -> NewRow {
        let has_no_user = self.identity.superuser && roles::is_superuser(roles::outer_user());
        let grantor = self.identity.user().cloned().or((!has_no_user).then_some(Ref::ANONYMOUS));
        NewRow { mapping: mapping.clone(), row, writer: self.identity.clone(), grantor }
    }

    /// Whether a row must wait: for its target or principal, or for the entry that the creator of a
    /// `levels` row gets from a trigger which may not have run yet.
    pub(super) fn must_wait(&self, mapping: &Mapping, pair: &Pair) -> bool {
        let reader = &self.reader;
        let Some(target) = Target::find(reader, &pair.target) else { return true };
        let lacks_first_owner = || {
            target.row().is_some_and(|row| models::features(row.table.model).rows_link_under_rows)
                && self.may_write_row(mapping, &pair.target).is_err()
                && reader.entries(&pair.target, None).is_empty()
        };
        Target::find(reader, &pair.who).is_none() || lacks_first_owner()
    }
}

impl Change {
    pub(super) fn follow_row(
        &mut self,
        mapping: &Rc<Mapping>,
        old: Option<GrantRow>,
        new: Option<GrantRow>,
    ) -> Result<()> {
        if old == new {
            return Ok(());
        }
        let before_locks = Reader::latest()?;
        let (context, stored) = self.lock_pairs(mapping, old.as_ref(), new.as_ref())?;

        if let (Stored::Moved(entry), Some(old), Some(new)) = (&stored, &old, &new)
            && followed::follows_key(old, new, entry)
        {
            let lags = Pair::of(entry).as_ref() != Some(&new.pair);
            unsettled::with(|it| it.set_moved(entry.id, lags.then(|| new.pair.clone())));
            return Ok(());
        }

        // A foreign key's action passes unchecked. It must not put a row into effect that its writer
        // has yet to be judged for.
        if let (Stored::Waiting(key), Some(row)) = (&stored, &new)
            && let Some(waiting) = unsettled::with(|it| it.waiting(key))
            && context.identity.superuser
            && !waiting.writer.superuser
        {
            let (writer, grantor) = (waiting.writer.clone(), waiting.grantor.clone());
            unsettled::with(|it| {
                it.stop_waiting(key);
                it.wait(NewRow { mapping: mapping.clone(), row: row.clone(), writer, grantor });
            });
            unsettled::note_appeared(|| row.pair.target.clone());
            return Ok(());
        }

        // An end that went while this waited for its lock must not be waited for: a later holder of
        // its key may come before the commit.
        let mut gone = match (&stored, &old, &new) {
            (
                Stored::Orphan(Orphan { gone, .. }) | Stored::BesideOrphan(gone),
                Some(old),
                Some(new),
            ) => followed::still_gone(*gone, &old.pair, &new.pair),
            _ => Default::default(),
        };
        let mut must_wait = false;
        if let Some(GrantRow { pair, .. }) = &new {
            check_is_protected(&context.reader, &pair.target.kind)?;
            let has_just_gone = |end: &Ref| {
                Target::find(&context.reader, end).is_none()
                    && Target::find(&before_locks, end).is_some()
            };
            gone.target |= has_just_gone(&pair.target);
            gone.who |= has_just_gone(&pair.who);
            must_wait = !gone.any() && context.must_wait(mapping, pair);
            let awaits_only_who = Target::find(&context.reader, &pair.who).is_none()
                && Target::find(&context.reader, &pair.target).is_some();
            if (!must_wait || awaits_only_who)
                && let Err(refusal) = context.may_write_row(mapping, &pair.target)
            {
                // One UPDATE may hand its writer's role to another user. Only an entry that is still
                // on the target shows that its key means what it did before the statement.
                let stays = matches!(&stored, Stored::Entry(entry) if entry.target == pair.target);
                let check = |it: &ChangeContext| it.may_write_row_here(mapping, &pair.target);
                if !(stays && ChangeContext::passed_before_statement(check)?) {
                    return Err(refusal);
                }
            }
        }

        let lost = match &old {
            Some(old) => self.take_out(&context, mapping, old, stored)?,
            None => None,
        };
        let mut widened = Vec::new();
        match new {
            Some(new) if !gone.any() && !must_wait => {
                let new = context.new_row(mapping, new);
                if self.store_row(&context, &new, lost.as_ref())? {
                    widened.push(new.row.pair.target);
                }
            }
            new => {
                if let Some(entry) = &lost {
                    self.writer.remove_entry(entry)?;
                }
                match new {
                    Some(new) if gone.any() => {
                        self.writer.add_orphan(&new.pair, gone, mapping.gives(&new))?
                    }
                    Some(new) => self.wait(context.new_row(mapping, new), &context)?,
                    None => {}
                }
            }
        }
        // Nobody can be held to a right because they have passed it on.
        let of_others = lost.clone().filter(|entry| Some(&entry.who) != context.identity.user());
        self.check_backing_after_acl_change(&context, of_others.as_slice(), &widened)?;
        self.warn_after_losing(&context, lost.as_slice(), LockOut::Intended)
    }

    /// Locks for the change of a row, and returns the latest state, and what it has for the old row.
    fn lock_pairs(
        &mut self,
        mapping: &Mapping,
        old: Option<&GrantRow>,
        new: Option<&GrantRow>,
    ) -> Result<(ChangeContext, Stored)> {
        // Two transactions that delete equal rows would otherwise both pick the same entry.
        let mut pairs = Vec::from_iter(old.map(|row| (&row.pair, Intent::Remove)));
        pairs.extend(new.map(|row| (&row.pair, Intent::Insert)));
        pairs.sort_by_key(|(pair, _)| *pair);
        pairs.dedup_by_key(|(pair, _)| *pair);
        let parts = Vec::from_iter(pairs.into_iter().map(|(pair, intent)| (pair.into(), intent)));
        let mut stored = Stored::Nothing;
        let context = self.lock_acl_parts(&parts, |reader| {
            stored = old.map_or(Stored::Nothing, |row| find_stored(reader, mapping, row));
            match &stored {
                Stored::Entry(entry) | Stored::Moved(entry) => vec![entry.clone()],
                _ => Vec::new(),
            }
        })?;
        Ok((context, stored))
    }

    /// Checks that the old row may go, and forgets it. Returns its entry, which is still stored.
    fn take_out(
        &self,
        context: &ChangeContext,
        mapping: &Mapping,
        old: &GrantRow,
        stored: Stored,
    ) -> Result<Option<Entry>> {
        match stored {
            Stored::Entry(entry) | Stored::Moved(entry) => {
                context.may_remove_row(mapping, &Pair::of(&entry).unwrap_or(old.pair.clone()))?;
                unsettled::with(|it| it.set_moved(entry.id, None));
                return Ok(Some(entry));
            }
            Stored::Waiting(key) => unsettled::with(|it| it.stop_waiting(&key)),
            Stored::Orphan(first) => {
                // Another transaction may be deleting an equal row, and have taken this record.
                let mut next = Some(first);
                while let Some(orphan) = next.take() {
                    if !self.writer.remove_orphan(&orphan)? {
                        let records = Reader::latest()?.orphans_of(&old.pair);
                        next = followed::record_of(mapping, old, &records).cloned();
                    }
                }
            }
            Stored::Nothing | Stored::BesideOrphan(_)
                if Target::find(&context.reader, &old.pair.target).is_some() =>
            {
                context.may_remove_row(mapping, &old.pair)?;
            }
            Stored::Nothing | Stored::BesideOrphan(_) => {}
        }
        Ok(None)
    }

    pub(super) fn wait(&self, mut new: NewRow, context: &ChangeContext) -> Result<()> {
        // An administrator passes, even if they are none by the time that the row is tried.
        new.writer = Identity { superuser: context.actor().is_administrator(), ..new.writer };
        unsettled::with(|it| it.wait(new));
        settle::check_at_commit(&self.writer)
    }

    /// Stores the entry of a row whose target and principal are locked, in place of `old`. Returns
    /// false if the row gives nothing.
    pub(super) fn store_row(
        &self,
        context: &ChangeContext,
        new: &NewRow,
        old: Option<&Entry>,
    ) -> Result<bool> {
        let entry = self.entry_for(context, new).map_err(|error| {
            let Pair { source, target, who } = &new.row.pair;
            let table = context.reader.table_of_source(source);
            let place = format!("It is in the row of {table} for {who} on {target}.");
            let detail = error.detail.iter().chain([&place]).cloned().collect::<Vec<_>>();
            Error { path: None, ..error.detail(detail.join(" ")) }
        })?;
        if let (Some(old), Some(entry)) = (old, &entry)
            && (&old.target, &old.who) == (&entry.target, &entry.who)
        {
            self.writer.replace_entry(old, entry)?;
            return Ok(true);
        }
        if let Some(old) = old {
            self.writer.remove_entry(old)?;
        }
        let Some(entry) = entry else { return Ok(false) };
        self.writer.add_entry(&entry)?;
        acl_length::check(&context.reader, &entry.target)?;
        Ok(true)
    }

    fn entry_for(&self, context: &ChangeContext, new: &NewRow) -> Result<Option<Entry>> {
        let (reader, NewRow { mapping, row, grantor, .. }) = (&context.reader, new);
        let realm = integrity::realm_for_entries(reader, &row.pair.target)?;
        let Some(mut entry) = mapping.entry(&reader.catalog(), realm, row)? else {
            return Ok(None);
        };
        let preset = entry.preset.as_ref().and_then(|name| reader.preset(name));
        if preset.map_or(entry.rights.clone(), |it| it.rights).contains_key(ROOT) {
            let table = reader.table_of_source(&row.pair.source);
            let hint = format!("A followed table cannot give {ROOT}. Use rights.grant.");
            warning(&format!("the row of {table} for {} gives nothing", entry.who), &hint);
            return Ok(None);
        }
        // The grantor of a row that has waited may have been dropped meanwhile.
        let is_dropped = |user: &Ref| {
            user.kind == Kind::User
                && identity::user_named(reader, Some(&user.key.to_string()), false).is_err()
        };
        entry.grantor = grantor.clone().map(|it| if is_dropped(&it) { Ref::ANONYMOUS } else { it });
        let mut must_exist = self.prepare_entry(context, realm, &mut entry)?;
        context.authorize(|it| it.actor().may_give(&entry))?;
        must_exist.retain(|it| *it != entry.who);
        must_exist.extend(stored_grantor(reader, &entry));
        if !must_exist.is_empty() {
            self.lock_and_require(context, &must_exist)?;
        }
        Ok(Some(entry))
    }
}
