//! easydb's presets, and the entries that use them.

use std::rc::Rc;

use serde_json::Value;

use super::entries::{UPLOAD, unknown_field};
use super::settings::Uploads;
use super::{DERIVED, Reader};
use crate::formats::foreign::{Record, is_empty};
use crate::model::{Entry, Error, Key, Preset, Realm, Result};

/// fylr ends an entry after so many hours, by giving it a `when` as it is made from the preset.
const EXPIRY: &str = "default_expiration_hours";

impl Reader<'_> {
    pub(super) fn take_preset(&mut self, mut record: Record) -> Result<()> {
        let name: Option<Key> = record.read("right_preset._id")?;
        let name = name.ok_or_else(|| Error::invalid("the preset has no \"right_preset._id\""))?;
        let location = format!("preset {name}");
        let mut given = record.take("right_preset.preset").unwrap_or_default();
        self.intake.skip_rest(&location, &record, &DERIVED);
        let mut expires = false;
        if let Value::Object(fields) = &mut given {
            expires = fields.remove(EXPIRY).is_some();
            if fields.remove("share_url").is_some_and(|url| !is_empty(&url)) {
                self.intake.skip(&location, "fields right_preset.preset.share_url");
            }
            if let Some(field) = unknown_field(fields, &["rights", "tagfilter"]) {
                return self.leave_out_preset(name, &format!("its field {field} might narrow it"));
            }
            let rights = fields.entry("rights").or_insert(Value::Object(Default::default()));
            if let Value::Object(rights) = rights {
                let realms = [Realm::Pool, Realm::Collection, Realm::Objecttype];
                self.translate(&location, "the preset", &realms, rights);
            }
        }
        let preset = Preset::read(&self.intake.catalog, &given)
            .map_err(|error| error.in_field("right_preset.preset"))?;
        if let Some(tag) = self.missing_tag(preset.tagfilter.as_deref()) {
            self.leave_out_preset(name, &format!("there is no {tag}"))
        } else if preset.rights.is_empty() {
            self.leave_out_preset(name, "it gives no right")
        } else if expires {
            self.expiring.insert(name.clone(), preset);
            self.leave_out_preset(name, &format!("its entries end by {EXPIRY}"))
        } else {
            self.intake.document.add_preset(name, preset)
        }
    }

    /// A stored preset of that name loses its rights, or its entries would go on giving them.
    fn leave_out_preset(&mut self, name: Key, why: &str) -> Result<()> {
        self.intake.skip(format!("preset {name}"), format!("the preset: {why}"));
        if self.intake.present.presets.contains_key(&name) {
            return self.intake.document.add_preset(name, Preset::default());
        }
        Ok(())
    }

    /// Leaves an entry's rights and tag filter to its preset, if it has one, or says why it cannot.
    /// `had_rights` is whether the entry listed rights too, before any were taken out.
    pub(super) fn follow_preset(
        &self,
        entry: &mut Entry,
        had_rights: bool,
        uploads: Uploads,
    ) -> std::result::Result<(), String> {
        let Some(name) = entry.preset.clone() else { return Ok(()) };
        let intake = &self.intake;
        let stored = || {
            intake.present.presets.get(&name).filter(|_| !(intake.prune && intake.scope.presets))
        };
        let expiring = self.expiring.get(&name);
        let preset = expiring.or(intake.document.presets.get(&name)).or_else(stored);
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
        if expiring.is_some() || uploads == Uploads::Closed && preset.rights.contains_key(UPLOAD) {
            (entry.rights, entry.tagfilter) = (preset.rights.clone(), preset.tagfilter.clone());
            entry.preset = None;
        } else {
            (entry.rights, entry.tagfilter) = (Rc::default(), None);
        }
        Ok(())
    }
}
