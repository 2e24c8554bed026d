//! One user's right on one table, compiled into sets of column values.
//!
//! A sieve answers for most rows with a lookup or two. Where the answer needs more than the row's
//! own columns, as backing does, it says so, and the caller searches that row's ways.

mod compile;
mod keymap;
mod spread;

use serde::{Deserialize, Serialize};

pub use self::compile::compile;
pub use self::keymap::KeyMap;
pub use self::spread::Limits;
use super::way;
use crate::model::{Column, Key, KeyView, TagFilter, Time};

/// What a column value says about a row: [`YES`], [`ASK`], and a bit for each condition under
/// which it says yes.
pub type Mask = u16;
const YES: Mask = 1;
const ASK: Mask = 2;
const FIRST_CONDITION: u32 = 2;

/// The bound values of a row. A column is named by its place among the table's bound columns.
pub trait Values<'a> {
    fn get(&self, place: usize) -> Option<KeyView<'a>>;
    fn each_item(&self, place: usize, visit: impl FnMut(KeyView<'a>));
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Yes,
    No,
    Ask,
}

/// The values of one column that can give the right.
#[derive(Debug, Serialize, Deserialize)]
pub struct Arm {
    pub column: Column,
    pub place: usize,
    pub keys: KeyMap,
    /// How many of the keys say yes on their own.
    pub sure: usize,
}

impl Arm {
    fn new(column: Column, place: usize, keys: KeyMap) -> Self {
        let sure = keys.iter().filter(|(_, mask)| mask & YES != 0).count();
        Self { column, place, keys: keys.sealed(), sure }
    }

    /// Whether the value says yes on its own.
    #[inline(always)]
    pub fn settles(&self, value: KeyView<'_>) -> bool {
        self.keys.get(value) & YES != 0
    }

    /// The values that settle the answer, or those that do not.
    pub fn keys_that(&self, settle: bool) -> impl Iterator<Item = KeyView<'_>> {
        self.keys.iter().filter(move |(_, mask)| (mask & YES != 0) == settle).map(|(key, _)| key)
    }
}

/// What an entry demands of a row, beyond reaching it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Condition {
    tagfilter: Option<TagFilter>,
    objecttypes: Option<Vec<Key>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Sieve {
    /// What holds for every row.
    all: Mask,
    arms: Vec<Arm>,
    /// Private rows, for which the parent column does not settle the answer.
    fences: KeyMap,
    #[serde(with = "as_json")]
    conditions: Vec<Condition>,
    key: usize,
    tags: Option<usize>,
    objecttype: Option<usize>,
    /// The first and the last instant at which it is right.
    span: (i64, i64),
}

impl Sieve {
    /// The verdict on a row whose key is not NULL.
    #[inline(always)]
    pub fn judge<'a>(&self, row: &impl Values<'a>) -> Verdict {
        let mut mask = self.all;
        for arm in &self.arms {
            if mask & YES != 0 {
                break;
            }
            if arm.column == Column::Tags {
                row.each_item(arm.place, |tag| mask |= arm.keys.get(tag));
            } else if let Some(value) = row.get(arm.place) {
                let found = arm.keys.get(value);
                let fenced = found != 0 && arm.column == Column::Parent && self.is_fence(row);
                mask |= if fenced { ASK } else { found };
            }
        }
        match mask {
            0 => Verdict::No,
            _ if mask & YES != 0 || self.meets(mask, row) => Verdict::Yes,
            _ if mask & ASK != 0 => Verdict::Ask,
            _ => Verdict::No,
        }
    }

    #[inline(always)]
    fn is_fence<'a>(&self, row: &impl Values<'a>) -> bool {
        !self.fences.is_empty() && row.get(self.key).is_some_and(|key| self.fences.get(key) != 0)
    }

    fn meets<'a>(&self, mask: Mask, row: &impl Values<'a>) -> bool {
        let has_tag = |tag: &Key| {
            let mut found = false;
            self.tags
                .into_iter()
                .for_each(|place| row.each_item(place, |it| found |= it == tag.view()));
            found
        };
        let is_type =
            |id: &Key| self.objecttype.and_then(|place| row.get(place)) == Some(id.view());
        self.conditions.iter().zip(FIRST_CONDITION..).any(|(condition, bit)| {
            mask >> bit & 1 != 0
                && condition.objecttypes.as_ref().is_none_or(|ids| ids.iter().any(is_type))
                && condition.tagfilter.as_ref().is_none_or(|filter| way::passes(filter, has_tag))
        })
    }

    /// The arms, if no row passes without a value in one of them.
    pub fn arms(&self) -> Option<&[Arm]> {
        (self.all == 0).then_some(&self.arms)
    }

    #[inline(always)]
    pub fn arm(&self, place: usize) -> Option<&Arm> {
        self.arms.iter().find(|arm| arm.place == place)
    }

    /// Whether a value that [`Arm::settles`] does so whatever the row's other columns hold.
    pub fn is_decisive(&self, arm: &Arm) -> bool {
        arm.column != Column::Parent || self.fences.is_empty()
    }

    pub fn is_right_at(&self, now: Time) -> bool {
        (self.span.0..=self.span.1).contains(&now.0)
    }

    /// The sieve as bytes, for another process of the same build.
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_stdvec(self).unwrap_or_default()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok()
    }
}

/// Keys need a format that describes itself, so within the compact one they travel as JSON.
mod as_json {
    use serde::de::{DeserializeOwned, Error as _};
    use serde::ser::Error as _;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<T: Serialize, S: Serializer>(
        value: &T,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serde_json::to_string(value).map_err(S::Error::custom)?.serialize(serializer)
    }

    pub fn deserialize<'de, T: DeserializeOwned, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<T, D::Error> {
        serde_json::from_str(&String::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}
