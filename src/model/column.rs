//! What a column of a protected table can mean.

use serde::{Deserialize, Serialize};

use super::Kind;

/// The meaning of a *bound column*: a column of a protected table that the rules read.
/// `rights.protect` says which column has which meaning. docs/architecture.md lists the steps to add
/// one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Column {
    /// Identifies the row: the `12` in `photos:12`.
    Key,
    /// The key of the row's pool.
    Pool,
    /// The key of the user who owns the row.
    Owner,
    /// The key of the group that owns the row.
    OwnerGroup,
    /// The keys of the row's tags.
    Tags,
    /// The key of the row above it, in this table or another.
    Parent,
    /// The key of the row's objecttype, in a table that holds several.
    Type,
    /// For `levels`: the row's [`Visibility`](super::Visibility).
    Visibility,
    /// For `levels`: a column that points to another row, by its position among the `refers`
    /// columns.
    Refers(usize),
    /// For a child table: the key of the user who wrote the row.
    Author,
    /// For a child table: a column of one of its foreign keys, which tell them apart by this number.
    ForeignKey(usize),
    /// A column other than the key that a child table's foreign key points to, by this number.
    /// `rights.protect_child` binds it, in a table of any model.
    Referenced(usize),
    /// For `realms`: the key of a user, or an array of them, by its position among the table's
    /// [`UserColumn`]s.
    User(usize),
    /// For `realms`: a column of any type that gives tags, by its position among the table's
    /// [`TagColumn`](super::TagColumn)s.
    Tag(usize),
}

/// A column that gives rights to the users whom it names.
#[derive(Clone, Debug, PartialEq)]
pub struct UserColumn {
    /// Its present name, for messages.
    pub name: String,
    pub is_array: bool,
    pub rights: Vec<String>,
}

impl Column {
    /// The kind of node that its values name. Only such a column takes a prefix.
    pub fn names(self) -> Option<Kind> {
        match self {
            Self::Pool => Some(Kind::Pool),
            Self::Owner | Self::Author | Self::User(_) => Some(Kind::User),
            Self::OwnerGroup => Some(Kind::Group),
            Self::Tags => Some(Kind::Tag),
            Self::Type => Some(Kind::Objecttype),
            Self::Key
            | Self::Parent
            | Self::Visibility
            | Self::Tag(_)
            | Self::Refers(_)
            | Self::ForeignKey(_)
            | Self::Referenced(_) => None,
        }
    }

    /// The name of the argument of `rights.protect` that binds it.
    pub fn argument(self) -> &'static str {
        match self {
            Self::Key => "key",
            Self::Pool => "pool",
            Self::Owner => "owner",
            Self::OwnerGroup => "owner_group",
            Self::Tags => "tags",
            Self::Parent => "parent",
            Self::Type => "type",
            Self::Visibility => "visibility",
            Self::Refers(_) => "refers",
            Self::Author => "author",
            Self::ForeignKey(_) => "foreign key",
            Self::Referenced(_) => "referenced column",
            Self::User(_) => "user_columns",
            Self::Tag(_) => "tag_columns",
        }
    }
}
