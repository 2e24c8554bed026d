//! The models, and the realms in which their rights are granted.

use serde::{Deserialize, Serialize};

use super::{Error, Kind, Result};

/// A set of rules for who holds which right on a table's rows. Each protected table has one. The
/// rules are in `engine/models`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Model {
    /// A row gets rights from its pool or objecttype, its tags, its collections, its parent, its
    /// owner and its own ACL. It follows easydb. See `docs/model.md`.
    #[default]
    Realms,
    /// A user is a viewer, expander, editor or owner of a row, and that level passes to the rows
    /// below. See `docs/levels.md`.
    Levels,
    /// A user needs a system right, and must also pass the ACL of the row's objecttype if that is
    /// activated. Rows have no ACLs. It follows DataGerry. See `docs/gated.md`.
    Gated,
    /// The rows have no rights of their own, and go with a parent row of any model. Such a table is
    /// made by `rights.protect_child`. See `docs/children.md`.
    Child,
}

impl Model {
    pub const ALL: [Model; 4] = [Model::Realms, Model::Levels, Model::Gated, Model::Child];
    /// The model of what belongs to no table: pools, collections, users, groups, tags, the system,
    /// and an objecttype whose table is not protected yet.
    pub const WITHOUT_TABLE: Model = Model::Realms;

    pub fn name(self) -> &'static str {
        match self {
            Self::Realms => "realms",
            Self::Levels => "levels",
            Self::Gated => "gated",
            Self::Child => "child",
        }
    }

    pub fn parse(text: &str) -> Result<Self> {
        Self::ALL
            .into_iter()
            .find(|model| model.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| {
                Error::invalid(format!("unknown model \"{text}\""))
                    .hint("The models are realms, levels and gated.")
            })
    }
}

/// A kind of ACL. Most are named after the kind of target that has the ACL. The catalog says which
/// rights each realm takes: `bag_create`, say, can be granted on a pool but not on a tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "&'static str", try_from = "String")]
pub enum Realm {
    System,
    /// The objecttype of a `realms` table that has no pool column.
    Objecttype,
    Tag,
    Pool,
    Collection,
    /// A row of a `realms` table.
    Object,
    User,
    Group,
    /// A row of a `levels` table.
    Levels,
    /// The objecttype of a `levels` table.
    LevelsObjecttype,
    /// The objecttype of a `gated` table.
    Gated,
}

impl Realm {
    pub const ALL: [Realm; 11] = [
        Self::System,
        Self::Objecttype,
        Self::Tag,
        Self::Pool,
        Self::Collection,
        Self::Object,
        Self::User,
        Self::Group,
        Self::Levels,
        Self::LevelsObjecttype,
        Self::Gated,
    ];

    /// The realm for a kind of target, or none if such a target has no ACL. `model` is that of the
    /// table of a row or an objecttype, and does not matter for other kinds.
    pub fn of(kind: &Kind, model: Model) -> Option<Self> {
        Some(match (kind, model) {
            (Kind::System, _) => Self::System,
            (Kind::User, _) => Self::User,
            (Kind::Group, _) => Self::Group,
            (Kind::Pool, _) => Self::Pool,
            (Kind::Collection, _) => Self::Collection,
            (Kind::Tag, _) => Self::Tag,
            (Kind::Objecttype, Model::Realms) => Self::Objecttype,
            (Kind::Objecttype, Model::Levels) => Self::LevelsObjecttype,
            (Kind::Objecttype, Model::Gated) => Self::Gated,
            (Kind::Row(_), Model::Realms) => Self::Object,
            (Kind::Row(_), Model::Levels) => Self::Levels,
            (Kind::Row(_), Model::Gated)
            | (Kind::Row(_) | Kind::Objecttype, Model::Child)
            | (Kind::Everyone | Kind::Authenticated | Kind::Anonymous, _) => return None,
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::System => "system",
            Self::Objecttype => "objecttype-without-pool",
            Self::Tag => "tag",
            Self::Pool => "pool",
            Self::Collection => "collection",
            Self::Object => "object",
            Self::User => "user",
            Self::Group => "group",
            Self::Levels => "levels",
            Self::LevelsObjecttype => "levels-objecttype",
            Self::Gated => "gated",
        }
    }

    /// Reads a name in any case. It also takes `objecttype` and `row`.
    pub fn parse(text: &str) -> Result<Self> {
        let name = text.trim().to_lowercase();
        let alias = match name.as_str() {
            "objecttype" => Some(Self::Objecttype),
            "row" => Some(Self::Object),
            _ => None,
        };
        alias.or_else(|| Self::ALL.into_iter().find(|realm| realm.name() == name)).ok_or_else(
            || {
                let names = Self::ALL.map(Self::name);
                Error::invalid(format!("unknown realm \"{text}\""))
                    .hint(format!("The realms are {}.", names.join(", ")))
                    .suggest(&name, names)
            },
        )
    }

    /// The model whose implications hold in this realm.
    pub fn model(self) -> Model {
        match self {
            Self::Levels | Self::LevelsObjecttype => Model::Levels,
            Self::Gated => Model::Gated,
            Self::System
            | Self::Objecttype
            | Self::Tag
            | Self::Pool
            | Self::Collection
            | Self::Object
            | Self::User
            | Self::Group => Model::Realms,
        }
    }

    /// Whether entries in this realm can give rights on rows.
    pub fn reaches_rows(self) -> bool {
        match self {
            Self::System | Self::User | Self::Group => false,
            Self::Objecttype
            | Self::Tag
            | Self::Pool
            | Self::Collection
            | Self::Object
            | Self::Levels
            | Self::LevelsObjecttype
            | Self::Gated => true,
        }
    }
}

impl From<Realm> for &'static str {
    fn from(realm: Realm) -> Self {
        realm.name()
    }
}

impl TryFrom<String> for Realm {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        Self::parse(&text)
    }
}
