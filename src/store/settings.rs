//! The `pg_rights.*` settings.

use std::ffi::{CStr, CString, c_char, c_int, c_void};

use pgrx::guc::{GucContext, GucFlags, GucRegistry, GucSetting};
use pgrx::{PostgresGucEnum, pg_sys};

use super::context_key;
use crate::pg::guc;

type Text = GucSetting<Option<CString>>;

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PostgresGucEnum)]
pub enum Strategy {
    #[name = c"auto"]
    Auto,
    /// Search upward from each row.
    #[name = c"walk"]
    Walk,
    /// Compile a sieve at once, and read the table.
    #[name = c"sets"]
    Sets,
    /// Compile a sieve at once, and find its rows by index wherever that is possible.
    #[name = c"indexes"]
    Indexes,
}

pub const USERNAME_SETTING: &CStr = c"pg_rights.username";
pub const ACTING_SETTING: &CStr = c"pg_rights.acting";
pub const CREATE_IN_SETTING: &CStr = c"pg_rights.create_in";

pub static USERNAME: Text = Text::new(None);
/// Set by `act_as`: a JSON array of the username and then the groups that go with it.
pub static ACTING: Text = Text::new(None);
pub static CREATE_IN: Text = Text::new(None);
pub static JWT_USER_CLAIM: Text = Text::new(None);
pub static JWT_GROUPS_CLAIM: Text = Text::new(None);
pub static ALLOW_UNKNOWN_USERS: GucSetting<bool> = GucSetting::<bool>::new(false);
pub static COLLECTION_POLICY: GucSetting<CollectionPolicy> =
    GucSetting::<CollectionPolicy>::new(CollectionPolicy::Refuse);
pub static STRATEGY: GucSetting<Strategy> = GucSetting::<Strategy>::new(Strategy::Auto);
static CACHE_KILOBYTES: GucSetting<i32> = GucSetting::<i32>::new(64 * 1024);

/// A text setting, unless it is empty.
pub fn text(setting: &Text) -> Option<String> {
    guc::copy_text(&setting.get()?)
}

/// In bytes.
pub fn cache_size() -> usize {
    CACHE_KILOBYTES.get() as usize * 1024
}

// A change of these settings, or its rollback, ends what checks have worked out for the moment.
extern "C-unwind" fn text_changed(_: *const c_char, _: *mut c_void) {
    context_key::expire_all();
}

extern "C-unwind" fn flag_changed(_: bool, _: *mut c_void) {
    context_key::expire_all();
}

extern "C-unwind" fn choice_changed(_: c_int, _: *mut c_void) {
    context_key::expire_all();
}

pub(super) fn define() {
    use GucContext::{Suset, Userset};
    let (plain, hidden) = (GucFlags::default(), GucFlags::NO_SHOW_ALL | GucFlags::DISALLOW_IN_FILE);
    let texts = [
        (USERNAME_SETTING, c"The user that a gateway asks for.", &USERNAME, Userset, plain),
        (ACTING_SETTING, c"Set by rights.act_as.", &ACTING, Userset, hidden),
        (CREATE_IN_SETTING, c"Set by rights.create_in.", &CREATE_IN, Userset, hidden),
        (
            c"pg_rights.jwt_user_claim",
            c"The claim in request.jwt.claims that names a gateway's user.",
            &JWT_USER_CLAIM,
            Suset,
            plain,
        ),
        (
            c"pg_rights.jwt_groups_claim",
            c"The claim in request.jwt.claims that lists more groups.",
            &JWT_GROUPS_CLAIM,
            Suset,
            plain,
        ),
    ];
    // SAFETY: the hooks only count, and so cannot fail.
    unsafe {
        for (name, about, setting, context, flags) in texts {
            GucRegistry::define_string_guc_with_hooks(
                name,
                about,
                c"",
                setting,
                context,
                flags,
                None,
                Some(text_changed),
                None,
            );
        }
        let (name, about) = (
            c"pg_rights.allow_unknown_users",
            c"Lets a gateway name a user that was never created.",
        );
        GucRegistry::define_bool_guc_with_hooks(
            name,
            about,
            c"",
            &ALLOW_UNKNOWN_USERS,
            Suset,
            plain,
            None,
            Some(flag_changed),
            None,
        );
        let (name, about) =
            (c"pg_rights.strategy", c"Forces one way of checking rows; the answers are the same.");
        GucRegistry::define_enum_guc_with_hooks(
            name,
            about,
            c"",
            &STRATEGY,
            Userset,
            plain,
            None,
            Some(choice_changed),
            None,
        );
    }
    let (name, about) = (
        c"pg_rights.collection_policy",
        c"What happens when a change takes away a collection's backing.",
    );
    GucRegistry::define_enum_guc(name, about, c"", &COLLECTION_POLICY, Userset, plain);
    let (name, about) = (
        c"pg_rights.cache_size",
        c"The most memory that a connection keeps for checks; 0 keeps none.",
    );
    GucRegistry::define_int_guc(
        name,
        about,
        c"",
        &CACHE_KILOBYTES,
        0,
        i32::MAX,
        Userset,
        GucFlags::UNIT_KB,
    );
    // SAFETY: the name is a static string.
    unsafe { pg_sys::MarkGUCPrefixReserved(c"pg_rights".as_ptr()) }
}
