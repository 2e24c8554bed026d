//! Reading the `_acl` of a record.
//!
//! An entry with a condition that cannot be imported is left out as a whole, since without the
//! condition it would give more than it does in easydb. An earlier import may have stored that
//! entry before it got the condition, so the stored entries that give the same rights are revoked.

use std::rc::Rc;

use serde_json::{Map, Value};

use super::parser::{EASYDB_MODEL, EasydbParser};
use super::settings::{CREATE_IN_COLLECTION, Uploads};
use super::unknown_fields::{find_unknown_field, remove_blank_tag_filter};
use crate::formats::acl;
use crate::formats::desired::RightOrPreset;
use crate::formats::document::realm_of;
use crate::formats::foreign::ForeignRecord;
use crate::model::error::check_acl_length;
use crate::model::{Entry, Error, Kind, Realm, Ref, Result, TagFilter};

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

/// What an entry of the file gives to whom, before any of it is left out.
struct ListedEntry<'a> {
    target: &'a Ref,
    who: Ref,
    gives: Vec<RightOrPreset>,
}

impl EasydbParser<'_> {
    pub fn take_acl(
        &mut self,
        target: &Ref,
        parent: Option<&Ref>,
        uploads: Uploads,
        record: &mut ForeignRecord,
    ) -> Result<()> {
        let entries = match record.take("_acl") {
            None => return Ok(()),
            Some(Value::Array(entries)) => entries,
            Some(_) => {
                return Err(Error::invalid("invalid ACL: expected a JSON array")
                    .hint("Pass the record as easydb's API returns it. An empty ACL is [].")
                    .in_field("_acl"));
            }
        };
        check_acl_length(entries.len())?;
        let table = self.builder.stored.table_of(target, parent);
        if !entries.is_empty()
            && table.is_some_and(|table| table.pool.is_some() || table.model != EASYDB_MODEL)
        {
            self.builder
                .skip(target, "its ACL: its table has pools, or is not of the model realms");
            return Ok(());
        }
        let realm = realm_of(target, EASYDB_MODEL)?;
        for (index, value) in entries.into_iter().enumerate() {
            self.builder.host.checkpoint();
            let entry = self
                .read_entry(target, realm, uploads, index, value)
                .map_err(|error| error.in_item(index).in_field("_acl"))?;
            if let Some(entry) = entry {
                self.builder.document.entries.push(entry);
            }
        }
        Ok(())
    }

    /// Reads the entry at `index` of an ACL. None if it is skipped.
    fn read_entry(
        &mut self,
        target: &Ref,
        realm: Realm,
        uploads: Uploads,
        index: usize,
        value: Value,
    ) -> Result<Option<Entry>> {
        let what = format!("_acl[{index}]");
        let Value::Object(mut fields) = value else {
            return Err(Error::invalid("invalid ACL entry: expected a JSON object").hint(
                "Write each entry as in {\"who\": \"user:ann\", \"rights\": {\"read\": {}}}.",
            ));
        };
        let Some(who) = fields.get("who").filter(|who| names_one_principal(who)) else {
            self.builder
                .skip(target, format!("{what}: it does not name one user or group by its id"));
            return Ok(None);
        };
        let who = self.resolve(acl::read_who(who).map_err(|error| error.in_field("who"))?);
        let listed = ListedEntry { target, who, gives: rights_or_preset(&fields) };

        fields.remove("_id");
        // easydb ignores these fields where they mean nothing, but pg_rights would refuse them.
        fields.retain(|name, value| match name.as_str() {
            "sticky" => target.kind.is_tree(),
            "tagfilter" => realm.reaches_rows(),
            "_right_preset" => *value != 0,
            _ => true,
        });
        remove_blank_tag_filter(&mut fields);
        if let Some(field) = find_unknown_field(&fields, &ENTRY_FIELDS) {
            self.skip_and_revoke(&listed, format!("{what}: its field {field} might narrow it"));
            return Ok(None);
        }
        let mut had_rights = false;
        if let Some(Value::Object(rights)) = fields.get_mut("rights") {
            had_rights = !rights.is_empty();
            let has_unknown_parameter =
                self.translate_rights(&target.to_string(), &what, &[realm], rights);
            if has_unknown_parameter {
                self.revoke_stored(&listed);
            }
        }

        let entry = acl::read_entry(&self.builder.catalog, realm, target, &Value::Object(fields))?;
        let mut entry = Entry { who: listed.who.clone(), ..entry };
        if let Err(why) = self.apply_preset(&mut entry, had_rights, uploads) {
            self.skip_and_revoke(&listed, format!("{what}: {why}"));
            return Ok(None);
        }
        if uploads == Uploads::Forbidden
            && Rc::make_mut(&mut entry.rights).remove(CREATE_IN_COLLECTION).is_some()
        {
            let detail = format!("right {CREATE_IN_COLLECTION} of {what}: it needs create_object");
            self.skip_and_revoke(&listed, detail);
        }
        if entry.preset.is_none() && entry.rights.is_empty() {
            self.builder.skip(target, format!("{what}: it gives no right"));
            return Ok(None);
        }
        if let Some(tag) = self.missing_tag(entry.tagfilter.as_deref()) {
            self.skip_and_revoke(&listed, format!("{what}: there is no {tag}"));
            return Ok(None);
        }
        Ok(self.builder.exists_or_skip(target, &what, &listed.who).then_some(entry))
    }

    fn skip_and_revoke(&mut self, listed: &ListedEntry<'_>, detail: String) {
        self.builder.skip(listed.target, detail);
        self.revoke_stored(listed);
    }

    /// Marks for removal the stored entries that give the same principal any of the same rights on
    /// the same target.
    fn revoke_stored(&mut self, ListedEntry { target, who, gives }: &ListedEntry<'_>) {
        for right in gives {
            self.builder.removals.entries_giving.insert((
                (*target).clone(),
                who.clone(),
                right.clone(),
            ));
        }
    }

    /// A tag of the filter that will not exist after the import.
    pub fn missing_tag(&self, filter: Option<&TagFilter>) -> Option<Ref> {
        let mut tags = filter?.tags().map(|key| Kind::Tag.of(key.clone()));
        tags.find(|tag| !self.builder.will_exist(tag))
    }
}

/// What the fields of an entry give. The preset 0 is fylr's way to write "none".
fn rights_or_preset(fields: &Map<String, Value>) -> Vec<RightOrPreset> {
    let mut gives = Vec::new();
    if let Some(Value::Object(rights)) = fields.get("rights") {
        gives.extend(rights.keys().map(|name| RightOrPreset::named(name)));
    }
    if fields.get("_right_preset").is_some_and(|preset| *preset != 0) {
        gives.push(RightOrPreset::AnyPreset);
    }
    gives
}

/// Whether `who` is a string, or names either a user or a group and has no field that contradicts
/// it.
fn names_one_principal(who: &Value) -> bool {
    let has_id = |name| who.get(name).is_some_and(|it| it.get("_id").or(it.get("name")).is_some());
    who.is_string() || has_id("user") != has_id("group") && acl::contradicting_field(who).is_none()
}
