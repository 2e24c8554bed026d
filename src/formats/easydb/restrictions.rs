//! Recognising restrictions: the fields by which easydb and fylr limit access outside an ACL, and
//! the signs that the server has left such fields out. `foreign/restrictions.rs` acts on them.

use serde_json::Value;

use super::parser::EasydbParser;
use super::settings::Uploads;
use crate::formats::NodeAttributes;
use crate::formats::foreign::{ForeignRecord, is_set};
use crate::model::settings::Restriction;
use crate::model::{Error, Kind, Ref, Result, Time, json};

/// The field that limits a group to some networks, as easydb and as fylr call it.
const NETWORK_FILTERS: [&str; 2] = ["_ipv4_subnet_filter", "_ip_subnet_filter"];
/// The system groups whose members are the users who connect from some network.
const NETWORK_GROUPS: [&str; 2] = [":internet_connection", ":intranet_connection"];

/// Whether membership of a group counts only from some networks. `field` looks up a dotted path in
/// the group's record.
pub fn depends_on_network<'v>(field: impl Fn(&str) -> Option<&'v Value>) -> bool {
    NETWORK_FILTERS.into_iter().filter_map(&field).any(is_set)
        || field("group.name")
            .and_then(Value::as_str)
            .is_some_and(|it| NETWORK_GROUPS.contains(&it))
}

/// Refuses a network filter on a built-in principal such as `everyone`. An ordinary group with a
/// filter gets no members, but those of a built-in principal cannot be left out.
pub fn check_built_in_principal(group: &Ref, record: &ForeignRecord) -> Result<()> {
    if depends_on_network(|path| record.get(path)) {
        return Err(Error::invalid(format!("\"{group}\" cannot count only from some networks"))
            .hint(
                "Give its rights to an ordinary group, which a gateway passes to rights.act_as. Revoke what earlier files have granted to it.",
            ));
    }
    Ok(())
}

/// Whether the record shows that the server left out its ACL. In that case the server also left out
/// the private flag of a pool or collection, and the network filter of a group.
fn is_withheld(kind: &Kind, record: &ForeignRecord) -> bool {
    let has = |path| record.has(path);
    // The server shows an ACL only to a user who holds one of these.
    let needed = match kind {
        Kind::User => ["write", "delete"],
        _ => ["bag_write", "bag_delete"],
    };
    // `_generated_rights` are those of the user who fetched the record. None if the record does not
    // say.
    let may_see_acl = match record.get("_generated_rights") {
        Some(held) if !matches!(kind, Kind::Tag | Kind::Objecttype) => {
            Some(needed.iter().any(|right| held.get(right).is_some_and(|it| *it != false)))
        }
        _ => None,
    };
    let seems_withheld = record.is_set("_has_acl") || may_see_acl == Some(false);
    match record.get("_acl") {
        Some(acl) if is_set(acl) => false,
        // The ACL is empty. In fylr, `_has_acl` counts inherited entries too, so it proves nothing
        // if the record has `_private_acl`, which would have been withheld as well.
        Some(_) if may_see_acl != Some(false) => seems_withheld && !has("_private_acl"),
        // The ACL is empty, and the user seems not to be allowed to see it. But an empty list of
        // generated rights proves nothing, and a network filter is sent only together with the ACL.
        Some(_) => {
            let lists_rights = record
                .get("_generated_rights")
                .and_then(Value::as_object)
                .is_some_and(|it| !it.is_empty());
            lists_rights && !NETWORK_FILTERS.into_iter().any(has)
        }
        // The API's search format and short format leave out the private flag, even if the ACL is
        // empty.
        None => {
            let is_short_format = ["_has_acl", "_level", "_path"].into_iter().any(has);
            seems_withheld
                || kind.is_tree()
                    && may_see_acl.is_none()
                    && is_short_format
                    && !has("_private_acl")
        }
    }
}

/// Whether a user cannot sign in, now or from some time on. A future end counts too, because a
/// membership here has no time window, and so would outlast it.
fn has_limited_login(record: &ForeignRecord, now: Time) -> bool {
    let has_begun = |from| json::read::<Time>(from, "time").is_ok_and(|from| from <= now);
    ["user.login_disabled", "user.login_valid_to", "_archived_at"]
        .into_iter()
        .any(|path| record.is_set(path))
        || record.get("user.login_valid_from").is_some_and(|from| is_set(from) && !has_begun(from))
}

/// The fields that settle whether a restriction holds. If a record has one of them and does not
/// show the restriction, then the restriction has ended.
fn deciding_fields(restriction: Restriction) -> &'static [&'static str] {
    match restriction {
        Restriction::Pin => &["_has_pin"],
        Restriction::SharingOff => &["_invalid_acl"],
        Restriction::Withheld => &["_acl"],
        Restriction::Network => &NETWORK_FILTERS,
        Restriction::Login => &["user.login_disabled"],
        Restriction::NoOwner | Restriction::CreateObject | Restriction::Inactive => &[],
    }
}

impl EasydbParser<'_> {
    /// Takes the private flag and sets the restrictions. Call it after the owner is taken from the
    /// record, and before the ACL is.
    pub fn take_restrictions(
        &mut self,
        target: &Ref,
        record: &mut ForeignRecord,
        attributes: &mut NodeAttributes,
        uploads: Uploads,
    ) -> Result<()> {
        let (kind, prune) = (&target.kind, self.builder.prune);
        let withheld = is_withheld(kind, record);
        if withheld && prune {
            return Err(Error::invalid(format!(
                "cannot prune: the ACL of \"{target}\" was withheld"
            ))
            .hint("Fetch the records as root, and not by a search."));
        }
        let is_below_root = kind.is_tree() && !target.is_root();
        let can_be_closed = is_below_root || *kind == Kind::Group;
        if withheld && !can_be_closed {
            self.builder.skip(target, "its ACL: it was withheld; fetch it as root");
        }
        let has_full_acl = record.has("_acl") && !withheld;
        let stored = self.builder.stored.nodes.get(target);
        if is_below_root {
            // A record that has its ACL and lacks the flag is not private. That must be said
            // outright if a restriction has made the node private, or the flag would be cleared
            // only by pruning.
            let was_restricted = stored.is_some_and(|it| it.restrictions_as_settings().is_some());
            attributes.private = match record.take_as("_private_acl")? {
                None if !has_full_acl => stored.and_then(|stored| stored.private),
                None if was_restricted => Some(false),
                flag => flag,
            };
        }

        let is_collection = *kind == Kind::Collection;
        let has_owner = attributes.owner.is_some();
        // fylr sends `_pin_ok` only for a collection that has a PIN.
        let has_pin = record.is_set("_has_pin")
            || record.is_set("collection.pin_code")
            || !record.has("_has_pin") && record.has("_pin_ok");
        let signs = [
            (Restriction::Pin, is_collection && has_pin),
            (Restriction::SharingOff, is_collection && record.is_set("_invalid_acl")),
            (Restriction::NoOwner, is_collection && is_below_root && !has_owner),
            (Restriction::CreateObject, is_below_root && uploads == Uploads::Forbidden),
            (Restriction::Withheld, withheld && can_be_closed),
            (Restriction::Network, *kind == Kind::Group && depends_on_network(|it| record.get(it))),
            (
                Restriction::Login,
                *kind == Kind::User && has_limited_login(record, self.builder.host.now()),
            ),
        ];
        let in_record: Vec<_> =
            signs.into_iter().filter_map(|(it, holds)| holds.then_some(it)).collect();
        let has_ended = |restriction| match restriction {
            Restriction::NoOwner => has_owner,
            Restriction::CreateObject => has_full_acl,
            _ => {
                prune && has_full_acl
                    || !withheld && deciding_fields(restriction).iter().any(|it| record.has(it))
            }
        };
        self.builder.set_restrictions(target, attributes, &in_record, has_ended);
        Ok(())
    }
}
