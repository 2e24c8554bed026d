//! Defining an application's own rights, and presets.

use serde_json::Value;

use super::managers::LockOut;
use super::{Change, ChangeContext};
use crate::engine::integrity::unknown_preset;
use crate::engine::models::realms;
use crate::engine::{Facts, integrity, target};
use crate::model::right::{Definition, ROOT};
use crate::model::sql_text::literal;
use crate::model::{Catalog, Code, Entry, Error, Key, Preset, Result, spec};
use crate::pg::locks::Lock;

impl Change {
    /// Reads a preset that an entry relies on, and keeps others from changing it until the
    /// transaction ends.
    pub(super) fn keep_preset_unchanged(
        &self,
        context: &ChangeContext,
        name: &Key,
    ) -> Result<Preset> {
        let preset = context.reader.preset(name).ok_or_else(|| unknown_preset(name))?;
        self.writer.hold_preset(name, &preset)?;
        Ok(preset)
    }

    pub fn define_right(&mut self, definition: &Definition) -> Result<()> {
        self.writer.lock_name("catalogue", Lock::Change);
        let context = self.read_latest()?;
        context.authorize(|it| it.actor().needs_management())?;
        // Adding the right to a copy of the rights catalog checks it against the existing ones.
        let mut catalog = Catalog::clone(&context.reader.catalog());
        catalog.define(definition.clone())?;
        // A binding may name an undefined right, as after a restore of its table alone.
        for table in context.reader.tables() {
            realms::binding::check_no_row_authorises_itself(&catalog, table)?;
        }
        self.writer.write_right(definition.key(), None, Some(definition))
    }

    /// Creates or changes a preset. Without `preset`, removes it.
    pub fn define_preset(&mut self, name: &Key, preset: Option<&Value>) -> Result<()> {
        if name.is("") {
            return Err(Error::invalid("the name of a preset cannot be empty")
                .hint("Give it a name, such as 'reviewer'."));
        }
        self.writer.lock_preset(name);
        let context = self.read_latest()?;
        let reader = &context.reader;
        context.authorize(|it| it.actor().needs_management())?;
        let old = reader.preset(name);
        let new = preset.map(|preset| Preset::read(&reader.catalog(), preset)).transpose()?;
        if old.is_none() && new.is_none() {
            return Err(unknown_preset(name));
        }
        if old == new {
            return Ok(());
        }
        let entries = reader.entries_using(name);
        if let Some(new) = &new {
            self.check_preset(&context, new, &entries)?;
        } else if let Some(entry) = entries.first() {
            return Err(Error::new(
                Code::InUse,
                format!("cannot remove preset \"{name}\", because it is in use"),
            )
            .detail(format!("An entry on {} uses it.", entry.target)).hint(format!("First give the entries that use it rights of their own, with rights.set_acl. Revoking them instead takes their rights away. To list them: SELECT * FROM rights.entries WHERE preset = {};", literal(name))));
        }
        self.writer.write_preset(name, old.as_ref(), new.as_ref())?;
        // Each entry that uses the preset may now give less than it did, or more.
        let targets = spec::distinct(entries.iter().map(|entry| entry.target.clone()).collect());
        self.check_backing_after_acl_change(&context, &entries, &targets)?;
        self.warn_after_losing(&context, &entries, LockOut::Warned)
    }

    /// Checks a preset's new content, and that the `entries` that use the preset stay valid with it.
    fn check_preset(
        &self,
        context: &ChangeContext,
        preset: &Preset,
        entries: &[Entry],
    ) -> Result<()> {
        let (reader, Preset { rights, tagfilter }) = (&context.reader, preset);
        if rights.contains_key(ROOT) {
            context.authorize(|it| it.actor().needs_system(ROOT))?;
        }
        let named = integrity::named_in(reader, rights, tagfilter.as_deref());
        self.lock_and_require(context, &self.those_that_must_exist(named))?;
        for entry in entries {
            let Some(realm) = target::realm_of(reader, &entry.target) else { continue };
            let changed =
                Entry { rights: rights.clone(), tagfilter: tagfilter.clone(), ..entry.clone() };
            integrity::check_entry(reader, realm, &changed).map_err(|error| {
                error.detail(format!("An entry on {} uses the preset.", entry.target))
            })?;
        }
        Ok(())
    }
}
