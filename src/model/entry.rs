//! Entries, of which ACLs are made, and the presets that they can use.

use std::rc::Rc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::spec::{self, Spec};
use super::{Catalog, Key, Ref, Result, TagFilter, Time, json};

/// Some rights for one principal, in the ACL of one target. For example, `group:editors` has
/// `write` on `pool:press`. Entries only give rights: none denies any.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// 0 until the entry is stored.
    pub id: i64,
    /// Whose ACL it is in.
    pub target: Ref,
    /// The principal who gets the rights.
    pub who: Ref,
    /// If the entry has a preset, the store fills in the preset's rights here.
    pub rights: Rc<Spec>,
    /// Limits the entry to rows with certain tags. It too comes from the preset, if there is one.
    pub tagfilter: Option<Rc<TagFilter>>,
    /// The name of a [`Preset`].
    pub preset: Option<Key>,
    /// Whether it is inherited even by private pools, collections and rows below its target.
    pub sticky: bool,
    /// An entry that is not active gives nothing.
    pub active: bool,
    /// The first instant at which it is valid.
    pub from: Option<Time>,
    /// The last instant at which it is valid.
    pub to: Option<Time>,
    /// The user who granted it. None for a superuser, and `anonymous` once the user has been
    /// dropped.
    pub grantor: Option<Ref>,
    /// The followed table whose row it belongs to, by the name that the table had when it was first
    /// followed. Only a change of that row changes such an entry.
    pub source: Option<Rc<str>>,
}

impl Entry {
    /// An active entry that is not sticky, and has no time window, tag filter or preset.
    pub fn new(target: Ref, who: Ref, rights: Spec) -> Self {
        Self {
            id: 0,
            target,
            who,
            rights: Rc::new(rights),
            tagfilter: None,
            preset: None,
            sticky: false,
            active: true,
            from: None,
            to: None,
            grantor: None,
            source: None,
        }
    }

    /// Whether the two are equal but for their ids and grantors.
    pub fn same_as(&self, other: &Entry) -> bool {
        *self == Entry { id: self.id, grantor: self.grantor.clone(), ..other.clone() }
    }

    /// The entry for a message, without its target and principal: `read, sticky, inactive`.
    pub fn describe(&self) -> String {
        let parts = [
            Some(spec::describe(&self.rights)),
            self.preset.as_ref().map(|preset| format!("preset {preset}")),
            self.sticky.then(|| "sticky".into()),
            self.tagfilter.as_ref().map(|filter| format!("tags {}", json::write(filter))),
            self.from.map(|from| format!("from {from}")),
            self.to.map(|to| format!("until {to}")),
            (!self.active).then(|| "inactive".into()),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

/// What is wrong with an entry.
pub struct Fault {
    /// The rest of a sentence that begins "an entry on …".
    pub what: String,
    pub hint: &'static str,
}

impl Fault {
    pub fn new(what: impl Into<String>, hint: &'static str) -> Self {
        Self { what: what.into(), hint }
    }

    pub fn tag_filter() -> Self {
        Self::new(
            "takes no tag filter",
            "Leave it out, or use a preset without one. Filters are for entries that reach rows of realms tables.",
        )
    }
}

/// Rights and a tag filter that are stored under a name, such as `reviewer`. An entry can use a
/// preset in place of rights of its own, and then changes whenever the preset does.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Preset {
    pub rights: Rc<Spec>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tagfilter: Option<Rc<TagFilter>>,
}

impl Preset {
    pub fn read(catalog: &Catalog, value: &Value) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct PresetJson {
            rights: Value,
            tagfilter: Option<Value>,
        }

        let fields: PresetJson = json::read_object(value, "preset")?;
        let rights = spec::read_for_any_realm(catalog, &fields.rights)
            .map_err(|error| error.in_field("rights"))?;
        let tagfilter = fields.tagfilter.as_ref().map(TagFilter::read).transpose();
        let tagfilter = tagfilter.map_err(|error| error.in_field("tagfilter"))?;
        Ok(Self { rights: Rc::new(rights), tagfilter: tagfilter.map(Rc::new) })
    }
}
