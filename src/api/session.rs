//! Naming the user, and what else lasts for a transaction or a connection.

use pgrx::pg_extern;

use super::items;
use crate::engine::{Facts, Target, integrity};
use crate::model::{Error, Key, Kind, Result, json};
use crate::pg::arguments::Checked;
use crate::pg::report::raising;
use crate::pg::{allocator, backend};
use crate::store::context::CheckContext;
use crate::store::settings::{self, ACTING_SETTING, CREATE_IN_SETTING, USERNAME_SETTING};
use crate::store::{Reader, identity};

#[pg_extern(sql = false)]
fn act_as(_text: Checked, username: Option<&str>, groups: Option<Vec<Option<String>>>) {
    raising(|| {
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
        backend::set_local(USERNAME_SETTING, username);
        // A name alone says all, except to a superuser who takes it back. Each setting has its cost.
        let says_all =
            !username.is_empty() && names.len() == 1 && settings::text(&settings::ACTING).is_none();
        if !says_all
            || backend::is_superuser(backend::session_user())
            || backend::is_superuser(backend::role())
        {
            backend::set_local(ACTING_SETTING, &json::write(&names).to_string());
        }
        Ok(())
    });
}

#[pg_extern(sql = false)]
fn whoami() -> Option<String> {
    raising(|| Ok(CheckContext::now()?.identity.user().map(|user| user.key.to_string())))
}

#[pg_extern(sql = false)]
fn create_in(_text: Checked, collection: Option<&str>) {
    raising(|| {
        let Some(collection) = collection else {
            backend::set_local(CREATE_IN_SETTING, "");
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
        backend::set_local(CREATE_IN_SETTING, &collection.to_string());
        Ok(())
    });
}

#[pg_extern(sql = false)]
fn cache_bytes() -> i64 {
    allocator::held() as i64
}
