//! What an entry demands of the rows that it reaches, as tests of their columns' values.

use serde::{Deserialize, Serialize};

use super::values::{RowBatch, RowValues};
use crate::engine::conditions::passes_tag_lists;
use crate::model::{Column, Key, RowSet, Table, TagFilter, ValueTest};

/// The default demands nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Condition {
    /// The lists of a tag filter, without the tags that no row of the table can have.
    all: Vec<ColumnTest>,
    any: Vec<ColumnTest>,
    not: Vec<ColumnTest>,
    /// The row must pass one of these, if there are any.
    objecttypes: Vec<ColumnTest>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct ColumnTest {
    /// The column's position among the table's bound columns.
    position: usize,
    test: ValueTest,
}

impl Condition {
    /// None if no row of the table can meet it. `objecttypes` is for a table with a type column.
    pub fn new(
        table: &Table,
        tagfilter: Option<&TagFilter>,
        objecttypes: Option<&[Key]>,
    ) -> Option<Self> {
        let at = |(column, test)| Some(ColumnTest { position: table.position(column)?, test });
        let has_tag = |tag: &Key| at(table.source_of_tag(tag)?);
        let has_type =
            |key: &Key| at((Column::Type, ValueTest::Is(table.prefixes.value(Column::Type, key)?)));
        let not_empty = |tests: Vec<ColumnTest>| Some(tests).filter(|it| !it.is_empty());
        let mut condition = Self::default();
        if let Some(TagFilter { all, any, not }) = tagfilter {
            condition.all = all.iter().map(has_tag).collect::<Option<_>>()?;
            condition.not = not.iter().filter_map(has_tag).collect();
            if !any.is_empty() {
                condition.any = not_empty(any.iter().filter_map(has_tag).collect())?;
            }
        }
        if let Some(keys) = objecttypes {
            condition.objecttypes = not_empty(keys.iter().filter_map(has_type).collect())?;
        }
        Some(condition)
    }

    pub fn is_met_by<'a>(&self, row: &impl RowValues<'a>) -> bool {
        let passes = |test: &ColumnTest| test.passes(row);
        (self.objecttypes.is_empty() || self.objecttypes.iter().any(passes))
            && passes_tag_lists([&self.all, &self.any, &self.not], passes)
    }

    /// Those of `rows` for which [`Self::is_met_by`] holds.
    pub fn rows_that_meet(&self, batch: &impl RowBatch, mut rows: RowSet) -> RowSet {
        let failing_all = |tests: &[ColumnTest], rows: RowSet| {
            tests.iter().fold(rows, |rows, test| rows - test.rows_that_pass(batch, rows))
        };
        for one_is_needed in [&self.objecttypes, &self.any] {
            if !one_is_needed.is_empty() {
                rows = rows - failing_all(one_is_needed, rows);
            }
        }
        for test in &self.all {
            rows = test.rows_that_pass(batch, rows);
        }
        failing_all(&self.not, rows)
    }
}

impl ColumnTest {
    fn rows_that_pass(&self, batch: &impl RowBatch, rows: RowSet) -> RowSet {
        match &self.test {
            _ if rows.is_empty() => rows,
            ValueTest::NotNull => batch.not_null(self.position, rows),
            ValueTest::Is(value) => {
                let wanted = value.view();
                batch.rows_with_value(self.position, rows, |it| it == wanted)
            }
            ValueTest::Contains(value) => {
                let (wanted, mut found) = (value.view(), RowSet::EMPTY);
                batch.each_item(self.position, rows, |row, it| found.add_if(row, it == wanted));
                found
            }
        }
    }

    fn passes<'a>(&self, row: &impl RowValues<'a>) -> bool {
        match &self.test {
            ValueTest::NotNull => !row.is_null(self.position),
            ValueTest::Is(value) => row.get(self.position) == Some(value.view()),
            ValueTest::Contains(value) => {
                let mut found = false;
                row.each_item(self.position, |item| found |= item == value.view());
                found
            }
        }
    }
}
