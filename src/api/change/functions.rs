//! The SQL functions that change rights. Each reads its arguments and calls a method of [`Change`].
//!
//! Parsing a JSON argument can take much memory, so a function that has one checks the caller's
//! rights before it parses. The method then checks them again.

use pgrx::datum::{Interval, TimestampWithTimeZone};
use pgrx::pg_extern;

use super::entry_locks::Intent;
use super::followed::settle;
use super::{Change, grant_args, refuse_in_restricted_operation};
use crate::api::{required, required_items};
use crate::engine::{Facts, integrity};
use crate::model::right::Definition;
use crate::model::{Entry, Error, Key, Node, Realm, Ref, Result, Spec, spec};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::call::{Jsonb, json_of};
use crate::pg::report::or_raise;
use crate::pg::time;
use crate::store::{Entries, Writer};

/// Runs the body of a SQL function in a new change, and raises its error.
fn with_change<T>(body: impl FnOnce(&mut Change) -> Result<T>) -> T {
    or_raise(|| body(&mut Change::begin()?))
}

impl Change {
    fn required_ref(&self, text: Option<&str>, argument_name: &str) -> Result<Ref> {
        self.reference(required(text, argument_name)?)
    }

    fn optional_ref(&self, text: Option<&str>) -> Result<Option<Ref>> {
        text.map(|text| self.reference(text)).transpose()
    }

    pub(super) fn authorize_management(&mut self) -> Result<()> {
        self.read_latest()?.authorize(|it| it.actor().needs_management())
    }
}

/// Parses the argument `who`. A principal is never a row, so this does not look for a table's name.
fn principal(text: Option<&str>) -> Result<Ref> {
    let who = Ref::parse(required(text, "who")?)?;
    who.check_principal()?;
    Ok(who)
}

#[pg_extern(sql = false)]
fn create(
    _text: ArgumentCheck,
    target: Option<&str>,
    parent: Option<&str>,
    owner: Option<&str>,
    private: Option<bool>,
    label: Option<String>,
    if_not_exists: Option<bool>,
) {
    with_change(|change| {
        let (parent, owner) = (change.optional_ref(parent)?, change.optional_ref(owner)?);
        let node = Node { parent, owner, private: private.unwrap_or(false), label, settings: None };
        let target = change.required_ref(target, "target")?;
        change.create(&target, node, if_not_exists.unwrap_or(false))?;
        settle::after_new_node(&target)
    });
}

#[pg_extern(sql = false)]
fn drop_node(_text: ArgumentCheck, target: Option<&str>, cascade: Option<bool>) {
    with_change(|change| {
        change.drop_node(&change.required_ref(target, "target")?, cascade.unwrap_or(false))
    });
}

#[pg_extern(sql = false)]
fn move_node(_text: ArgumentCheck, target: Option<&str>, parent: Option<&str>) {
    with_change(|change| {
        let target = change.required_ref(target, "target")?;
        let parent = change.required_ref(parent, "parent")?;
        change.move_to(&target, &parent)
    });
}

#[pg_extern(sql = false)]
fn link(_text: ArgumentCheck, container: Option<&str>, member: Option<&str>) {
    with_change(|change| {
        let container = change.required_ref(container, "container")?;
        let member = change.required_ref(member, "member")?;
        change.link(&container, &member)
    });
}

#[pg_extern(sql = false)]
fn unlink(_text: ArgumentCheck, container: Option<&str>, member: Option<&str>) {
    with_change(|change| {
        let container = change.required_ref(container, "container")?;
        let member = change.required_ref(member, "member")?;
        change.unlink(&container, &member)
    });
}

#[pg_extern(sql = false)]
#[allow(clippy::too_many_arguments, reason = "they are those of the SQL function")]
fn grant(
    _text: ArgumentCheck,
    right_names: Option<&str>,
    target: Option<&str>,
    who: Option<&str>,
    sticky: Option<bool>,
    grantable: Option<bool>,
    valid_from: Option<TimestampWithTimeZone>,
    valid_to: Option<TimestampWithTimeZone>,
    tagfilter: Option<Jsonb>,
    objecttypes: Option<Vec<Option<String>>>,
    params: Option<Jsonb>,
    active: Option<bool>,
    preset: Option<&str>,
) -> i64 {
    with_change(|change| {
        let (target, who) = (change.required_ref(target, "target")?, principal(who)?);
        let context = change.lock_entries_for(&target, &who, Intent::Grant)?;
        context.may_administer(&target)?;
        let params = grant_args::parameters(params, objecttypes, grantable)?;
        let realm = integrity::realm_for_entries(&context.reader, &target)?;
        let catalog = context.reader.catalog();
        let preset_name = preset.map(Key::checked).transpose()?;
        let rights = match &preset_name {
            None => {
                spec::assemble(&catalog, realm, required(right_names, "right_names")?, &params)?
            }
            Some(name) => {
                let preset = change.keep_preset_unchanged(&context, name)?;
                grant_args::check_against_preset(&catalog, right_names, &params, name, &preset)?;
                // `Change::grant` fills in the preset's rights.
                Spec::new()
            }
        };
        let entry = Entry {
            tagfilter: grant_args::tag_filter(tagfilter)?,
            preset: preset_name,
            sticky: sticky.unwrap_or(false),
            active: active.unwrap_or(true),
            from: grant_args::valid_from(valid_from)?,
            to: grant_args::valid_to(valid_to)?,
            ..Entry::new(target, who, rights)
        };
        change.grant(&context, realm, entry)
    })
}

#[pg_extern(sql = false)]
fn revoke(
    _text: ArgumentCheck,
    right_names: Option<&str>,
    target: Option<&str>,
    who: Option<&str>,
) -> i32 {
    with_change(|change| {
        let right_names = required(right_names, "right_names")?;
        let target = change.required_ref(target, "target")?;
        change.revoke(right_names, &target, &principal(who)?)
    })
}

#[pg_extern(sql = false)]
fn leave(_text: ArgumentCheck, target: Option<&str>) -> i32 {
    with_change(|change| change.leave(&change.required_ref(target, "target")?))
}

#[pg_extern(sql = false)]
fn set_acl(_text: ArgumentCheck, target: Option<&str>, acl: Option<Jsonb>) {
    with_change(|change| {
        let target = change.required_ref(target, "target")?;
        change.writer.lock_whole_acl(&target, Entries::NotFollowed);
        let context = change.read_latest()?;
        context.may_administer(&target)?;
        change.set_acl(&context, &target, &required(json_of(acl)?, "acl")?)
    });
}

#[pg_extern(sql = false)]
fn set_private(_text: ArgumentCheck, target: Option<&str>, private: Option<bool>) {
    with_change(|change| {
        change.set_private(&change.required_ref(target, "target")?, required(private, "private")?)
    });
}

#[pg_extern(sql = false)]
fn set_owner(_text: ArgumentCheck, target: Option<&str>, who: Option<&str>) {
    with_change(|change| {
        let target = change.required_ref(target, "target")?;
        let owner = change.optional_ref(who)?;
        change.set_owner(&target, owner.as_ref())
    });
}

#[pg_extern(sql = false)]
fn configure(_text: ArgumentCheck, target: Option<&str>, settings: Option<Jsonb>) {
    with_change(|change| {
        let target = change.required_ref(target, "target")?;
        change.authorize_any_setting(&target)?;
        change.configure(&target, &required(json_of(settings)?, "settings")?)
    });
}

#[pg_extern(sql = false)]
fn define_right(
    _text: ArgumentCheck,
    description: Option<Jsonb>,
    realms: Option<Vec<Option<String>>>,
    implies: Option<Vec<Option<String>>>,
) {
    with_change(|change| {
        change.authorize_management()?;
        let realm_names = required_items(realms, "realms")?;
        let realms = realm_names.iter().map(|name| Realm::parse(name)).collect::<Result<_>>()?;
        let description = required(json_of(description)?, "description")?;
        let implies = required_items(implies, "implies")?;
        change.define_right(&Definition::read(&description, realms, &implies)?)
    });
}

#[pg_extern(sql = false)]
fn define_preset(_text: ArgumentCheck, name: Option<&str>, preset: Option<Jsonb>) {
    with_change(|change| {
        change.authorize_management()?;
        let name = Key::checked(required(name, "name")?)?;
        change.define_preset(&name, Some(&required(json_of(preset)?, "preset")?))
    });
}

#[pg_extern(sql = false)]
fn drop_preset(_text: ArgumentCheck, name: Option<&str>) {
    with_change(|change| change.define_preset(&Key::checked(required(name, "name")?)?, None));
}

/// Each database keeps its own history, so this works on a subscriber too.
#[pg_extern(sql = false)]
fn prune_history(older_than: Option<Interval>) -> i64 {
    or_raise(|| {
        refuse_in_restricted_operation()?;
        let mut change = Change::with_writer(Writer::even_on_subscriber()?);
        change
            .read_latest()?
            .authorize(|it| it.actor().needs_administrator("prune the history"))?;
        let now = time::timestamp_from(time::statement_time());
        let now = TimestampWithTimeZone::try_from(now).map_err(|_| {
            Error::invalid("the clock is out of range").hint("Correct the server's clock.")
        })?;
        Ok(change.writer.prune_history((now - required(older_than, "older_than")?).into()))
    })
}
