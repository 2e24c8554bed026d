//! Entries: some rights for one principal, in the ACL of one target.

use std::rc::Rc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::spec::{self, Spec};
use super::{Catalog, Error, Key, Ref, Result, Time, json};

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// 0 until it is stored.
    pub id: i64,
    pub target: Ref,
    pub who: Ref,
    /// Those of its preset, if it has one.
    pub rights: Rc<Spec>,
    /// That of its preset, if it has one.
    pub tagfilter: Option<Rc<TagFilter>>,
    pub preset: Option<Key>,
    pub sticky: bool,
    pub active: bool,
    pub from: Option<Time>,
    pub to: Option<Time>,
    /// The user who made it: none for a superuser, `anonymous` once that user is gone.
    pub grantor: Option<Ref>,
}

impl Entry {
    /// A plain entry: active, at all times, for all rows.
    pub fn new(target: Ref, who: Ref, rights: Spec) -> Self {
        let rights = Rc::new(rights);
        let (tagfilter, preset, from, to, grantor) = (None, None, None, None, None);
        Self {
            id: 0,
            target,
            who,
            rights,
            tagfilter,
            preset,
            sticky: false,
            active: true,
            from,
            to,
            grantor,
        }
    }

    /// Whether the two say the same, whoever made them.
    pub fn same_as(&self, other: &Entry) -> bool {
        *self == Entry { id: self.id, grantor: self.grantor.clone(), ..other.clone() }
    }

    /// The entry in few words, without its target and principal.
    pub fn describe(&self) -> String {
        let mut parts = vec![spec::describe(&self.rights)];
        parts.extend(self.preset.as_ref().map(|preset| format!("preset {preset}")));
        parts.extend(self.sticky.then(|| "sticky".into()));
        parts.extend(self.tagfilter.as_ref().map(|filter| format!("tags {}", json::write(filter))));
        parts.extend(self.from.map(|from| format!("from {from}")));
        parts.extend(self.to.map(|to| format!("until {to}")));
        parts.extend((!self.active).then(|| "inactive".into()));
        parts.join(", ")
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TagFilter {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub all: Vec<Key>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub any: Vec<Key>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub not: Vec<Key>,
}

impl TagFilter {
    pub fn read(value: &Value) -> Result<Self> {
        let Self { all, any, not } = json::read_object(value, "tag filter")?;
        let filter =
            Self { all: spec::distinct(all), any: spec::distinct(any), not: spec::distinct(not) };
        if filter.tags().next().is_none() {
            return Err(Error::invalid("a tag filter names at least one tag")
                .hint("Leave it out to filter nothing.")
                .under(""));
        }
        Ok(filter)
    }

    /// Whether it is how easydb and fylr write "no filter": nothing but empty lists of known names.
    pub fn is_blank(value: &Value) -> bool {
        let is_blank_list = |(name, tags): (&String, &Value)| {
            matches!(name.as_str(), "all" | "any" | "not" | "changed")
                && (tags.is_null() || tags.as_array().is_some_and(Vec::is_empty))
        };
        value.as_object().is_some_and(|lists| lists.iter().all(is_blank_list))
    }

    pub fn tags(&self) -> impl Iterator<Item = &Key> {
        self.all.iter().chain(&self.any).chain(&self.not)
    }
}

/// Rights and a tag filter under a name. Entries that use it follow its changes.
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
        struct Given {
            rights: Value,
            tagfilter: Option<Value>,
        }

        let given: Given = json::read_object(value, "preset")?;
        let rights = spec::read_for_any_realm(catalog, &given.rights)
            .map_err(|error| error.in_field("rights"))?;
        let tagfilter = given.tagfilter.as_ref().map(TagFilter::read).transpose();
        let tagfilter = tagfilter.map_err(|error| error.in_field("tagfilter"))?;
        Ok(Self { rights: Rc::new(rights), tagfilter: tagfilter.map(Rc::new) })
    }
}
