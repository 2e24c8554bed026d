//! Reading paths: the plans that the planner considers for a relation, each with its cost.

use pgrx::pg_sys::{self, NodeTag};

use super::index::IndexOptInfo;
use super::node::NodeRef;

pub type Path<'p> = NodeRef<'p, pg_sys::Path>;
/// The path of an index scan or an index-only scan.
pub type IndexPath<'p> = NodeRef<'p, pg_sys::IndexPath>;

impl<'p> Path<'p> {
    /// The estimated number of rows that it returns.
    pub fn rows(self) -> f64 {
        self.fields().rows
    }

    pub fn startup_cost(self) -> f64 {
        self.fields().startup_cost
    }

    pub fn total_cost(self) -> f64 {
        self.fields().total_cost
    }

    pub fn parallel_workers(self) -> u32 {
        self.fields().parallel_workers as u32
    }

    /// Whether it needs values from another relation, as the inner side of a nested loop may.
    pub fn is_parameterized(self) -> bool {
        !self.fields().param_info.is_null()
    }

    /// Whether both need values from the same relations, if from any.
    pub fn has_parameters_of(self, other: Self) -> bool {
        self.fields().param_info == other.fields().param_info
    }

    /// Whether its rows are in the order of `other`, if that has any.
    pub fn has_order_of(self, other: Self) -> bool {
        // SAFETY: both are lists of path keys, which it only compares.
        unsafe { pg_sys::pathkeys_contained_in(other.fields().pathkeys, self.fields().pathkeys) }
    }

    /// The cost of getting that many of its rows, or all.
    pub fn cost_of(self, rows: Option<f64>) -> f64 {
        let fraction = rows.map_or(1.0, |rows| (rows / self.rows().max(1.0)).min(1.0));
        self.startup_cost() + fraction * (self.total_cost() - self.startup_cost())
    }

    /// Whether it returns its rows in an order that the query has a use for.
    pub fn is_ordered(self) -> bool {
        !self.fields().pathkeys.is_null()
    }

    pub fn is_seq_scan(self) -> bool {
        self.fields().pathtype == NodeTag::T_SeqScan
    }

    pub fn as_index_path(self) -> Option<IndexPath<'p>> {
        self.downcast()
    }

    /// For a bitmap heap scan, the fraction of the table's rows that its bitmap holds.
    pub fn bitmap_selectivity(self) -> Option<f64> {
        let bitmap = self.downcast::<pg_sys::BitmapHeapPath>()?.fields().bitmapqual;
        let (mut cost, mut selectivity) = (0.0, 0.0);
        // SAFETY: `bitmapqual` is an index path, or an AND or OR of such paths, which is what it
        // takes.
        unsafe { pg_sys::cost_bitmap_tree_node(bitmap, &mut cost, &mut selectivity) };
        Some(selectivity)
    }
}

impl<'p> IndexPath<'p> {
    pub fn index(self) -> IndexOptInfo<'p> {
        // SAFETY: an index path always has its index.
        unsafe { IndexOptInfo::from_ptr(self.fields().indexinfo) }
    }

    /// The fraction of the table's rows that meet its index conditions.
    pub fn selectivity(self) -> f64 {
        self.fields().indexselectivity
    }

    /// Whether it orders by an operator, as a search for nearest neighbours does.
    pub fn orders_by_operator(self) -> bool {
        !self.fields().indexorderbys.is_null()
    }
}
