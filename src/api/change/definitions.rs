//! Users' own rights, and presets.

use serde_json::Value;

use super::{Change, ChangeContext};
use crate::engine::{Facts, integrity, target};
use crate::model::right::{Definition, ROOT};
use crate::model::{Code, Entry, Error, Key, Preset, Result, spec};
use crate::pg::locks::Lock;

fn no_preset(name: &Key) -> Error {
    Error::new(Code::Unknown, format!("preset \"{name}\" does not exist"))
}

impl Change {
    /// A preset that an entry relies on. It stays as it is until the transaction ends.
    pub(super) fn hold_preset(&self, state: &ChangeContext, name: &Key) -> Result<Preset> {
        let preset = state.reader.preset(name).ok_or_else(|| no_preset(name))?;
        self.writer.hold_preset(name, &preset).map(|()| preset)
    }

    pub fn define_right(&mut self, definition: &Definition) -> Result<()> {
        self.writer.lock_name("catalogue", Lock::Change);
        let state = self.read_latest()?;
        state.authorize(|it| it.actor().needs_management())?;
        (*state.reader.catalog()).clone().define(definition.clone())?;
        self.writer.write_right(definition.key(), None, Some(definition))
    }

    /// Makes or changes a preset, or with none, removes it.
    pub fn define_preset(&mut self, name: &Key, preset: Option<&Value>) -> Result<()> {
        if name.is("") {
            return Err(Error::invalid("the name of a preset cannot be empty"));
        }
        self.writer.lock_preset(name);
        let state = self.read_latest()?;
        let reader = &state.reader;
        state.authorize(|it| it.actor().needs_management())?;
        let (old, new) = (
            reader.preset(name),
            preset.map(|preset| Preset::read(&reader.catalog(), preset)).transpose()?,
        );
        if old == new {
            return old.map(drop).ok_or_else(|| no_preset(name));
        }
        let users = reader.entries_using(name);
        match (&new, users.first()) {
            (None, Some(user)) => {
                return Err(Error::new(
                    Code::InUse,
                    format!("cannot remove preset \"{name}\", because it is in use"),
                )
                .detail(format!("An entry on {} uses it.", user.target)));
            }
            (None, None) => {}
            (Some(Preset { rights, tagfilter }), _) => {
                if rights.contains_key(ROOT) {
                    state.authorize(|it| it.actor().needs_system(ROOT))?;
                }
                let named = integrity::named_in(reader, rights, tagfilter.as_deref());
                self.lock_and_require(&state, &self.insisted_on(named))?;
                for user in &users {
                    let changed = Entry {
                        rights: rights.clone(),
                        tagfilter: tagfilter.clone(),
                        ..user.clone()
                    };
                    let checked = target::realm_of(reader, &user.target)
                        .map_or(Ok(()), |realm| integrity::check_entry(reader, realm, &changed));
                    checked.map_err(|error| {
                        error.detail(format!("An entry on {} uses the preset.", user.target))
                    })?;
                }
            }
        }
        self.writer.write_preset(name, old.as_ref(), new.as_ref())?;
        self.after_acl_change(
            &state,
            &users,
            &spec::distinct(users.iter().map(|user| user.target.clone()).collect()),
        )
    }
}
