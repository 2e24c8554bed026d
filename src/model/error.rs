//! Errors, shaped as PostgreSQL reports them.

use std::fmt;

pub type Result<T> = std::result::Result<T, Error>;

/// The class of an error. Each has one SQLSTATE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    /// 42501: the asking user lacks a right.
    Denied,
    /// 42704: no such thing.
    Unknown,
    /// 42710: it exists already.
    Exists,
    /// 22023: malformed, or outside its realms.
    Invalid,
    /// 23514: against a rule.
    Violation,
    /// 23505: a repeated key in a partitioned table.
    DuplicateKey,
    /// 2BP01: in use.
    InUse,
    /// 54000: past a limit.
    Limit,
    /// 53200: the process cannot allocate what it would need.
    OutOfMemory,
    /// 22021: text that is not UTF-8.
    Encoding,
    /// 55000: the database is not in a state that allows it.
    State,
    /// 40001: lost a race; the transaction can be retried.
    Retry,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub code: Code,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
    /// Where in a JSON value the fault is, without the leading `$`.
    pub path: Option<String>,
}

impl Error {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), detail: None, hint: None, path: None }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Code::Invalid, message)
    }

    pub fn detail(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// Hints at the candidate that is spelt most like `given`, if one comes close.
    pub fn suggest<S: AsRef<str>>(
        self,
        given: &str,
        candidates: impl IntoIterator<Item = S>,
    ) -> Self {
        if given.len() > super::MAX_KEY_BYTES {
            return self;
        }
        let given = given.to_lowercase();
        let tolerance = (given.chars().count() / 3).clamp(1, 3);
        let nearest = candidates
            .into_iter()
            .filter(|name| name.as_ref().len().abs_diff(given.len()) <= 4 * tolerance)
            .map(|name| (strsim::osa_distance(&given, &name.as_ref().to_lowercase()), name))
            .filter(|(distance, _)| *distance <= tolerance)
            .min_by_key(|(distance, _)| *distance);
        match nearest {
            Some((_, name)) => self.hint(format!("Perhaps you meant \"{}\".", name.as_ref())),
            None => self,
        }
    }

    /// Places the fault inside the object field `name`.
    pub fn in_field(self, name: impl fmt::Display) -> Self {
        self.under(&format!(".{name}"))
    }

    /// Places the fault inside the array element `index`.
    pub fn in_item(self, index: usize) -> Self {
        self.under(&format!("[{index}]"))
    }

    /// Puts `steps` in front of the JSON path.
    pub fn under(self, steps: &str) -> Self {
        Self { path: Some(format!("{steps}{}", self.path.as_deref().unwrap_or_default())), ..self }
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

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Refuses a `count` above `limit`. `what` names the things counted.
pub fn check_limit(count: usize, limit: usize, what: &str) -> Result<()> {
    if count > limit {
        return Err(Error::new(Code::Limit, format!("too many {what}"))
            .detail(format!("The limit is {limit}.")));
    }
    Ok(())
}

/// Text from the database, where SQL_ASCII allows any bytes.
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
        let hint = |given| Error::invalid("").suggest(given, ["read", "write"]).hint;
        assert_eq!(hint("raed").as_deref(), Some("Perhaps you meant \"read\"."));
        assert_eq!(hint("publish"), None);
    }

    #[test]
    fn paths_grow_outward() {
        let error = Error::invalid("").in_field("who").in_item(2);
        assert_eq!(error.full_detail().as_deref(), Some("The fault is at $[2].who."));
    }
}
