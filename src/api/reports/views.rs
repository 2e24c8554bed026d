//! The functions behind the views in `sql/install/50_views.sql`. Every role may read those views,
//! so these functions decide which rows a caller sees.

use pgrx::prelude::{TableIterator, name};
use pgrx::{JsonB, pg_extern, pg_sys};

use super::caller::caller;
use crate::engine::Target;
use crate::engine::authorize::Actor;
use crate::pg::arguments::ArgumentCheck;
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;

/// Whether a view shows the caller its rows about `target`. An administrator sees them all, even
/// those whose target no longer exists. For others the target must exist and pass `test`.
fn is_shown(target: Option<&str>, test: impl Fn(Actor<'_>, &Target) -> bool) -> bool {
    or_raise(|| {
        let context = CheckContext::now()?;
        let (reader, actor) = (&context.reader, caller(&context));
        if actor.is_administrator() {
            return Ok(true);
        }
        let reference = target.and_then(|text| reader.registry.reference(text).ok());
        let target = reference.and_then(|reference| Target::find(reader, &reference));
        Ok(target.is_some_and(|target| test(actor, &target)))
    })
}

#[pg_extern(sql = false)]
fn administers(_text: ArgumentCheck, target: Option<&str>) -> bool {
    is_shown(target, |actor, target| actor.may_administer(target).is_ok())
}

#[pg_extern(sql = false)]
fn sees_entries(_text: ArgumentCheck, target: Option<&str>) -> bool {
    is_shown(target, |actor, target| actor.may_see_access(target).is_ok())
}

#[pg_extern(sql = false)]
fn manages(_text: ArgumentCheck, target: Option<&str>) -> bool {
    is_shown(target, |actor, target| actor.manages(target))
}

#[pg_extern(sql = false)]
fn reads(_text: ArgumentCheck, target: Option<&str>) -> bool {
    is_shown(target, |actor, target| actor.holds("read", target))
}

/// The active bindings, for the view `rights.tables`. Empty unless the caller may manage rights.
#[pg_extern(sql = false)]
fn bindings() -> TableIterator<
    'static,
    (name!(relation, pg_sys::Oid), name!(parent_table, Option<pg_sys::Oid>), name!(binding, JsonB)),
> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        if caller(&context).needs_management().is_err() {
            return Ok(Vec::new());
        }
        let registry = &context.reader.registry;
        let active = registry.bindings.iter().filter(|binding| binding.stored.active);
        let rows = active.map(|binding| {
            let parent = binding.parent_table().and_then(|name| registry.binding_named(name));
            (binding.relation, parent.map(|it| it.relation), JsonB(binding.describe()))
        });
        Ok(rows.collect())
    }))
}
