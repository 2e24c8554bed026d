//! Answering a search from the entries of its user's principals, and not from the ACLs that it passes.
//!
//! A search passes many pools, tags and rows, and the user has an entry on few of them.

use std::cell::OnceCell;
use std::rc::Rc;

use super::open::{Reader, UserEntries};
use crate::engine::Principals;
use crate::model::{Entry, Kind, Ref};
use crate::store::cache::{PrincipalEntries, Probe};
use crate::store::stamp::Scope;

/// Looking through this many principals is as much work as one lookup in the cache.
const PRINCIPALS_PER_LOOKUP: usize = 16;

impl Reader {
    /// Says that searches for this user will follow. It reads nothing yet. The last two users
    /// are kept.
    pub fn expect_searches_for(&self, user: &Principals) {
        if self.user_entries(user).is_none() {
            let mut users = self.users.borrow_mut();
            users.truncate(1);
            users.insert(
                0,
                Rc::new(UserEntries { user: user.clone(), by_scope: Default::default() }),
            );
        }
    }

    /// None for a user whose searches are not expected, such as the owner of a collection.
    fn user_entries(&self, user: &Principals) -> Option<Rc<UserEntries>> {
        self.users.borrow().iter().find(|it| it.user.is_same(user)).cloned()
    }

    /// Those of a user's principals that have entries in a scope. None if that is not known of all.
    fn holders<'u>(
        &self,
        of: &'u UserEntries,
        scope: Scope,
    ) -> Option<&'u [(Ref, PrincipalEntries)]> {
        let known: &OnceCell<_> = scope.pick(&of.by_scope);
        if known.get().is_none() {
            let mut holders = Vec::new();
            for who in of.user.iter() {
                match self.principal_entries(who, scope)? {
                    PrincipalEntries::None => {}
                    entries => holders.push((who.clone(), entries)),
                }
            }
            known.get_or_init(|| holders);
        }
        known.get().map(Vec::as_slice)
    }

    /// Whether the user is sure to have no entry on any target of that kind.
    pub(super) fn user_lacks_entries_on_kind(&self, user: &Principals, kind: &Kind) -> bool {
        let Some(of_user) = self.user_entries(user) else { return false };
        let holders = self.holders(&of_user, Scope::of_kind(kind));
        holders.is_some_and(|all| !all.iter().any(|(_, entries)| entries.may_be_on_kind(kind)))
    }

    /// The user's entries on a target, oldest first. None if its ACL is better read whole.
    pub(super) fn entries_of_user(&self, user: &Principals, target: &Ref) -> Option<Vec<Entry>> {
        let of_user = self.user_entries(user)?;
        let holders = self.holders(&of_user, Scope::of(target))?;
        let (mut found, mut to_read) = (Vec::new(), Vec::new());
        if holders.is_empty() {
            return Some(found);
        }
        self.count_work(holders.len() / PRINCIPALS_PER_LOOKUP);
        let probe = Probe::of(target);
        for (who, entries) in holders {
            match entries {
                PrincipalEntries::Few { entries, bits } if bits & probe.bit() != 0 => {
                    found.extend(entries.iter().filter(|it| it.target == *target).cloned());
                }
                PrincipalEntries::Many(targets) if targets.may_have(probe, &target.kind) => {
                    to_read.push(who);
                }
                _ => {}
            }
        }
        match to_read.as_slice() {
            [] => {}
            [who] => found.extend(self.acl_part(target, who).iter().cloned()),
            _ => return None,
        }
        found.sort_by_key(|entry| entry.id);
        Some(found)
    }
}
