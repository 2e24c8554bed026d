//! Errors, warnings and notices, as PostgreSQL reports them.

use pgrx::pg_sys::panic::ErrorReport;
use pgrx::{PgLogLevel, PgSqlErrorCode};

use crate::model::{Code, Error, Result};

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
    // JSON can spell a NUL, which would end a C string.
    let clean = |text: &str| text.replace('\0', "\\0");
    let mut report = ErrorReport::new(code, clean(message), "pg_rights");
    if let Some(detail) = detail {
        report = report.set_detail(clean(detail));
    }
    if let Some(hint) = hint {
        report = report.set_hint(clean(hint));
    }
    report.report(level);
}

/// Ends the statement with `error`.
pub fn raise(error: &Error) -> ! {
    send(
        PgLogLevel::ERROR,
        sqlstate(error.code),
        &error.message,
        error.full_detail().as_deref(),
        error.hint.as_deref(),
    );
    unreachable!("an ERROR does not return")
}

/// Runs the body of a SQL function, and raises its error.
#[inline]
pub fn raising<T>(body: impl FnOnce() -> Result<T>) -> T {
    body().unwrap_or_else(|error| raise(&error))
}

pub fn notice(message: &str, hint: Option<&str>) {
    send(PgLogLevel::NOTICE, PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION, message, None, hint);
}

pub fn warning(message: &str, hint: Option<&str>) {
    send(PgLogLevel::WARNING, PgSqlErrorCode::ERRCODE_WARNING, message, None, hint);
}
