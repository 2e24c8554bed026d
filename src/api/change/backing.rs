//! What happens when a change leaves rights in collections without backing.

use std::collections::BTreeSet;

use super::{Change, ChangeContext};
use crate::engine::authorize::Actor;
use crate::engine::models::realms::shares::{self, NewlyUnbacked, Share};
use crate::engine::{Facts, Target};
use crate::model::{Entry, Error, Kind, Ref, Result};
use crate::pg::report::notice;
use crate::store::settings::{COLLECTION_POLICY, CollectionPolicy};
use crate::store::{Reader, Writer};

/// Whether a loss of backing is looked for at all.
pub fn is_checked_for_loss() -> bool {
    COLLECTION_POLICY.get() != CollectionPolicy::Keep
}

fn refusal(before: Actor<'_>, after: &Reader, shares: &[Share]) -> Error {
    let shows =
        |row: &Ref| Target::find(before.facts, row).is_some_and(|row| before.holds("read", &row));
    shares::refusal(after, shares, &shows)
}

/// Refuses the change that `before` has made if it leaves a share of `rows` newly unbacked.
pub fn require_backing(before: Actor<'_>, rows: impl IntoIterator<Item = Ref>) -> Result<()> {
    let after = Reader::latest()?;
    let NewlyUnbacked { mut offered, lost } =
        shares::newly_unbacked(before.facts, &after, &rows.into_iter().collect(), None);
    offered.extend(lost);
    if offered.is_empty() { Ok(()) } else { Err(refused_offer(before, &after, &offered)) }
}

fn refused_offer(before: Actor<'_>, after: &Reader, shares: &[Share]) -> Error {
    refusal(before, after, shares)
        .hint("A collection gives only what its owner holds with the flag _grantable.")
}

/// As [`require_backing`], but a share whose backing the change took away follows the collection policy.
///
/// `updated` is a row's reference and its old one, if the change is an update of that row. What a
/// collection newly offers by that is no reason to refuse it, or any reader could block the writers.
pub fn apply_collection_policy(
    writer: &Writer,
    before: Actor<'_>,
    mut rows: BTreeSet<Ref>,
    updated: Option<(&Ref, &Ref)>,
) -> Result<()> {
    // A removal may take away the backing of another collection in turn.
    while !rows.is_empty() {
        let after = Reader::latest()?;
        let NewlyUnbacked { offered, lost } =
            shares::newly_unbacked(before.facts, &after, &rows, updated);
        if !offered.is_empty() && updated.is_none() {
            return Err(refused_offer(before, &after, &offered));
        }
        let removes_entries = match COLLECTION_POLICY.get() {
            _ if lost.is_empty() => break,
            CollectionPolicy::Keep => break,
            CollectionPolicy::Refuse => {
                let choices =
                    "Set pg_rights.collection_policy to remove_acl, remove_objects or keep.";
                return Err(refusal(before, &after, &lost).hint(choices));
            }
            policy => policy == CollectionPolicy::RemoveAcl,
        };
        let (own, rest): (Vec<_>, Vec<_>) =
            lost.iter().partition(|it| removes_entries && it.source == it.collection);
        let own: BTreeSet<_> = own.into_iter().map(|share| (&share.source, share.entry)).collect();
        let links: BTreeSet<_> =
            rest.into_iter().map(|share| (&share.collection, &share.row)).collect();
        for (collection, id) in &own {
            after
                .entries(collection, None)
                .iter()
                .filter(|entry| entry.id == *id)
                .try_for_each(|it| writer.remove_entry(it))?;
            rows.extend(shares::rows_below(&after, collection));
        }
        links.iter().try_for_each(|(collection, row)| writer.unlink(collection, row).map(drop))?;
        notice(
            &format!(
                "for want of backing, collections lost entries: {}, and rows: {}",
                own.len(),
                links.len()
            ),
            None,
        );
    }
    Ok(())
}

impl Change {
    /// After entries that reached something no longer do, and the ACLs of `widened` gained some.
    pub(super) fn after_acl_change(
        &self,
        state: &ChangeContext,
        gone: &[Entry],
        widened: &[Ref],
    ) -> Result<()> {
        if self.restoring {
            return Ok(());
        }
        let collections = widened.iter().filter(|it| it.kind == Kind::Collection);
        let mut rows: BTreeSet<Ref> =
            collections.flat_map(|it| shares::rows_below(&state.reader, it)).collect();
        if is_checked_for_loss() {
            rows.extend(shares::rows_at_stake(&state.reader, gone));
        }
        apply_collection_policy(&self.writer, state.actor(), rows, None)
    }
}
