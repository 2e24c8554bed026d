//! Finding a query's conditions on a column that decides who sees a row, as in `WHERE pool = $1`.

use crate::model::Column;
use crate::pg::plan::{Expr, KeyColumn, RelOptInfo, RestrictInfo};
use crate::store::registry::BoundRelation;

/// A bound column that has one value in all rows of a scan.
#[derive(Clone, Copy)]
pub struct FixedColumn<'p> {
    /// Its position among the bound columns.
    pub position: usize,
    pub column: KeyColumn,
    pub value: Expr<'p>,
}

impl<'p> FixedColumn<'p> {
    /// The first column that one of `conditions` fixes: among those that put rows into containers, or
    /// if the table has none, among the others that give rights.
    pub fn find(
        relation: RelOptInfo<'p>,
        bound_relation: &BoundRelation,
        conditions: &[RestrictInfo<'p>],
    ) -> Option<Self> {
        let has_containers = bound_relation.binding.table.columns.iter().copied().any(is_container);
        let decides = |column| match column {
            Column::Type => true,
            Column::Owner | Column::OwnerGroup | Column::User(_) => !has_containers,
            _ => is_container(column),
        };
        key_columns(relation, bound_relation, decides).find_map(|(position, column)| {
            let value = conditions.iter().find_map(|condition| condition.value_of(column))?;
            Some(Self { position, column, value })
        })
    }
}

/// Whether the query asks for certain rows, or for the rows of certain pools or parents. Users mostly
/// ask for what they may see, so their share of the whole table says nothing about those.
pub fn names_its_rows(relation: RelOptInfo<'_>, bound_relation: &BoundRelation) -> bool {
    let conditions = relation.restrictions();
    key_columns(relation, bound_relation, identifies_rows).any(|(_, column)| {
        conditions.iter().any(|it| it.value_of(column).is_some() || it.lists_values_of(column))
    })
}

/// Whether rows with the same value in the column are, as a rule, seen by the same users.
pub fn identifies_rows(column: Column) -> bool {
    matches!(column, Column::Key | Column::Referenced(_)) || is_container(column)
}

fn is_container(column: Column) -> bool {
    matches!(column, Column::Pool | Column::Parent | Column::ForeignKey(_))
}

/// The bound columns that `is_wanted` accepts and that are no arrays, each with its position.
fn key_columns(
    relation: RelOptInfo<'_>,
    bound_relation: &BoundRelation,
    is_wanted: impl Fn(Column) -> bool,
) -> impl Iterator<Item = (usize, KeyColumn)> {
    let (range_index, table) = (relation.range_index(), &bound_relation.binding.table);
    table.columns.iter().enumerate().filter_map(move |(position, &column)| {
        let (number, key_type) = bound_relation.column_at(position)?;
        (is_wanted(column) && !table.is_array(column))
            .then_some((position, KeyColumn { range_index, number, key_type }))
    })
}
