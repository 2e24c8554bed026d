//! What the planner knows about one index.

use pgrx::pg_sys::{self, Oid};

use super::builder::ComparisonOperator;
use super::node::NodeRef;
use crate::pg::key_type::ColumnType;
use crate::pg::{ffi, indexes};

pub type IndexOptInfo<'p> = NodeRef<'p, pg_sys::IndexOptInfo>;

/// The setting `enable_indexonlyscan`.
pub fn is_index_only_scan_enabled() -> bool {
    ffi::global!(enable_indexonlyscan)
}

struct FirstColumn {
    /// Its number in the table, or 0 for an expression.
    number: i32,
    operator_family: Oid,
    collation: Oid,
}

impl IndexOptInfo<'_> {
    pub fn id(self) -> Oid {
        self.fields().indexoid
    }

    pub fn pages(self) -> u32 {
        self.fields().pages
    }

    pub fn is_btree(self) -> bool {
        self.fields().relam == pg_sys::BTREE_AM_OID
    }

    /// Whether one of its columns is an expression.
    pub fn has_expressions(self) -> bool {
        !self.fields().indexprs.is_null()
    }

    pub fn begins_with(self, number: i16) -> bool {
        self.first_column().number == i32::from(number)
    }

    pub(super) fn has_key_column(self, number: i16) -> bool {
        let index = self.fields();
        // SAFETY: `indexkeys` has an item for each key column.
        let numbers =
            unsafe { std::slice::from_raw_parts(index.indexkeys, index.nkeycolumns as usize) };
        numbers.contains(&number.into())
    }

    fn first_column(self) -> FirstColumn {
        let index = self.fields();
        // SAFETY: the three arrays have an item for each key column, and an index has at least one.
        let (number, operator_family, collation) =
            unsafe { (*index.indexkeys, *index.opfamily, *index.indexcollations) };
        FirstColumn { number, operator_family, collation }
    }

    /// Whether two values of its first column are equal only if their bytes are.
    pub fn has_deterministic_collation(self) -> bool {
        let collation = self.first_column().collation;
        collation == Oid::INVALID || ffi::get_collation_isdeterministic(collation)
    }

    /// How a bitmap scan of this index finds the rows that have given keys in a column: by `=` in a
    /// btree, or for an array by `&&` in a GIN index. None if it cannot find all of those rows.
    pub fn key_comparison(
        self,
        column: i16,
        column_type: ColumnType,
    ) -> Option<ComparisonOperator> {
        let FirstColumn { number, operator_family: family, collation } = self.first_column();
        let is_partial = !self.fields().indpred.is_null();
        if number != i32::from(column) || is_partial || !self.fields().amhasgetbitmap {
            return None;
        }
        if column_type.array {
            let operator = Oid::from(pg_sys::OID_ARRAY_OVERLAP_OP);
            let is_gin = self.fields().relam == pg_sys::GIN_AM_OID;
            let is_supported = is_gin && ffi::op_in_opfamily(operator, family);
            return is_supported.then_some(ComparisonOperator { operator, collation });
        }
        if !self.is_btree() || !indexes::finds_keys(family, collation, column_type.key) {
            return None;
        }
        let (type_id, equal) =
            (column_type.key.operand_type(), pg_sys::BTEqualStrategyNumber as i16);
        let operator = ffi::get_opfamily_member(family, type_id, type_id, equal);
        Some(ComparisonOperator { operator, collation })
    }
}
