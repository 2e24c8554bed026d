//! When another binding would change which rows have a tag that comes from a column.
//!
//! A row that loses a tag passes the filters that exclude it. A row that gains one passes the filters
//! that ask for it, and gets the entries on it. So neither may happen by the way.

use std::collections::BTreeSet;

use crate::engine::Facts;
use crate::model::{FormerColumn, Key, Kind, Ref, TagColumn};

/// How the rows that have a tag would change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TagChange {
    /// No column gives it any more.
    Lost,
    /// Its column gives it for other values than before.
    Retyped,
    /// It is named for a column, but no value of that column gives it.
    Impossible,
}

impl TagChange {
    /// Whether rows may gain the tag. Otherwise only filters are affected.
    pub fn widens_its_entries(self) -> bool {
        self == Self::Retyped
    }
}

/// What becomes of `tag` if a table's tag columns were `old`, and are to be `new`. `can_give` says
/// whether the type of the nth new column has a value that gives the tag.
pub fn change(
    tag: &Key,
    old: &[TagColumn],
    new: &[TagColumn],
    can_give: impl Fn(usize) -> bool,
) -> Option<TagChange> {
    let mut before = old.iter().filter(|it| it.test_for(tag).is_some());
    let Some((nth, after)) = new.iter().enumerate().find(|(_, it)| it.reserves(tag)) else {
        return before.next().map(|_| TagChange::Lost);
    };
    // Text and citext test for the same value, but only one of them finds `Draft` by `draft`.
    let differs = |it: &TagColumn| {
        it.test_for(tag) != after.test_for(tag) || !tag.is(&it.name) && it.kind != after.kind
    };
    if after.test_for(tag).is_some() && before.any(differs) {
        return Some(TagChange::Retyped);
    }
    (!can_give(nth)).then_some(TagChange::Impossible)
}

/// The tags that exist, and that a tag column could give. The name of such a tag has a dot.
pub fn candidates(facts: &dyn Facts) -> Vec<Ref> {
    let mut tags = facts.all_nodes(&Kind::Tag);
    tags.retain(|tag| matches!(&tag.key, Key::Text(text) if text.contains('.')));
    tags
}

/// The setting `former_columns` of a tag.
pub fn former_columns(facts: &dyn Facts, tag: &Ref) -> Vec<FormerColumn> {
    facts.settings(tag).and_then(|it| it.former_columns.clone()).unwrap_or_default()
}

/// A table whose tag columns change. It has no `new` ones if it is unprotected or dropped.
pub struct Rebinding<'a> {
    pub old_names: BTreeSet<String>,
    pub new_names: BTreeSet<String>,
    pub old: Vec<TagColumn>,
    pub new: &'a [TagColumn],
}

impl Rebinding<'_> {
    fn owns(&self, former: &FormerColumn) -> bool {
        former.is_of(&self.old_names) || former.is_of(&self.new_names)
    }

    /// The columns by which this table, or an earlier one of its name, has given `tag`.
    pub fn columns_that_gave(&self, tag: &Key, former: &[FormerColumn]) -> Vec<TagColumn> {
        let remembered = former.iter().filter(|it| self.owns(it)).map(|it| &it.column);
        self.old.iter().chain(remembered).filter(|it| it.test_for(tag).is_some()).cloned().collect()
    }

    /// What the setting `former_columns` of `tag` becomes.
    pub fn former_columns_after(&self, tag: &Key, former: &[FormerColumn]) -> Vec<FormerColumn> {
        let mut after: Vec<_> = former.iter().filter(|it| !self.owns(it)).cloned().collect();
        if !self.new.iter().any(|it| it.test_for(tag).is_some())
            && let Some(column) = self.columns_that_gave(tag, former).into_iter().next()
        {
            after.push(FormerColumn { table_names: self.new_names.clone(), column });
        }
        after
    }
}
