//! The SQL functions that change rights: from their arguments to a [`Change`].

use std::rc::Rc;

use pgrx::datum::{Interval, TimestampWithTimeZone};
use pgrx::{pg_extern, pg_sys};

use super::Change;
use crate::api::{items, required};
use crate::engine::{Facts, integrity};
use crate::model::right::{Definition, GRANTABLE};
use crate::model::{
    Entry, Error, Key, Node, Realm, Ref, Result, Spec, TagFilter, Time, json, spec,
};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::call::{Jsonb, json_of};
use crate::pg::report::or_raise;
use crate::pg::time;

fn changing<T>(body: impl FnOnce(&mut Change) -> Result<T>) -> T {
    or_raise(|| body(&mut Change::begin()?))
}

impl Change {
    fn argument(&self, text: Option<&str>, name: &str) -> Result<Ref> {
        self.reference(required(text, name)?)
    }

    /// Before a JSON argument is read, which may take much memory. The change itself asks again.
    fn insist_on_management(&mut self) -> Result<()> {
        self.read_latest()?.authorize(|it| it.actor().needs_management())
    }

    fn optional(&self, text: Option<&str>) -> Result<Option<Ref>> {
        text.map(|text| self.reference(text)).transpose()
    }
}

/// A principal, which is never a row, so that a bare name is not taken for a table's.
fn principal(text: Option<&str>) -> Result<Ref> {
    let who = Ref::parse(required(text, "who")?)?;
    who.check_principal().map(|()| who)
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
    changing(|change| {
        let (parent, owner) = (change.optional(parent)?, change.optional(owner)?);
        let node = Node { parent, owner, private: private.unwrap_or(false), label, settings: None };
        change.create(&change.argument(target, "target")?, node, if_not_exists.unwrap_or(false))
    });
}

#[pg_extern(sql = false)]
fn drop_node(_text: ArgumentCheck, target: Option<&str>, cascade: Option<bool>) {
    changing(|change| {
        change.drop_node(&change.argument(target, "target")?, cascade.unwrap_or(false))
    });
}

#[pg_extern(sql = false)]
fn move_node(_text: ArgumentCheck, target: Option<&str>, parent: Option<&str>) {
    changing(|change| {
        change.move_to(&change.argument(target, "target")?, &change.argument(parent, "parent")?)
    });
}

#[pg_extern(sql = false)]
fn link(_text: ArgumentCheck, container: Option<&str>, member: Option<&str>) {
    changing(|change| {
        change.link(&change.argument(container, "container")?, &change.argument(member, "member")?)
    });
}

#[pg_extern(sql = false)]
fn unlink(_text: ArgumentCheck, container: Option<&str>, member: Option<&str>) {
    changing(|change| {
        change
            .unlink(&change.argument(container, "container")?, &change.argument(member, "member")?)
    });
}

/// One end of a time window. The infinity on its own side leaves it open.
fn instant(timestamp: Option<TimestampWithTimeZone>, open: i64) -> Result<Option<Time>> {
    let timestamp = timestamp.map(pg_sys::TimestampTz::from).filter(|it| *it != open);
    timestamp.map(|it| Time::checked(time::time_from(it).0)).transpose()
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
    changing(|change| {
        let (target, who) = (change.argument(target, "target")?, principal(who)?);
        let state = change.lock_acl(&target)?;
        let mut params = json_of(params)?
            .map(|it| json::object(&it, "parameters").cloned())
            .transpose()?
            .unwrap_or_default();
        let objecttypes = objecttypes.map(|list| items(Some(list), "objecttypes")).transpose()?;
        let short = [
            ("objecttype_ids", objecttypes.map(Into::into)),
            (GRANTABLE, grantable.filter(|it| *it).map(Into::into)),
        ];
        for (name, value) in short.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            if params.insert(name.into(), value).is_some_and(|given| !given.is_null()) {
                return Err(Error::invalid(format!("the parameter \"{name}\" is given twice")));
            }
        }
        let (realm, catalog) =
            (integrity::realm_for_entries(&state.reader, &target)?, state.reader.catalog());
        let preset = preset.map(Key::checked).transpose()?;
        let rights = match &preset {
            None => {
                spec::assemble(&catalog, realm, required(right_names, "right_names")?, &params)?
            }
            Some(name) => {
                let its = change.hold_preset(&state, name)?;
                let named = right_names
                    .filter(|names| !names.trim().is_empty())
                    .map(spec::split_names)
                    .transpose()?;
                let named = named
                    .into_iter()
                    .flatten()
                    .map(|name| catalog.known(name))
                    .collect::<Result<Vec<_>>>()?;
                if !params.is_empty() || !named.iter().all(|name| its.rights.contains_key(*name)) {
                    return Err(Error::invalid(format!(
                        "an entry with the preset \"{name}\" has that preset's rights and no others"
                    ))
                    .hint("Pass NULL for right_names."));
                }
                Spec::new()
            }
        };
        let entry = Entry {
            tagfilter: json_of(tagfilter)?
                .filter(|it| !it.is_null())
                .map(|it| TagFilter::read(&it))
                .transpose()?
                .map(Rc::new),
            preset,
            sticky: sticky.unwrap_or(false),
            active: active.unwrap_or(true),
            from: instant(valid_from, i64::MIN)?,
            to: instant(valid_to, i64::MAX)?,
            ..Entry::new(target, who, rights)
        };
        change.grant(&state, realm, entry)
    })
}

#[pg_extern(sql = false)]
fn revoke(
    _text: ArgumentCheck,
    right_names: Option<&str>,
    target: Option<&str>,
    who: Option<&str>,
) -> i32 {
    changing(|change| {
        change.revoke(
            required(right_names, "right_names")?,
            &change.argument(target, "target")?,
            &principal(who)?,
        )
    })
}

#[pg_extern(sql = false)]
fn set_acl(_text: ArgumentCheck, target: Option<&str>, acl: Option<Jsonb>) {
    changing(|change| {
        let target = change.argument(target, "target")?;
        change.lock_acl(&target)?;
        change.set_acl(&target, &required(json_of(acl)?, "acl")?)
    });
}

#[pg_extern(sql = false)]
fn set_private(_text: ArgumentCheck, target: Option<&str>, private: Option<bool>) {
    changing(|change| {
        change.set_private(&change.argument(target, "target")?, required(private, "private")?)
    });
}

#[pg_extern(sql = false)]
fn set_owner(_text: ArgumentCheck, target: Option<&str>, who: Option<&str>) {
    changing(|change| {
        change.set_owner(&change.argument(target, "target")?, change.optional(who)?.as_ref())
    });
}

#[pg_extern(sql = false)]
fn configure(_text: ArgumentCheck, target: Option<&str>, settings: Option<Jsonb>) {
    changing(|change| {
        let target = change.argument(target, "target")?;
        change.lock_settings(&target)?;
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
    changing(|change| {
        change.insist_on_management()?;
        let realms = items(realms, "realms")?
            .iter()
            .map(|realm| Realm::parse(realm))
            .collect::<Result<_>>()?;
        change.define_right(&Definition::read(
            &required(json_of(description)?, "description")?,
            realms,
            &items(implies, "implies")?,
        )?)
    });
}

#[pg_extern(sql = false)]
fn define_preset(_text: ArgumentCheck, name: Option<&str>, preset: Option<Jsonb>) {
    changing(|change| {
        change.insist_on_management()?;
        change.define_preset(
            &Key::checked(required(name, "name")?)?,
            Some(&required(json_of(preset)?, "preset")?),
        )
    });
}

#[pg_extern(sql = false)]
fn drop_preset(_text: ArgumentCheck, name: Option<&str>) {
    changing(|change| change.define_preset(&Key::checked(required(name, "name")?)?, None));
}

/// Each database keeps its own history, so this works on a subscriber too.
#[pg_extern(sql = false)]
fn prune_history(older_than: Option<Interval>) -> i64 {
    or_raise(|| {
        super::refuse_in_restricted_operation()?;
        let mut change = Change::with_writer(crate::store::Writer::even_on_subscriber()?);
        change
            .read_latest()?
            .authorize(|it| it.actor().needs_administrator("prune the history"))?;
        let now = time::timestamp_from(time::statement_time());
        let now = TimestampWithTimeZone::try_from(now)
            .map_err(|_| Error::invalid("the clock is out of range"))?;
        Ok(change.writer.prune_history((now - required(older_than, "older_than")?).into()))
    })
}
