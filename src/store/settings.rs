//! The `pg_rights.*` settings.

use std::ffi::CStr;

use pgrx::PostgresGucEnum;
use pgrx::guc::{GucContext, GucFlags, GucRegistry, GucSetting};

use super::context_key;
use crate::pg::guc::{self, SettingDefinition, TextSetting, WatchedSettings};

/// What happens when a change takes away the backing of a collection's share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PostgresGucEnum)]
pub enum CollectionPolicy {
    #[name = c"refuse"]
    Refuse,
    #[name = c"remove_acl"]
    RemoveAcl,
    #[name = c"remove_objects"]
    RemoveObjects,
    #[name = c"keep"]
    Keep,
}

/// How rows are checked. The answers are the same with each value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PostgresGucEnum)]
pub enum StrategySetting {
    /// Choose by the estimated cost.
    #[name = c"auto"]
    Auto,
    /// Search upward from each row, and never compile a filter.
    #[name = c"walk"]
    Walk,
    /// Compile a filter at once, and test each row that the planned scan reads.
    #[name = c"sets"]
    Sets,
    /// Compile a filter at once, and find its rows by index wherever that is possible.
    #[name = c"indexes"]
    Indexes,
}

pub const USERNAME_SETTING: &CStr = c"pg_rights.username";
pub const ACTING_SETTING: &CStr = c"pg_rights.acting";
pub const CREATE_IN_SETTING: &CStr = c"pg_rights.create_in";

/// The user that a gateway asks for.
pub static USERNAME: TextSetting = TextSetting::new(None);
/// Set by `act_as`: a JSON array of the username and then the groups that go with it.
pub static ACTING: TextSetting = TextSetting::new(None);
/// Set by `create_in`: the collection that new rows are created in.
pub static CREATE_IN: TextSetting = TextSetting::new(None);
/// Set by the trigger of a checked mirror: see [`mirror_actor`](super::mirror_actor). Its name has
/// a prefix of its own, since the library of 0.1.0 would refuse an unknown setting in `pg_rights`.
pub static MIRROR_ACTOR: TextSetting = TextSetting::new(None);
pub static JWT_USER_CLAIM: TextSetting = TextSetting::new(None);
pub static JWT_GROUPS_CLAIM: TextSetting = TextSetting::new(None);
pub static ALLOW_UNKNOWN_USERS: GucSetting<bool> = GucSetting::<bool>::new(false);
pub static COLLECTION_POLICY: GucSetting<CollectionPolicy> =
    GucSetting::<CollectionPolicy>::new(CollectionPolicy::Refuse);
pub static STRATEGY: GucSetting<StrategySetting> =
    GucSetting::<StrategySetting>::new(StrategySetting::Auto);
static CACHE_KILOBYTES: GucSetting<i32> = GucSetting::<i32>::new(64 * 1024);

/// The value of a text setting, unless it is empty.
pub fn text(setting: &TextSetting) -> Option<String> {
    guc::copy_text(&setting.get()?)
}

/// The most memory that the cache may keep, in bytes.
pub fn cache_size() -> usize {
    CACHE_KILOBYTES.get() as usize * 1024
}

/// Registers the settings with PostgreSQL. Called once, as the library is loaded.
pub(super) fn define() {
    define_watched();
    GucRegistry::define_enum_guc(
        c"pg_rights.collection_policy",
        c"What happens when a change takes away a collection's backing.",
        c"",
        &COLLECTION_POLICY,
        GucContext::Userset,
        GucFlags::default(),
    );
    GucRegistry::define_int_guc(
        c"pg_rights.cache_size",
        c"The most memory that a connection keeps for checks; 0 keeps none.",
        c"",
        &CACHE_KILOBYTES,
        0,
        i32::MAX,
        GucContext::Userset,
        GucFlags::UNIT_KB,
    );
    GucRegistry::define_string_guc(
        c"pg_rights_mirror.actor",
        c"Set by the triggers of a followed table.",
        c"",
        &MIRROR_ACTOR,
        GucContext::Suset,
        GucFlags::NO_SHOW_ALL | GucFlags::DISALLOW_IN_FILE,
    );
    guc::reserve_prefix(c"pg_rights");
}

/// Setting one of these, or rolling that back, expires every check context. Otherwise a statement
/// that names another user would go on with the answers for the previous user.
fn define_watched() {
    let for_anybody = |name, description| SettingDefinition {
        name,
        description,
        context: GucContext::Userset,
        flags: GucFlags::default(),
    };
    let for_superusers = |name, description| SettingDefinition {
        context: GucContext::Suset,
        ..for_anybody(name, description)
    };
    let hidden = |name, description| SettingDefinition {
        flags: GucFlags::NO_SHOW_ALL | GucFlags::DISALLOW_IN_FILE,
        ..for_anybody(name, description)
    };

    let watched = WatchedSettings::new(context_key::expire_all);
    watched.define_text(
        for_anybody(USERNAME_SETTING, c"The user that a gateway asks for."),
        &USERNAME,
    );
    watched.define_text(hidden(ACTING_SETTING, c"Set by rights.act_as."), &ACTING);
    watched.define_text(hidden(CREATE_IN_SETTING, c"Set by rights.create_in."), &CREATE_IN);
    watched.define_text(
        for_superusers(
            c"pg_rights.jwt_user_claim",
            c"The claim in request.jwt.claims that names a gateway's user.",
        ),
        &JWT_USER_CLAIM,
    );
    watched.define_text(
        for_superusers(
            c"pg_rights.jwt_groups_claim",
            c"The claim in request.jwt.claims that lists more groups.",
        ),
        &JWT_GROUPS_CLAIM,
    );
    watched.define_bool(
        for_superusers(
            c"pg_rights.allow_unknown_users",
            c"Lets a gateway name a user that was never created.",
        ),
        &ALLOW_UNKNOWN_USERS,
    );
    watched.define_enum(
        for_anybody(
            c"pg_rights.strategy",
            c"Forces one way of checking rows; the answers are the same.",
        ),
        &STRATEGY,
    );
}
