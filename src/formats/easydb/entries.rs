//! easydb's ACLs. What cannot be taken over is left out whole, never widened.

use std::rc::Rc;

use serde_json::{Map, Value};

use super::settings::Uploads;
use super::{DERIVED, Reader};
use crate::formats::foreign::{Record, is_empty, is_set};
use crate::formats::{acl, realm_of};
use crate::model::error::check_limit;
use crate::model::{Entry, Error, Kind, MAX_ENTRIES, Model, Realm, Ref, Result, TagFilter};

pub const UPLOAD: &str = "create_in_collection";

const ENTRY_FIELDS: [&str; 10] = [
    "_grantor",
    "_right_preset",
    "active",
    "date_created",
    "rights",
    "send_email_notification",
    "sticky",
    "tagfilter",
    "when",
    "who",
];
/// Beside those that the server works out, the fields of `who` that only describe its user or group.
const WHO_FIELDS: [&str; 7] =
    ["_acl", "_emails", "_groups", "_owner", "_system_rights", "group", "user"];

impl Reader<'_> {
    pub(super) fn take_acl(
        &mut self,
        target: &Ref,
        parent: Option<&Ref>,
        uploads: Uploads,
        record: &mut Record,
    ) -> Result<()> {
        let entries = match record.take("_acl") {
            None => return Ok(()),
            Some(Value::Array(entries)) => entries,
            Some(_) => {
                return Err(Error::invalid("invalid ACL: expected a JSON array").in_field("_acl"));
            }
        };
        check_limit(entries.len(), MAX_ENTRIES, "entries in an ACL")?;
        let table = self.intake.present.table_of(target, parent);
        if !entries.is_empty()
            && table.is_some_and(|table| table.pool.is_some() || table.model != Model::Realms)
        {
            self.intake.skip(target, "its ACL: its table has pools, or is not of the model realms");
            return Ok(());
        }
        let realm = realm_of(target, Model::Realms)?;
        for (index, entry) in entries.into_iter().enumerate() {
            self.intake.host.pulse();
            let entry = self
                .entry(target, realm, uploads, index, entry)
                .map_err(|error| error.in_item(index).in_field("_acl"))?;
            self.intake.document.entries.extend(entry);
        }
        Ok(())
    }

    fn entry(
        &mut self,
        target: &Ref,
        realm: Realm,
        uploads: Uploads,
        index: usize,
        given: Value,
    ) -> Result<Option<Entry>> {
        let what = format!("_acl[{index}]");
        let Value::Object(mut fields) = given else {
            return Err(Error::invalid("invalid ACL entry: expected a JSON object"));
        };
        let Some(who) = fields.get("who").filter(|who| names_one_principal(who)) else {
            self.intake
                .skip(target, format!("{what}: it does not name one user or group by its id"));
            return Ok(None);
        };
        let who = self.name(acl::read_who(who).map_err(|error| error.in_field("who"))?);
        fields.remove("_id");
        let named = fields
            .get("rights")
            .and_then(Value::as_object)
            .into_iter()
            .flat_map(|it| it.keys().cloned().map(Some));
        let by_preset = fields.get("_right_preset").filter(|it| **it != 0).map(|_| None);
        let gives: Vec<_> = named.chain(by_preset).collect();
        // easydb ignores these where they mean nothing, and pg_rights refuses them.
        fields.retain(|name, value| match name.as_str() {
            "sticky" => target.kind.is_tree(),
            "tagfilter" => realm.reaches_rows(),
            "_right_preset" => *value != 0,
            _ => true,
        });
        if let Some(field) = unknown_field(&mut fields, &ENTRY_FIELDS) {
            return Ok(self.leave_out(
                target,
                &who,
                &gives,
                format!("{what}: its field {field} might narrow it"),
            ));
        }
        let mut had_rights = false;
        if let Some(Value::Object(rights)) = fields.get_mut("rights") {
            had_rights = !rights.is_empty();
            if self.translate(&target.to_string(), &what, &[realm], rights) {
                self.withdraw(target, &who, &gives);
            }
        }
        let entry = acl::read_entry(&self.intake.catalog, realm, target, &Value::Object(fields))?;
        let mut entry = Entry { who: who.clone(), ..entry };
        if let Err(why) = self.follow_preset(&mut entry, had_rights, uploads) {
            return Ok(self.leave_out(target, &who, &gives, format!("{what}: {why}")));
        }
        if uploads == Uploads::Closed && Rc::make_mut(&mut entry.rights).remove(UPLOAD).is_some() {
            self.leave_out(
                target,
                &who,
                &gives,
                format!("right {UPLOAD} of {what}: it needs create_object"),
            );
        }
        if entry.preset.is_none() && entry.rights.is_empty() {
            self.intake.skip(target, format!("{what}: it gives no right"));
            return Ok(None);
        }
        if let Some(tag) = self.missing_tag(entry.tagfilter.as_deref()) {
            return Ok(self.leave_out(target, &who, &gives, format!("{what}: there is no {tag}")));
        }
        Ok(self.intake.has_for(target, &what, &who).then_some(entry))
    }

    /// Lists an entry that is narrower at the source than it could be here.
    fn leave_out(
        &mut self,
        target: &Ref,
        who: &Ref,
        gives: &[Option<String>],
        why: String,
    ) -> Option<Entry> {
        self.intake.skip(target, why);
        self.withdraw(target, who, gives);
        None
    }

    /// An earlier import may have stored the entry before it was narrowed. It `gives` those rights,
    /// where none stands for a preset's.
    fn withdraw(&mut self, target: &Ref, who: &Ref, gives: &[Option<String>]) {
        self.intake
            .withdrawn
            .rights
            .extend(gives.iter().map(|right| (target.clone(), who.clone(), right.clone())));
    }

    pub(super) fn missing_tag(&self, filter: Option<&TagFilter>) -> Option<Ref> {
        let mut tags = filter?.tags().map(|key| Kind::Tag.of(key.clone()));
        tags.find(|tag| !self.intake.will_have(tag))
    }
}

/// Whether `who` can be read at all, and nothing in it contradicts its user or group.
fn names_one_principal(who: &Value) -> bool {
    let has_id = |name| who.get(name).is_some_and(|it| it.get("_id").or(it.get("name")).is_some());
    who.is_string() || has_id("user") != has_id("group") && acl::contradiction(who).is_none()
}

/// The path of a field of an entry or preset that is not `known`, or of one that is unknown in its
/// `who`, `when` or tag filter. It takes out what those say in order to say nothing.
///
/// A near miss of a known name is a typing error and not the server's, so it is left for the
/// reading of the entry to refuse.
pub fn unknown_field(fields: &mut Map<String, Value>, known: &[&str]) -> Option<String> {
    if let Some(Value::Object(filter)) = fields.get_mut("tagfilter") {
        filter.retain(|name, tags| name != "changed" || !is_empty(tags));
    }
    fields.retain(|name, value| name != "tagfilter" || !TagFilter::is_blank(value));
    let stranger = |fields: &Map<String, Value>, known: &[&str]| {
        let is_typo = |name: &str| Error::invalid("").suggest(name, known).hint.is_some();
        fields.keys().find(|name| !known.contains(&name.as_str()) && !is_typo(name)).cloned()
    };
    let inside = |part: &str, known: &[&str]| {
        Some(format!("{part}.{}", stranger(fields.get(part)?.as_object()?, known)?))
    };
    let in_who = || {
        let describes = |name: &str| WHO_FIELDS.contains(&name) || DERIVED.contains(&name);
        let mut who = fields.get("who")?.as_object()?.iter();
        who.find(|(name, value)| !describes(name) && is_set(value))
            .map(|(name, _)| format!("who.{name}"))
    };
    stranger(fields, known)
        .or_else(|| inside("when", &["from", "to"]))
        .or_else(|| inside("tagfilter", &["all", "any", "not"]))
        .or_else(in_who)
}
