//! What happens when a change leaves a collection's shares without backing.
//!
//! These functions run after the write, and compare the latest state with the one before it. A share
//! can become unbacked in two ways. If the change itself *offered* it, the change is refused. If the
//! share was backed and has *lost* its backing, `pg_rights.collection_policy` says what happens.

use std::collections::BTreeSet;

use super::{Change, ChangeContext};
use crate::engine::Facts;
use crate::engine::authorize::Actor;
use crate::engine::models::realms::remedies::Refused;
use crate::engine::models::realms::removal::Removal;
use crate::engine::models::realms::shares::{self, NewlyUnbacked, Share};
use crate::model::{Entry, Error, Kind, Ref, Result};
use crate::pg::report::{notice, warning};
use crate::store::settings::{COLLECTION_POLICY, CollectionPolicy};
use crate::store::{Reader, Writer};

const ENTRIES_WENT: &str = "All that those entries gave has gone, on other rows too. To remove less, roll back, and set pg_rights.collection_policy to keep or remove_objects.";

/// Whether a change must look for shares that have lost their backing. Under the policy `keep`
/// nothing would be done about them.
pub fn is_checked_for_loss() -> bool {
    COLLECTION_POLICY.get() != CollectionPolicy::Keep
}

/// Refuses a change that leaves a share of `rows` newly unbacked, whatever the collection policy.
/// `before` is the user who made the change, in the state before it.
pub fn require_backing(before: Actor<'_>, rows: impl IntoIterator<Item = Ref>) -> Result<()> {
    let after = Reader::latest()?;
    let NewlyUnbacked { offered: mut unbacked, lost } =
        shares::newly_unbacked(before.facts, &after, &rows.into_iter().collect(), None);
    unbacked.extend(lost);
    if unbacked.is_empty() { Ok(()) } else { Err(offer_refusal(before, &after, &unbacked)) }
}

/// As [`require_backing`], but a share that has lost its backing follows the collection policy.
///
/// If the change is an update of a row, `updated` has the row's new reference and its old one. An
/// update is not refused for what a collection newly offers through it. Otherwise any user who can
/// read a row could block its writers, by putting it into a collection.
pub fn apply_collection_policy(
    writer: &Writer,
    before: Actor<'_>,
    mut rows: BTreeSet<Ref>,
    updated: Option<(&Ref, &Ref)>,
) -> Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    // Removing a share can take away the backing of another collection, so this repeats until no
    // more is lost.
    loop {
        let after = Reader::latest()?;
        let NewlyUnbacked { offered, lost } =
            shares::newly_unbacked(before.facts, &after, &rows, updated);
        if !offered.is_empty() && updated.is_none() {
            return Err(offer_refusal(before, &after, &offered));
        }
        if lost.is_empty() {
            return Ok(());
        }
        let removes_entries = match COLLECTION_POLICY.get() {
            CollectionPolicy::Keep => return Ok(()),
            CollectionPolicy::Refuse => {
                return Err(refusal(before, &after, &lost, |it| it.as_lost()));
            }
            CollectionPolicy::RemoveAcl => true,
            CollectionPolicy::RemoveObjects => false,
        };
        let table_of_link = |collection: &Ref, row: &Ref| after.table_of_link(collection, row);
        let removal = Removal::plan(&after, &lost, removes_entries, &table_of_link);
        if removal.is_empty() {
            return Ok(());
        }
        let message = format!("for want of backing, this removed {}", removal.describe(before));
        for (collection, removed) in &removal.0 {
            for entry in removed.entries.values() {
                writer.remove_entry(entry)?;
            }
            if !removed.entries.is_empty() {
                rows.extend(shares::rows_below(&after, collection));
            }
            for row in &removed.rows {
                writer.unlink(collection, row)?;
            }
        }
        notice(&message, removal.has_entries().then_some(ENTRIES_WENT));
    }
}

/// After these nodes have got another owner. A former owner may have left shares in a collection that
/// they could not back, and those now give what the new owner holds.
///
/// The warning names no row and no entry, since the caller may be able to see neither.
pub fn warn_of_newly_backed(before: &dyn Facts, nodes: &[Ref]) -> Result<()> {
    let after = Reader::latest()?;
    for collection in nodes.iter().filter(|it| it.kind == Kind::Collection) {
        let shares = shares::newly_backed(before, &after, collection);
        let rights: BTreeSet<_> = shares.iter().map(|it| format!("\"{}\"", it.right)).collect();
        if !rights.is_empty() {
            let rights = Vec::from_iter(rights).join(", ");
            warning(
                &format!(
                    "{collection} now gives {rights} on rows where its former owner could not"
                ),
                "Its new owner's rights back those shares. Look it up in rights.entries and rights.links, and use rights.unlink or rights.revoke for what must not be shared.",
            );
        }
    }
    Ok(())
}

fn refusal(
    before: Actor<'_>,
    after: &Reader,
    shares: &[Share],
    as_error: fn(Refused<'_>) -> Error,
) -> Error {
    let table_of_link = &|collection: &Ref, row: &Ref| after.table_of_link(collection, row);
    as_error(Refused { before, after, shares, table_of_link })
}

fn offer_refusal(before: Actor<'_>, after: &Reader, shares: &[Share]) -> Error {
    refusal(before, after, shares, |it| it.as_offered())
}

impl Change {
    /// Applies the collection policy after a change of which entries reach which targets.
    ///
    /// `lost` are the entries that no longer give all that they did, and so may have backed a share.
    /// `widened` are the targets whose ACLs may give more than before, and so may offer a new share.
    pub(super) fn check_backing_after_acl_change(
        &self,
        before: &ChangeContext,
        lost: &[Entry],
        widened: &[Ref],
    ) -> Result<()> {
        if self.restoring {
            return Ok(());
        }
        let collections = widened.iter().filter(|it| it.kind == Kind::Collection);
        let mut rows: BTreeSet<Ref> =
            collections.flat_map(|it| shares::rows_below(&before.reader, it)).collect();
        if is_checked_for_loss() {
            rows.extend(shares::rows_at_stake(&before.reader, lost));
        }
        apply_collection_policy(&self.writer, before.actor(), rows, None)
    }
}
