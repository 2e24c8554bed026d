//! The fields by which easydb and fylr restrict access outside an ACL, and the signs that a record
//! leaves some out. What each restriction closes is in `closing`.

use serde_json::Value;

use super::Reader;
use super::settings::Uploads;
use crate::formats::Traits;
use crate::formats::foreign::{Record, is_set};
use crate::model::settings::Restriction;
use crate::model::{Error, Kind, Ref, Result, Time, json};

/// easydb's name, and fylr's.
const NETWORK_FILTERS: [&str; 2] = ["_ipv4_subnet_filter", "_ip_subnet_filter"];
const NETWORK_GROUPS: [&str; 2] = [":internet_connection", ":intranet_connection"];

/// Whether a group, whose `field`s go by their dotted paths, counts only from some networks.
pub fn depends_on_network<'v>(field: impl Fn(&str) -> Option<&'v Value>) -> bool {
    NETWORK_FILTERS.into_iter().filter_map(&field).any(is_set)
        || field("group.name")
            .and_then(Value::as_str)
            .is_some_and(|it| NETWORK_GROUPS.contains(&it))
}

/// A built-in principal has its members by definition, so it cannot be closed.
pub fn check_built_in(group: &Ref, record: &Record) -> Result<()> {
    if depends_on_network(|path| record.get(path)) {
        return Err(Error::invalid(format!("\"{group}\" cannot count only from some networks"))
            .hint(
                "Give its rights to an ordinary group, which a gateway passes to rights.act_as. Revoke what earlier files have granted to it.",
            ));
    }
    Ok(())
}

/// Whether the record shows that the server left out its ACL. Then it also left out the private
/// flag of a pool or collection, and the network filter of a group.
fn is_withheld(kind: &Kind, record: &Record) -> bool {
    let has = |path| record.get(path).is_some();
    let needed = match kind {
        Kind::User => ["write", "delete"],
        _ => ["bag_write", "bag_delete"],
    };
    // What the user who fetched the record may do with it, if the record says.
    let sees_all = record
        .get("_generated_rights")
        .filter(|_| !matches!(kind, Kind::Tag | Kind::Objecttype))
        .map(|held| needed.iter().any(|right| held.get(right).is_some_and(|it| *it != false)));
    let denied = record.is_set("_has_acl") || sees_all == Some(false);
    match record.get("_acl") {
        Some(acl) if is_set(acl) => false,
        // In fylr, `_has_acl` counts inherited entries too, so a record with the flag is whole.
        Some(_) if sees_all != Some(false) => denied && !has("_private_acl"),
        // A filter comes only with the ACL, and an empty list of rights says nothing.
        Some(_) => {
            let lists_rights = record
                .get("_generated_rights")
                .and_then(Value::as_object)
                .is_some_and(|it| !it.is_empty());
            lists_rights && !NETWORK_FILTERS.into_iter().any(has)
        }
        // The search and short formats have no private flag, even where the ACL is empty.
        None => {
            let is_short = ["_has_acl", "_level", "_path"].into_iter().any(has);
            denied || kind.is_tree() && sees_all.is_none() && is_short && !has("_private_acl")
        }
    }
}

/// Whether a user cannot sign in, now or from some time on. A membership has no time window.
fn has_limited_login(record: &Record, now: Time) -> bool {
    let has_begun = |from| json::read::<Time>(from, "time").is_ok_and(|from| from <= now);
    ["user.login_disabled", "user.login_valid_to", "_archived_at"]
        .into_iter()
        .any(|path| record.is_set(path))
        || record.get("user.login_valid_from").is_some_and(|from| is_set(from) && !has_begun(from))
}

/// The fields that say that a restriction does not hold, if they are there and it is not shown.
fn telling_fields(restriction: Restriction) -> &'static [&'static str] {
    match restriction {
        Restriction::Pin => &["_has_pin"],
        Restriction::SharingOff => &["_invalid_acl"],
        Restriction::Withheld => &["_acl"],
        Restriction::Network => &NETWORK_FILTERS,
        Restriction::Login => &["user.login_disabled"],
        Restriction::NoOwner | Restriction::CreateObject | Restriction::Inactive => &[],
    }
}

impl Reader<'_> {
    /// Takes the private flag and the restrictions. The owner must be taken, and the ACL not yet.
    pub(super) fn take_restrictions(
        &mut self,
        target: &Ref,
        record: &mut Record,
        traits: &mut Traits,
        uploads: Uploads,
    ) -> Result<()> {
        let (kind, present, prune) = (&target.kind, self.intake.present, self.intake.prune);
        let withheld = is_withheld(kind, record);
        if withheld && prune {
            return Err(Error::invalid(format!(
                "cannot prune: the ACL of \"{target}\" was withheld"
            ))
            .hint("Fetch the records as root, and not by a search."));
        }
        let is_placed = kind.is_tree() && !target.is_root();
        let can_close = is_placed || *kind == Kind::Group;
        if withheld && !can_close {
            self.intake.skip(target, "its ACL: it was withheld; fetch it as root");
        }
        let is_whole = record.get("_acl").is_some() && !withheld;
        let stored = present.nodes.get(target);
        if is_placed {
            // A record with its ACL says that it is not private by leaving the flag out.
            let was_closed = stored.is_some_and(|it| it.restrictions_alone().is_some());
            traits.private = match record.read("_private_acl")? {
                None if !is_whole => stored.and_then(|stored| stored.private),
                None if was_closed => Some(false),
                given => given,
            };
        }

        let is_collection = *kind == Kind::Collection;
        let has_owner = traits.owner.is_some();
        // fylr says whether the PIN was given only where there is one.
        let has_pin = record.is_set("_has_pin")
            || record.is_set("collection.pin_code")
            || record.get("_has_pin").is_none() && record.get("_pin_ok").is_some();
        let signs = [
            (Restriction::Pin, is_collection && has_pin),
            (Restriction::SharingOff, is_collection && record.is_set("_invalid_acl")),
            (Restriction::NoOwner, is_collection && is_placed && !has_owner),
            (Restriction::CreateObject, is_placed && uploads == Uploads::Closed),
            (Restriction::Withheld, withheld && can_close),
            (Restriction::Network, *kind == Kind::Group && depends_on_network(|it| record.get(it))),
            (
                Restriction::Login,
                *kind == Kind::User && has_limited_login(record, self.intake.host.now()),
            ),
        ];
        let shown: Vec<_> =
            signs.into_iter().filter_map(|(it, shown)| shown.then_some(it)).collect();
        let lifts = |restriction| match restriction {
            Restriction::NoOwner => has_owner,
            Restriction::CreateObject => is_whole,
            _ => {
                prune && is_whole
                    || !withheld
                        && telling_fields(restriction).iter().any(|it| record.get(it).is_some())
            }
        };
        self.intake.restrict(target, traits, &shown, lifts);
        Ok(())
    }
}
