//! Naming the user, and what else lasts for a transaction or a connection.

use pgrx::pg_extern;

use super::items;
use crate::engine::{Facts, Target, integrity};
use crate::model::{Error, Key, Kind, Result, json};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::report::or_raise;
use crate::pg::{allocator, guc, roles};
use crate::store::context::CheckContext;
use crate::store::settings::{self, ACTING_SETTING, CREATE_IN_SETTING, USERNAME_SETTING};
use crate::store::{Reader, identity};

#[pg_extern(sql = false)]
fn act_as(_text: ArgumentCheck, username: Option<&str>, groups: Option<Vec<Option<String>>>) {
    or_raise(|| {
        let reader = Reader::of_statement()?;
        let mut names = items(groups, "groups")?;
        // The statement may have made them itself.
        let check = |reader: &Reader| -> Result<()> {
            identity::user_named(reader, username, false)?;
            names.iter().try_for_each(|name| {
                let group = Kind::Group.of(Key::checked(name)?);
                reader
                    .node(&group)
                    .map(drop)
                    .ok_or_else(|| integrity::unknown(reader, &group, false))
            })
        };
        check(&reader).or_else(|_| check(&Reader::latest()?))?;
        let username = username.unwrap_or_default();
        names.insert(0, username.to_owned());
        guc::set_local(USERNAME_SETTING, username);
        // A name alone says all, except to a superuser who takes it back. Each setting has its cost.
        let says_all =
            !username.is_empty() && names.len() == 1 && settings::text(&settings::ACTING).is_none();
        if !says_all
            || roles::is_superuser(roles::session_user())
            || roles::is_superuser(roles::outer_user())
        {
            guc::set_local(ACTING_SETTING, &json::write(&names).to_string());
        }
        Ok(())
    });
}

#[pg_extern(sql = false)]
fn whoami() -> Option<String> {
    or_raise(|| Ok(CheckContext::now()?.identity.user().map(|user| user.key.to_string())))
}

#[pg_extern(sql = false)]
fn create_in(_text: ArgumentCheck, collection: Option<&str>) {
    or_raise(|| {
        let Some(collection) = collection else {
            guc::set_local(CREATE_IN_SETTING, "");
            return Ok(());
        };
        let reader = Reader::latest()?;
        let (identity, collection) =
            (identity::Identity::resolve(&reader)?, reader.registry.reference(collection)?);
        if collection.kind != Kind::Collection || collection.is_root() {
            return Err(Error::invalid(format!(
                "{collection} is not a collection that can hold rows"
            )));
        }
        let target = Target::find(&reader, &collection)
            .ok_or_else(|| integrity::unknown(&reader, &collection, false))?;
        identity.actor(&reader).needs("create_in_collection", &target)?;
        guc::set_local(CREATE_IN_SETTING, &collection.to_string());
        Ok(())
    });
}

#[pg_extern(sql = false)]
fn cache_bytes() -> i64 {
    allocator::held() as i64
}
