//! The settings that `rights.configure` keeps on a target.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Error, Key, Kind, Model, Ref, Result, json};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub asset_versions: Option<Vec<String>>,
    pub forced_propagation: Option<bool>,
    pub viewer_on_referred: Option<bool>,
    pub standard_masks: Option<BTreeMap<Key, Key>>,
    pub create_object: Option<CreateObject>,
    pub allowed_children: Option<Vec<Key>>,
    pub default_parents: Option<Vec<Ref>>,
    pub activated: Option<bool>,
    pub source_restrictions: Option<BTreeSet<Restriction>>,
}

/// The name of the setting in which imports remember a target's [`Restriction`]s.
pub const SOURCE_RESTRICTIONS: &str = "source_restrictions";

/// Something that restricts access in the system that a target was imported from, and that
/// pg_rights cannot apply. Only imports look at it: no check does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Restriction {
    /// A collection asks for a PIN.
    Pin,
    /// The source has switched off a collection's sharing.
    SharingOff,
    /// A collection came without the owner who must back its shares.
    NoOwner,
    /// What may be created in a collection names something unknown.
    CreateObject,
    /// The record of a pool, collection or group left out the fields that restrict it.
    Withheld,
    /// A group counts only from some networks.
    Network,
    /// A user cannot sign in, or can only for a time.
    Login,
    /// The objects of a type can only be read.
    Inactive,
}

/// What a row that is made in a collection must be.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CreateObject {
    pub objecttype: Option<Key>,
    pub mask_id: Option<Key>,
    pub pool_id: Option<Key>,
}

impl Settings {
    /// The settings that a target of this kind has. `model` is that of a row or an objecttype.
    pub fn names(kind: &Kind, model: Model) -> &'static [&'static str] {
        match (kind, model) {
            (Kind::System, _) => &["asset_versions", "forced_propagation", "viewer_on_referred"],
            (Kind::User | Kind::Group, _) => &[SOURCE_RESTRICTIONS],
            (Kind::Pool, _) => &["standard_masks", SOURCE_RESTRICTIONS],
            (Kind::Objecttype, Model::Realms) => &["standard_masks"],
            (Kind::Collection, _) => &["create_object", SOURCE_RESTRICTIONS],
            (Kind::Objecttype, Model::Levels) => &["allowed_children", "default_parents"],
            (Kind::Objecttype, Model::Gated) => &["activated", SOURCE_RESTRICTIONS],
            (Kind::Row(_), Model::Levels) => &["allowed_children"],
            (Kind::Row(_), Model::Realms | Model::Gated)
            | (Kind::Tag | Kind::Everyone | Kind::Authenticated | Kind::Anonymous, _) => &[],
        }
    }

    /// These settings with `changes` merged in, name by name. Null takes a setting away.
    pub fn merged(&self, changes: &Value, names: &[&str]) -> Result<Self> {
        let mut merged = self.write();
        for (name, value) in json::object(changes, "settings")? {
            if !names.contains(&name.as_str()) {
                let hint = match names {
                    [] => "It has no settings.".to_owned(),
                    names => format!("Its settings are {}.", names.join(", ")),
                };
                let error = Error::invalid(format!("the target has no setting \"{name}\""));
                return Err(error.hint(hint).suggest(name, names).in_field(name));
            }
            if name == "create_object" && !value.is_null() {
                json::object(value, "settings").map_err(|error| error.in_field(name))?;
            }
            merged.insert(name.clone(), value.clone());
        }
        json::read_object(&Value::Object(merged), "settings")
    }

    /// The settings that are set.
    pub fn write(&self) -> serde_json::Map<String, Value> {
        let mut value = json::write(self);
        json::strip_nulls(&mut value);
        if let Value::Object(fields) = value { fields } else { serde_json::Map::new() }
    }

    /// The settings among `names` that are set or have a default.
    pub fn write_with_defaults(&self, names: &[&str]) -> Value {
        let full = Self {
            forced_propagation: Some(self.forces_propagation()),
            viewer_on_referred: Some(self.gives_viewer_on_referred()),
            activated: Some(self.is_activated()),
            ..self.clone()
        };
        full.write().into_iter().filter(|(name, _)| names.contains(&name.as_str())).collect()
    }

    pub fn forces_propagation(&self) -> bool {
        self.forced_propagation.unwrap_or(true)
    }

    pub fn gives_viewer_on_referred(&self) -> bool {
        self.viewer_on_referred.unwrap_or(false)
    }

    pub fn is_activated(&self) -> bool {
        self.activated.unwrap_or(false)
    }
}
