//! Reporting errors, warnings and notices through PostgreSQL.

use std::ffi::{c_char, c_int};
use std::io::Write;

use pgrx::pg_sys::panic::ErrorReport;
use pgrx::{PgLogLevel, PgSqlErrorCode};

use crate::model::{Code, Error, Result};

/// A message, detail or hint is cut to this length, because it may quote an argument of any size.
pub const MAX_MESSAGE_BYTES: usize = 8 << 10;

fn sqlstate(code: Code) -> PgSqlErrorCode {
    match code {
        Code::Denied => PgSqlErrorCode::ERRCODE_INSUFFICIENT_PRIVILEGE,
        Code::Unknown => PgSqlErrorCode::ERRCODE_UNDEFINED_OBJECT,
        Code::Exists => PgSqlErrorCode::ERRCODE_DUPLICATE_OBJECT,
        Code::Invalid => PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
        Code::Violation => PgSqlErrorCode::ERRCODE_CHECK_VIOLATION,
        Code::DuplicateKey => PgSqlErrorCode::ERRCODE_UNIQUE_VIOLATION,
        Code::InUse => PgSqlErrorCode::ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST,
        Code::Limit => PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
        Code::OutOfMemory => PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY,
        Code::Encoding => PgSqlErrorCode::ERRCODE_CHARACTER_NOT_IN_REPERTOIRE,
        Code::State => PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
        Code::Retry => PgSqlErrorCode::ERRCODE_T_R_SERIALIZATION_FAILURE,
    }
}

fn send(
    level: PgLogLevel,
    code: PgSqlErrorCode,
    message: &str,
    detail: Option<&str>,
    hint: Option<&str>,
) {
    // A quoted JSON string can hold a NUL, which a C string cannot.
    let clean = |text: &str| {
        let (kept, cut) = text.split_at(text.floor_char_boundary(MAX_MESSAGE_BYTES));
        kept.replace('\0', "\\0") + if cut.is_empty() { "" } else { "…" }
    };
    let mut report = ErrorReport::new(code, clean(message), "pg_rights");
    if let Some(detail) = detail {
        report = report.set_detail(clean(detail));
    }
    if let Some(hint) = hint {
        report = report.set_hint(clean(hint));
    }
    report.report(level);
}

/// Raises `error` as an ERROR. It unwinds as a panic up to the function that PostgreSQL called.
pub fn raise(error: &Error) -> ! {
    send(
        PgLogLevel::ERROR,
        sqlstate(error.code),
        &error.message,
        error.full_detail().as_deref(),
        Some(&error.hint),
    );
    unreachable!("an ERROR does not return")
}

/// Runs `body`, which is usually that of a SQL function, and raises its error if it fails.
#[inline]
pub fn or_raise<T>(body: impl FnOnce() -> Result<T>) -> T {
    body().unwrap_or_else(|error| raise(&error))
}

/// The serialization failure for a transaction that a concurrent change has overtaken.
pub fn lost_race() -> Error {
    Error::new(Code::Retry, "could not serialize access due to a concurrent change of rights")
        .hint("The transaction might succeed if retried.")
}

pub fn notice(message: &str, hint: Option<&str>) {
    send(PgLogLevel::NOTICE, PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION, message, None, hint);
}

pub fn warning(message: &str, hint: &str) {
    send(PgLogLevel::WARNING, PgSqlErrorCode::ERRCODE_WARNING, message, None, Some(hint));
}

/// Ends the session with FATAL. It calls PostgreSQL directly, because pgrx's reports allocate in
/// Rust.
pub(super) fn end_session_out_of_memory() {
    unsafe extern "C-unwind" {
        fn errstart(level: c_int, domain: *const c_char) -> bool;
        fn errcode(code: c_int) -> c_int;
        fn errmsg(format: *const c_char, ...) -> c_int;
        fn errfinish(file: *const c_char, line: c_int, function: *const c_char);
    }
    // SAFETY: these are the calls that `ereport` expands to. The strings are static, and the
    // message has no `%`. At FATAL, `errfinish` exits the process, and so never jumps over Rust
    // frames.
    unsafe {
        if errstart(PgLogLevel::FATAL as c_int, std::ptr::null()) {
            errcode(PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY as c_int);
            errmsg(c"out of memory in pg_rights".as_ptr());
            errfinish(c"allocator.rs".as_ptr(), 0, c"pg_rights".as_ptr());
        }
    }
}

/// Replaces pgrx's panic hook, which with `RUST_BACKTRACE` set adds a backtrace to the DETAIL of
/// every error that passes through the library. The message and source location of a real panic go
/// to the server's log.
pub fn omit_backtraces() {
    std::panic::set_hook(Box::new(|panic| {
        // The payload of an ERROR is a struct of pgrx's, and that of a real panic is a string.
        if panic.payload_as_str().is_some() {
            // Unlike `eprintln!`, this does not panic where the log cannot be written.
            let _ = writeln!(std::io::stderr(), "pg_rights {panic}");
        }
    }));
}
