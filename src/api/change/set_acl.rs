//! Replacing a whole ACL. Only the entries that differ are written, so the others keep their ids and
//! grantors.

use foldhash::HashMap;
use serde_json::{Value, json};

use super::acl::{stored_grantor, warn_if_acl_has_no_effect, warn_of_followed};
use super::managers::LockOut;
use super::{Change, ChangeContext};
use crate::api::acl_format::AclFormat;
use crate::engine::{Facts, integrity};
use crate::formats::acl::{self, GatedAcl};
use crate::model::error::check_acl_length;
use crate::model::{Entry, Error, Ref, Result, spec};
use crate::pg::allocator::checkpoint;
use crate::store::acl_length;

/// Says whether a stored entry, which comes first, can stand for a wanted one as it is.
type IsSame = fn(&Entry, &Entry) -> bool;

impl Change {
    /// `context` must have been read with the whole ACL locked, and allow the caller to change it.
    pub fn set_acl(&mut self, context: &ChangeContext, target: &Ref, acl: &Value) -> Result<()> {
        let realm = integrity::realm_for_entries(&context.reader, target)?;
        let catalog = context.reader.catalog();
        let granted_by_caller = |entries: Vec<Entry>| {
            entries.into_iter().map(|it| Entry { grantor: context.grantor(), ..it }).collect()
        };
        let mut followed = context.reader.entries(target, None).to_vec();
        followed.retain(|entry| entry.source.is_some());
        match AclFormat::of(realm) {
            AclFormat::EntryList => {
                warn_if_acl_has_no_effect(&context.reader, target);
                let mut entries = acl::read(&catalog, realm, target, acl)?;
                warn_of_followed(&context.reader, &acl::take_followed(&mut entries, followed));
                self.set_entries(context, target, granted_by_caller(entries), Entry::same_as)
            }
            AclFormat::GroupPermissions => {
                let GatedAcl { activated, entries } = GatedAcl::read(&catalog, target, acl)?;
                warn_of_followed(&context.reader, &followed);
                self.set_entries(context, target, granted_by_caller(entries), Entry::same_as)?;
                self.configure(target, &json!({"activated": activated.then_some(true)}))
            }
        }
    }

    /// Makes `entries` the ACL of `target`, beside those that come from followed tables. The target
    /// must be locked, and `context` must allow the caller to change its ACL.
    pub fn set_entries(
        &self,
        context: &ChangeContext,
        target: &Ref,
        mut entries: Vec<Entry>,
        is_same: IsSame,
    ) -> Result<()> {
        let stored = context.reader.entries(target, None);
        let own: Vec<Entry> = stored.iter().filter(|it| it.source.is_none()).cloned().collect();
        check_acl_length(entries.len() + stored.len() - own.len())?;
        self.prepare_entries(context, target, &mut entries)?;
        let AclDiff { mut removed, written } = AclDiff::new(&own, entries, is_same);
        for old in &removed {
            self.writer.remove_entry(old)?;
        }
        for EntryWrite { old, new } in &written {
            context.authorize(|it| it.actor().may_give(new))?;
            match old {
                Some(old) => self.writer.replace_entry(old, new)?,
                None => _ = self.writer.add_entry(new)?,
            }
        }
        if written.iter().any(|write| write.old.is_none()) {
            acl_length::check(&context.reader, target)?;
        }
        let widened = if written.is_empty() { &[] } else { std::slice::from_ref(target) };
        removed.extend(written.into_iter().filter_map(|write| write.old));
        self.check_backing_after_acl_change(context, &removed, widened)?;
        self.warn_after_losing(context, &removed, LockOut::Warned)
    }

    /// Checks each entry, and locks all that the entries name. An error says where in the JSON the
    /// entry is.
    fn prepare_entries(
        &self,
        context: &ChangeContext,
        target: &Ref,
        entries: &mut [Entry],
    ) -> Result<()> {
        let mut must_exist = Vec::new();
        for (position, entry) in entries.iter_mut().enumerate() {
            checkpoint();
            let realm = integrity::realm_for_entries(&context.reader, target)?;
            let who = entry.who.clone();
            let with_path = |error: Error| match AclFormat::of(realm) {
                AclFormat::EntryList => error.in_item(position),
                AclFormat::GroupPermissions => error.in_field(&who.key).under(".groups.includes"),
            };
            let named = self.prepare_entry(context, realm, entry).map_err(with_path)?;
            for reference in &named {
                context.find(reference, "read").map_err(with_path)?;
            }
            must_exist.extend(named);
            must_exist.extend(stored_grantor(&context.reader, entry));
        }
        self.lock_and_require(context, &spec::distinct(must_exist))
    }
}

/// The writes that turn a stored ACL into a wanted one.
struct AclDiff {
    /// In the order of their ids.
    removed: Vec<Entry>,
    written: Vec<EntryWrite>,
}

struct EntryWrite {
    /// The stored entry that `new` replaces, if any.
    old: Option<Entry>,
    new: Entry,
}

impl AclDiff {
    /// A wanted entry is matched with the stored one that has its id, or else with one that is the
    /// same. Stored entries without a match are removed.
    fn new(stored: &[Entry], wanted: Vec<Entry>, is_same: IsSame) -> Self {
        let mut by_id: HashMap<i64, Entry> = stored.iter().map(|it| (it.id, it.clone())).collect();
        let mut written: Vec<EntryWrite> =
            wanted.into_iter().map(|new| EntryWrite { old: by_id.remove(&new.id), new }).collect();

        // Grouping by content spares a long ACL the comparison of every pair of entries.
        let content = |entry: &Entry| (entry.who.clone(), entry.describe());
        let mut unmatched: HashMap<(Ref, String), Vec<Entry>> = HashMap::default();
        for old in by_id.into_values() {
            checkpoint();
            unmatched.entry(content(&old)).or_default().push(old);
        }
        for write in written.iter_mut().filter(|write| write.old.is_none()) {
            if let Some(candidates) = unmatched.get_mut(&content(&write.new))
                && let Some(position) = candidates.iter().position(|old| is_same(old, &write.new))
            {
                write.old = Some(candidates.swap_remove(position));
            }
        }
        written.retain(|write| !write.old.as_ref().is_some_and(|old| is_same(old, &write.new)));

        let mut removed: Vec<Entry> = unmatched.into_values().flatten().collect();
        removed.sort_by_key(|entry| entry.id);
        Self { removed, written }
    }
}
