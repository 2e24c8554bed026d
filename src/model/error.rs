//! The error type of the whole crate. It has the parts of a PostgreSQL error, and is raised as one
//! when it reaches a SQL function or a trigger.
//!
//! Every error has a hint, and the compiler sees to that: [`Error::new`] gives an [`Unhinted`], which only
//! [`Error::hint`] makes an [`Error`]. A hint gives the gentlest way out first, and says what a drastic one
//! would remove. Like the message, it must be the same for a hidden row and a missing one.

use std::fmt;

pub type Result<T> = std::result::Result<T, Error>;

/// The class of an error. Each has one SQLSTATE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    /// 42501: the user lacks a right.
    Denied,
    /// 42704: something that was named does not exist.
    Unknown,
    /// 42710: something that is to be created exists already.
    Exists,
    /// 22023: an argument is malformed, or a right is granted outside its realms.
    Invalid,
    /// 23514: the change would break a rule, such as that parents form no cycle.
    Violation,
    /// 23505: a repeated key in a partitioned table.
    DuplicateKey,
    /// 2BP01: something cannot be dropped or changed while it is in use.
    InUse,
    /// 54000: a size or a count is past its limit.
    Limit,
    /// 53200: the process cannot allocate what it would need.
    OutOfMemory,
    /// 22021: text that is not UTF-8.
    Encoding,
    /// 55000: the database is not in a state that allows the call.
    State,
    /// 40001: a concurrent transaction interfered. This one can be retried.
    Retry,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error<Hint = String> {
    pub code: Code,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Hint,
    /// Where in a JSON value the fault is, without the leading `$`: `[2].who`. It is built from the
    /// inside out, as each enclosing reader adds its part. An empty path is the value as a whole.
    pub path: Option<String>,
}

/// An error that cannot be returned or raised until it has its hint.
pub type Unhinted = Error<()>;

impl Unhinted {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), detail: None, hint: (), path: None }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Code::Invalid, message)
    }
}

impl<Hint> Error<Hint> {
    pub fn detail(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Error {
        let Self { code, message, detail, path, .. } = self;
        Error { code, message, detail, hint: hint.into(), path }
    }

    /// The hint for what no input should cause.
    pub fn hint_at_bug(self) -> Error {
        self.hint("This is a bug in pg_rights. Please report it, with the statement.")
    }

    /// Puts the object field `name` in front of the JSON path.
    pub fn in_field(self, name: impl fmt::Display) -> Self {
        self.under(&format!(".{name}"))
    }

    /// Puts the array element `index` in front of the JSON path.
    pub fn in_item(self, index: usize) -> Self {
        self.under(&format!("[{index}]"))
    }

    /// Puts `prefix`, such as `.groups[0]`, in front of the JSON path. `under("")` only makes sure
    /// that the error has a path.
    pub fn under(self, prefix: &str) -> Self {
        Self { path: Some(format!("{prefix}{}", self.path.as_deref().unwrap_or_default())), ..self }
    }

    /// The DETAIL line: the JSON path, then any other detail.
    pub fn full_detail(&self) -> Option<String> {
        let location = self.path.as_ref().map(|path| format!("The fault is at ${path}."));
        match (location, &self.detail) {
            (Some(location), Some(detail)) => Some(format!("{location} {detail}")),
            (location, detail) => location.or_else(|| detail.clone()),
        }
    }
}

impl Error {
    /// Replaces the hint by "Perhaps you meant …", if one of the candidates is spelt almost like
    /// `given`.
    pub fn suggest<S: AsRef<str>>(
        self,
        given: &str,
        candidates: impl IntoIterator<Item = S>,
    ) -> Self {
        match nearest_spelling(given, candidates) {
            Some(name) => self.hint(format!("Perhaps you meant \"{}\".", name.as_ref())),
            None => self,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// The candidate that is spelt most like `given`, if any is near enough to be a typing error.
pub fn nearest_spelling<S: AsRef<str>>(
    given: &str,
    candidates: impl IntoIterator<Item = S>,
) -> Option<S> {
    if given.len() > super::MAX_KEY_BYTES {
        return None;
    }
    let given = given.to_lowercase();
    let tolerance = (given.chars().count() / 3).clamp(1, 3);
    candidates
        .into_iter()
        .filter(|name| name.as_ref().len().abs_diff(given.len()) <= 4 * tolerance)
        .map(|name| (strsim::osa_distance(&given, &name.as_ref().to_lowercase()), name))
        .filter(|(distance, _)| *distance <= tolerance)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| name)
}

/// Refuses a `count` above `limit`. `what` names the things counted.
pub fn check_limit(count: usize, limit: usize, what: &str, hint: &str) -> Result<()> {
    if count > limit {
        return Err(Error::new(Code::Limit, format!("too many {what}"))
            .detail(format!("The limit is {limit}."))
            .hint(hint));
    }
    Ok(())
}

/// Refuses an ACL of `count` entries, if that is too many.
pub fn check_acl_length(count: usize) -> Result<()> {
    let hint =
        "Put the users in a group, and grant to that. Expired and inactive entries count too.";
    check_limit(count, super::MAX_ENTRIES, "entries in an ACL", hint)
}

/// Refuses a key or a name of more than [`super::MAX_KEY_BYTES`]. `what` is as in "a key".
#[inline]
pub fn check_key_length(bytes: usize, what: &str) -> Result<()> {
    if bytes <= super::MAX_KEY_BYTES {
        return Ok(());
    }
    check_limit(bytes, super::MAX_KEY_BYTES, &format!("bytes in {what}"), "Use a shorter one.")
}

/// Checks that text from the database is UTF-8. In the encoding SQL_ASCII it can hold any bytes.
#[inline]
pub fn utf8(bytes: &[u8]) -> Result<&str> {
    std::str::from_utf8(bytes).map_err(|cause| {
        let shown = cause.valid_up_to().saturating_sub(20)..bytes.len().min(cause.valid_up_to() + 20);
        Error::new(Code::Encoding, "pg_rights was given text that is not valid UTF-8")
            .detail(format!("It contains \"{}\".", bytes.get(shown).unwrap_or_default().escape_ascii()))
            .hint("Convert it first, as with convert_from(convert(name::bytea, 'LATIN1', 'UTF8'), 'SQL_ASCII').")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_only_close_spellings() {
        let hint = |given| Error::invalid("").hint("Other.").suggest(given, ["read", "write"]).hint;
        assert_eq!(hint("raed"), "Perhaps you meant \"read\".");
        assert_eq!(hint("publish"), "Other.");
    }

    #[test]
    fn paths_grow_outward() {
        let error = Error::invalid("").in_field("who").in_item(2);
        assert_eq!(error.full_detail().as_deref(), Some("The fault is at $[2].who."));
    }
}
