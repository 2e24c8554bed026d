//! The state of this backend: roles, time, settings, locks, and callbacks.

use std::ffi::{CStr, CString, c_void};

use pgrx::pg_sys::{self, Oid};
use pgrx::{direct_function_call, pg_guard};

use super::locks::Lock;
use super::report::or_raise;
use super::{allocator, arguments};
use crate::model::Time;

// These only read a variable. Declared here, they are called without pgrx's guard against errors,
// which would cost more than they do, once for each row.
unsafe extern "C" {
    safe fn GetOuterUserId() -> Oid;
    safe fn GetUserIdAndSecContext(user: &mut Oid, context: &mut i32);
    safe fn GetCurrentStatementStartTimestamp() -> i64;
    safe fn GetCurrentTransactionStartTimestamp() -> i64;
    safe fn GetCurrentSubTransactionId() -> pg_sys::SubTransactionId;
}

/// PostgreSQL counts from the year 2000.
const MICROSECONDS_TO_2000: i64 = 946_684_800_000_000;

pub fn time_from(timestamp: i64) -> Time {
    Time(timestamp.saturating_add(MICROSECONDS_TO_2000))
}

pub fn timestamp_from(time: Time) -> i64 {
    time.0.saturating_sub(MICROSECONDS_TO_2000)
}

/// When the statement began or, in a procedure that has committed since, the transaction.
#[inline]
pub fn statement_time() -> Time {
    time_from(GetCurrentStatementStartTimestamp().max(GetCurrentTransactionStartTimestamp()))
}

/// The number of the running subtransaction. One that begins later has a greater number.
pub fn subtransaction() -> u32 {
    GetCurrentSubTransactionId()
}

/// Takes note of the definitions that other sessions have changed. PostgreSQL does so only when it
/// takes a new lock, which a statement that finds all in the cache may never do.
pub fn accept_invalidations() {
    // SAFETY: allowed wherever a lock could be taken.
    unsafe { pg_sys::AcceptInvalidationMessages() }
}

/// Whether the script of CREATE EXTENSION or ALTER EXTENSION UPDATE is running.
pub fn is_in_extension_script() -> bool {
    // SAFETY: reads a variable.
    unsafe { pg_sys::creating_extension }
}

/// Whether the database may hold text that is not UTF-8.
pub fn allows_any_bytes() -> bool {
    // SAFETY: reads a variable.
    unsafe { pg_sys::GetDatabaseEncoding() != pg_sys::pg_enc::PG_UTF8 as i32 }
}

/// The role after `SET ROLE`, whatever `SECURITY DEFINER` functions are running.
#[inline]
pub fn role() -> Oid {
    GetOuterUserId()
}

pub fn session_user() -> Oid {
    // SAFETY: reads a variable.
    unsafe { pg_sys::GetSessionUserId() }
}

pub fn current_user() -> Oid {
    security_context().0
}

/// The current user, and the `SECURITY_` flags of what is running.
#[inline]
pub fn security_context() -> (Oid, i32) {
    let (mut user, mut flags) = (Oid::INVALID, 0);
    GetUserIdAndSecContext(&mut user, &mut flags);
    (user, flags)
}

pub fn role_name(role: Oid) -> String {
    // SAFETY: returns a new string, or raises an error.
    unsafe { take_string(pg_sys::GetUserNameFromId(role, false)) }.unwrap_or_default()
}

/// A role's name, unless that is not UTF-8. Replacing the bad bytes would make two roles one user.
pub fn exact_role_name(role: Oid) -> Option<String> {
    Some(role_name(role))
        .filter(|name| !name.contains(char::REPLACEMENT_CHARACTER) || !allows_any_bytes())
}

/// # Safety
/// `text` is null or a palloc'd C string that nothing else uses.
pub(super) unsafe fn take_string(text: *mut std::ffi::c_char) -> Option<String> {
    // SAFETY: by the caller's promise.
    (!text.is_null()).then(|| unsafe {
        let copy = CStr::from_ptr(text).to_string_lossy().into_owned();
        pg_sys::pfree(text.cast());
        copy
    })
}

pub fn is_superuser(role: Oid) -> bool {
    // SAFETY: a lookup in the catalogue.
    unsafe { pg_sys::superuser_arg(role) }
}

pub fn has_privileges_of(member: Oid, role: Oid) -> bool {
    // SAFETY: a lookup in the catalogue.
    unsafe { pg_sys::has_privs_of_role(member, role) }
}

/// In a materialized view's refresh, an index build, and the like.
pub fn is_restricted() -> bool {
    security_context().1 & pg_sys::SECURITY_RESTRICTED_OPERATION as i32 != 0
}

/// In a foreign key's action, which runs as the table's owner.
pub fn is_in_referential_action() -> bool {
    // SAFETY: reads a variable.
    unsafe { pg_sys::InNoForceRLSOperation() }
}

pub fn is_replica() -> bool {
    // SAFETY: reads a variable.
    unsafe { pg_sys::SessionReplicationRole == pg_sys::SESSION_REPLICATION_ROLE_REPLICA as i32 }
}

/// Whether the current user is subject to the table's row-level security.
pub fn row_security_applies(table: Oid) -> bool {
    // SAFETY: a lookup in the catalogue.
    unsafe {
        pg_sys::check_enable_rls(table, Oid::INVALID, true)
            == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
    }
}

pub fn trigger_depth() -> i32 {
    // SAFETY: it takes no arguments and returns an integer.
    unsafe { direct_function_call(pg_sys::pg_trigger_depth, &[]) }.unwrap_or(0)
}

/// The number of the command that writes are now made under.
pub fn command() -> u32 {
    // SAFETY: reads a variable.
    unsafe { pg_sys::GetCurrentCommandId(false) }
}

/// Lets later snapshots of this transaction see what it has written.
pub fn next_command() {
    // SAFETY: allowed at any time in a transaction that writes.
    unsafe { pg_sys::CommandCounterIncrement() }
}

/// Raises PostgreSQL's own error where nothing can be written.
pub fn ensure_writable() {
    let what = c"a change of rights".as_ptr();
    // SAFETY: each returns or raises an error.
    unsafe {
        pg_sys::PreventCommandIfReadOnly(what);
        pg_sys::PreventCommandIfParallelMode(what);
    }
}

/// Takes the lock of that number among those of one of the extension's tables, until the
/// transaction ends.
pub fn lock(table: Oid, number: u32, lock: Lock) {
    let mode = match lock {
        Lock::Exists => pg_sys::AccessShareLock,
        Lock::Unchanged => pg_sys::ShareLock,
        Lock::Change => pg_sys::ExclusiveLock,
        Lock::Delete => pg_sys::AccessExclusiveLock,
    };
    // SAFETY: any numbers make a lock tag.
    unsafe { pg_sys::LockDatabaseObject(table, number.into(), 0, mode as _) }
}

/// As [`lock`] with [`Lock::Change`], unless that would mean waiting. Says whether it has the lock.
pub fn try_lock(table: Oid, number: u32) -> bool {
    let tag = pg_sys::LOCKTAG {
        // SAFETY: reads a variable.
        locktag_field1: unsafe { pg_sys::MyDatabaseId }.to_u32(),
        locktag_field2: table.to_u32(),
        locktag_field3: number,
        locktag_field4: 0,
        locktag_type: pg_sys::LockTagType::LOCKTAG_OBJECT as u8,
        locktag_lockmethodid: pg_sys::DEFAULT_LOCKMETHOD as u8,
    };
    // SAFETY: this is the tag that `LockDatabaseObject` would make.
    let outcome = unsafe { pg_sys::LockAcquire(&tag, pg_sys::ExclusiveLock as _, false, true) };
    outcome != pg_sys::LockAcquireResult::LOCKACQUIRE_NOT_AVAIL
}

/// A text setting, unless it is empty.
pub fn setting(name: &CStr) -> Option<String> {
    // SAFETY: returns null or a string, which is copied before anything can change it.
    let value = unsafe {
        pg_sys::GetConfigOption(name.as_ptr(), true, false).as_ref().map(|it| CStr::from_ptr(it))
    };
    value.and_then(setting_text)
}

/// A copy of a setting's value, unless that is empty.
pub fn setting_text(value: &CStr) -> Option<String> {
    (!value.is_empty()).then(|| or_raise(|| arguments::text(value.to_bytes())).to_owned())
}

fn set(name: &CStr, value: &str, action: pg_sys::GucAction::Type) {
    let value = CString::new(value).unwrap_or_default();
    let (context, source) = (pg_sys::GucContext::PGC_USERSET, pg_sys::GucSource::PGC_S_SESSION);
    // SAFETY: both strings are copied.
    unsafe {
        pg_sys::set_config_option(
            name.as_ptr(),
            value.as_ptr(),
            context,
            source,
            action,
            true,
            0,
            false,
        )
    };
}

/// `SET LOCAL`.
pub fn set_local(name: &CStr, value: &str) {
    set(name, value, pg_sys::GucAction::GUC_ACTION_LOCAL);
}

/// Runs `body` as another user, with the given `SECURITY_` flags. After an error, the abort puts
/// the user back.
pub(super) fn as_user<T>(user: Oid, flags: u32, body: impl FnOnce() -> T) -> T {
    let (outer, context) = security_context();
    let flags = (pg_sys::SECURITY_LOCAL_USERID_CHANGE | flags) as i32;
    // SAFETY: sets the variables that the end of this function restores.
    unsafe { pg_sys::SetUserIdAndSecContext(user, context | flags) };
    let result = body();
    // SAFETY: as above.
    unsafe { pg_sys::SetUserIdAndSecContext(outer, context) };
    result
}

/// Runs `body` with other values for some settings.
pub(super) fn with_settings<T>(settings: &[(&CStr, &str)], body: impl FnOnce() -> T) -> T {
    // SAFETY: the level is closed below, or by the abort.
    let level = unsafe { pg_sys::NewGUCNestLevel() };
    for (name, value) in settings {
        set(name, value, pg_sys::GucAction::GUC_ACTION_SAVE);
    }
    let result = body();
    // SAFETY: as above.
    unsafe { pg_sys::AtEOXact_GUC(true, level) };
    result
}

/// Runs `body` with only PostgreSQL's own names in the search path.
pub(super) fn with_safe_path<T>(body: impl FnOnce() -> T) -> T {
    with_settings(&[(c"search_path", "pg_catalog, pg_temp")], body)
}

/// What the store must hear about. The handler neither reads the database nor fails.
pub enum Event {
    TransactionEnded,
    /// The subtransaction of that number was rolled back, with all that began within it.
    RolledBack(u32),
    /// The definition of that relation changed, or with none, of any.
    Invalidated(Option<Oid>),
}

/// Has `handler` called for each [`Event`] from now on.
pub fn listen(handler: fn(&Event)) {
    static HANDLER: std::sync::OnceLock<fn(&Event)> = std::sync::OnceLock::new();
    HANDLER.get_or_init(|| handler);

    fn tell(event: &Event) {
        if let Some(handler) = HANDLER.get().filter(|_| !allocator::is_exhausted()) {
            handler(event);
        }
    }

    #[pg_guard]
    unsafe extern "C-unwind" fn transaction(event: pg_sys::XactEvent::Type, _data: *mut c_void) {
        use pg_sys::XactEvent::*;
        if matches!(event, XACT_EVENT_COMMIT | XACT_EVENT_ABORT | XACT_EVENT_PREPARE) {
            tell(&Event::TransactionEnded);
        }
    }

    #[pg_guard]
    unsafe extern "C-unwind" fn subtransaction(
        event: pg_sys::SubXactEvent::Type,
        own: pg_sys::SubTransactionId,
        _parent: pg_sys::SubTransactionId,
        _data: *mut c_void,
    ) {
        if event == pg_sys::SubXactEvent::SUBXACT_EVENT_ABORT_SUB {
            tell(&Event::RolledBack(own));
        }
    }

    #[pg_guard]
    unsafe extern "C-unwind" fn relation(_data: pg_sys::Datum, relation: Oid) {
        tell(&Event::Invalidated((relation != Oid::INVALID).then_some(relation)));
    }

    // SAFETY: the library is never unloaded, so the functions stay.
    unsafe {
        pg_sys::RegisterXactCallback(Some(transaction), std::ptr::null_mut());
        pg_sys::RegisterSubXactCallback(Some(subtransaction), std::ptr::null_mut());
        pg_sys::CacheRegisterRelcacheCallback(Some(relation), 0usize.into());
    }
}
