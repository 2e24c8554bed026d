//! Safe wrappers over PostgreSQL's executor, for writing a custom scan of one table.
//!
//! A scan implements [`CustomScan`], whose methods the executor calls. It gets a [`ScanNode`] when
//! it begins, and from that makes what it reads rows with: a [`TableScan`], its [`ChildPlans`] or
//! an [`IndexOnlyScan`]. All of these have the lifetime `'q` of that one node in that one
//! execution, so they can neither outlive the query nor be mixed with those of another node. None
//! of them does anything when it is dropped, because after an error the abort releases what they
//! held.
//!
//! What runs once for each row calls PostgreSQL without pgrx's guard. [`Unguarded`] has the rules
//! for such code.

#[cfg(not(feature = "pg18"))]
mod bitmap_prefetch;
mod child_plans;
mod cursor;
mod custom_scan;
mod distance_scans;
mod explain;
mod expression;
mod guard;
mod heap_batch;
mod heap_page;
mod heap_tuple;
mod index_only_scan;
mod key_array;
mod projection;
mod scan_node;
mod shared_memory;
mod slot;
mod table_scan;
mod tuple_layout;

pub use self::child_plans::ChildPlans;
pub use self::cursor::{is_cursor_running, is_read_by_cursor};
pub(super) use self::custom_scan::scan_methods;
pub use self::custom_scan::{CustomScan, CustomScanProvider, Next, register_custom_scan};
pub use self::distance_scans::{DistanceScans, Neighbor};
pub use self::explain::Explain;
pub use self::expression::{KeyExpr, TextExpr};
pub use self::guard::Unguarded;
pub use self::heap_batch::HeapBatch;
pub use self::index_only_scan::{IndexOnlyScan, KeyLookup, is_serializable};
pub use self::key_array::{key_array, key_array_type};
pub use self::projection::Projection;
pub use self::scan_node::ScanNode;
pub use self::shared_memory::{SharedMemory, Workers};
pub use self::slot::{ResultSlot, TableRow};
pub use self::table_scan::{RowJudge, TableScan};
pub use self::tuple_layout::TupleLayout;
