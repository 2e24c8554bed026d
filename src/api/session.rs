//! The state of a transaction or connection: the user it acts as, and the collection that its new
//! rows go into. Both are kept in PostgreSQL settings that end with the transaction.

use pgrx::pg_extern;

use super::required_items;
use crate::engine::{Facts, Target, integrity, models};
use crate::model::{Error, Key, Kind, Ref, Result, Table, json};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::report::or_raise;
use crate::pg::{allocator, guc, roles};
use crate::store::Reader;
use crate::store::context::CheckContext;
use crate::store::identity::{self, Identity};
use crate::store::settings::{self, ACTING_SETTING, CREATE_IN_SETTING, USERNAME_SETTING};

#[pg_extern(sql = false)]
fn act_as(_text: ArgumentCheck, username: Option<&str>, groups: Option<Vec<Option<String>>>) {
    or_raise(|| {
        let reader = Reader::of_statement()?;
        let groups = required_items(groups, "groups")?;
        // The running statement may itself have created the user or a group, which its own snapshot
        // does not show.
        if check_all_exist(&reader, username, &groups).is_err() {
            check_all_exist(&Reader::latest()?, username, &groups)?;
        }
        let username = username.unwrap_or_default();
        guc::set_local(USERNAME_SETTING, username);
        if needs_acting_setting(username, &groups) {
            let mut names = groups;
            names.insert(0, username.to_owned());
            guc::set_local(ACTING_SETTING, &json::write(&names).to_string());
        }
        Ok(())
    });
}

fn check_all_exist(reader: &Reader, username: Option<&str>, groups: &[String]) -> Result<()> {
    identity::user_named(reader, username, false)?;
    for name in groups {
        let group = Kind::Group.of(Key::checked(name)?);
        if reader.node(&group).is_none() {
            return Err(integrity::unknown(reader, &group, false));
        }
    }
    Ok(())
}

/// Whether `act_as` must write its second setting, which holds the username and the groups. Each
/// setting that is written takes time, so the username alone is written where that is enough.
///
/// The second setting also records that `act_as` was called at all. Without it, an empty username
/// would look like no call, and a superuser who cleared the username would be an administrator again.
fn needs_acting_setting(username: &str, groups: &[String]) -> bool {
    username.is_empty()
        || !groups.is_empty()
        || settings::text(&settings::ACTING).is_some()
        || roles::is_superuser(roles::session_user())
        || roles::is_superuser(roles::outer_user())
}

#[pg_extern(sql = false)]
fn whoami() -> Option<String> {
    or_raise(|| Ok(CheckContext::now()?.identity().user().map(|user| user.key.to_string())))
}

/// Chooses the collection that this transaction's new rows go into. NULL chooses none.
#[pg_extern(sql = false)]
fn create_in(_text: ArgumentCheck, collection: Option<&str>) {
    or_raise(|| {
        let Some(collection) = collection else {
            guc::set_local(CREATE_IN_SETTING, "");
            return Ok(());
        };
        let reader = Reader::latest()?;
        let identity = Identity::resolve(&reader)?;
        let collection = reader.registry.reference(collection)?;
        if collection.kind != Kind::Collection || collection.is_root() {
            return Err(Error::invalid(format!(
                "{collection} is not a collection that can hold rows"
            )).hint("Pass a collection other than the root, as in 'collection:fair', or NULL to insert as usual."));
        }
        let target = Target::find(&reader, &collection)
            .ok_or_else(|| integrity::unknown(&reader, &collection, false))?;
        identity.actor(&reader).needs("create_in_collection", &target)?;
        guc::set_local(CREATE_IN_SETTING, &collection.to_string());
        Ok(())
    });
}

/// The collection that [`create_in`] has chosen for new rows, if rows of `table` can go into one.
///
/// The setting can also be written with `SET`, so the caller must check the user's right again.
pub fn collection_for_new_rows(reader: &Reader, table: &Table) -> Result<Option<Ref>> {
    let Some(setting) = settings::text(&settings::CREATE_IN) else { return Ok(None) };
    if !models::features(table.model).rows_go_in_collections {
        return Ok(None);
    }
    let collection = Ref::parse(&setting)?;
    if collection.kind != Kind::Collection
        || collection.is_root()
        || reader.node(&collection).is_none()
    {
        return Err(integrity::unknown(reader, &collection, false));
    }
    Ok(Some(collection))
}

#[pg_extern(sql = false)]
fn cache_bytes() -> i64 {
    allocator::held() as i64
}
