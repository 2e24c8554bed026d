//! Reading presets, and checking the entries that use them.

use std::rc::Rc;

use serde_json::Value;

use super::parser::{EasydbParser, IGNORED_FIELDS};
use super::settings::{CREATE_IN_COLLECTION, Uploads};
use super::unknown_fields::{find_unknown_field, remove_blank_tag_filter};
use crate::formats::foreign::{ForeignRecord, is_empty};
use crate::model::{Entry, Error, Key, Preset, Realm, Result};

/// If a preset has this field, fylr gives each entry that is made from it a `when` that ends after
/// so many hours. A preset here cannot do that, so new entries would never expire.
const EXPIRY: &str = "default_expiration_hours";

impl EasydbParser<'_> {
    pub fn read_preset(&mut self, mut record: ForeignRecord) -> Result<()> {
        let name: Option<Key> = record.take_as("right_preset._id")?;
        let name = name.ok_or_else(|| {
            Error::invalid("the preset has no \"right_preset._id\"")
                .hint("Pass the presets as easydb's API returns them.")
        })?;
        let location = format!("preset {name}");
        let mut value = record.take("right_preset.preset").unwrap_or_default();
        self.builder.skip_remaining_fields(&location, &record, &IGNORED_FIELDS);
        let mut expires = false;
        if let Value::Object(fields) = &mut value {
            expires = fields.remove(EXPIRY).is_some();
            if fields.remove("share_url").is_some_and(|url| !is_empty(&url)) {
                self.builder.skip(&location, "fields right_preset.preset.share_url");
            }
            remove_blank_tag_filter(fields);
            if let Some(field) = find_unknown_field(fields, &["rights", "tagfilter"]) {
                return self.skip_preset(name, &format!("its field {field} might narrow it"));
            }
            let rights = fields.entry("rights").or_insert(Value::Object(Default::default()));
            if let Value::Object(rights) = rights {
                let realms = [Realm::Pool, Realm::Collection, Realm::Objecttype];
                self.translate_rights(&location, "the preset", &realms, rights);
            }
        }
        let preset = Preset::read(&self.builder.catalog, &value)
            .map_err(|error| error.in_field("right_preset.preset"))?;
        if let Some(tag) = self.missing_tag(preset.tagfilter.as_deref()) {
            self.skip_preset(name, &format!("there is no {tag}"))
        } else if preset.rights.is_empty() {
            self.skip_preset(name, "it gives no right")
        } else if expires {
            self.expiring_presets.insert(name.clone(), preset);
            self.skip_preset(name, &format!("its entries end by {EXPIRY}"))
        } else {
            self.builder.document.add_preset(name, preset)
        }
    }

    /// Reports that a preset is skipped. A stored preset of that name loses its rights, since its
    /// entries would otherwise go on giving them.
    fn skip_preset(&mut self, name: Key, why: &str) -> Result<()> {
        self.builder.skip(format!("preset {name}"), format!("the preset: {why}"));
        if self.builder.stored.presets.contains_key(&name) {
            return self.builder.document.add_preset(name, Preset::default());
        }
        Ok(())
    }

    /// If an entry uses a preset, clears the entry's own rights and tag filter, which must equal
    /// the preset's. If the preset cannot be used as it is, because it expires or gives a forbidden
    /// `create_in_collection`, the entry gets a copy of its rights and tag filter instead.
    ///
    /// `had_rights` is whether the entry listed rights too, before any were skipped. An error is
    /// the reason why the entry must be skipped.
    pub fn apply_preset(
        &self,
        entry: &mut Entry,
        had_rights: bool,
        uploads: Uploads,
    ) -> std::result::Result<(), String> {
        let Some(name) = entry.preset.clone() else { return Ok(()) };
        let builder = &self.builder;
        let prunes_presets = builder.prune && builder.coverage.presets;
        let stored = || if prunes_presets { None } else { builder.stored.presets.get(&name) };
        let expiring = self.expiring_presets.get(&name);
        let preset = expiring.or(builder.document.presets.get(&name)).or_else(stored);
        let Some(preset) = preset.filter(|preset| !preset.rights.is_empty()) else {
            return Err(format!("there is no preset {name}"));
        };
        if had_rights && entry.rights != preset.rights
            || entry.tagfilter.is_some() && entry.tagfilter != preset.tagfilter
        {
            return Err(format!("its rights or tag filter differ from those of preset {name}"));
        }
        if expiring.is_some() && entry.to.is_none() {
            return Err(format!("it has no end, but preset {name} has {EXPIRY}"));
        }
        if expiring.is_some()
            || uploads == Uploads::Forbidden && preset.rights.contains_key(CREATE_IN_COLLECTION)
        {
            (entry.rights, entry.tagfilter) = (preset.rights.clone(), preset.tagfilter.clone());
            entry.preset = None;
        } else {
            (entry.rights, entry.tagfilter) = (Rc::default(), None);
        }
        Ok(())
    }
}
