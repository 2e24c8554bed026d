//! A compiled filter, and how it judges a row.

use serde::{Deserialize, Serialize};

use super::child_sets::ChildSets;
use super::condition::Condition;
use super::flags::{self, ALLOW, ALLOW_SO_FAR, Flags, UNDECIDED};
use super::values::{RowValues, Verdict};
use super::{KeyMap, Limits};
use crate::model::{Column, KeyView, Table, Time};

/// The values of one column that can give the right.
#[derive(Debug, Serialize, Deserialize)]
pub struct ColumnSet {
    pub column: Column,
    /// The column's position among the table's bound columns.
    pub position: usize,
    pub(super) lookup: Lookup,
    pub keys: KeyMap,
    /// How many of the keys are [`Self::allowing_keys`].
    pub allowing: usize,
}

/// How a row's value in a column leads to flags.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Lookup {
    Value,
    /// Each item of an array is looked up.
    Items,
    /// The value is looked up, and any value but NULL gives these flags too.
    AnyValue(Flags),
}

impl ColumnSet {
    /// `for_any` are the flags of each value but NULL. None if the table has no such column.
    pub(super) fn new(table: &Table, column: Column, keys: KeyMap, for_any: Flags) -> Option<Self> {
        let position = table.position(column)?;
        let lookup = match for_any {
            _ if table.is_array(column) => Lookup::Items,
            0 => Lookup::Value,
            _ => Lookup::AnyValue(for_any),
        };
        let allowing = keys.iter().filter(|(_, flags)| flags & ALLOW != 0).count();
        Some(Self { column, position, lookup, keys: keys.sealed(), allowing })
    }

    /// It is kept out of the loop over the sets, which few tables need it in.
    #[inline(never)]
    fn flags_unless_null<'a>(&self, row: &impl RowValues<'a>, for_any: Flags) -> Flags {
        if row.is_null(self.position) {
            return 0;
        }
        for_any | row.get(self.position).map_or(0, |value| self.keys.get(value))
    }

    /// Whether the value gives the right, with no condition to test and no search to run. For a
    /// parent column, see [`RowFilter::allows_by_value_alone`] first.
    #[inline(always)]
    pub fn allows(&self, value: KeyView<'_>) -> bool {
        self.keys.get(value) & ALLOW != 0
    }

    /// The values that [`Self::allows`].
    pub fn allowing_keys(&self) -> impl Iterator<Item = KeyView<'_>> {
        self.keys.iter().filter(|(_, flags)| flags & ALLOW != 0).map(|(key, _)| key)
    }

    /// The other values. A row that has one must be looked at more closely.
    pub fn undecided_keys(&self) -> impl Iterator<Item = KeyView<'_>> {
        self.keys.iter().filter(|(_, flags)| flags & ALLOW == 0).map(|(key, _)| key)
    }
}

/// Something more that a row must pass, beside a filter's own sets.
#[derive(Debug, Serialize, Deserialize)]
pub struct Part {
    /// The rows that must pass it. None for all rows.
    #[serde(with = "as_json")]
    pub(super) only_for: Option<Condition>,
    /// None if compiling it gave up. The search then decides.
    pub(super) filter: Option<RowFilter>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RowFilter {
    /// The flags that every row has, whatever its values.
    pub(super) for_all_rows: Flags,
    pub(super) column_sets: Vec<ColumnSet>,
    /// The keys of the private rows. They inherit only sticky entries, which the set of the parent
    /// column does not tell apart, so they are left to the search.
    pub(super) private_rows: KeyMap,
    /// The keys of the rows that pass flags on to other rows. See [`Self::verdict_on_any_row`].
    pub(super) rows_with_children: KeyMap,
    /// The position of the parent column, if that points into this same table.
    pub(super) own_parent_position: Option<usize>,
    /// In the order of their bits in [`Flags`].
    #[serde(with = "as_json")]
    pub(super) conditions: Vec<Condition>,
    /// For a child table: what decides the rows that the column set leaves undecided.
    pub(super) child_sets: Option<Box<ChildSets>>,
    /// What the table's requirements demand.
    pub(super) parts: Vec<Part>,
    /// If one of those has no filter, the work that was not enough to compile it.
    pub(super) gave_up_after: Option<usize>,
    /// Not looked at in a table without a key, which has no private rows and no rows with children.
    pub(super) key_position: usize,
    /// The first and the last instant at which the same entries are valid.
    pub(super) span: (i64, i64),
}

impl RowFilter {
    /// The verdict on a row as it is stored, whose key is not NULL. [`Self::verdicts`] must say the
    /// same.
    #[inline(always)]
    pub fn verdict<'a>(&self, row: &impl RowValues<'a>) -> Verdict {
        self.verdict_for(row, true)
    }

    /// The verdict on a row that may have other values than the stored ones, as during an update.
    ///
    /// A new parent may be the row itself, or lie below it. What that parent has inherited through the
    /// row's old parent must then no longer count, and only the search can tell that apart.
    #[inline(always)]
    pub fn verdict_on_any_row<'a>(&self, row: &impl RowValues<'a>) -> Verdict {
        self.verdict_for(row, false)
    }

    #[inline(always)]
    fn verdict_for<'a>(&self, row: &impl RowValues<'a>, is_stored: bool) -> Verdict {
        let may_be_in_cycle = || !is_stored && self.may_be_its_own_ancestor(row);
        let mut flags = self.for_all_rows;
        for set in &self.column_sets {
            if flags & (ALLOW | ALLOW_SO_FAR) != 0 {
                break;
            }
            match set.lookup {
                Lookup::Value => {
                    let found = row.get(set.position).map_or(0, |value| set.keys.get(value));
                    let needs_search = found != 0
                        && match set.column {
                            Column::Parent => self.is_private(row) || may_be_in_cycle(),
                            // In a cycle of links, a row's key can have flags from its old parent too.
                            Column::Key => may_be_in_cycle(),
                            _ => false,
                        };
                    flags |= if needs_search { UNDECIDED } else { found };
                }
                Lookup::Items => row.each_item(set.position, |item| flags |= set.keys.get(item)),
                Lookup::AnyValue(for_any) => flags |= set.flags_unless_null(row, for_any),
            }
        }
        let own_verdict = match flags {
            0 => return Verdict::Deny,
            _ if flags & ALLOW != 0 => return Verdict::Allow,
            _ if flags & ALLOW_SO_FAR != 0 || self.meets_a_condition(flags, row) => Verdict::Allow,
            _ if flags & UNDECIDED != 0 => {
                self.child_sets.as_ref().map_or(Verdict::Undecided, |sets| sets.verdict(row))
            }
            _ => return Verdict::Deny,
        };
        if self.parts.is_empty() || own_verdict == Verdict::Deny {
            return own_verdict;
        }
        self.verdict_with_parts(own_verdict, row, is_stored)
    }

    #[inline(never)]
    fn verdict_with_parts<'a>(
        &self,
        mut verdict: Verdict,
        row: &impl RowValues<'a>,
        is_stored: bool,
    ) -> Verdict {
        for Part { only_for, filter } in &self.parts {
            if only_for.as_ref().is_some_and(|condition| !condition.is_met_by(row)) {
                continue;
            }
            match filter.as_ref().map(|filter| filter.verdict_for(row, is_stored)) {
                Some(Verdict::Deny) => return Verdict::Deny,
                Some(Verdict::Allow) => {}
                Some(Verdict::Undecided) | None => verdict = Verdict::Undecided,
            }
        }
        verdict
    }

    #[inline(always)]
    fn is_private<'a>(&self, row: &impl RowValues<'a>) -> bool {
        !self.private_rows.is_empty()
            && row.get(self.key_position).is_some_and(|key| self.private_rows.get(key) != 0)
    }

    #[inline(always)]
    fn may_be_its_own_ancestor<'a>(&self, row: &impl RowValues<'a>) -> bool {
        let Some(key) = row.get(self.key_position) else { return false };
        self.rows_with_children.get(key) != 0
            || self.own_parent_position.is_some_and(|position| row.get(position) == Some(key))
    }

    /// Whether the row meets one of the conditions whose bits are set in `flags`.
    fn meets_a_condition<'a>(&self, flags: Flags, row: &impl RowValues<'a>) -> bool {
        self.conditions.iter().enumerate().any(|(nth, condition)| {
            flags::of_condition(nth).is_some_and(|bit| flags & bit != 0) && condition.is_met_by(row)
        })
    }

    /// The sets, if a row must have a value in one of them to pass. Only then can index scans on
    /// those columns find all rows that may pass.
    pub fn column_sets(&self) -> Option<&[ColumnSet]> {
        let lists_its_values = |set: &ColumnSet| !matches!(set.lookup, Lookup::AnyValue(_));
        (self.for_all_rows == 0 && self.column_sets.iter().all(lists_its_values))
            .then_some(&self.column_sets)
    }

    #[inline(always)]
    pub fn column_set(&self, position: usize) -> Option<&ColumnSet> {
        self.column_sets.iter().find(|set| set.position == position)
    }

    /// Whether a value that [`ColumnSet::allows`] does so whatever the row's other columns hold.
    pub fn allows_by_value_alone(&self, set: &ColumnSet) -> bool {
        set.column != Column::Parent || self.private_rows.is_empty()
    }

    /// Whether every stored row passes that has this value in the column at `position`, and a key.
    pub fn allows_all_rows_with(&self, position: usize, value: KeyView<'_>) -> bool {
        let is_allowed = |set: &ColumnSet| set.allows(value) && self.allows_by_value_alone(set);
        self.for_all_rows & ALLOW != 0 || self.column_set(position).is_some_and(is_allowed)
    }

    /// The filter's one set, if a stored row with a key passes exactly when its value is in that set.
    pub fn deciding_set(&self) -> Option<&ColumnSet> {
        let [set] = self.column_sets()? else { return None };
        let decides = set.lookup == Lookup::Value
            && set.allowing == set.keys.len()
            && self.allows_by_value_alone(set);
        decides.then_some(set)
    }

    /// False if compiling one of its parts gave up.
    pub fn is_whole(&self) -> bool {
        self.gave_up_after.is_none()
    }

    /// Whether compiling again, under these limits, may leave fewer rows to the search.
    pub fn can_improve_within(&self, limits: Limits) -> bool {
        self.gave_up_after.is_some_and(|work| limits.work / 2 > work)
    }

    /// False once an entry that the filter was compiled from has started or ended.
    pub fn is_valid_at(&self, now: Time) -> bool {
        (self.span.0..=self.span.1).contains(&now.0)
    }

    /// The first and the last instant at which [`Self::is_valid_at`] holds.
    pub fn span(&self) -> (Time, Time) {
        (Time(self.span.0), Time(self.span.1))
    }

    /// The filter as bytes, for a parallel worker. The format is not stable between builds.
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_stdvec(self).unwrap_or_default()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok()
    }
}

/// A [`Key`](crate::model::Key) can be read only from a format that says whether a value is a number or a string.
/// postcard does not, so the conditions are embedded in it as JSON text.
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
