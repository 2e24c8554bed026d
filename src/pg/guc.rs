//! Settings, which PostgreSQL calls GUCs: reading, setting and defining them.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::sync::OnceLock;

use pgrx::guc::{GucContext, GucEnum, GucFlags, GucRegistry, GucSetting};
use pgrx::{pg_guard, pg_sys};

use super::report::or_raise;
use super::{ffi, input};

pub type TextSetting = GucSetting<Option<CString>>;

/// The value of any setting as text. None if it is empty, or if there is no such setting.
pub fn get(name: &CStr) -> Option<String> {
    let (missing_ok, restrict_privileged) = (true, false);
    // SAFETY: `name` is a C string that outlives the call.
    let value = unsafe { pg_sys::GetConfigOption(name.as_ptr(), missing_ok, restrict_privileged) };
    if value.is_null() {
        return None;
    }
    // SAFETY: `value` is a C string that stays until a setting is next read or set, and `copy_text`
    // copies it before that.
    copy_text(unsafe { CStr::from_ptr(value) })
}

/// A copy of a setting's value, unless it is empty. Raises an error if the value is not UTF-8.
pub fn copy_text(value: &CStr) -> Option<String> {
    if value.is_empty() {
        return None;
    }
    Some(or_raise(|| input::text(value.to_bytes())).to_owned())
}

/// Does what `SET LOCAL` does.
pub fn set_local(name: &CStr, value: &str) {
    set(name, value, pg_sys::GucAction::GUC_ACTION_LOCAL);
}

/// Runs `body` with other values for some settings. After an error, the abort restores them.
pub(super) fn with_settings<T>(settings: &[(&CStr, &str)], body: impl FnOnce() -> T) -> T {
    in_nest_level(settings, true, body)
}

/// As [`with_settings`], and whatever `body` itself sets is taken back too.
pub(super) fn with_settings_taken_back<T>(
    settings: &[(&CStr, &str)],
    body: impl FnOnce() -> T,
) -> T {
    in_nest_level(settings, false, body)
}

fn in_nest_level<T>(
    settings: &[(&CStr, &str)],
    keeps_changes: bool,
    body: impl FnOnce() -> T,
) -> T {
    let level = ffi::NewGUCNestLevel();
    for (name, value) in settings {
        set(name, value, pg_sys::GucAction::GUC_ACTION_SAVE);
    }
    let result = body();
    // SAFETY: `level` was opened above, and `body` has returned, so it is still open.
    unsafe { pg_sys::AtEOXact_GUC(keeps_changes, level) };
    result
}

/// Runs `body` with a search path in which no user's function or operator can replace PostgreSQL's.
pub(super) fn with_safe_search_path<T>(body: impl FnOnce() -> T) -> T {
    with_settings(&[(c"search_path", "pg_catalog, pg_temp")], body)
}

fn set(name: &CStr, value: &str, action: pg_sys::GucAction::Type) {
    let value = CString::new(value).unwrap_or_default();
    let (name, text) = (name.as_ptr(), value.as_ptr());
    let (context, source) = (pg_sys::GucContext::PGC_USERSET, pg_sys::GucSource::PGC_S_SESSION);
    // SAFETY: `name` and `text` are C strings that outlive the call, and PostgreSQL copies what it
    // keeps.
    unsafe { pg_sys::set_config_option(name, text, context, source, action, true, 0, false) };
}

/// What PostgreSQL is told about a new setting, apart from its variable.
pub struct SettingDefinition {
    pub name: &'static CStr,
    pub description: &'static CStr,
    /// Who may set it.
    pub context: GucContext,
    pub flags: GucFlags,
}

static ON_CHANGE: OnceLock<fn()> = OnceLock::new();

/// Defines settings whose changes are reported to a handler.
pub struct WatchedSettings(());

impl WatchedSettings {
    /// `on_change` is called whenever one of the settings is assigned, which includes the rollback
    /// of an assignment. It runs before the variable has its new value, and may run while a
    /// transaction aborts, so it must neither read the database nor fail. A process has one
    /// handler: the first.
    pub fn new(on_change: fn()) -> Self {
        ON_CHANGE.get_or_init(|| on_change);
        Self(())
    }

    pub fn define_text(&self, definition: SettingDefinition, setting: &'static TextSetting) {
        #[pg_guard]
        extern "C-unwind" fn assign(_value: *const c_char, _extra: *mut c_void) {
            report_change();
        }
        let SettingDefinition { name, description, context, flags } = definition;
        let define = GucRegistry::define_string_guc_with_hooks;
        // SAFETY: pgrx requires that hooks are guarded against panics, and `assign` is.
        unsafe { define(name, description, c"", setting, context, flags, None, Some(assign), None) }
    }

    pub fn define_bool(&self, definition: SettingDefinition, setting: &'static GucSetting<bool>) {
        #[pg_guard]
        extern "C-unwind" fn assign(_value: bool, _extra: *mut c_void) {
            report_change();
        }
        let SettingDefinition { name, description, context, flags } = definition;
        let define = GucRegistry::define_bool_guc_with_hooks;
        // SAFETY: pgrx requires that hooks are guarded against panics, and `assign` is.
        unsafe { define(name, description, c"", setting, context, flags, None, Some(assign), None) }
    }

    pub fn define_enum<T: GucEnum>(
        &self,
        definition: SettingDefinition,
        setting: &'static GucSetting<T>,
    ) {
        #[pg_guard]
        extern "C-unwind" fn assign(_value: c_int, _extra: *mut c_void) {
            report_change();
        }
        let SettingDefinition { name, description, context, flags } = definition;
        let define = GucRegistry::define_enum_guc_with_hooks;
        // SAFETY: pgrx requires that hooks are guarded against panics, and `assign` is.
        unsafe { define(name, description, c"", setting, context, flags, None, Some(assign), None) }
    }
}

fn report_change() {
    if let Some(on_change) = ON_CHANGE.get() {
        on_change();
    }
}

/// Makes it an error to set a name under `prefix` that has not been defined, such as a misspelt
/// one.
pub fn reserve_prefix(prefix: &'static CStr) {
    // SAFETY: `prefix` is a static C string.
    unsafe { pg_sys::MarkGUCPrefixReserved(prefix.as_ptr()) }
}
