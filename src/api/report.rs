//! Reports for those who administer: why, who, what reaches a target, and what the views may show.
#![allow(clippy::type_complexity, reason = "pgrx needs the columns of a result spelt out")]

use std::rc::Rc;

use pgrx::prelude::{SetOfIterator, TableIterator, name};
use pgrx::{JsonB, pg_extern, pg_sys};

use super::change::find;
use super::required;
use crate::engine::authorize::Actor;
use crate::engine::models::realms::shares;
use crate::engine::{Facts, Target, answers, reports, target};
use crate::formats::acl::{self, GatedAcl};
use crate::model::{Error, Kind, Realm, Ref, Result, Settings};
use crate::pg::allocator::checkpoint;
use crate::pg::arguments::ArgumentCheck;
use crate::pg::report::or_raise;
use crate::store::binding::Binding;
use crate::store::context::CheckContext;

fn actor(context: &CheckContext) -> Actor<'_> {
    context.identity.actor(&context.reader)
}

/// A target whose ACL the caller may change.
fn administered(target: Option<&str>) -> Result<(Rc<CheckContext>, Target)> {
    let context = CheckContext::now()?;
    let target = find(
        actor(&context),
        &context.reader.registry.reference(required(target, "target")?)?,
        "acl",
    )?;
    actor(&context).may_administer(&target)?;
    Ok((context, target))
}

type Explained = (bool, String, String, Option<i64>, String);

fn explain(
    about: Option<Option<&str>>,
    right: Option<&str>,
    target: Option<&str>,
) -> Result<Vec<Explained>> {
    let context = CheckContext::now()?;
    let (reader, identity, catalog) =
        (&context.reader, &context.identity, context.reader.catalog());
    let (right, node) = (
        catalog.known(required(right, "right_name")?)?,
        reader.registry.reference(required(target, "target")?)?,
    );
    let user =
        about.map_or_else(|| Ok(identity.clone()), |name| identity.for_user(reader, name))?;
    // A gateway that has named nobody could name this user, and ask as them.
    let own = about.is_none_or(|name| identity.is_named(name))
        || identity.gateway && identity.user().is_none();
    let target = match Target::find(reader, &node) {
        None if own && node.kind.is_row() && !actor(&context).is_administrator() => {
            return Ok(Vec::new());
        }
        Some(target) if own => target,
        _ => administered(target)?.1,
    };
    let reasons = reports::explain(
        reader,
        &user.principals,
        right,
        &target,
        actor(&context).may_administer(&target).is_ok(),
    );
    Ok(reasons.into_iter().map(|it| (!it.missed, it.source, it.who, it.entry, it.text)).collect())
}

#[pg_extern(sql = false)]
fn explain_own(
    _text: ArgumentCheck,
    right: Option<&str>,
    target: Option<&str>,
) -> TableIterator<
    'static,
    (
        name!(granted, bool),
        name!(source, String),
        name!(who, String),
        name!(entry_id, Option<i64>),
        name!(reason, String),
    ),
> {
    TableIterator::new(or_raise(|| explain(None, right, target)))
}

#[pg_extern(sql = false)]
fn explain_for(
    _text: ArgumentCheck,
    username: Option<&str>,
    right: Option<&str>,
    target: Option<&str>,
) -> TableIterator<
    'static,
    (
        name!(granted, bool),
        name!(source, String),
        name!(who, String),
        name!(entry_id, Option<i64>),
        name!(reason, String),
    ),
> {
    TableIterator::new(or_raise(|| explain(Some(username), right, target)))
}

#[pg_extern(sql = false)]
fn who_can(
    _text: ArgumentCheck,
    right: Option<&str>,
    target: Option<&str>,
) -> SetOfIterator<'static, String> {
    SetOfIterator::new(or_raise(|| {
        let (context, target) = administered(target)?;
        Ok(answers::who_can(
            &context.reader,
            context.reader.catalog().known(required(right, "right_name")?)?,
            &target,
        ))
    }))
}

#[pg_extern(sql = false)]
fn access(
    _text: ArgumentCheck,
    target: Option<&str>,
) -> TableIterator<
    'static,
    (
        name!(kind, &'static str),
        name!(right_name, String),
        name!(who, String),
        name!(grantor, Option<String>),
        name!(cause, Option<String>),
    ),
> {
    let found = or_raise(|| {
        administered(target).map(|(context, target)| reports::access(&context.reader, &target))
    });
    TableIterator::new(found.into_iter().map(|it| {
        let kind = if it.cause.is_none() { "primary" } else { "secondary" };
        (
            kind,
            it.right,
            it.who.to_string(),
            it.grantor.map(|it| it.to_string()),
            it.cause.map(|it| it.to_string()),
        )
    }))
}

#[pg_extern(sql = false)]
fn tree(_text: ArgumentCheck, target: Option<&str>) -> SetOfIterator<'static, String> {
    SetOfIterator::new(or_raise(|| {
        let (context, target) = administered(target)?;
        let shows = |node: &Ref| {
            Target::find(&context.reader, node)
                .is_some_and(|it| actor(&context).may_administer(&it).is_ok())
        };
        Ok(reports::tree(&context.reader, &target.reference(), &shows))
    }))
}

#[pg_extern(sql = false)]
fn visible(
    _text: ArgumentCheck,
    kind: Option<&str>,
    right: Option<&str>,
) -> TableIterator<
    'static,
    (
        name!(reference, String),
        name!(label, Option<String>),
        name!(parent, Option<String>),
        name!(path, Vec<String>),
    ),
> {
    TableIterator::new(or_raise(|| {
        let (context, given) = (CheckContext::now()?, required(kind, "kind")?);
        let (reader, catalog) = (&context.reader, context.reader.catalog());
        let kind = Kind::built_in(given.trim()).filter(Kind::is_tree);
        let kind = kind
            .ok_or_else(|| Error::invalid(format!("\"{given}\" is neither pool nor collection")))?;
        let found = reports::visible(
            reader,
            &context.identity.principals,
            &kind,
            catalog.known(right.unwrap_or("bag_read"))?,
        );
        let row = |(node, path): (Ref, Vec<Ref>)| {
            let path: Vec<String> = path.iter().map(Ref::to_string).collect();
            (
                node.to_string(),
                reader.node(&node).and_then(|it| it.label.clone()),
                path.iter().rev().nth(1).cloned(),
                path,
            )
        };
        Ok(found.into_iter().map(row).collect::<Vec<_>>())
    }))
}

#[pg_extern(sql = false)]
fn get_acl(_text: ArgumentCheck, target: Option<&str>) -> JsonB {
    JsonB(or_raise(|| {
        let (context, target) = administered(target)?;
        let (reader, node) = (context.reader.facts(), target.reference());
        let entries = reader.entries(&node, None);
        Ok(match target::realm_of(reader, &node) {
            Some(Realm::Gated) => GatedAcl {
                activated: reader.settings(&node).is_some_and(|it| it.is_activated()),
                entries: entries.to_vec(),
            }
            .write(),
            _ => entries.iter().inspect(|_| checkpoint()).map(acl::write_entry).collect(),
        })
    }))
}

#[pg_extern(sql = false)]
fn settings(_text: ArgumentCheck, target: Option<&str>) -> JsonB {
    JsonB(or_raise(|| {
        let context = CheckContext::now()?;
        let (reader, node) = (
            context.reader.facts(),
            context.reader.registry.reference(required(target, "target")?)?,
        );
        let target = find(actor(&context), &node, "acl")?;
        if actor(&context).may_administer(&target).is_err()
            && !actor(&context).holds("bag_read", &target)
        {
            actor(&context).may_configure(&target)?;
        }
        Ok(reader
            .settings(&node)
            .unwrap_or_default()
            .write_with_defaults(Settings::names(&node.kind, target.model(reader))))
    }))
}

/// For the views. What is gone shows only to an administrator.
fn shows(target: Option<&str>, test: impl Fn(Actor<'_>, &Target) -> bool) -> bool {
    or_raise(|| {
        let context = CheckContext::now()?;
        let found =
            || Target::find(&context.reader, &context.reader.registry.reference(target?).ok()?);
        Ok(actor(&context).is_administrator()
            || found().is_some_and(|target| test(actor(&context), &target)))
    })
}

#[pg_extern(sql = false)]
fn administers(_text: ArgumentCheck, target: Option<&str>) -> bool {
    shows(target, |actor, target| actor.may_administer(target).is_ok())
}

#[pg_extern(sql = false)]
fn manages(_text: ArgumentCheck, target: Option<&str>) -> bool {
    shows(target, |actor, target| actor.manages(target))
}

#[pg_extern(sql = false)]
fn reads(_text: ArgumentCheck, target: Option<&str>) -> bool {
    shows(target, |actor, target| actor.holds("read", target))
}

/// The bindings, for the view `rights.tables`.
#[pg_extern(sql = false)]
fn bindings() -> TableIterator<
    'static,
    (name!(relation, pg_sys::Oid), name!(parent_table, Option<pg_sys::Oid>), name!(binding, JsonB)),
> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        let (registry, shown) =
            (&context.reader.registry, actor(&context).needs_management().is_ok());
        let row = |binding: &Rc<Binding>| {
            let parent =
                binding.stored.parent_table.as_ref().and_then(|name| registry.binding_named(name));
            (binding.relation, parent.map(|it| it.relation), JsonB(binding.describe()))
        };
        Ok(registry
            .bindings
            .iter()
            .filter(|it| shown && it.stored.active)
            .map(row)
            .collect::<Vec<_>>())
    }))
}

/// The bindings that are copies or damaged, for `rights.doctor`.
#[pg_extern(sql = false)]
fn bad_bindings() -> TableIterator<
    'static,
    (name!(relation, pg_sys::Oid), name!(trigger, String), name!(original, Option<pg_sys::Oid>)),
> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        let shown = actor(&context).needs_management().is_ok();
        let all = context.reader.registry.bad_bindings.iter().filter(|_| shown);
        Ok(all.map(|it| (it.relation, it.trigger.clone(), it.original)).collect::<Vec<_>>())
    }))
}

/// Each right that a collection offers on a row without backing, for `rights.doctor`.
#[pg_extern(sql = false)]
fn unbacked() -> TableIterator<
    'static,
    (name!(collection, String), name!(member, String), name!(right_name, String)),
> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        actor(&context).needs_administrator("list unbacked rights")?;
        let rows: std::collections::BTreeSet<Ref> =
            shares::rows_below(&context.reader, &Kind::Collection.root()).into_iter().collect();
        let shares = rows.iter().flat_map(|row| shares::unbacked(&context.reader, row));
        Ok(crate::model::spec::distinct(
            shares.map(|it| (it.collection.to_string(), it.row.to_string(), it.right)).collect(),
        ))
    }))
}
