//! A whole ACL as JSON: easydb's format, and DataGerry's for `gated` objecttypes.

use std::collections::BTreeMap;
use std::rc::Rc;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::model::error::check_limit;
use crate::model::spec::{self, Grant, Spec};
use crate::model::{
    Catalog, Entry, Error, Key, Kind, MAX_ENTRIES, Realm, Ref, Result, TagFilter, Time, json,
};

/// easydb's names for the built-in principals.
const SYSTEM_GROUPS: [(&str, Ref); 3] = [
    (":all", Ref::EVERYONE),
    (":authenticated", Ref::AUTHENTICATED),
    (":anonymous", Ref::ANONYMOUS),
];

/// The built-in principal that an easydb group of this name stands for.
pub fn system_group(name: &str) -> Option<Ref> {
    SYSTEM_GROUPS.into_iter().find(|(its, _)| *its == name).map(|(_, principal)| principal)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct GivenEntry {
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
    /// Written for `levels` rows. Who sets an ACL cannot choose it.
    #[serde(rename = "_grantor")]
    _grantor: Option<IgnoredAny>,
    #[serde(rename = "date_created")]
    _date_created: Option<IgnoredAny>,
    #[serde(rename = "send_email_notification")]
    _send_email_notification: Option<IgnoredAny>,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Window {
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<Time>,
}

/// Reads an ACL for `target`. An entry keeps the `_id` that it was given, or has 0.
///
/// Whether the principals, tags and presets exist is for the caller to check.
pub fn read(catalog: &Catalog, realm: Realm, target: &Ref, acl: &Value) -> Result<Vec<Entry>> {
    let entries = acl
        .as_array()
        .ok_or_else(|| Error::invalid("invalid ACL: expected a JSON array").under(""))?;
    check_limit(entries.len(), MAX_ENTRIES, "entries in an ACL")?;
    let one = |(index, entry)| {
        read_entry(catalog, realm, target, entry).map_err(|error| error.in_item(index))
    };
    entries.iter().enumerate().map(one).collect()
}

pub fn read_entry(catalog: &Catalog, realm: Realm, target: &Ref, value: &Value) -> Result<Entry> {
    let given: GivenEntry = json::read_object(value, "ACL entry")?;
    let who = read_who(&given.who).map_err(|error| error.in_field("who"))?;
    let preset = given
        .preset
        .as_ref()
        .filter(|preset| !means_no_preset(preset, given.rights.as_ref()))
        .map(read_preset)
        .transpose()
        .map_err(|error| error.in_field("_right_preset"))?;
    let rights = match (&given.rights, &preset) {
        (Some(rights), _) => {
            spec::read(catalog, realm, rights).map_err(|error| error.in_field("rights"))?
        }
        (None, Some(_)) => Spec::new(),
        (None, None) => return Err(Error::invalid("invalid ACL entry: missing field `rights`")),
    };
    let tagfilter = given
        .tagfilter
        .as_ref()
        .filter(|filter| !TagFilter::is_blank(filter))
        .map(TagFilter::read)
        .transpose()
        .map_err(|error| error.in_field("tagfilter"))?;
    let window = given
        .when
        .as_ref()
        .map(|when| json::read_object::<Window>(when, "time window"))
        .transpose();
    let Window { from, to } = window.map_err(|error| error.in_field("when"))?.unwrap_or_default();
    let id = match given.id {
        None => 0,
        Some(Key::Int(id)) => id,
        Some(_) => {
            return Err(Error::invalid("the id of an entry is a whole number").in_field("_id"));
        }
    };
    Ok(Entry {
        id,
        tagfilter: tagfilter.map(Rc::new),
        preset,
        sticky: given.sticky.unwrap_or(false),
        active: given.active.unwrap_or(true),
        from,
        to,
        ..Entry::new(target.clone(), who, rights)
    })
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

/// Reads a reference, or `{"user" | "group": {"_id": …}}`. Other fields in there only describe.
pub fn read_who(value: &Value) -> Result<Ref> {
    let field = |name| value.get(name).filter(|field| !field.is_null());
    if let Some(name) = contradiction(value) {
        return Err(Error::invalid(format!(
            "\"{name}\" contradicts the user or group that is named"
        ))
        .hint("Name one user or one group, with the \"_basetype\" that fits or none.")
        .in_field(name));
    }
    let who = match (value, field("user"), field("group")) {
        (Value::String(text), ..) => system_group(text).map_or_else(|| Ref::parse(text), Ok)?,
        (_, Some(user), None) => {
            read_id(&Kind::User, user).map_err(|error| error.in_field("user"))?
        }
        (_, None, Some(group)) => {
            let built_in = ["name", "_id"]
                .into_iter()
                .find_map(|name| system_group(group.get(name)?.as_str()?));
            built_in.map_or_else(
                || read_id(&Kind::Group, group).map_err(|error| error.in_field("group")),
                Ok,
            )?
        }
        _ => return Err(Error::invalid("an entry is for one user or one group")),
    };
    who.check_principal()?;
    Ok(who)
}

/// A field of `who` which says that the entry is for someone other than its user or group.
pub fn contradiction(who: &Value) -> Option<&'static str> {
    let names = |kind: &str| who.get(kind).is_some_and(Value::is_object);
    let base_type = who.get("_basetype").filter(|it| !it.is_null());
    if base_type.is_some_and(|it| !it.as_str().is_some_and(names)) {
        return Some("_basetype");
    }
    ["_owner", "_pool_contact"].into_iter().find(|name| who.get(name).is_some_and(|it| *it == true))
}

fn read_id(kind: &Kind, value: &Value) -> Result<Ref> {
    let id = value
        .get("_id")
        .ok_or_else(|| Error::invalid(format!("the {} has no \"_id\"", kind.name())))?;
    Ok(kind.of(json::read(id, "id").map_err(|error| error.in_field("_id"))?))
}

/// One entry in easydb's format. The rights of a preset are left to the preset.
pub fn write_entry(entry: &Entry) -> Value {
    let who = match SYSTEM_GROUPS.into_iter().find(|(_, principal)| *principal == entry.who) {
        Some((name, _)) => json!({"group": {"name": name}}),
        // Written as an id, this group would read back as a built-in principal.
        None if system_group(&entry.who.key.to_string()).is_some() => json!(entry.who),
        None => json!({entry.who.kind.name(): {"_id": entry.who.key}}),
    };
    let window = Window { from: entry.from, to: entry.to };
    let own = entry.preset.is_none();
    let mut value = json!({
        "_id": entry.id,
        "who": who,
        "rights": own.then_some(&entry.rights),
        "tagfilter": entry.tagfilter.as_ref().filter(|_| own),
        "_right_preset": entry.preset,
        "sticky": entry.sticky,
        "active": entry.active,
        "when": (window != Window::default()).then_some(window),
    });
    json::strip_nulls(&mut value);
    value
}

/// DataGerry's ACL of a type.
#[derive(Debug, PartialEq)]
pub struct GatedAcl {
    pub activated: bool,
    pub entries: Vec<Entry>,
}

const PERMISSIONS: [&str; 4] = ["create", "read", "update", "delete"];

impl GatedAcl {
    pub fn read(catalog: &Catalog, target: &Ref, value: &Value) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Given {
            activated: Option<bool>,
            #[serde(default)]
            groups: Groups,
        }

        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        struct Groups {
            includes: BTreeMap<Key, Vec<String>>,
        }

        let Given { activated, groups } = json::read_object(value, "ACL")?;
        check_limit(groups.includes.len(), MAX_ENTRIES, "entries in an ACL")?;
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
                let here =
                    |error: Error| error.in_item(index).in_field(&group).under(".groups.includes");
                rights.insert(
                    catalog.grantable(Realm::Gated, permission).map_err(here)?.0,
                    Grant::default(),
                );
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
        assert_eq!(error.hint.as_deref(), Some("Perhaps you meant \"tagfilter\"."));
    }
}
