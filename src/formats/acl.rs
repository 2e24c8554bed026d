//! One ACL as JSON, as `rights.set_acl` takes it. The parsers for foreign files use this too.
//!
//! The format is easydb's: `[{"who": {"group": {"_id": 7}}, "rights": {"read": {}}}]`. For the
//! objecttype of a `gated` table it is DataGerry's: see [`GatedAcl`].

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::model::error::check_acl_length;
use crate::model::spec::{self, Grant, Spec};
use crate::model::{Catalog, Entry, Error, Key, Kind, Realm, Ref, Result, TagFilter, Time, json};

/// easydb's names for the built-in principals.
const SYSTEM_GROUPS: [(&str, Ref); 3] = [
    (":all", Ref::EVERYONE),
    (":authenticated", Ref::AUTHENTICATED),
    (":anonymous", Ref::ANONYMOUS),
];

/// The built-in principal that an easydb group of this name stands for.
pub fn system_group(name: &str) -> Option<Ref> {
    SYSTEM_GROUPS.into_iter().find(|(group, _)| *group == name).map(|(_, principal)| principal)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EntryJson {
    #[serde(rename = "_id")]
    id: Option<Key>,
    who: Value,
    rights: Option<Value>,
    sticky: Option<bool>,
    active: Option<bool>,
    when: Option<Value>,
    tagfilter: Option<Value>,
    #[serde(rename = "_right_preset")]
    preset: Option<Value>,
    /// The followed table that the entry comes from: see [`take_followed`].
    #[serde(rename = "_source")]
    source: Option<Rc<str>>,
    /// This field and the next two are accepted and ignored, so that an ACL can be fetched, edited
    /// and set again. pg_rights writes the grantor for `levels` rows, but a caller cannot choose
    /// it.
    #[serde(rename = "_grantor")]
    _grantor: Option<IgnoredAny>,
    #[serde(rename = "date_created")]
    _date_created: Option<IgnoredAny>,
    #[serde(rename = "send_email_notification")]
    _send_email_notification: Option<IgnoredAny>,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct TimeWindow {
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<Time>,
}

/// Reads an ACL for `target`. An entry's id is its `_id`, or 0 if it has none.
///
/// Whether the principals, tags and presets exist is for the caller to check.
pub fn read(catalog: &Catalog, realm: Realm, target: &Ref, acl: &Value) -> Result<Vec<Entry>> {
    let entries = acl.as_array().ok_or_else(|| {
        Error::invalid("invalid ACL: expected a JSON array")
            .hint("Write a list of entries, as rights.get_acl returns it.")
            .under("")
    })?;
    check_acl_length(entries.len())?;
    let read_item = |(index, entry)| {
        read_entry(catalog, realm, target, entry).map_err(|error| error.in_item(index))
    };
    entries.iter().enumerate().map(read_item).collect()
}

pub fn read_entry(catalog: &Catalog, realm: Realm, target: &Ref, value: &Value) -> Result<Entry> {
    let fields: EntryJson = json::read_object(value, "ACL entry")?;
    let who = read_who(&fields.who).map_err(|error| error.in_field("who"))?;
    let preset = fields
        .preset
        .as_ref()
        .filter(|preset| !means_no_preset(preset, fields.rights.as_ref()))
        .map(read_preset)
        .transpose()
        .map_err(|error| error.in_field("_right_preset"))?;
    let rights = match (&fields.rights, &preset) {
        (Some(rights), _) => {
            spec::read(catalog, realm, rights).map_err(|error| error.in_field("rights"))?
        }
        (None, Some(_)) => Spec::new(),
        (None, None) => return Err(Error::invalid("invalid ACL entry: missing field `rights`").hint("Give it rights or a \"_right_preset\", as in {\"who\": \"user:ann\", \"rights\": {\"read\": {}}}.")),
    };
    let tagfilter = fields
        .tagfilter
        .as_ref()
        .filter(|filter| !TagFilter::is_blank(filter))
        .map(TagFilter::read)
        .transpose()
        .map_err(|error| error.in_field("tagfilter"))?;
    let window = fields
        .when
        .as_ref()
        .map(|when| json::read_object::<TimeWindow>(when, "time window"))
        .transpose();
    let TimeWindow { from, to } =
        window.map_err(|error| error.in_field("when"))?.unwrap_or_default();
    let id = match fields.id {
        None => 0,
        Some(Key::Int(id)) => id,
        Some(_) => {
            return Err(Error::invalid("the id of an entry is a whole number")
                .hint("Use the \"_id\" that rights.get_acl gives, or leave it out for a new entry.")
                .in_field("_id"));
        }
    };
    Ok(Entry {
        id,
        tagfilter: tagfilter.map(Rc::new),
        preset,
        sticky: fields.sticky.unwrap_or(false),
        active: fields.active.unwrap_or(true),
        from,
        to,
        source: fields.source,
        ..Entry::new(target.clone(), who, rights)
    })
}

/// Takes out of an ACL that was fetched and is set again what stands for entries of followed tables,
/// which would otherwise be stored a second time and outlive their rows. Returns those of the stored
/// `followed` entries that the ACL leaves out or alters.
pub fn take_followed(entries: &mut Vec<Entry>, mut followed: Vec<Entry>) -> Vec<Entry> {
    let ids: BTreeSet<i64> = followed.iter().map(|entry| entry.id).collect();
    let taken = entries.extract_if(.., |entry| entry.source.is_some() || ids.contains(&entry.id));
    let listed: BTreeMap<i64, Value> = taken.map(|entry| (entry.id, write_entry(&entry))).collect();
    followed.retain(|stored| listed.get(&stored.id) != Some(&write_entry(stored)));
    followed
}

/// fylr writes the preset 0 on an entry that has rights of its own.
fn means_no_preset(preset: &Value, rights: Option<&Value>) -> bool {
    *preset == 0 && rights.and_then(Value::as_object).is_some_and(|rights| !rights.is_empty())
}

/// A preset is named by its id, or by an object that holds the id.
fn read_preset(value: &Value) -> Result<Key> {
    let inner = value.get("right_preset").or(value.get("preset")).unwrap_or(value);
    json::read(inner.get("_id").unwrap_or(inner), "preset")
}

/// Reads a principal: a reference, `{"user": {"_id": …}}` or `{"group": {"_id": …}}`. easydb adds
/// fields that describe the user or group, and those are ignored.
pub fn read_who(value: &Value) -> Result<Ref> {
    let field = |name| value.get(name).filter(|field| !field.is_null());
    if let Some(name) = contradicting_field(value) {
        return Err(Error::invalid(format!(
            "\"{name}\" contradicts the user or group that is named"
        ))
        .hint("Name one user or one group, with the \"_basetype\" that fits or none.")
        .in_field(name));
    }
    let who = match (value, field("user"), field("group")) {
        (Value::String(text), ..) => match system_group(text) {
            Some(built_in) => built_in,
            None => Ref::parse(text)?,
        },
        (_, Some(user), None) => {
            read_id(&Kind::User, user).map_err(|error| error.in_field("user"))?
        }
        (_, None, Some(group)) => {
            let built_in = ["name", "_id"]
                .into_iter()
                .find_map(|name| system_group(group.get(name)?.as_str()?));
            match built_in {
                Some(built_in) => built_in,
                None => read_id(&Kind::Group, group).map_err(|error| error.in_field("group"))?,
            }
        }
        _ => return Err(Error::invalid("an entry is for one user or one group").hint("Write \"user:ann\", {\"user\": {\"_id\": …}} or {\"group\": {\"_id\": …}}. For several, make an entry for each.")),
    };
    who.check_principal()?;
    Ok(who)
}

/// A field of `who` which says that the entry is for someone other than its user or group.
pub fn contradicting_field(who: &Value) -> Option<&'static str> {
    let has_object = |kind: &str| who.get(kind).is_some_and(Value::is_object);
    let base_type = who.get("_basetype").filter(|it| !it.is_null());
    if base_type.is_some_and(|it| !it.as_str().is_some_and(has_object)) {
        return Some("_basetype");
    }
    ["_owner", "_pool_contact"].into_iter().find(|name| who.get(name).is_some_and(|it| *it == true))
}

fn read_id(kind: &Kind, value: &Value) -> Result<Ref> {
    let id = value.get("_id").ok_or_else(|| {
        Error::invalid(format!("the {} has no \"_id\"", kind.name()))
            .hint("Give its key, as in {\"_id\": 7}.")
    })?;
    Ok(kind.of(json::read(id, "id").map_err(|error| error.in_field("_id"))?))
}

/// One entry in easydb's format. If it uses a preset, the preset's rights and tag filter are left
/// out.
pub fn write_entry(entry: &Entry) -> Value {
    let who = match SYSTEM_GROUPS.into_iter().find(|(_, principal)| *principal == entry.who) {
        Some((name, _)) => json!({"group": {"name": name}}),
        // Written as an id, this group would read back as a built-in principal.
        None if system_group(&entry.who.key.to_string()).is_some() => json!(entry.who),
        None => json!({entry.who.kind.name(): {"_id": entry.who.key}}),
    };
    let window = TimeWindow { from: entry.from, to: entry.to };
    let has_own_rights = entry.preset.is_none();
    let mut value = json!({
        "_id": entry.id,
        "who": who,
        "rights": has_own_rights.then_some(&entry.rights),
        "tagfilter": has_own_rights.then_some(&entry.tagfilter),
        "_right_preset": entry.preset,
        "_source": entry.source,
        "sticky": entry.sticky,
        "active": entry.active,
        "when": (window != TimeWindow::default()).then_some(window),
    });
    json::strip_nulls(&mut value);
    value
}

/// The ACL of a `gated` objecttype, in DataGerry's format:
/// `{"activated": true, "groups": {"includes": {"4": ["READ", "UPDATE"]}}}`.
#[derive(Debug, PartialEq)]
pub struct GatedAcl {
    /// Whether the entries apply.
    pub activated: bool,
    /// One for each group.
    pub entries: Vec<Entry>,
}

const PERMISSIONS: [&str; 4] = ["create", "read", "update", "delete"];

impl GatedAcl {
    pub fn read(catalog: &Catalog, target: &Ref, value: &Value) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct GatedAclJson {
            activated: Option<bool>,
            #[serde(default)]
            groups: Groups,
        }

        // serde shows this name in an error: "expected struct Groups".
        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        struct Groups {
            includes: BTreeMap<Key, Vec<String>>,
        }

        let GatedAclJson { activated, groups } = json::read_object(value, "ACL")?;
        check_acl_length(groups.includes.len())?;
        if activated.is_none() && !groups.includes.is_empty() {
            return Err(Error::invalid(
                "an ACL that lists groups but lacks \"activated\" is ambiguous",
            )
            .hint("Say \"activated\": true or false.")
            .in_field("activated"));
        }
        let mut entries = Vec::new();
        for (group, permissions) in groups.includes {
            let mut rights = Spec::new();
            for (index, permission) in permissions.iter().enumerate() {
                let with_path =
                    |error: Error| error.in_item(index).in_field(&group).under(".groups.includes");
                let (name, _) = catalog.grantable(Realm::Gated, permission).map_err(with_path)?;
                rights.insert(name, Grant::default());
            }
            entries.push(Entry::new(target.clone(), Kind::Group.of(group), rights));
        }
        Ok(Self { activated: activated.unwrap_or(false), entries })
    }

    pub fn write(&self) -> Value {
        let permissions = |entry: &Entry| -> Value {
            PERMISSIONS
                .into_iter()
                .filter(|name| entry.rights.contains_key(*name))
                .map(str::to_uppercase)
                .collect()
        };
        let includes: Value = self
            .entries
            .iter()
            .map(|entry| (entry.who.key.to_string(), permissions(entry)))
            .collect();
        json!({"activated": self.activated, "groups": {"includes": includes}})
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_pool_acl(acl: &Value) -> Result<Vec<Entry>> {
        read(&Catalog::new([]), Realm::Pool, &Ref::parse("pool:a").unwrap(), acl)
    }

    #[test]
    fn an_entry_comes_back_the_same() {
        let entry = json!({
            "_id": 3, "who": {"group": {"_id": 7}}, "sticky": true, "active": false,
            "rights": {"write": {"objecttype_ids": ["photos"], "_grantable": true}},
            "when": {"to": "2027-06-30T23:59:59Z"}, "tagfilter": {"not": [4]}});
        assert_eq!(write_entry(&read_pool_acl(&json!([entry])).unwrap()[0]), entry);
    }

    #[test]
    fn a_misspelt_field_is_refused() {
        let error =
            read_pool_acl(&json!([{"who": "everyone", "rights": {}, "tagfiltre": {"not": [1]}}]))
                .unwrap_err();
        assert_eq!(error.path.as_deref(), Some("[0].tagfiltre"));
        assert_eq!(error.hint, "Perhaps you meant \"tagfilter\".");
    }
}
