//! Changing the settings and the label of a target.

use std::collections::BTreeSet;
use std::rc::Rc;

use serde_json::Value;

use super::acl::warn_if_acl_has_no_effect;
use super::nodes::edit_node;
use super::system_settings::warn_of_groups_giving_system_rights;
use super::{Change, ChangeContext, contributed};
use crate::engine::models::realms::guarded_tags;
use crate::engine::{integrity, models, target};
use crate::model::settings::TO_ADD;
use crate::model::{Error, Kind, Ref, Result, Settings, json};
use crate::pg::locks::Lock;
use crate::store::Reader;

impl Change {
    /// Checks that the caller may change at least one of a target's settings.
    pub(super) fn authorize_any_setting(&mut self, target: &Ref) -> Result<()> {
        let context = self.read_latest()?;
        if target.kind == Kind::Collection && context.actor().needs_management().is_ok() {
            return Ok(());
        }
        self.lock_settings(target, &Value::Null).map(drop)
    }

    /// Locks a target's settings, and checks that the caller may make `changes` to them.
    fn lock_settings(&mut self, target: &Ref, changes: &Value) -> Result<ChangeContext> {
        let sets_contributed = sets_contributed(target, changes);
        // A link is judged by `contributed`, and a new value of that by the links. Only the stronger lock
        // conflicts with the one that a link takes, so that one of the two sees the other.
        self.writer.lock(target, if sets_contributed { Lock::Delete } else { Lock::Change });
        let context = self.read_latest()?;
        let sets_nothing_else = changes.as_object().is_some_and(|it| it.len() == 1);
        context.authorize(|it| {
            let found = it.find(target, "acl")?;
            if sets_contributed && sets_nothing_else && it.actor().needs_management().is_ok() {
                return Ok(());
            }
            it.actor().may_configure(&found)
        })?;
        Ok(context)
    }

    /// Merges the JSON object `changes` into the settings. Its field `label` sets the node's label.
    pub fn configure(&mut self, target: &Ref, changes: &Value) -> Result<()> {
        let context = self.lock_settings(target, changes)?;
        let sets_contributed = sets_contributed(target, changes);
        let (facts, found) = (context.reader.facts(), context.find(target, "acl")?);
        let mut changes = json::object(changes, "settings")?.clone();
        let mut new_label = None;
        if Kind::CREATABLE.contains(&target.kind)
            && let Some(value) = changes.remove("label")
        {
            let label = json::read::<Option<String>>(&value, "label");
            new_label = Some(label.map_err(|error| error.in_field("label"))?);
        }
        let setting_names = Settings::names(&target.kind, found.model(facts));
        let old = facts.settings(target).unwrap_or_default();
        let mut new = old.merged(&Value::Object(changes), setting_names)?;
        // Without that setting, a collection that has no owner needs no backing.
        if new.needs_owner() != old.needs_owner() {
            context.authorize(|it| it.actor().needs_administrator("change needs_owner"))?;
        }
        if new.former_columns != old.former_columns {
            context.authorize(|it| it.actor().needs_administrator("change former_columns"))?;
        }
        self.resolve_rights_in_system_settings(&old, &mut new)?;
        let changes_group_owners = new.group_owner_rights != old.group_owner_rights;
        if let Some(right) = &mut new.to_add {
            *right = guarded_tags::check_right(&facts.catalog(), right)
                .map_err(|error| error.in_field(TO_ADD))?;
        }
        if sets_contributed {
            self.prepare_contributed(&context, target, &mut new)?;
        }
        resolve_default_parents(&context.reader, &mut new)?;
        if new.is_activated() {
            warn_if_acl_has_no_effect(&context.reader, target);
        }

        // Everything that the settings name is locked, but only what is newly named is checked. The
        // old settings may name a row that this caller cannot read.
        let mut named = integrity::named_in_settings(&new);
        let named_before = BTreeSet::from_iter(integrity::named_in_settings(&old));
        self.keep_from_drop(&named);
        named.retain(|it| !named_before.contains(it));
        self.lock_and_require(&context, &named)?;
        edit_node(&self.writer, &context.reader, target, |node| {
            node.settings = Some(Rc::new(new));
            if let Some(label) = new_label {
                node.label = label;
            }
        })?;
        if changes_group_owners && !self.restoring {
            warn_of_groups_giving_system_rights()?;
        }
        if sets_contributed {
            self.check_backing_after_contributed(&context, target)?;
        }
        Ok(())
    }
}

fn sets_contributed(target: &Ref, changes: &Value) -> bool {
    target.kind == Kind::Collection && changes.get(contributed::SETTING).is_some()
}

/// Gives each default parent its stored spelling, and checks that rows can be linked under it.
fn resolve_default_parents(reader: &Reader, settings: &mut Settings) -> Result<()> {
    for parent in settings.default_parents.iter_mut().flatten() {
        *parent = reader.registry.canonical(parent.clone())?;
        if !parent.kind.is_row()
            || !models::features(target::model_of(reader, parent)).rows_link_under_rows
        {
            return Err(Error::invalid(format!("{parent} is not a row of a levels table"))
                .hint("List rows of levels tables, as in [\"folders:1\"].")
                .in_field("default_parents"));
        }
    }
    Ok(())
}
