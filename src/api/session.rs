//! Naming the user, and what else lasts for a transaction or a connection.

use pgrx::pg_extern;

use super::items;
use crate::engine::{Facts, Target, integrity};
use crate::model::{Error, Key, Kind, Result, json};
use crate::store::checker::Asking;
use crate::store::pg::arguments::Checked;
use crate::store::pg::{allocator, backend};
use crate::store::settings::{self, ACTING_SETTING, CREATE_IN_SETTING, USERNAME_SETTING};
use crate::store::{View, identity, raising};

#[pg_extern(sql = false)]
fn act_as(_text: Checked, username: Option<&str>, groups: Option<Vec<Option<String>>>) {
    raising(|| {
        let view = View::of_statement()?;
        let mut names = items(groups, "groups")?;
        // The statement may have made them itself.
        let check = |view: &View| -> Result<()> {
            identity::user_named(view, username, false)?;
            names.iter().try_for_each(|name| {
                let group = Kind::Group.of(Key::checked(name)?);
                view.node(&group).map(drop).ok_or_else(|| integrity::unknown(view, &group, false))
            })
        };
        check(&view).or_else(|_| check(&View::latest()?))?;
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
    raising(|| Ok(Asking::now()?.identity.user().map(|user| user.key.to_string())))
}

#[pg_extern(sql = false)]
fn create_in(_text: Checked, collection: Option<&str>) {
    raising(|| {
        let Some(collection) = collection else {
            backend::set_local(CREATE_IN_SETTING, "");
            return Ok(());
        };
        let view = View::latest()?;
        let (identity, collection) =
            (identity::Identity::resolve(&view)?, view.registry.reference(collection)?);
        if collection.kind != Kind::Collection || collection.is_root() {
            return Err(Error::invalid(format!(
                "{collection} is not a collection that can hold rows"
            )));
        }
        let target = Target::find(&view, &collection)
            .ok_or_else(|| integrity::unknown(&view, &collection, false))?;
        identity.actor(&view).needs("create_in_collection", &target)?;
        backend::set_local(CREATE_IN_SETTING, &collection.to_string());
        Ok(())
    });
}

#[pg_extern(sql = false)]
fn cache_bytes() -> i64 {
    allocator::held() as i64
}
