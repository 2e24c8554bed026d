//! What `rights.protect` needs to know about each kind of bound column: the argument that names it,
//! and the types that it may have. The matches are exhaustive, so a new kind must be added to each.

use crate::model::Column;
use crate::pg::key_type::ColumnType;

/// The arguments of `rights.protect` that name columns to bind.
pub struct ColumnArgs<'a> {
    pub key: Option<&'a str>,
    pub pool: Option<&'a str>,
    pub owner: Option<&'a str>,
    pub owner_group: Option<&'a str>,
    pub tags: Option<&'a str>,
    pub parent: Option<&'a str>,
    pub objecttype: Option<&'a str>,
    pub visibility: Option<&'a str>,
    pub refers: Vec<String>,
}

/// The kinds of which a table has at most one, other than the key. A binding stores its columns in
/// this order, so add a new kind at the end.
pub const OPTIONAL_COLUMNS: [Column; 7] = [
    Column::Pool,
    Column::Owner,
    Column::OwnerGroup,
    Column::Tags,
    Column::Parent,
    Column::Type,
    Column::Visibility,
];

impl ColumnArgs<'_> {
    /// The name that was given for a column. A new kind must also go into [`OPTIONAL_COLUMNS`].
    pub fn name_of(&self, column: Column) -> Option<&str> {
        match column {
            Column::Key => self.key,
            Column::Pool => self.pool,
            Column::Owner => self.owner,
            Column::OwnerGroup => self.owner_group,
            Column::Tags => self.tags,
            Column::Parent => self.parent,
            Column::Type => self.objecttype,
            Column::Visibility => self.visibility,
            Column::Refers(position) => self.refers.get(position).map(String::as_str),
            Column::Author
            | Column::ForeignKey(_)
            | Column::Referenced(_)
            | Column::User(_)
            | Column::Tag(_) => None,
        }
    }

    /// Each column that was named, other than the key, in the order in which a binding stores them.
    pub fn all_but_key(&self) -> impl Iterator<Item = (Column, &str)> {
        let columns =
            OPTIONAL_COLUMNS.into_iter().chain((0..self.refers.len()).map(Column::Refers));
        columns.filter_map(|column| Some((column, self.name_of(column)?)))
    }
}

/// What a kind of bound column holds.
#[derive(Clone, Copy)]
pub enum ColumnContent {
    Key,
    KeyArray,
    KeyOrArray,
    Anything,
    Text,
}

impl ColumnContent {
    pub fn of(column: Column) -> Self {
        match column {
            Column::Key
            | Column::Pool
            | Column::Owner
            | Column::OwnerGroup
            | Column::Parent
            | Column::Type
            | Column::Refers(_)
            | Column::Author
            | Column::ForeignKey(_)
            | Column::Referenced(_) => Self::Key,
            Column::Tags => Self::KeyArray,
            Column::User(_) => Self::KeyOrArray,
            Column::Tag(_) => Self::Anything,
            Column::Visibility => Self::Text,
        }
    }

    /// `column_type` is None for a type that holds no keys.
    pub fn fits(self, column_type: Option<ColumnType>) -> bool {
        let Some(column_type) = column_type else { return matches!(self, Self::Anything) };
        match self {
            Self::Key => !column_type.array,
            Self::KeyArray => column_type.array,
            Self::KeyOrArray | Self::Anything => true,
            Self::Text => !column_type.array && column_type.key.is_textual(),
        }
    }

    /// The SQL types that fit, for an error's hint.
    pub fn type_names(self) -> &'static str {
        match self {
            Self::Key => "smallint, integer, bigint, uuid, text, varchar, citext or an enum",
            Self::KeyArray => {
                "an array of smallint, integer, bigint, uuid, text, varchar, citext or an enum"
            }
            Self::KeyOrArray => {
                "smallint, integer, bigint, uuid, text, varchar, citext, an enum or an array of those"
            }
            Self::Anything => "any type",
            Self::Text => "text, varchar, citext or an enum",
        }
    }
}
