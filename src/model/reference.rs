//! References, which name everything in the form `kind:key`.

use std::fmt;
use std::rc::Rc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::error::check_key_length;
use super::{Error, Key, KeyView, Result};

/// What sort of thing a reference names: the part before the colon.
///
/// The order of the variants matters: it is the order of an export, and an import creates users and
/// groups before the nodes that they may own.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    /// The target whose ACL holds the system rights, such as `system.root`.
    System,
    /// The principal that includes all users, and visitors too.
    Everyone,
    /// The principal that includes all users.
    Authenticated,
    /// A visitor: somebody who is not a user.
    Anonymous,
    User,
    /// A set of users and other groups.
    Group,
    /// A folder. Pools form a tree, and a row is in at most one, which its pool column names.
    Pool,
    /// A hand-picked set of rows that its owner can share. Collections form a tree, and a row can
    /// be in many.
    Collection,
    /// A label that rows carry in their tags column.
    Tag,
    /// A class of rows: all rows of a table, or those with one value in its type column.
    Objecttype,
    /// A row of the protected table of that name.
    Row(Rc<str>),
}

impl Kind {
    /// The kinds that stand alone, with no key.
    pub const KEYLESS: [Kind; 4] =
        [Kind::System, Kind::Everyone, Kind::Authenticated, Kind::Anonymous];
    /// The kinds that `rights.create` makes.
    pub const CREATABLE: [Kind; 6] =
        [Kind::User, Kind::Group, Kind::Pool, Kind::Collection, Kind::Tag, Kind::Objecttype];

    pub fn name(&self) -> &str {
        match self {
            Self::System => "system",
            Self::Everyone => "everyone",
            Self::Authenticated => "authenticated",
            Self::Anonymous => "anonymous",
            Self::User => "user",
            Self::Group => "group",
            Self::Pool => "pool",
            Self::Collection => "collection",
            Self::Tag => "tag",
            Self::Objecttype => "objecttype",
            Self::Row(table) => table,
        }
    }

    /// The built-in kind of that name, in any case.
    pub fn built_in(name: &str) -> Option<Kind> {
        // This runs for each reference that is read from a table, and those are in lower case.
        if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
            return Self::built_in(&name.to_ascii_lowercase());
        }
        Some(match name {
            "system" => Self::System,
            "everyone" => Self::Everyone,
            "authenticated" => Self::Authenticated,
            "anonymous" => Self::Anonymous,
            "user" => Self::User,
            "group" => Self::Group,
            "pool" => Self::Pool,
            "collection" => Self::Collection,
            "tag" => Self::Tag,
            "objecttype" => Self::Objecttype,
            _ => return None,
        })
    }

    pub fn is_keyless(&self) -> bool {
        matches!(self, Self::System | Self::Everyone | Self::Authenticated | Self::Anonymous)
    }

    pub fn is_row(&self) -> bool {
        matches!(self, Self::Row(_))
    }

    /// Pools and collections: the kinds that form a tree under a root.
    pub fn is_tree(&self) -> bool {
        matches!(self, Self::Pool | Self::Collection)
    }

    /// The word for this kind in a message.
    pub fn noun(&self) -> &str {
        if self.is_row() { "row" } else { self.name() }
    }

    /// The reference of this kind that has `key`.
    pub fn of(&self, key: Key) -> Ref {
        Ref { kind: self.clone(), key }
    }

    /// `pool:/` or `collection:/`, which always exist.
    pub fn root(&self) -> Ref {
        self.of(Key::new(ROOT_KEY))
    }
}

const ROOT_KEY: &str = "/";

/// A reference, such as `user:ada`, `pool:/`, `everyone`, or `photos:12` for a row of the table
/// `photos`. What it names need not exist.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Ref {
    pub kind: Kind,
    /// Always 0 for the kinds in [`Kind::KEYLESS`].
    pub key: Key,
}

impl Ref {
    pub const SYSTEM: Ref = Ref::keyless(Kind::System);
    pub const EVERYONE: Ref = Ref::keyless(Kind::Everyone);
    pub const AUTHENTICATED: Ref = Ref::keyless(Kind::Authenticated);
    pub const ANONYMOUS: Ref = Ref::keyless(Kind::Anonymous);

    const fn keyless(kind: Kind) -> Self {
        Self { kind, key: Key::Int(0) }
    }

    /// Reads a reference. Any kind that is not built in is taken for the name of a table.
    pub fn parse(text: &str) -> Result<Self> {
        let (kind, key) = Self::split(text);
        let kind = kind.trim();
        check_key_length(kind.len(), "a reference")?;
        let key = key.map(Key::checked).transpose()?;
        let malformed = || Error::invalid(format!("malformed reference \"{text}\""));
        match (Kind::built_in(kind), key) {
            _ if text.as_bytes().contains(&0) => {
                Err(Error::invalid("a reference cannot hold a NUL character")
                    .hint("Take that character out of the key."))
            }
            (Some(kind), None) if kind.is_keyless() => Ok(Self::keyless(kind)),
            (Some(kind), Some(_)) if kind.is_keyless() => {
                Err(malformed().hint(format!("Write just \"{}\".", kind.name())))
            }
            (Some(_), Some(Key::Text(key))) if key.is_empty() => Err(malformed()
                .detail("The key is empty.")
                .hint("Write the key after the colon, as in user:alice.")),
            (Some(kind), Some(key)) => Ok(Self { kind, key }),
            (None, Some(key)) if !kind.is_empty() => Ok(Kind::Row(kind.into()).of(key)),
            _ => Err(malformed()
                .hint("Write kind:key, as in user:alice, pool:press or photos:12.")
                .suggest(kind, Kind::KEYLESS.iter().map(Kind::name))),
        }
    }

    /// The texts of the kind and of the key, without checking either.
    pub fn split(text: &str) -> (&str, Option<&str>) {
        // A kind is short, so this is faster than `split_once`.
        let colon = text.bytes().position(|byte| byte == b':');
        let halves = colon.and_then(|colon| text.split_at_checked(colon));
        halves.map_or((text, None), |(kind, rest)| (kind, rest.get(1..)))
    }

    /// The same as `to_string`, for the code that runs on each request: it allocates once.
    pub fn text(&self) -> String {
        let mut text = String::with_capacity(64);
        let _ = self.write_to(&mut text);
        text
    }

    fn write_to(&self, output: &mut impl fmt::Write) -> fmt::Result {
        if self.key.is_absent() {
            return write!(output, "a row of {}", self.kind.name());
        }
        output.write_str(self.kind.name())?;
        if self.kind.is_keyless() {
            return Ok(());
        }
        output.write_char(':')?;
        match &self.key {
            Key::Text(text) => output.write_str(text),
            key => write!(output, "{key}"),
        }
    }

    pub fn is_root(&self) -> bool {
        self.kind.is_tree() && self.key.view() == KeyView::Text(ROOT_KEY)
    }

    /// Whether an entry can give rights to it.
    pub fn is_principal(&self) -> bool {
        matches!(
            self.kind,
            Kind::User | Kind::Group | Kind::Everyone | Kind::Authenticated | Kind::Anonymous
        )
    }

    pub fn check_principal(&self) -> Result<()> {
        if !self.is_principal() {
            return Err(Error::invalid(format!("\"{self}\" is not a principal"))
                .hint("Name a user, a group, everyone, authenticated or anonymous."));
        }
        Ok(())
    }
}

impl fmt::Display for Ref {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_to(f)
    }
}

impl Serialize for Ref {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Ref {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Code;

    #[test]
    fn splits_at_the_first_colon_and_keeps_the_key_as_it_is() {
        assert_eq!(Ref::parse(" Pool :A: b ").unwrap().to_string(), "pool:A: b ");
        assert_eq!(Ref::parse(" EVERYONE ").unwrap(), Ref::EVERYONE);
        assert!(Ref::parse("pool:/").unwrap().is_root());
        assert!(!Ref::parse("tag:/").unwrap().is_root());
    }

    #[test]
    fn each_built_in_kind_is_found_by_its_name() {
        for kind in Kind::CREATABLE.into_iter().chain(Kind::KEYLESS) {
            assert_eq!(kind.is_keyless(), Kind::KEYLESS.contains(&kind));
            assert_eq!(Kind::built_in(kind.name()), Some(kind));
        }
    }

    #[test]
    fn refuses_what_is_malformed() {
        for text in ["", "alice", "user", "user:", ":1", "system:x"] {
            assert_eq!(Ref::parse(text).unwrap_err().code, Code::Invalid, "{text}");
        }
        assert_eq!(Ref::parse(&format!("user:{}", "x".repeat(513))).unwrap_err().code, Code::Limit);
    }
}
