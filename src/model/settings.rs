//! The settings that `rights.configure` keeps on a target.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Error, FormerColumn, Key, Kind, Model, Ref, Result, json};

/// The settings of one target. Each kind of target has only a few of them: see [`Settings::names`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The versions of an asset, from worst to best. A right on one version covers the worse ones.
    pub asset_versions: Option<Vec<String>>,
    /// For `levels`: if false, a grant passes to a child only while its grantor is an owner of the
    /// child.
    pub forced_propagation: Option<bool>,
    /// For `levels`: whether a level on a row gives `viewer` on the rows that it refers to.
    pub viewer_on_referred: Option<bool>,
    /// What the owner of a group holds on it, in place of `bag_delete`.
    pub group_owner_rights: Option<Vec<String>>,
    /// The right on a row by which its readers may see who has access to it.
    pub to_see_acl: Option<String>,
    /// By objecttype, the mask that `"standard"` stands for in the parameters of the right `mask`.
    pub standard_masks: Option<BTreeMap<Key, Key>>,
    pub create_object: Option<CreateObject>,
    /// Whether a collection gives nothing while it has no owner. Otherwise it then needs no backing.
    pub needs_owner: Option<bool>,
    /// The rights that a collection gives on its rows without its owner's backing.
    pub contributed: Option<Vec<String>>,
    /// Whether a group's members may remove themselves.
    pub may_leave: Option<bool>,
    /// For `levels`: the objecttypes whose rows may go under a row.
    pub allowed_children: Option<Vec<Key>>,
    /// For `levels`: the rows under which each new row of an objecttype is linked.
    pub default_parents: Option<Vec<Ref>>,
    /// For `gated`: whether the objecttype's ACL applies.
    pub activated: Option<bool>,
    pub source_restrictions: Option<BTreeSet<Restriction>>,
    /// For a tag: the columns that gave it, and that no binding has now.
    pub former_columns: Option<Vec<FormerColumn>>,
    /// For a tag: the right that it takes to give a row that tag.
    pub to_add: Option<String>,
}

/// The name of the setting in which imports remember a target's [`Restriction`]s.
pub const SOURCE_RESTRICTIONS: &str = "source_restrictions";

/// The name of the setting that guards a tag.
pub const TO_ADD: &str = "to_add";

/// Something that restricts access in the system that a target was imported from, and that
/// pg_rights cannot apply. Only imports look at it: no check does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Restriction {
    /// A collection asks for a PIN.
    Pin,
    /// The other system has switched off a collection's sharing.
    SharingOff,
    /// A collection came without the owner who must back its shares.
    NoOwner,
    /// A collection's `create_object` names an objecttype or a pool that does not exist.
    CreateObject,
    /// The record of a pool, collection or group left out the fields that restrict it.
    Withheld,
    /// A group counts only from some networks.
    Network,
    /// A user cannot sign in, or can only for a time.
    Login,
    /// A type of DataGerry's is inactive, so its objects can only be read.
    Inactive,
}

/// A collection's setting that limits which rows may be created in it.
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
            (Kind::System, _) => &[
                "asset_versions",
                "forced_propagation",
                "viewer_on_referred",
                "group_owner_rights",
                "to_see_acl",
            ],
            (Kind::User, _) => &[SOURCE_RESTRICTIONS],
            (Kind::Group, _) => &["may_leave", SOURCE_RESTRICTIONS],
            (Kind::Pool, _) => &["standard_masks", SOURCE_RESTRICTIONS],
            (Kind::Objecttype, Model::Realms) => &["standard_masks"],
            (Kind::Collection, _) => {
                &["contributed", "create_object", "needs_owner", SOURCE_RESTRICTIONS]
            }
            (Kind::Objecttype, Model::Levels) => &["allowed_children", "default_parents"],
            (Kind::Objecttype, Model::Gated) => &["activated", SOURCE_RESTRICTIONS],
            (Kind::Tag, _) => &["former_columns", TO_ADD],
            (Kind::Row(_), Model::Levels) => &["allowed_children"],
            (Kind::Row(_), Model::Realms | Model::Gated | Model::Child)
            | (Kind::Objecttype, Model::Child)
            | (Kind::Everyone | Kind::Authenticated | Kind::Anonymous, _) => &[],
        }
    }

    /// These settings with `changes` applied: a JSON object in which each field replaces a whole
    /// setting, and null removes it. `names` are the settings that the target can have.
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

    /// The settings that are set, as JSON.
    pub fn write(&self) -> serde_json::Map<String, Value> {
        let mut value = json::write(self);
        json::strip_nulls(&mut value);
        if let Value::Object(fields) = value { fields } else { serde_json::Map::new() }
    }

    /// The settings among `names` that are set or have a default, as JSON.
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

    pub fn needs_owner(&self) -> bool {
        self.needs_owner.unwrap_or(false)
    }

    pub fn may_leave(&self) -> bool {
        self.may_leave.unwrap_or(false)
    }

    pub fn is_activated(&self) -> bool {
        self.activated.unwrap_or(false)
    }
}
