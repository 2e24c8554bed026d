//! A target's ACL and its settings, as JSON that `rights.set_acl` and `rights.configure` take back.

use pgrx::{JsonB, pg_extern};

use super::caller::{administered_target, caller};
use crate::api::acl_format::AclFormat;
use crate::api::lookup::find_target;
use crate::api::required;
use crate::engine::target;
use crate::formats::acl::{self, GatedAcl};
use crate::model::Settings;
use crate::pg::allocator::checkpoint;
use crate::pg::arguments::ArgumentCheck;
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;

#[pg_extern(sql = false)]
fn get_acl(_text: ArgumentCheck, target: Option<&str>) -> JsonB {
    JsonB(or_raise(|| {
        let context = CheckContext::now()?;
        let reference = administered_target(&context, target)?.reference();
        let facts = context.reader.facts();
        let entries = facts.entries(&reference, None);
        Ok(match target::realm_of(facts, &reference).map(AclFormat::of) {
            // A target that has no realm cannot have an ACL, and shows an empty list.
            Some(AclFormat::EntryList) | None => {
                entries.iter().inspect(|_| checkpoint()).map(acl::write_entry).collect()
            }
            Some(AclFormat::GroupPermissions) => {
                let activated = facts.settings(&reference).is_some_and(|it| it.is_activated());
                // This format could not mark an entry that comes from a followed table.
                let own = entries.iter().filter(|entry| entry.source.is_none());
                GatedAcl { activated, entries: own.cloned().collect() }.write()
            }
        })
    }))
}

/// The settings are shown to those who may change the ACL or the settings, or who hold `bag_read`.
#[pg_extern(sql = false)]
fn settings(_text: ArgumentCheck, target: Option<&str>) -> JsonB {
    JsonB(or_raise(|| {
        let context = CheckContext::now()?;
        let (facts, actor) = (context.reader.facts(), caller(&context));
        let reference = context.reader.registry.reference(required(target, "target")?)?;
        let target = find_target(actor, &reference, "acl")?;
        if actor.may_administer(&target).is_err() && !actor.holds("bag_read", &target) {
            actor.may_configure(&target)?;
        }
        let settings = facts.settings(&reference).unwrap_or_default();
        Ok(settings.write_with_defaults(Settings::names(&reference.kind, target.model(facts))))
    }))
}
